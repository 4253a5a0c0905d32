"""One model's evidence and posterior draws, and whether they can be trusted."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from occamlab.hints import Progress, silently
from occamlab.inference.samplers import long_chains
from occamlab.inference.samplers.annealing import anneal_to_posterior
from occamlab.inference.samplers.hmc import HmcKernel
from occamlab.inference.samplers.importance import sample_posterior
from occamlab.inference.samplers.metropolis import MixtureKernel
from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.mode_search import add_missed_modes
from occamlab.inference.samplers.screening import Screening
from occamlab.inference.samplers.target import MANY_DIMENSIONS, PRIOR, Base, Target
from occamlab.inference.samplers.tempering import temper
from occamlab.inference.samplers.weights import normalise, resample
from occamlab.numerics.batching import HUGE, Floats

DRAWS = 3000
_LARGEST_ERROR = 0.2
# Tempering's estimate is unbiased, so by Markov's inequality it is seldom this far too high.
LARGEST_SHORTFALL = 4.0
# Prior draws that show where a model is undefined, when the sampler starts elsewhere.
_PROBES = 256
_COSTLY_ERROR = 0.05


class UndefinedModelError(Exception):
    """No draw from the prior gave the data a finite likelihood."""


class Care(IntEnum):
    """How small an error a sampler aims at."""

    ROUGH, USUAL, PRECISE = range(3)


@dataclass(frozen=True)
class _Effort:
    """``most_work`` counts batches of importance draws, or steps of annealing.

    Annealing takes up to ``persistence`` times those steps while its error is too large to accept.
    One heavy weight can cause that, and more chains mend it more cheaply than a fresh start would.
    """

    particles: int
    optimiser_starts: int
    target_error: float
    most_work: int
    persistence: int = 3


# By care. Screening has no particles, and adapts until it has seen so many effective draws.
_SCREENING = _Effort(200, 12, 0.1, 3), _Effort(600, 24, 0.03, 5), _Effort(1000, 24, 0.014, 12)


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
    if start is not None and _suits_screening(target):
        found = Screening(target, start, rng).approach(_SCREENING[Care.ROUGH].particles)
        if found is not None:
            return found.points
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
    persist: bool = True,
    progress: Progress = silently,
) -> Estimate:
    """The evidence ``∫ prior * likelihood``, by the sampler that suits the number of unknowns.

    ``start`` holds draws of a posterior like this one, such as the last round's, which save most of
    the way from the prior, and allow the draws to be screened by a surrogate. What does not
    converge is tried again with four times the particles, unless the likelihood is ``costly``.
    Without ``persist``, annealing gives up early, for a caller that has another way.
    """
    if target.dimension >= HUGE:
        return by_long_chains(target, rng, progress)
    if start is not None and _suits_screening(target):
        # In few dimensions a small error comes cheaply.
        is_easy = care == Care.USUAL and target.dimension < MANY_DIMENSIONS
        effort = _SCREENING[Care.PRECISE if is_easy else care]
        if costly and care == Care.USUAL:
            effort = replace(effort, particles=400, target_error=_COSTLY_ERROR, most_work=3)
        screened = _by_screening(target, effort, start, search_modes, rng)
        if screened is not None:
            return screened
    effort = _effort(target, care)
    if costly:
        effort = replace(effort, target_error=max(effort.target_error, _COSTLY_ERROR))
    if not persist and care != Care.ROUGH:
        effort = replace(effort, persistence=1)
    estimate = _attempt(target, effort, start, search_modes, rng)
    if estimate.converged or care == Care.ROUGH or costly:
        return estimate
    harder = replace(
        effort, particles=4 * effort.particles, optimiser_starts=4 * effort.optimiser_starts
    )
    return _attempt(target, harder, None if start is None else estimate.draws, True, rng)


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
    limits = (effort.target_error, effort.most_work)
    largest_error = max(_LARGEST_ERROR, 2 * effort.target_error)
    if isinstance(kernel, HmcKernel):
        last_limits = (largest_error, effort.persistence * effort.most_work)
        sample = anneal_to_posterior(target, kernel, points, [limits, last_limits], rng)
    else:
        sample = sample_posterior(target, kernel, points, *limits, rng)
    converged = (
        particles.arrived
        and sample.standard_error <= largest_error
        and sample.log_evidence >= particles.log_evidence - LARGEST_SHORTFALL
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


def _suits_screening(target: Target) -> bool:
    return target.reduction is not None and not target.needs_gradients


def _by_screening(
    target: Target, effort: _Effort, start: Floats, search_modes: bool, rng: np.random.Generator
) -> Estimate | None:
    """None if the proposal cannot be brought close enough to the posterior."""
    screening = Screening(target, start, rng)
    if (particles := screening.approach(effort.particles)) is None:
        return None
    prior, likelihoods = _draw_prior(target, _PROBES, rng)
    if search_modes:
        starts = prior[np.isfinite(likelihoods)][: effort.optimiser_starts]
        points = add_missed_modes(target, MixtureKernel(target, rng), particles, starts, rng)
        if points is not particles.points:
            screening = Screening(target, points, rng)
            if screening.approach(effort.particles) is None:
                return None
    sample = screening.sample(effort.target_error, effort.most_work)
    if sample.standard_error > max(_LARGEST_ERROR, 4 * effort.target_error):
        return None
    draws = sample.points[resample(normalise(sample.log_weights), DRAWS, rng)]
    undefined = float(np.mean(~np.isfinite(likelihoods)))
    return Estimate(sample.log_evidence, sample.standard_error, True, draws, undefined)


def by_long_chains(target: Target, rng: np.random.Generator, progress: Progress) -> Estimate:
    """The evidence by annealing a few chains all the way from the prior."""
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
        error <= long_chains.LARGEST_ERROR,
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
