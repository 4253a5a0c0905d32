"""The evidence in many dimensions: annealed importance sampling from a fitted mixture (Neal, 2001).

There a mixture always neglects some corner of the posterior, and plain importance weights grow so
heavy a tail that their mean is usually too low. Moving each draw towards the posterior in steps
tames the tail, and the mean stays unbiased however poorly the chains mix.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from occamlab.inference.samplers.hmc import Chains, HmcKernel, hmc_step
from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import PRIOR, Target
from occamlab.inference.samplers.weights import WeightedSample, effective_size, normalise
from occamlab.numerics.batching import Floats

_SWEEPS = 4
_FIRST_STEPS = 8
_CHOICES = 24
_HEAD_START = 0.5
# With fewer effective draws than this share, the mixture neglects a part of the posterior.
_POOR_SHARE = 0.1
# A refit of the mixture costs about as much as this many steps.
_STEPS_A_REFIT = 16


def anneal_to_posterior(
    target: Target,
    kernel: HmcKernel,
    particles: Floats,
    limits: Sequence[tuple[float, int]],
    rng: np.random.Generator,
) -> WeightedSample:
    """Weighted draws of the posterior, from a mixture q fitted to ``particles``, (N, d).

    A chain's log weight is the sum over steps of the rise in beta times ``log(prior * likelihood /
    q)``. Each of ``limits`` is an error, and the steps that may be spent while the sample's is
    larger. Uneven weights mark an arm of the posterior that the particles had not reached. The
    chains then map it, and the sample is begun again.
    """
    visits: list[Floats] = []

    def refit(points: Floats) -> Mixture:
        for _ in range(_SWEEPS):
            visits.append(points := kernel(PRIOR, 1.0, points, np.empty(0))[0])
        return Mixture.fit(np.vstack(visits), rng, steps=10).with_wider_copies()

    def draw(steps: int) -> WeightedSample:
        points, log_weights = _head_start(target, mixture, len(particles), rng)
        chains = Chains.at(points, target, mixture)
        metric = kernel.metric.for_points(points)
        betas = 1 - (1 - _HEAD_START) * np.linspace(1, 0, steps + 1) ** 1.5
        for beta, after in pairwise(betas):
            chains, _ = hmc_step(chains, beta, target, mixture, metric, rng)
            log_weights += (after - beta) * chains.log_ratio
        return WeightedSample(chains.points, log_weights)

    mixture, steps, spent = refit(particles), _FIRST_STEPS, _FIRST_STEPS
    sample = draw(steps)
    while True:
        allowed = max((most for error, most in limits if sample.standard_error > error), default=0)
        poor = effective_size(normalise(sample.log_weights)) < _POOR_SHARE * len(sample.points)
        if poor and spent + _STEPS_A_REFIT + 2 * _FIRST_STEPS <= allowed:
            mixture, steps = refit(sample.towards_neglected(len(particles), rng)), 2 * _FIRST_STEPS
            sample, spent = draw(steps), spent + _STEPS_A_REFIT + steps
        elif spent + steps <= allowed:
            sample, spent = sample + draw(steps), spent + steps
        else:
            return sample


def _head_start(
    target: Target, mixture: Mixture, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each chain takes one of several draws by weight, and the mean of their weights.

    That covers the first part of the way for the price of a few steps, and without bias.
    """
    points = mixture.sample(count * _CHOICES, rng)
    log_ratios = target.log_ratio(points, mixture)
    log_weights = _HEAD_START * log_ratios.reshape(count, _CHOICES)
    picks = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
    means = np.logaddexp.reduce(log_weights, axis=1) - np.log(_CHOICES)
    return points[np.arange(count) * _CHOICES + picks], means
