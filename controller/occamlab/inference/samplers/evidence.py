"""One model's evidence and posterior draws, and whether they can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from occamlab.hints import Progress
from occamlab.inference.samplers import long_chains
from occamlab.inference.samplers.annealing import anneal_to_posterior
from occamlab.inference.samplers.hmc import HmcKernel
from occamlab.inference.samplers.importance import sample_posterior
from occamlab.inference.samplers.metropolis import MixtureKernel
from occamlab.inference.samplers.mode_search import add_missed_modes
from occamlab.inference.samplers.target import MANY_DIMENSIONS, Target
from occamlab.inference.samplers.tempering import temper
from occamlab.inference.samplers.weights import normalise, resample
from occamlab.numerics.batching import HUGE, Floats

DRAWS = 3000
_LARGEST_ERROR, _LARGEST_HUGE_ERROR = 0.2, 1.0
# Tempering's estimate is unbiased, so by Markov's inequality it is seldom this far too high.
_LARGEST_SHORTFALL = 4.0


class UndefinedModelError(Exception):
    """No draw from the prior gave the data a finite likelihood."""


@dataclass(frozen=True)
class _Effort:
    """``most_work`` counts batches of importance draws, or steps of annealing."""

    particles: int
    optimiser_starts: int
    target_error: float
    most_work: int


# By whether the dimensions are many, and whether a rough answer will do.
_EFFORTS = {
    (False, False): _Effort(particles=2048, optimiser_starts=160, target_error=0.008, most_work=40),
    (False, True): _Effort(particles=1024, optimiser_starts=64, target_error=0.1, most_work=4),
    (True, False): _Effort(particles=512, optimiser_starts=48, target_error=0.03, most_work=48),
    (True, True): _Effort(particles=256, optimiser_starts=16, target_error=0.3, most_work=8),
}


@dataclass(frozen=True)
class Estimate:
    """``undefined_share`` is how much of the prior gives no finite likelihood."""

    log_evidence: float
    standard_error: float
    converged: bool
    draws: Floats
    undefined_share: float = 0.0


def estimate_evidence(
    target: Target,
    rng: np.random.Generator,
    *,
    rough: bool = False,
    progress: Progress = lambda _: None,
) -> Estimate:
    if target.dimension >= HUGE:
        return _by_long_chains(target, rng, progress)
    effort = _EFFORTS[target.dimension >= MANY_DIMENSIONS, rough]
    estimate = _attempt(target, effort, rng)
    if estimate.converged or rough:
        return estimate
    harder = replace(
        effort, particles=4 * effort.particles, optimiser_starts=4 * effort.optimiser_starts
    )
    return _attempt(target, harder, rng)


def _attempt(target: Target, effort: _Effort, rng: np.random.Generator) -> Estimate:
    start, likelihoods = _draw_prior(target, effort.particles, rng)
    if target.dimension == 0:
        return Estimate(float(likelihoods[0]), 0.0, True, start[:1])
    kernel = (HmcKernel if target.dimension >= MANY_DIMENSIONS else MixtureKernel)(target, rng)
    particles = temper(kernel, start, likelihoods, effort.particles, rng)
    starts = start[np.isfinite(likelihoods)][: effort.optimiser_starts]
    points = add_missed_modes(target, kernel, particles, starts, rng)
    limits = (effort.target_error, effort.most_work, rng)
    if isinstance(kernel, HmcKernel):
        sample = anneal_to_posterior(target, kernel, points, *limits)
    else:
        sample = sample_posterior(target, kernel, points, *limits)
    converged = (
        particles.arrived
        and sample.standard_error <= max(_LARGEST_ERROR, 2 * effort.target_error)
        and sample.log_evidence >= particles.log_evidence - _LARGEST_SHORTFALL
    )
    shortfall = 0.0 if converged else particles.log_evidence - sample.log_evidence
    draws = sample.points[resample(normalise(sample.log_weights), DRAWS, rng)]
    return Estimate(
        sample.log_evidence,
        max(sample.standard_error, shortfall),
        converged,
        draws,
        float(np.mean(~np.isfinite(likelihoods))),
    )


def _by_long_chains(target: Target, rng: np.random.Generator, progress: Progress) -> Estimate:
    points, likelihoods = _draw_prior(target, 32 * long_chains.CHAINS, rng)
    defined = np.isfinite(likelihoods)
    starts = np.resize(points[defined], (3 * long_chains.CHAINS, target.dimension))
    progress("laying out the annealing")
    path = long_chains.lay_path(target, starts[-long_chains.CHAINS :], rng)
    annealed = long_chains.anneal_forward(target, path, starts, rng, progress)
    share = float(defined.mean())
    error = math.hypot(annealed.standard_error, math.sqrt((1 - share) / defined.sum()))
    return Estimate(
        annealed.log_evidence + math.log(share),
        error,
        error <= _LARGEST_HUGE_ERROR,
        long_chains.posterior_draws(target, path, annealed, DRAWS, rng),
        1 - share,
    )


def _draw_prior(target: Target, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Prior draws, and more of them where the model is undefined on most of its prior."""
    for multiple in (1, 8, 64):
        points = rng.standard_normal((count * multiple, target.dimension))
        likelihoods = target.log_likelihood(points)
        if np.isfinite(likelihoods).sum() >= count / 2:
            break
    if np.isfinite(likelihoods).sum() < 10:
        raise UndefinedModelError
    return points, likelihoods
