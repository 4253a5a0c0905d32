"""Moves for few dimensions: Metropolis-Hastings steps guided by a mixture fitted to the draws."""

import numpy as np

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import Base, Target
from occamlab.numerics.batching import Floats

_MOST_STEPS = 20
# Steps go on until the points' correlation with where they started is down to this.
_CORRELATION_LEFT = 0.3


class MixtureKernel:
    """Preconditioned Crank-Nicolson steps about a fitted mixture (Cotter et al., 2013).

    A step is reversible for the mixture q, so it is accepted by the ratio of the tempered density
    to q. The length of the steps adapts from call to call.
    """

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._stride = 1.0

    def __call__(
        self, base: Base, beta: float, points: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        """Move points that follow ``base * exp(beta * ratio)``, so that they still do."""
        rng, count = self._rng, len(points)
        points, ratios = points.copy(), ratios.copy()
        mixture = Mixture.fit(points, rng, steps=4)
        excess = beta * ratios + base.log_density(points) - mixture.log_density(points)
        remaining = np.ones(count)
        for _ in range(_MOST_STEPS):
            # Strides differ, so that some points jump between modes while others creep on ridges.
            strides = np.minimum(self._stride * np.exp(rng.standard_normal(count)), 1)
            correlation = np.sqrt(1 - strides**2)
            proposed = mixture.move(points, correlation, rng)
            new_ratios = self._target.log_ratio(proposed, base)
            new_excess = (
                beta * new_ratios + base.log_density(proposed) - mixture.log_density(proposed)
            )
            taken = new_excess - excess > -rng.standard_exponential(count)
            points[taken], ratios[taken] = proposed[taken], new_ratios[taken]
            excess[taken] = new_excess[taken]
            remaining[taken] *= correlation[taken]
            self._stride = min(self._stride * np.exp(2 * (taken.mean() - 0.3)), 3.0)
            if remaining.mean() < _CORRELATION_LEFT:
                break
        return points, ratios
