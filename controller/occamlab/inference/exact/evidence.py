"""One model's evidence and posterior draws, and whether they can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from occamlab.inference.exact.importance import sample_posterior
from occamlab.inference.exact.tempering import LogLikelihood, temper
from occamlab.inference.exact.weights import normalise, resample
from occamlab.models.blocks import Floats

DRAWS = 3000
_LARGEST_ERROR = 0.15
# Tempering's estimate is unbiased, so by Markov's inequality it is seldom this far too high.
_LARGEST_SHORTFALL = 4.0


class UndefinedModelError(Exception):
    """No draw from the prior gave the data a finite likelihood."""


@dataclass(frozen=True)
class Effort:
    particles: int
    batch: int
    target_error: float
    most_batches: int
    retry: bool


FULL = Effort(particles=4096, batch=16384, target_error=0.008, most_batches=24, retry=True)
LARGE = Effort(particles=2048, batch=16384, target_error=0.04, most_batches=10, retry=True)
ROUGH = Effort(particles=1024, batch=4096, target_error=0.1, most_batches=4, retry=False)


@dataclass(frozen=True)
class Estimate:
    """``undefined_share`` is how much of the prior gives no finite likelihood."""

    log_evidence: float
    standard_error: float
    converged: bool
    draws: Floats
    undefined_share: float = 0.0


def estimate_evidence(
    log_likelihood: LogLikelihood, dimension: int, rng: np.random.Generator, effort: Effort = FULL
) -> Estimate:
    start, likelihoods = _draw_prior(log_likelihood, dimension, effort.particles, rng)
    if dimension == 0:
        return Estimate(float(likelihoods[0]), 0.0, True, start[:1])
    particles = temper(log_likelihood, start, likelihoods, effort.particles, rng)
    sample = sample_posterior(
        log_likelihood,
        particles.points,
        effort.batch,
        effort.target_error,
        effort.most_batches,
        rng,
    )
    converged = (
        particles.arrived
        and sample.standard_error <= _LARGEST_ERROR
        and sample.log_evidence >= particles.log_evidence - _LARGEST_SHORTFALL
    )
    if effort.retry and not converged:
        harder = replace(
            effort, particles=4 * effort.particles, batch=2 * effort.batch, retry=False
        )
        return estimate_evidence(log_likelihood, dimension, rng, harder)
    disagreement = 0.0 if converged else abs(sample.log_evidence - particles.log_evidence)
    return Estimate(
        sample.log_evidence,
        max(sample.standard_error, disagreement),
        converged,
        sample.points[resample(normalise(sample.log_weights), DRAWS, rng)],
        float(np.mean(~np.isfinite(likelihoods))),
    )


def _draw_prior(
    log_likelihood: LogLikelihood, dimension: int, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Prior draws, and more of them where the model is undefined on most of its prior."""
    for multiple in (1, 8, 64):
        points = rng.standard_normal((count * multiple, dimension))
        likelihoods = log_likelihood(points)
        if np.isfinite(likelihoods).sum() >= count / 2:
            break
    if np.isfinite(likelihoods).sum() <= 2 * dimension:
        raise UndefinedModelError
    return points, likelihoods
