"""Tempered sequential Monte Carlo, which finds where the posterior lies.

Particles follow ``base ** (1 - beta) * (prior * likelihood) ** beta`` as beta rises from 0 to 1
(Del Moral, Doucet and Jasra, 2006). The base is the prior, or a mixture fitted to a posterior like
the one sought. The evidence that this gives is rough, and serves only as a check.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.inference.samplers.target import PRIOR, Base
from occamlab.inference.samplers.weights import effective_size, log_mean, normalise, resample
from occamlab.numerics.batching import Floats

# Takes the base, beta, points (N, d) and their log ratios of prior * likelihood to the base, (N,).
# Returns the points and log ratios after Markov steps that leave that distribution as it is.
Kernel = Callable[[Base, float, Floats, Floats], tuple[Floats, Floats]]

_KEPT_SHARE = 0.5
# A base that was fitted to a posterior and is still this many stages away was a poor one.
_MOST_STAGES, _MOST_STAGES_FROM_NEAR = 300, 60


@dataclass(frozen=True)
class Particles:
    """Equally weighted points, (N, d). Without ``arrived``, they stopped short of the posterior."""

    points: Floats
    log_evidence: float
    arrived: bool


def temper(
    kernel: Kernel,
    base: Base,
    start: Floats,
    start_ratios: Floats,
    count: int,
    rng: np.random.Generator,
) -> Particles:
    """Carry draws of the base to the posterior, as ``count`` particles.

    Each stage raises beta until the weights ``exp(rise * log_ratio)`` are worth half of ``count``
    draws, resamples, and moves the particles with the kernel. The log evidence is the sum of the
    stages' log mean weights. Some of ``start_ratios`` must be finite.
    """
    defined = np.isfinite(start_ratios)
    points, ratios = start[defined], start_ratios[defined]
    beta, log_evidence = 0.0, float(np.log(defined.mean()))
    for _ in range(_MOST_STAGES if base is PRIOR else _MOST_STAGES_FROM_NEAR):
        rise = next_rise(ratios, 1 - beta, _KEPT_SHARE * min(count / len(ratios), 1))
        beta = 1.0 if rise == 1 - beta else beta + rise
        log_evidence += log_mean(rise * ratios)
        chosen = resample(normalise(rise * ratios), count, rng)
        points, ratios = kernel(base, beta, points[chosen], ratios[chosen])
        if beta == 1:
            break
    return Particles(points, log_evidence, beta == 1)


def next_rise(log_ratios: Floats, most: float, share: float) -> float:
    """The rise in beta, up to ``most``, that leaves the draws worth ``share`` of their number."""

    def gentle(rise: float) -> bool:
        return effective_size(normalise(rise * log_ratios)) >= share * len(log_ratios)

    if gentle(most):
        return most
    low, high = -700.0, np.log(most)
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (middle, high) if gentle(np.exp(middle)) else (low, middle)
    return float(np.exp(low))
