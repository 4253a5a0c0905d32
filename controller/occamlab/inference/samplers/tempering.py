"""Sequential Monte Carlo from the prior to the posterior, to find where the posterior lies.

Particles follow ``prior * likelihood ** beta`` as beta rises from 0 to 1 (Del Moral, Doucet and
Jasra, 2006). The evidence that this gives is rough, and serves only as a check.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.inference.samplers.weights import effective_size, log_mean, normalise, resample
from occamlab.numerics.batching import Floats

# From beta, points and their log likelihoods to the same after some Markov steps.
Kernel = Callable[[float, Floats, Floats], tuple[Floats, Floats]]

_KEPT_SHARE = 0.5
_MOST_STAGES = 300


@dataclass(frozen=True)
class Particles:
    """Equally weighted. Without ``arrived``, they stopped short of the posterior."""

    points: Floats
    log_evidence: float
    arrived: bool


def temper(
    kernel: Kernel,
    start: Floats,
    start_likelihoods: Floats,
    count: int,
    rng: np.random.Generator,
) -> Particles:
    """``count`` posterior particles, from prior draws of which some have a finite likelihood."""
    defined = np.isfinite(start_likelihoods)
    points, likelihoods = start[defined], start_likelihoods[defined]
    beta, log_evidence = 0.0, float(np.log(defined.mean()))
    for _ in range(_MOST_STAGES):
        rise = next_rise(likelihoods, 1 - beta, _KEPT_SHARE)
        beta = 1.0 if rise == 1 - beta else beta + rise
        log_evidence += log_mean(rise * likelihoods)
        chosen = resample(normalise(rise * likelihoods), count, rng)
        points, likelihoods = kernel(beta, points[chosen], likelihoods[chosen])
        if beta == 1:
            break
    return Particles(points, log_evidence, beta == 1)


def next_rise(likelihoods: Floats, most: float, share: float) -> float:
    """The rise in beta that leaves the particles worth ``share`` of their number."""

    def gentle(rise: float) -> bool:
        return effective_size(normalise(rise * likelihoods)) >= share * len(likelihoods)

    if gentle(most):
        return most
    low, high = -700.0, np.log(most)
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (middle, high) if gentle(np.exp(middle)) else (low, middle)
    return float(np.exp(low))
