"""Sequential Monte Carlo from the prior to the posterior, to find where the posterior lies.

Particles follow ``prior * likelihood ** beta`` as beta rises from 0 to 1 (Del Moral, Doucet and
Jasra, 2006). The evidence that this gives is rough, and serves only as a check.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.inference.exact.proposal import Proposal
from occamlab.inference.exact.weights import effective_size, log_mean, normalise, resample
from occamlab.models.blocks import Floats

LogLikelihood = Callable[[Floats], Floats]

_KEPT_SHARE = 0.5
_MOST_STAGES = 300
_MOST_MOVES = 12
# Moves go on until particles remember this little of where the stage found them.
_MEMORY_LEFT = 0.3


@dataclass(frozen=True)
class Particles:
    """Equally weighted. Without ``arrived``, they stopped short of the posterior."""

    points: Floats
    log_evidence: float
    arrived: bool


def log_prior(points: Floats) -> Floats:
    return -0.5 * (np.einsum("ni,ni->n", points, points) + points.shape[1] * np.log(2 * np.pi))


def temper(
    log_likelihood: LogLikelihood,
    start: Floats,
    start_likelihoods: Floats,
    count: int,
    rng: np.random.Generator,
) -> Particles:
    """``count`` posterior particles, from prior draws of which some have a finite likelihood."""
    defined = np.isfinite(start_likelihoods)
    points, likelihoods = start[defined], start_likelihoods[defined]
    beta, log_evidence, stride = 0.0, float(np.log(defined.mean())), 1.0
    for _ in range(_MOST_STAGES):
        rise = _next_rise(likelihoods, 1 - beta)
        beta = 1.0 if rise == 1 - beta else beta + rise
        log_evidence += log_mean(rise * likelihoods)
        weights = normalise(rise * likelihoods)
        proposal = Proposal.fit(points, weights, rng, steps=4)
        chosen = resample(weights, count, rng)
        points, likelihoods = points[chosen], likelihoods[chosen]
        stride = move(log_likelihood, beta, proposal, points, likelihoods, stride, rng)
        if beta == 1:
            break
    return Particles(points, log_evidence, beta == 1)


def _next_rise(likelihoods: Floats, most: float) -> float:
    """The rise in beta that leaves the particles worth ``_KEPT_SHARE`` of their number."""

    def gentle(rise: float) -> bool:
        return effective_size(normalise(rise * likelihoods)) >= _KEPT_SHARE * len(likelihoods)

    if gentle(most):
        return most
    low, high = -700.0, np.log(most)
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (middle, high) if gentle(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def move(
    log_likelihood: LogLikelihood,
    beta: float,
    proposal: Proposal,
    points: Floats,
    likelihoods: Floats,
    stride: float,
    rng: np.random.Generator,
) -> float:
    """Metropolis-Hastings steps in place. Returns the stride, tuned to the acceptance rate."""
    ratios = beta * likelihoods + log_prior(points) - proposal.log_density(points)
    remembered = np.ones(len(points))
    for _ in range(_MOST_MOVES):
        # Strides differ, so that some particles jump between modes while others creep on ridges.
        strides = np.minimum(stride * np.exp(rng.standard_normal(len(points))), 1)
        memory = np.sqrt(1 - strides**2)
        proposed = proposal.move(points, memory, rng)
        new_likelihoods = log_likelihood(proposed)
        new_ratios = beta * new_likelihoods + log_prior(proposed) - proposal.log_density(proposed)
        taken = new_ratios - ratios > -rng.standard_exponential(len(points))
        points[taken], likelihoods[taken] = proposed[taken], new_likelihoods[taken]
        ratios[taken] = new_ratios[taken]
        remembered[taken] *= memory[taken]
        stride = min(stride * np.exp(2 * (taken.mean() - 0.3)), 3.0)
        if remembered.mean() < _MEMORY_LEFT:
            break
    return stride
