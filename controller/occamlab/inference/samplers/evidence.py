"""One model's evidence and posterior draws, and whether they can be trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from occamlab.hints import Progress
from occamlab.inference.samplers import long_chains
from occamlab.inference.samplers.annealing import anneal_to_posterior
from occamlab.inference.samplers.hmc import HmcKernel
from occamlab.inference.samplers.importance import sample_posterior
from occamlab.inference.samplers.metropolis import MixtureKernel
from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.mode_search import add_missed_modes
from occamlab.inference.samplers.target import MANY_DIMENSIONS, PRIOR, Base, Target
from occamlab.inference.samplers.tempering import temper
from occamlab.inference.samplers.weights import WeightedSample, effective_size, normalise, resample
from occamlab.numerics.batching import HUGE, Floats

DRAWS = 3000
_LARGEST_ERROR, _LARGEST_HUGE_ERROR = 0.2, 1.0
# Tempering's estimate is unbiased, so by Markov's inequality it is seldom this far too high.
_LARGEST_SHORTFALL = 4.0
# Prior draws that show where a model is undefined, when the sampler starts elsewhere.
_PROBES = 256
_CORRECTION_BATCH, _MOST_CORRECTIONS, _LEAST_CORRECTION_ERROR = 512, 12, 0.005
# Weights that are worth this share of their number are mostly the estimates' own noise, and would
# change the posterior by less than resampling from so few draws does.
_EVEN_SHARE, _FEWEST_EFFECTIVE = 0.7, 200
_COSTLY_ERROR, _HOPELESS_ERROR = 0.05, 1e3


class UndefinedModelError(Exception):
    """No draw from the prior gave the data a finite likelihood."""


class Care(IntEnum):
    """How small an error a sampler aims at."""

    ROUGH, USUAL, PRECISE = range(3)


@dataclass(frozen=True)
class _Effort:
    """``most_work`` counts batches of importance draws, or steps of annealing."""

    particles: int
    optimiser_starts: int
    target_error: float
    most_work: int


def _effort(target: Target, care: Care) -> _Effort:
    if target.needs_gradients:
        efforts = _Effort(256, 16, 0.3, 8), _Effort(512, 48, 0.03, 48), _Effort(512, 48, 0.02, 96)
    elif target.dimension >= MANY_DIMENSIONS:
        efforts = _Effort(512, 12, 0.15, 3), _Effort(1024, 24, 0.05, 6), _Effort(2048, 24, 0.02, 12)
    else:
        usual = _Effort(2048, 160, 0.008, 40)
        efforts = _Effort(1024, 64, 0.1, 4), usual, usual
    return efforts[care]


@dataclass(frozen=True)
class Estimate:
    """What a sampler found: the log evidence, its error, and equally weighted ``draws``, (N, d).

    ``undefined_share`` is how much of the prior gives no finite likelihood.
    """

    log_evidence: float
    standard_error: float
    converged: bool
    draws: Floats
    undefined_share: float = 0.0


def explore(target: Target, rng: np.random.Generator, start: Floats | None = None) -> Floats:
    """Rough posterior draws with no evidence, from the prior or from the draws in ``start``."""
    count = _effort(target, Care.ROUGH).particles
    base, points, ratios = _set_out(target, start, 4 * count, rng) or (
        PRIOR,
        *_draw_prior(target, 4 * count, rng),
    )
    return temper(_kernel(target, rng), base, points, ratios, count, rng).points


def estimate_evidence(
    target: Target,
    rng: np.random.Generator,
    *,
    care: Care = Care.USUAL,
    start: Floats | None = None,
    search_modes: bool = True,
    costly: bool = False,
    progress: Progress = lambda _: None,
) -> Estimate:
    """The evidence ``∫ prior * likelihood``, by the sampler that suits the number of unknowns.

    ``start`` holds draws of a posterior like this one, such as the last round's, which save most
    of the way from the prior. What does not converge is tried again with four times the particles,
    unless the likelihood is ``costly``.
    """
    if target.dimension >= HUGE:
        return _by_long_chains(target, rng, progress)
    effort = _effort(target, care)
    if costly:
        effort = replace(effort, target_error=max(effort.target_error, _COSTLY_ERROR))
    estimate = _attempt(target, effort, start, search_modes, rng)
    if estimate.converged or care == Care.ROUGH or costly:
        return estimate
    harder = replace(
        effort, particles=4 * effort.particles, optimiser_starts=4 * effort.optimiser_starts
    )
    return _attempt(target, harder, None if start is None else estimate.draws, True, rng)


def reweight(
    estimate: Estimate,
    log_correction: Callable[[Floats], Floats],
    care: Care,
    rng: np.random.Generator,
) -> Estimate:
    """The estimate for another likelihood, whose ratio to this one ``log_correction`` estimates.

    The evidence is multiplied by the posterior mean of that ratio. Draws are added until its error
    is small beside the estimate's own.
    """
    wanted = max(estimate.standard_error / 2, _LEAST_CORRECTION_ERROR)
    draws = np.resize(estimate.draws, (DRAWS, estimate.draws.shape[1]))
    sample = WeightedSample(draws[:0], np.empty(0))
    for batch in range(2 if care == Care.ROUGH else _MOST_CORRECTIONS):
        points = draws[(batch * _CORRECTION_BATCH + np.arange(_CORRECTION_BATCH)) % DRAWS]
        sample += WeightedSample(points, log_correction(points))
        if np.isfinite(sample.log_weights).any() and sample.standard_error <= wanted:
            break
        # Past the first few batches, more draws pay only while the error is large but curable.
        if len(sample.points) >= DRAWS and not _LARGEST_ERROR / 4 < sample.standard_error < 0.5:
            break
    if not np.isfinite(sample.log_weights).any():
        return replace(estimate, converged=False)
    size, error = effective_size(normalise(sample.log_weights)), sample.standard_error
    if _FEWEST_EFFECTIVE < size < _EVEN_SHARE * len(sample.points):
        draws = sample.points[resample(normalise(sample.log_weights), DRAWS, rng)]
    if error > _LARGEST_ERROR:
        # A few weights then make the mean, and their scatter understates its error.
        error = max(error, abs(sample.log_evidence - np.median(sample.log_weights)) / 2)
    return replace(
        estimate,
        log_evidence=estimate.log_evidence + sample.log_evidence,
        standard_error=math.hypot(estimate.standard_error, min(error, _HOPELESS_ERROR)),
        draws=draws[: len(estimate.draws)],
    )


def _kernel(target: Target, rng: np.random.Generator) -> HmcKernel | MixtureKernel:
    return (HmcKernel if target.needs_gradients else MixtureKernel)(target, rng)


def _set_out(
    target: Target, start: Floats | None, count: int, rng: np.random.Generator
) -> tuple[Base, Floats, Floats] | None:
    """A mixture fitted to ``start``, its draws and their log ratios; None if they are of no use."""
    if start is None:
        return None
    mixture = Mixture.fit(start, rng, steps=4).with_wider_copies()
    points = mixture.sample(count, rng)
    ratios = target.log_ratio(points, mixture)
    return (mixture, points, ratios) if np.isfinite(ratios).mean() > 0.05 else None


def _attempt(
    target: Target,
    effort: _Effort,
    start: Floats | None,
    search_modes: bool,
    rng: np.random.Generator,
) -> Estimate:
    prior, likelihoods = _draw_prior(target, effort.particles if start is None else _PROBES, rng)
    if target.dimension == 0:
        return Estimate(float(likelihoods[0]), 0.0, True, prior[:1])
    base, points, ratios = _set_out(target, start, 4 * effort.particles, rng) or (
        PRIOR,
        prior,
        likelihoods,
    )
    kernel = _kernel(target, rng)
    particles = temper(kernel, base, points, ratios, effort.particles, rng)
    points = particles.points
    if search_modes:
        starts = prior[np.isfinite(likelihoods)][: effort.optimiser_starts]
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
