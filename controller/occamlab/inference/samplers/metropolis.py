"""Moves for few dimensions: Metropolis-Hastings steps guided by a mixture fitted to the draws."""

import numpy as np

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import Target, log_prior
from occamlab.numerics.batching import Floats

_MOST_STEPS = 20
# Steps go on until the points remember this little of where they started.
_MEMORY_LEFT = 0.3


class MixtureKernel:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._stride = 1.0

    def __call__(self, beta: float, points: Floats, likelihoods: Floats) -> tuple[Floats, Floats]:
        """Points that follow ``prior * likelihood ** beta``, moved so that they still do."""
        rng, count = self._rng, len(points)
        points, likelihoods = points.copy(), likelihoods.copy()
        mixture = Mixture.fit(points, rng, steps=4)
        ratios = beta * likelihoods + log_prior(points) - mixture.log_density(points)
        remembered = np.ones(count)
        for _ in range(_MOST_STEPS):
            # Strides differ, so that some points jump between modes while others creep on ridges.
            strides = np.minimum(self._stride * np.exp(rng.standard_normal(count)), 1)
            correlation = np.sqrt(1 - strides**2)
            proposed = mixture.move(points, correlation, rng)
            new_likelihoods = self._target.log_likelihood(proposed)
            new_ratios = (
                beta * new_likelihoods + log_prior(proposed) - mixture.log_density(proposed)
            )
            taken = new_ratios - ratios > -rng.standard_exponential(count)
            points[taken], likelihoods[taken] = proposed[taken], new_likelihoods[taken]
            ratios[taken] = new_ratios[taken]
            remembered[taken] *= correlation[taken]
            self._stride = min(self._stride * np.exp(2 * (taken.mean() - 0.3)), 3.0)
            if remembered.mean() < _MEMORY_LEFT:
                break
        return points, likelihoods
