"""The evidence in many dimensions: annealed importance sampling from a fitted mixture (Neal, 2001).

There a mixture always neglects some corner of the posterior, and plain importance weights grow so
heavy a tail that their mean is usually too low. Moving each draw towards the posterior in steps
tames the tail, and the mean stays unbiased however poorly the chains mix.
"""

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
# With fewer effective draws than this share, more steps pay better than more draws.
_POOR_SHARE = 0.1
# One heavy weight can leave the error too large to accept. More chains mend that more cheaply than
# a fresh start would, so up to this many times the steps are then spent.
_PERSISTENCE = 3


def anneal_to_posterior(
    target: Target,
    kernel: HmcKernel,
    particles: Floats,
    target_error: float,
    most_steps: int,
    largest_error: float,
    rng: np.random.Generator,
) -> WeightedSample:
    """Weighted draws of the posterior, from a mixture q fitted to ``particles``, (N, d).

    A chain's log weight is the sum over steps of the rise in beta times ``log(prior * likelihood /
    q)``. Chains are added until the error is down to ``target_error`` or ``most_steps`` are spent,
    and for longer while it is above ``largest_error``.
    """
    visits = [particles]
    for _ in range(_SWEEPS):
        visits.append(kernel(PRIOR, 1.0, visits[-1], np.empty(0))[0])
    mixture = Mixture.fit(np.vstack(visits[1:]), rng, steps=10).with_wider_copies()

    def draw(steps: int) -> WeightedSample:
        points, log_weights = _head_start(target, mixture, len(particles), rng)
        chains = Chains.at(points, target, mixture)
        metric = kernel.metric.for_points(points)
        betas = 1 - (1 - _HEAD_START) * np.linspace(1, 0, steps + 1) ** 1.5
        for beta, after in pairwise(betas):
            chains, _ = hmc_step(chains, beta, target, mixture, metric, rng)
            log_weights += (after - beta) * chains.log_ratio
        return WeightedSample(chains.points, log_weights)

    steps = spent = _FIRST_STEPS
    sample = draw(steps)
    while sample.standard_error > target_error:
        allowed = most_steps * (_PERSISTENCE if sample.standard_error > largest_error else 1)
        if spent + steps > allowed:
            break
        poor = effective_size(normalise(sample.log_weights)) < _POOR_SHARE * len(sample.points)
        if poor and spent + 2 * steps <= most_steps:
            steps *= 2
            sample = draw(steps)
        else:
            sample += draw(steps)
        spent += steps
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
