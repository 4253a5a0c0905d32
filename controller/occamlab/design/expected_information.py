"""The expected information of a plate, found by playing it out under many possible truths.

A scenario is a model, a parameter draw, a plate's random effects and noise. Every model's forecast
is conditioned on each scenario's readings, which gives the marginal likelihoods that the plate
would produce. The information on the model is then the mean over scenarios of the Kullback-Leibler
divergence of the new model probabilities from the present ones (Box and Hill, 1967).
"""

from collections.abc import Sequence

import numpy as np

from occamlab.design.filters import MixtureFilter, TruthFilter
from occamlab.design.forecast import Forecast
from occamlab.numerics.batching import Floats, Indices

# Information on the model cannot pass its entropy. This much weight on the growth of the log Bayes
# factor changes little before that point, and keeps ranking wells after it.
_MARGIN_WEIGHT = 0.02
# Doubt of the forecasts themselves, so that one scenario that they miss cannot rule the gain.
_FORECAST_ERROR_PROBABILITY = 1e-3


class ExpectedInformation:
    """A plate to which wells are added one at a time, each by its index among the candidates.

    ``part`` picks half of the held-out truths: 0 to search with, and 1 to judge the result.
    """

    def __init__(
        self, forecasts: Sequence[Forecast], scenarios: int, part: int, rng: np.random.Generator
    ) -> None:
        each = max(scenarios // len(forecasts) // 2, 32) * 2
        self._rng = rng
        self._model = np.repeat(np.arange(len(forecasts)), each)
        self._probabilities = np.maximum([f.probability for f in forecasts], 1e-300)
        self._weights = self._probabilities[self._model] / each
        # Scenarios come in pairs that share a truth and have opposite noise.
        pairs = [(f, (np.arange(each) // 2 * 2 + part) % len(f.truths)) for f in forecasts]
        self._truths = np.ascontiguousarray(
            np.concatenate([f.truths[r] for f, r in pairs]).transpose(1, 2, 0)
        )
        firsts = np.cumsum([0, *(len(f.means) for f in forecasts)])
        cells = np.concatenate(
            [f.truth_cells[r] + first for (f, r), first in zip(pairs, firsts, strict=False)]
        )
        # A model may lack the parameter that an effect acts on.
        self._rank = max(f.plate_loadings.shape[3] for f in forecasts)
        widths = [[(0, 0)] * 3 + [(0, self._rank - f.plate_loadings.shape[3])] for f in forecasts]
        loadings = [
            np.pad(f.plate_loadings, width) for f, width in zip(forecasts, widths, strict=True)
        ]
        self._truth = TruthFilter(np.concatenate(loadings), cells)
        self._filters = [MixtureFilter(f, len(self._model)) for f in forecasts]
        self._plate_effects = self._normals(self._rank).T
        self._errors = self._normals(self._truths.shape[1])
        self._before = np.zeros((3, len(self._model)))

    def add(self, well: int, replicates: int) -> None:
        """Put a candidate in that many wells."""
        departures = self._departures(np.array([well]), replicates)
        for kalman in self._filters:
            kalman.add_well(well, self._truths[[well]] + departures, 1 / replicates)
        self._truth.add_well(well, departures, 1 / replicates)
        self._errors = self._normals(self._truths.shape[1])

    def next_plate(self) -> None:
        """Go on to another plate. ``gains`` then counts only what that adds."""
        self._before = self._by_scenario()
        for kalman in self._filters:
            kalman.next_plate()
        self._truth.next_plate()
        self._plate_effects = self._normals(self._rank).T

    def merit(self, wells: Indices, replicates: int, utility: str) -> Floats:
        """How good the plate would be with each of ``wells`` added."""
        departures = self._departures(wells, replicates)
        readings = self._truths[wells] + departures
        marginals = np.array([f.try_wells(wells, readings, 1 / replicates) for f in self._filters])
        known = (
            0.0 if utility == "model" else self._truth.try_wells(wells, departures, 1 / replicates)
        )
        return self._merit(marginals, known, utility)

    def merit_so_far(self, utility: str) -> float:
        """Give the merit of the wells that have been added, on this plate and those before it."""
        marginals = np.array([kalman.log_marginal() for kalman in self._filters])[:, None]
        return float(self._merit(marginals, self._truth.log_density, utility)[0])

    def gains(self) -> dict[str, tuple[float, float]]:
        """The plate's expected information in nats, with its standard error, by utility."""
        low, high, parameters = self._by_scenario() - self._before
        model, half_gap = (low + high) / 2, float((high - low) @ self._weights) / 2
        return {
            "model": self._mean(model, half_gap),
            "parameters": self._mean(parameters, 0.0),
            "joint": self._mean(model + parameters, half_gap),
        }

    def _merit(self, marginals: Floats, known: Floats | float, utility: str) -> Floats:
        """``known`` is the log density of the readings given the true parameters."""
        merit = np.zeros(marginals.shape[1:])
        if utility != "parameters":
            margin = np.arcsinh(self._margin(marginals))
            merit += self._belief_shift(marginals) + _MARGIN_WEIGHT * margin
        if utility != "model":
            merit += known - self._true(marginals)
        return merit @ self._weights

    def _normals(self, count: int) -> Floats:
        halves = self._rng.standard_normal((count, len(self._model) // 2, 1))
        return (halves * [1, -1]).reshape(count, len(self._model))

    def _departures(self, wells: Indices, replicates: int) -> Floats:
        """How far the mean of each well's replicates lies from its true readings, (W, Q, S)."""
        return self._truth.shift(wells, self._plate_effects) + self._errors / np.sqrt(replicates)

    def _by_scenario(self) -> Floats:
        """A low and a high estimate of the information on the model, and that on the parameters."""
        marginals = np.array([kalman.log_marginal() for kalman in self._filters])[:, None]
        # Flaws in the forecasts lower one estimate and raise the other. Tempering the marginals
        # keeps the first a lower bound (Barber and Agakov, 2003) and stops it going negative.
        tempered = [self._on_true_model(power * marginals)[0] for power in np.linspace(0, 1, 11)]
        low = max(tempered, key=lambda gains: gains @ self._weights)
        parameters = self._truth.log_density - self._true(marginals)[0]
        return np.array([low, self._belief_shift(marginals)[0], parameters])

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
        return np.logaddexp(
            np.log1p(-_FORECAST_ERROR_PROBABILITY) + gain, np.log(_FORECAST_ERROR_PROBABILITY)
        )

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


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))
