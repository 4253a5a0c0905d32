"""Importance sampling in which a surrogate picks the few draws that are worth evaluating.

Of N draws from a fitted mixture q, each is evaluated with a chance π that follows its weight under
the surrogate, and the others count as zero (Horvitz and Thompson, 1952):

    Z ≈ (1 / N) Σ over the evaluated draws of prior * likelihood / (q π).

That is unbiased however poor the surrogate is. With a good one, it is nearly as precise as
evaluating all N draws, at a sixteenth of the cost.
"""

from collections.abc import Callable

import numpy as np

from occamlab.inference.samplers.ridges import RidgeMixture
from occamlab.inference.samplers.surrogate import Surrogate
from occamlab.inference.samplers.target import Target
from occamlab.inference.samplers.tempering import Particles, next_rise
from occamlab.inference.samplers.weights import WeightedSample, effective_size, normalise, resample
from occamlab.numerics.batching import Floats

_DRAWS, _EVALUATIONS = 16384, 1024
# This share of the evaluations ignores the surrogate, which may be far too low somewhere.
_BLIND_SHARE = 0.1
# A stage goes as far towards the posterior as leaves the draws worth this share of their number.
# Past this power of the weights, it counts as having arrived.
_KEPT_SHARE, _ARRIVED, _MOST_STAGES = 0.02, 0.8, 16
# So many of a stage's heaviest weights are cut down to size, since they would decide the next fit.
_TRIMMED = 5
# A mixture is fitted to so many resampled draws, if they are worth at least so many.
_FITTED, _FEWEST_EFFECTIVE = 6000, 30


class Screening:
    """A proposal that adapts to the posterior, from draws in ``start``, (N, d), near to it."""

    def __init__(self, target: Target, start: Floats, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._mixture = RidgeMixture(target, start, rng, steps=4)
        self._surrogate = Surrogate(target, start)
        self._surrogate.evaluate(self._mixture.sample(_EVALUATIONS, rng)[0])

    def approach(self, wanted: float) -> Particles | None:
        """Adapt until the mixture rests on ``wanted`` effective draws; None if that fails.

        Each stage refits the mixture to its weighted draws, as in population Monte Carlo. While the
        posterior is far off, the weights are tempered.
        """
        stages: list[tuple[Floats, Floats]] = []
        for _ in range(_MOST_STAGES):
            if not self._surrogate.can_fit:
                return None
            sample, power = self._draw(self._surrogate.fit(), tempered=True)
            if np.isfinite(sample.log_weights).sum() < _FEWEST_EFFECTIVE:
                return None
            weights = normalise(sample.log_weights)
            weights = np.minimum(weights, np.sort(weights)[-_TRIMMED]) + 1e-300
            weights /= weights.sum()
            if (size := effective_size(weights)) < _FEWEST_EFFECTIVE:
                continue  # The surrogate misled, and has now seen where.
            stages = [*(stages if power >= _ARRIVED else ()), (sample.points, size * weights)]
            points, worth = map(np.concatenate, zip(*stages, strict=True))
            draws = points[resample(worth, _FITTED, self._rng)]
            self._mixture = RidgeMixture(self._target, draws, self._rng, steps=10)
            if power < _ARRIVED:
                stages.clear()
            elif power == 1 and worth.sum() >= wanted:
                return Particles(draws[:_EVALUATIONS], sample.log_evidence, True)
        return None

    def sample(self, target_error: float, most_batches: int) -> WeightedSample:
        """Freeze the mixture and the surrogate, and draw until the error is small enough."""
        guess = self._surrogate.fit()
        sample = self._draw(guess, tempered=False)[0]
        for _ in range(most_batches - 1):
            if sample.standard_error <= target_error:
                break
            sample += self._draw(guess, tempered=False)[0]
        return sample

    def _draw(
        self, guess: Callable[[Floats], Floats], tempered: bool
    ) -> tuple[WeightedSample, float]:
        """One batch of evaluated draws, and the power to which their weights were raised."""
        points, log_ratios = self._mixture.sample(_DRAWS, self._rng)
        guessed, power = np.maximum(log_ratios + guess(points), -1e100), 1.0
        if tempered:
            # The very highest guesses are the likeliest to be wrong.
            highest = np.sort(guessed)[-min(_EVALUATIONS // 8, len(guessed))]
            power = next_rise(np.minimum(guessed, highest), 1.0, _KEPT_SHARE)
        chances = _chances(power * guessed)
        # Systematic sampling keeps the batches of one size, so that they can be pooled.
        totals = np.cumsum(chances) + self._rng.random()
        chosen = np.flatnonzero(np.diff(np.floor(totals), prepend=0) > 0)
        log_weights = power * (log_ratios[chosen] + self._surrogate.evaluate(points[chosen]))
        log_weights += np.log(len(chosen) / _DRAWS / chances[chosen])
        return WeightedSample(points[chosen], log_weights), power


def _chances(log_weights: Floats) -> Floats:
    """Chances that follow the weights, between a floor and 1, and add up to a batch."""
    if len(log_weights) <= _EVALUATIONS:
        return np.ones(len(log_weights))
    floor = _BLIND_SHARE * _EVALUATIONS / len(log_weights)

    def chances(level: float) -> Floats:
        return np.maximum(np.exp(np.minimum(log_weights - level, 0)), floor)

    low = np.sort(log_weights)[-_EVALUATIONS]
    high = low + np.log(len(log_weights)) + 20
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if chances(middle).sum() > _EVALUATIONS else (low, middle)
    return chances(high)
