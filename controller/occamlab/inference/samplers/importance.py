"""The evidence in few dimensions: importance sampling from a mixture fitted to the posterior."""

import numpy as np

from occamlab.inference.samplers.metropolis import MixtureKernel
from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import MANY_DIMENSIONS, PRIOR, Target, log_prior
from occamlab.inference.samplers.weights import WeightedSample, normalise, resample
from occamlab.numerics.batching import Floats

_DRAWS_A_PARTICLE = 4
_MOST_REFITS, _POOR_ERROR = 6, 0.5
# Some draws come from the prior, so that no region has a weight without bound.
_PRIOR_SHARE = 0.02


def sample_posterior(
    target: Target,
    kernel: MixtureKernel,
    particles: Floats,
    target_error: float,
    most_batches: int,
    rng: np.random.Generator,
) -> WeightedSample:
    """Refine the proposal, then freeze it and draw until the error is down to ``target_error``.

    Draws that shaped the proposal do not enter the estimate, which they would bias.
    """

    def draw(mixture: Mixture) -> WeightedSample:
        points = mixture.sample(_DRAWS_A_PARTICLE * len(particles), rng)
        from_prior = rng.random(len(points)) < _PRIOR_SHARE
        points[from_prior] = rng.standard_normal((from_prior.sum(), target.dimension))
        log_ratio = np.logaddexp(
            np.log(_PRIOR_SHARE),
            np.log1p(-_PRIOR_SHARE) + mixture.log_density(points) - log_prior(points),
        )
        return WeightedSample(points, target.log_likelihood(points) - log_ratio)

    visited = particles
    for _ in range(_MOST_REFITS):
        mixture = Mixture.fit(visited, rng, steps=10).with_wider_copies()
        trial = draw(mixture)
        if trial.standard_error < 2 * target_error and target.dimension < MANY_DIMENSIONS:
            break
        if trial.standard_error < _POOR_ERROR and target.dimension >= MANY_DIMENSIONS:
            # Moving draws costs too much here.
            visited = np.vstack([visited, trial.towards_neglected(2 * len(particles), rng)])
            mixture = Mixture.fit(visited, rng, steps=10).with_wider_copies()
            break
        # A heavy weight marks a region that the proposal neglects. Its copies spread out to map it.
        points = trial.points[resample(normalise(trial.log_weights), len(particles), rng)]
        visited = np.vstack([visited, kernel(PRIOR, 1.0, points, target.log_likelihood(points))[0]])

    sample = draw(mixture)
    for _ in range(most_batches - 1):
        if sample.standard_error <= target_error:
            break
        sample += draw(mixture)
    return sample
