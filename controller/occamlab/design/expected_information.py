"""A plate played out in advance, well by well, under many possible truths.

A scenario is a model, a parameter draw, a plate effect and noise. Every model's forecast is
conditioned on each scenario's readings by a Kalman filter, which gives the marginal likelihoods
that the plate would produce, and from them the information that it would give.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from occamlab.design.forecast import Forecast
from occamlab.numerics.batching import Floats, Indices

# Information on the model cannot pass its entropy. This much weight on the growth of the log Bayes
# factor changes little before that point, and keeps ranking wells after it.
_MARGIN_WEIGHT = 0.02
# Doubt of the forecasts themselves, so that one scenario that they miss cannot rule the gain.
_DOUBT = 1e-3


class _Filter:
    """A mixture's cells, conditioned on the readings of each scenario so far."""

    def __init__(self, means: Floats, loadings: Floats, leftover: Floats, scenarios: int) -> None:
        self._means, self._loadings, self._leftover = means, loadings, leftover
        cells, _, rank = loadings.shape
        self._covariance = np.tile(np.eye(rank), (cells, 1, 1))
        self._latent = np.zeros((cells, rank, scenarios))
        self._log_weights = np.full((cells, scenarios), -np.log(cells))

    def _predict(self, wells: Indices, readings: Floats, noise: float) -> tuple[Floats, Floats]:
        loadings = self._loadings[:, wells]
        spread = np.einsum("kcr,kcr->kc", loadings @ self._covariance, loadings)
        surprise = loadings @ self._latent
        surprise += self._means[:, wells, None]
        surprise -= readings
        return surprise, np.maximum(spread, 0) + self._leftover[:, wells] + noise

    def log_marginal(self) -> Floats:
        return logsumexp(self._log_weights, axis=0)

    def try_wells(self, wells: Indices, readings: Floats, noise: float) -> Floats:
        """The log marginal likelihood if each well were added: wells by scenarios."""
        surprise, variance = self._predict(wells, readings, noise)
        # Single precision suffices for ranking, and its exponential is several times faster.
        best = self._log_weights.max(axis=0)
        terms = surprise.astype(np.float32)
        terms *= terms
        terms *= (-0.5 / variance).astype(np.float32)[:, :, None]
        terms -= 0.5 * np.log(variance).astype(np.float32)[:, :, None]
        terms += (self._log_weights - best).astype(np.float32)[:, None]
        top = terms.max(axis=0)
        terms -= top
        np.exp(np.maximum(terms, -30, out=terms), out=terms)
        return best + top + np.log(terms.sum(axis=0))

    def add_well(self, well: int, readings: Floats, noise: float) -> None:
        surprise, variance = self._predict(np.array([well]), readings, noise)
        self._log_weights -= 0.5 * (surprise[:, 0] ** 2 / variance + np.log(variance))
        link = self._covariance @ self._loadings[:, well, :, None]
        self._latent -= link / variance[:, :, None] * surprise
        self._covariance -= link / variance[:, :, None] * link.mT


