"""Laplace's approximation to the random effects' posterior, for a batch of parameter draws.

About the latent values u₀ at which a prediction was made, the standardised errors are taken to be
linear in u: ``e(u) = e₀ - U (u - u₀) / scale``. The mode û of ``p(e(u)) N(u; 0, sizes²)`` is found
by Newton steps with the fixed matrix ``H = Uᵀ diag(w / scale²) U + diag(1 / sizes²)``, and

    log p(readings) ≈ log p(e(û)) - Σ log scale - ½ Σ (û / sizes)² - Σ log sizes - ½ log det H.

That is exact for normal errors with no censoring, if the effects act linearly. The weights w are
then 1. Otherwise they stand for each error's curvature (Lindstrom and Bates, 1990). Where an effect
saturates, the errors are far from linear in it, and the prediction's ``stiffening`` of the prior
supplies the curvature that is missing.
"""

import numpy as np

from occamlab.likelihood.effects import Effects
from occamlab.likelihood.noise import WellErrors
from occamlab.likelihood.predictor import Prediction
from occamlab.numerics.batching import Floats

# A step of up to twice the one that a bounding parabola gives cannot lower the density.
_OVERSHOOT = 1.5
# In nats. A linear model that promises more than this from a start near the mode may be wrong.
_TRUSTED_GAIN = 1.0


class Laplace:
    """The mode ``latents``, (N, D), and the standardised ``errors`` there, (M, D).

    The weights w are taken at ``misses``, (M, D), the errors that are expected on the noise's
    scale, or else at the errors of ``start``. With no ``start``, u₀ is zero and far from the mode,
    so the weights are typical ones and the first step treats the errors as normal. If ``cautious``,
    the start is meant to be near the mode, and little is credited for what the steps from it gain.
    """

    def __init__(
        self,
        effects: Effects,
        wells: WellErrors,
        prediction: Prediction,
        sizes: Floats,
        start: Floats | None,
        misses: Floats | None,
        steps: int,
        cautious: bool = False,
    ) -> None:
        self._effects, self._wells, self._sizes = effects, wells, sizes
        self.prediction, self._cautious = prediction, cautious
        self.errors = wells.standardise(prediction.location, prediction.scale)
        self.latents = np.zeros_like(sizes) if start is None else start
        self._start = self.errors, self.latents
        self._bends = prediction.stiffening / sizes**2
        if not effects.count:
            return
        jacobian, blend = prediction.jacobian, prediction.blend
        assert jacobian is not None
        precision = 1 / prediction.scale
        weights, expected = wells.typical_weights, None if misses is None else misses * precision
        if start is not None:
            weights = wells.weights(self.errors if expected is None else expected, blend)
        self.factor = effects.factor(jacobian, weights * precision**2, 1 / sizes**2 + self._bends)
        is_normal = wells.is_normal and blend is None
        # Typical weights are far too small for the narrow peaks of a blend.
        for step in range(1 if is_normal or (blend and start is None) else steps):
            if rough := is_normal or (start is None and step == 0):
                scores = weights * wells.pull(self.errors)
            elif rough := step == 0 and expected is not None and blend is None:
                # Heavy tails would hardly pull on a poor start. A parabola about the errors that
                # are expected pulls as hard as is needed.
                scores = wells.scores(expected, None) + weights * (self.errors - expected)
            else:
                scores = wells.scores(self.errors, blend)
            pull = effects.gradient(jacobian, scores * precision) - self.latents / sizes**2
            pull -= self._bends * (self.latents - self._start[1])
            move = self.factor.solve(pull)
            change = effects.change(jacobian, move) * precision
            if not rough and blend is None:
                bound = (wells.bounding_weights(self.errors) * change**2).sum(axis=0)
                bound += ((move / sizes) ** 2 + self._bends * move**2).sum(axis=0)
                length = np.minimum(_OVERSHOOT * (pull * move).sum(axis=0) / (bound + 1e-300), 1)
                move, change = move * length, change * length
            self.latents, self.errors = self.latents + move, self.errors - change

    def log_likelihood(self) -> Floats:
        """The approximate log density of the readings on the noise's scale, (D,)."""
        total = self._log_joint(self.errors, self.latents)
        if self._cautious:
            total = np.minimum(total, self.log_joint_at_start() + _TRUSTED_GAIN)
        if self._effects.count:
            total -= self._log_shrinkage().sum(axis=0)
        defined = np.isfinite(total) & np.isfinite(self.prediction.location).all(axis=0)
        return np.where(defined, total, -np.inf)

    def log_joint_at_start(self) -> Floats:
        """The log density of the readings and of u₀, less a constant, (D,). It is exact."""
        return self._log_joint(*self._start)

    def log_joint_at_mode(self) -> Floats:
        """The same at the mode, as far as the errors are linear."""
        return self._log_joint(self.errors, self.latents)

    def _log_joint(self, errors: Floats, latents: Floats) -> Floats:
        normals, moves = latents / self._sizes, latents - self._start[1]
        total = self._wells.log_density_sum(errors, self.prediction.blend)
        total -= self._wells.log_scale_sum(self.prediction.scale)
        return total - 0.5 * (normals**2 + self._bends * moves**2).sum(axis=0)

    def least_squares(self) -> tuple[Floats, Floats]:
        """Residuals and log scales, such that the log likelihood is about -Σ r² / 2 - Σ log s."""
        residuals = self._wells.deviance_residuals(self.errors)
        log_scales = np.log(self.prediction.scale[~self._wells.censored])
        if not self._effects.count:
            return residuals, log_scales
        return (
            np.vstack([residuals, self.latents / self._sizes]),
            np.vstack([log_scales, self._log_shrinkage()]),
        )

    def gradients(self) -> tuple[Floats, Floats, Floats]:
        """The gradient in each location and log scale, (M, D), and in each log size, (N, D).

        They leave out how U itself changes with the parameters, and so are approximate.
        """
        scores = self._wells.scores(self.errors, self.prediction.blend)
        by_log_scale = scores * self.errors - ~self._wells.censored[:, None]
        by_log_size = self.latents
        if self._effects.count:
            # Each latent variable that the wells pin down takes a degree of freedom from them.
            pinned = 1 - self.factor.inverse_diagonal() / self._sizes**2
            by_log_scale += pinned.sum(axis=0) / len(scores)
            by_log_size = (self.latents / self._sizes) ** 2 - pinned
        return scores / self.prediction.scale, by_log_scale, by_log_size

    def _log_shrinkage(self) -> Floats:
        """For each latent variable, the log of its prior's width over its posterior's."""
        return 0.5 * np.log(self.factor.pivots * self._sizes**2)
