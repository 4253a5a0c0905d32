"""Importance weights: their mean, how many draws they are worth, resampling, and their tail."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from occamlab.numerics.batching import Floats

_FLATTENING = 0.7


@dataclass(frozen=True)
class WeightedSample:
    """Draws whose weights have the evidence as their mean."""

    points: Floats
    log_weights: Floats

    def __add__(self, other: Self) -> Self:
        log_weights = np.concatenate([self.log_weights, other.log_weights])
        return type(self)(np.vstack([self.points, other.points]), log_weights)

    def towards_neglected(self, count: int, rng: np.random.Generator) -> Floats:
        """Points that lean towards what the proposal neglects. Flatter weights keep them varied."""
        return self.points[resample(normalise(_FLATTENING * self.log_weights), count, rng)]

    @property
    def log_evidence(self) -> float:
        """The log of the mean weight."""
        return log_mean(self.log_weights)

    @property
    def standard_error(self) -> float:
        """The log evidence's standard error. A heavy tail hides variance, and so widens it."""
        weights = normalise(self.log_weights)
        plain = np.sqrt(max(1 / effective_size(weights) - 1 / len(weights), 0))
        return float(plain * (1 + 3 * np.clip(tail_shape(weights) - 0.3, 0, 0.7)))


def log_mean(log_weights: Floats) -> float:
    """The log of the mean of ``exp(log_weights)``."""
    top = log_weights.max()
    return float(top + np.log(np.exp(log_weights - top).mean()))


def normalise(log_weights: Floats) -> Floats:
    """The weights, scaled to add up to one."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Floats) -> float:
    """How many equally weighted draws the normalised weights are worth: ``1 / sum(w ** 2)``."""
    return float(1 / (weights @ weights))


def resample(weights: Floats, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Indices drawn by systematic resampling, in random order."""
    cumulative = np.cumsum(weights)
    points = (rng.random() + np.arange(count)) / count * cumulative[-1]
    return rng.permutation(np.searchsorted(cumulative, points))


def tail_shape(weights: Floats) -> float:
    """The shape of a generalised Pareto fitted to the largest weights.

    Above 0.5 the weights have no variance, and above 0.7 their mean cannot be trusted (Vehtari
    et al., Pareto smoothed importance sampling). The fit is that of Zhang and Stephens (2009).
    """
    count = int(3 * np.sqrt(len(weights)))
    largest = np.sort(weights)[-count - 1 :]
    excess = largest[1:] - largest[0]
    quartile = excess[count // 4]
    if quartile <= 1e-9 * largest[0]:
        return 0.0 if largest[0] else np.inf
    grid = np.arange(1, 51)
    rates = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = normalise(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float(np.log1p(-rate * excess).mean())
