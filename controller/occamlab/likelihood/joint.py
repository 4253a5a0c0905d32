"""The density of the observations given the random effects, for a sampler that moves those too.

With hundreds of parameters, no one linearisation in the effects holds all the way from the priors.
Nothing here is approximated, and nothing is factored. Each latent variable is its effect's size
times a standard normal, so that small sizes leave no funnel (Papaspiliopoulos et al., 2007).
"""

from collections.abc import Callable, Sequence

import numpy as np

from occamlab.likelihood.density import Likelihood
from occamlab.likelihood.noise import WellErrors
from occamlab.likelihood.predictor import Prediction, within_range
from occamlab.models.protocol import Signals
from occamlab.numerics.batching import Floats, map_blocks


class JointLikelihood:
    """Its tables are those of ``marginal``, with a further row for each latent normal."""

    def __init__(self, marginal: Likelihood) -> None:
        self._marginal, self._predictor = marginal, marginal.predictor
        self._effects, wells = marginal.effects, marginal.wells
        self._wells = WellErrors(wells.distribution, wells.values, wells.censored, blur=0)

    def __call__(self, table: Floats) -> Floats:
        """The log likelihood of each column, (D,)."""

        def block(columns: Floats) -> Floats:
            prediction = self._predict(columns)[1]
            return self._log_likelihood(prediction, self._errors(prediction))

        return self._map(block, table)

    def with_gradient(self, table: Floats) -> tuple[Floats, Floats]:
        """Also an approximate gradient in the table's rows, (rows, D)."""
        rows = self._map(self._block_with_gradient, table)
        return rows[0], rows[1:]

    def least_squares(self, table: Floats) -> tuple[Floats, Floats]:
        """Residuals and log scales that state the likelihood as a least-squares problem."""

        def block(columns: Floats) -> Floats:
            prediction = self._predict(columns)[1]
            residuals = self._wells.deviance_residuals(self._errors(prediction))
            return np.vstack([residuals, np.log(prediction.scale[~self._wells.censored])])

        rows = self._map(block, table)
        return rows[: len(self._wells.values)], rows[len(self._wells.values) :]

    def _map(self, function: Callable[[Floats], Floats], table: Floats) -> Floats:
        return np.concatenate(map_blocks(function, table, self._predictor.block_size), axis=-1)

    def _predict(
        self, table: Floats, slopes: Sequence[str] | None = None
    ) -> tuple[Signals, Prediction]:
        predictor = self._predictor
        latents = self._effects.sizes(table) * table[-self._effects.count :]
        if slopes is None and predictor.linear_targets:
            slopes = predictor.slope_names
        signals = predictor.evaluate(table, latents, slopes or ())
        return signals, predictor.predict(table, signals, latents, slopes is not None)

    def _errors(self, prediction: Prediction) -> Floats:
        return self._wells.standardise(prediction.location, prediction.scale)

    def _log_likelihood(self, prediction: Prediction, errors: Floats) -> Floats:
        total = self._wells.log_density_sum(errors, None)
        total += self._marginal.log_jacobian - self._wells.log_scale_sum(prediction.scale)
        defined = np.isfinite(total) & np.isfinite(prediction.location).all(axis=0)
        return np.where(defined, total, -np.inf)

    def _block_with_gradient(self, table: Floats) -> Floats:
        """The log likelihood, and under it the rows of its gradient."""
        predictor, effects = self._predictor, self._effects
        values, normals = np.split(table, [-effects.count])
        signals, prediction = self._predict(table, predictor.gradient_slopes)
        assert prediction.jacobian is not None
        errors = self._errors(prediction)
        scores = self._wells.scores(errors, None)
        by_location = scores / prediction.scale
        by_log_scale = scores * errors - ~self._wells.censored[:, None]
        by_row, by_signal = predictor.noise_gradient(values, prediction, by_location, by_log_scale)
        by_latent = effects.gradient(prediction.jacobian, by_location)
        by_row += predictor.pull_back(values, signals, by_signal)
        by_row += effects.sum_by_size(by_latent * normals)
        gradient = np.vstack([by_row, by_latent * effects.sizes(values)])
        return np.vstack([self._log_likelihood(prediction, errors), within_range(gradient)])
