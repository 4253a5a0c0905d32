"""The distribution that the samplers propose from: a mixture, in coordinates that suit it.

In many dimensions most of a posterior's oddness lies in its marginals, each skewed by the data on
one side and the prior on the other. No small mixture can follow all of those at once, but a
monotone map of each coordinate to a normal removes them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from occamlab.inference.exact.mixture import Mixture
from occamlab.models.blocks import Floats

MANY_DIMENSIONS = 8
_KNOTS = np.linspace(-2.2, 2.2, 9)


@dataclass(frozen=True)
class _Warp:
    """Piecewise linear in each coordinate, taking ``quantiles[i]`` to ``_KNOTS``."""

    quantiles: Floats

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        """The warped points, and the log of the Jacobian."""
        warped = np.empty_like(points)
        log_jacobian = np.zeros(len(points))
        for i, knots in enumerate(self.quantiles):
            warped[:, i], piece = _interpolate(points[:, i], knots, _KNOTS)
            log_jacobian += np.log(np.diff(_KNOTS) / np.diff(knots))[piece]
        return warped, log_jacobian

    def backward(self, warped: Floats) -> Floats:
        columns = zip(warped.T, self.quantiles, strict=True)
        return np.column_stack([_interpolate(u, _KNOTS, knots)[0] for u, knots in columns])


def _interpolate(values: Floats, source: Floats, target: Floats) -> tuple[Floats, np.ndarray]:
    """Beyond the outer knots, the outer pieces go on."""
    piece = np.searchsorted(source[1:-1], values)
    slopes = np.diff(target) / np.diff(source)
    return target[piece] + slopes[piece] * (values - source[piece]), piece


@dataclass(frozen=True)
class Proposal:
    mixture: Mixture
    warp: _Warp | None

    @classmethod
    def fit(cls, points: Floats, weights: Floats, rng: np.random.Generator, steps: int) -> Self:
        if points.shape[1] < MANY_DIMENSIONS:
            return cls(Mixture.fit(points, weights, rng, steps), None)
        quantiles = np.quantile(
            points, ndtr(_KNOTS), axis=0, weights=weights, method="inverted_cdf"
        )
        # Copies of one particle can make neighbouring quantiles equal.
        warp = _Warp(quantiles.T + 0.01 * np.outer(points.std(axis=0) + 1e-12, _KNOTS))
        return cls(Mixture.fit(warp.forward(points)[0], weights, rng, steps), warp)

    def widened(self) -> Self:
        return replace(self, mixture=self.mixture.with_wider_copies())

    def log_density(self, points: Floats) -> Floats:
        if self.warp is None:
            return self.mixture.log_density(points)
        warped, log_jacobian = self.warp.forward(points)
        return self.mixture.log_density(warped) + log_jacobian

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        points = self.mixture.sample(count, rng)
        return self.warp.backward(points) if self.warp else points

    def move(self, points: Floats, memory: Floats, rng: np.random.Generator) -> Floats:
        if self.warp is None:
            return self.mixture.move(points, memory, rng)
        return self.warp.backward(self.mixture.move(self.warp.forward(points)[0], memory, rng))