class ExpectedInformation:
    """``part`` picks half of the held-out truths: 0 to search with, and 1 to judge the result."""

    def __init__(
        self, forecasts: Sequence[Forecast], scenarios: int, part: int, rng: np.random.Generator
    ) -> None:
        each = max(scenarios // len(forecasts) // 2, 32) * 2
        self._rng = rng
        self._model = np.repeat(np.arange(len(forecasts)), each)
        self._probabilities = np.maximum([f.probability for f in forecasts], 1e-300)
        self._weights = self._probabilities[self._model] / each
        # Scenarios come in pairs that share a truth and have opposite noise.
        rows = [(np.arange(each) // 2 * 2 + part) % len(f.truths) for f in forecasts]
        self._truths = np.vstack([f.truths[r] for f, r in zip(forecasts, rows, strict=True)]).T
        shifts = np.vstack([f.truth_shifts[r] for f, r in zip(forecasts, rows, strict=True)]).T
        self._shifts = np.ascontiguousarray(shifts)
        self._plate_effects = self._normals()
        self._errors = self._normals()
        self._filters = [
            _Filter(f.means, f.loadings, f.leftover, len(self._model)) for f in forecasts
        ]
        # Given the true parameters only the plate effect is unknown: a filter of rank one.
        self._effect_precision = np.ones(len(self._model))
        self._effect_pull = np.zeros(len(self._model))
        self._log_density = np.zeros(len(self._model))

    def _normals(self) -> Floats:
        return np.outer(self._rng.standard_normal(len(self._model) // 2), [1, -1]).ravel()

    def _play(
        self, wells: Indices, replicates: int
    ) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
        """Each well's mean reading by scenario, and the rank-one filter's state after it."""
        shifts = self._shifts[wells]
        departure = shifts * self._plate_effects + self._errors / np.sqrt(replicates)
        return self._truths[wells] + departure, (
            self._effect_precision + replicates * shifts**2,
            self._effect_pull + replicates * shifts * departure,
            self._log_density - 0.5 * (replicates * departure**2 - np.log(replicates)),
        )

    def add(self, well: int, replicates: int) -> None:
        readings, state = self._play(np.array([well]), replicates)
        for own in self._filters:
            own.add_well(well, readings, 1 / replicates)
        self._effect_precision, self._effect_pull, self._log_density = (part[0] for part in state)
        self._errors = self._normals()

    def merit(self, wells: Indices, replicates: int, utility: str) -> Floats:
        """How good the plate would be with each of ``wells`` added."""
        readings, state = self._play(wells, replicates)
        marginals = np.array([f.try_wells(wells, readings, 1 / replicates) for f in self._filters])
        merit = np.zeros(readings.shape)
        if utility != "parameters":
            merit += self._belief_shift(marginals) + _MARGIN_WEIGHT * np.arcsinh(
                self._margin(marginals)
            )
        if utility != "model":
            merit += self._on_parameters(marginals, *state)
        return merit @ self._weights

    def gains(self) -> dict[str, tuple[float, float]]:
        """The plate's expected information in nats, with its standard error, by utility."""
        marginals = np.array([own.log_marginal() for own in self._filters])[:, None]
        # Flaws in the forecasts lower one estimate and raise the other. Tempering the marginals
        # keeps the first a lower bound (Barber and Agakov, 2003) and stops it going negative.
        tempered = [self._on_true_model(power * marginals)[0] for power in np.linspace(0, 1, 11)]
        low = max(tempered, key=lambda gains: gains @ self._weights)
        high = self._belief_shift(marginals)[0]
        model, half_gap = (low + high) / 2, float((high - low) @ self._weights) / 2
        state = (self._effect_precision, self._effect_pull, self._log_density)
        parameters = self._on_parameters(marginals, *state)[0]
        return {
            "model": self._mean(model, half_gap),
            "parameters": self._mean(parameters, 0.0),
            "joint": self._mean(model + parameters, half_gap),
        }

    def _mean(self, gains: Floats, doubt: float) -> tuple[float, float]:
        pairs = gains.reshape(len(self._probabilities), -1, 2).mean(axis=2)
        variance = self._probabilities**2 @ pairs.var(axis=1, ddof=1) / pairs.shape[1]
        return max(float(gains @ self._weights), 0.0), float(np.sqrt(variance + doubt**2))

    def _true(self, by_model: Floats) -> Floats:
        return np.take_along_axis(by_model, self._model[None, None], axis=0)[0]

    def _on_true_model(self, marginals: Floats) -> Floats:
        """``log P(true model | readings) - log P(true model)``."""
        joint = marginals + np.log(self._probabilities)[:, None, None]
        gain = self._true(marginals) - _log_sum(joint)
        return np.logaddexp(np.log1p(-_DOUBT) + gain, np.log(_DOUBT))

    def _belief_shift(self, marginals: Floats) -> Floats:
        """The Kullback-Leibler divergence of the new model probabilities from the present ones."""
        log_before = np.log(self._probabilities)[:, None, None]
        gains = marginals - _log_sum(marginals + log_before)
        return (np.exp(gains + log_before) * gains).sum(axis=0)

    def _margin(self, marginals: Floats) -> Floats:
        """The plate's log Bayes factor for the true model over the others together."""
        if len(marginals) == 1:
            return np.zeros(marginals.shape[1:])
        others = (np.arange(len(marginals))[:, None] != self._model)[:, None]
        log_shares = np.where(others, np.log(self._probabilities)[:, None, None], -np.inf)
        return self._true(marginals) - _log_sum(marginals + log_shares) + _log_sum(log_shares)

    def _on_parameters(
        self, marginals: Floats, precision: Floats, pull: Floats, log_density: Floats
    ) -> Floats:
        """``log p(readings | parameters) - log p(readings | model)``."""
        return log_density + 0.5 * (pull**2 / precision - np.log(precision)) - self._true(marginals)


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))
