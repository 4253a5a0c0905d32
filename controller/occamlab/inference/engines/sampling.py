"""From a likelihood to its evidence and posterior, whether its signals are computed or learnt."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from occamlab.hints import Progress, silently
from occamlab.inference.samplers.evidence import (
    LARGEST_SHORTFALL,
    Care,
    Estimate,
    by_long_chains,
    estimate_evidence,
    explore,
)
from occamlab.inference.samplers.reweighting import reweight
from occamlab.inference.samplers.target import Target, as_joint_target, as_target
from occamlab.likelihood.density import Likelihood
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import HUGE, Floats

# Posterior draws at which the random effects' modes are found, to fit a reference to, and to check
# it.
_REFERENCE_DRAWS, _CHECKED_DRAWS = 256, 128
# In nats. If the fast approximation's error varies by more over most of the posterior, correcting
# it would take too many draws. Below the smaller limit, which is for each plate and adds up in
# quadrature, it can guide its own correction.
_LARGEST_SPREAD, _SMALL_SPREAD = 3.0, 1.0
# For each plate, in quadrature. A spread above this, and above the largest, shows that the
# posterior has moved a long way from its start.
_MOVED_SPREAD = 1.5
# Above this spread the approximation is expanded afresh, up to so many times, if that cuts the
# spread to this share.
_SLIGHT_SPREAD, _MOST_EXPANSIONS, _MUCH_CLOSER = 0.6, 3, 0.6
# Networks compute in single precision, which a smaller step would be lost in.
_LEARNT_NUDGE = 1e-3
_COSTLY_PLATES = 10
# Long chains move the random effects too, unless those are too many for a dense shape of the moves.
_MOST_JOINT = 1500
# Several plates narrow a network's posterior into arms. If annealing from a mixture then states a
# larger error than this, it may have neglected one, and the error may be so many times too small.
_SURE_ERROR, _UNDERSTATED = 0.1, 3


@dataclass(frozen=True)
class Posterior:
    """An estimate, with the parameters that its normals stand for, and the likelihood behind it."""

    likelihood: Likelihood
    parameters: Parameters
    estimate: Estimate
    # The draws with the random effects' normals after the parameters', where both were sampled.
    joint_draws: Floats | None = None

    def table(self, count: int | None = None) -> Floats:
        """The first ``count`` draws as a table; a model with nothing unknown repeats its one."""
        draws = self.estimate.draws
        if count is not None:
            draws = np.resize(draws, (count, draws.shape[1]))
        return self.parameters.from_normals(draws.T)


def find_posterior(
    likelihood: Likelihood,
    parameters: Parameters,
    rng: np.random.Generator,
    *,
    care: Care = Care.USUAL,
    start: Floats | None = None,
    search_modes: bool = True,
    progress: Progress = silently,
) -> Posterior:
    """The evidence and posterior, by the way that suits the model's size.

    ``start`` is a table of draws from a posterior like this one. The random effects are integrated
    out, unless the unknowns are very many or that leaves the evidence in doubt. They are then
    sampled too.
    """
    if _is_sampled_jointly(likelihood, parameters):
        return _jointly(likelihood, parameters, rng, progress)
    found = _marginally(likelihood, parameters, rng, care, start, search_modes, progress)
    first = found.estimate
    if care == Care.ROUGH or not _falls_back(likelihood, parameters):
        return found
    if first.converged and (first.standard_error <= _SURE_ERROR or _is_one_plate(likelihood)):
        return found
    again = _jointly(found.likelihood, parameters, rng, progress)
    second = again.estimate
    is_surer = not first.converged or second.standard_error < _UNDERSTATED * first.standard_error
    # Long chains do not search for modes, so an estimate that is far lower has missed one.
    has_missed = second.log_evidence < first.log_evidence - LARGEST_SHORTFALL
    return again if second.converged and is_surer and not has_missed else found


def _jointly(
    likelihood: Likelihood, parameters: Parameters, rng: np.random.Generator, progress: Progress
) -> Posterior:
    found = by_long_chains(as_joint_target(likelihood, parameters), rng, progress)
    marginal = replace(found, draws=found.draws[:, : len(parameters.unknown)])
    return Posterior(likelihood, parameters, marginal, found.draws)


def _marginally(
    given: Likelihood,
    parameters: Parameters,
    rng: np.random.Generator,
    care: Care,
    start: Floats | None,
    search_modes: bool,
    progress: Progress,
) -> Posterior:
    """Sample the likelihood's approximation, and correct the result by unbiased estimates.

    Without a ``start``, an approximate likelihood or one with a cheaper pilot is first explored
    from the prior. Where the fast approximation proves poor, the close one takes its place.
    """
    likelihood, normals = given, None if start is None else parameters.to_normals(start).T
    if is_small := 0 < len(parameters.unknown) < HUGE:
        likelihood, normals = _prepared(likelihood, parameters, normals, care, rng)
    spread, root_of_plates = np.inf, likelihood.effects.plate_count**0.5
    falls_back = _falls_back(likelihood, parameters)
    for attempt in itertools.count():
        estimate = estimate_evidence(
            target_of(likelihood, parameters),
            rng,
            care=care,
            start=normals,
            search_modes=search_modes,
            costly=_is_costly(likelihood) or falls_back,
            persist=not falls_back or _is_one_plate(likelihood),
            progress=progress,
        )
        if likelihood.is_exact:
            return Posterior(likelihood, parameters, estimate)
        if likelihood.is_close or not is_small or (falls_back and not estimate.converged):
            break
        table = parameters.from_normals(estimate.draws.T)
        spread = _spread(likelihood, table)
        has_moved = spread >= max(_LARGEST_SPREAD, _MOVED_SPREAD * root_of_plates)
        if has_moved and start is not None and care != Care.ROUGH:
            # The posterior has changed so much that the start may have led to a minor mode.
            return _marginally(given, parameters, rng, care, None, True, progress)
        # A closer approximation gains nothing if the sampler's own error is as large.
        may_repeat = attempt < _MOST_EXPANSIONS and spread > 2 * estimate.standard_error
        if (better := _better(likelihood, table, spread, may_repeat)) is None:
            break
        likelihood = better
        normals, search_modes = estimate.draws, False

    def log_correction(points: Floats) -> Floats:
        table = parameters.from_normals(points.T)
        return likelihood.log_correction(table, rng, spread > _SMALL_SPREAD * root_of_plates)

    return Posterior(likelihood, parameters, reweight(estimate, log_correction, care, rng))


def _better(
    likelihood: Likelihood, table: Floats, spread: float, may_repeat: bool
) -> Likelihood | None:
    """An approximation with which to sample again, unless this one serves at its own draws.

    The posterior may have moved away from where it was expanded. It is then far too low in a part
    of the posterior, which its draws avoid, so that no correction at those can mend it. The sign is
    that one expanded about them is much closer.
    """
    if spread < _SLIGHT_SPREAD:
        return None
    fresh = likelihood.expanded_about(table[:, :_REFERENCE_DRAWS])
    if spread >= _LARGEST_SPREAD:
        return fresh.relinearised()
    return fresh if may_repeat and _spread(fresh, table) < _MUCH_CLOSER * spread else None


def _can_be_joint(likelihood: Likelihood) -> bool:
    is_awkward = not (likelihood.is_exact or likelihood.is_learnt)
    return is_awkward and likelihood.effects.count <= _MOST_JOINT


def _is_sampled_jointly(likelihood: Likelihood, parameters: Parameters) -> bool:
    return len(parameters.unknown) >= HUGE and _can_be_joint(likelihood)


def _falls_back(likelihood: Likelihood, parameters: Parameters) -> bool:
    """Whether long chains would be the cheaper second attempt, since they factor no matrix."""
    return _can_be_joint(likelihood) and as_target(likelihood, parameters).needs_gradients


def _is_one_plate(likelihood: Likelihood) -> bool:
    return likelihood.effects.plate_count == 1


def _is_costly(likelihood: Likelihood) -> bool:
    """With many plates, the correction's error is the larger one in any case."""
    is_long = likelihood.is_varied and likelihood.effects.plate_count >= _COSTLY_PLATES
    return (is_long or likelihood.is_close) and not likelihood.is_learnt


def _prepared(
    likelihood: Likelihood,
    parameters: Parameters,
    normals: Floats | None,
    care: Care,
    rng: np.random.Generator,
) -> tuple[Likelihood, Floats | None]:
    """The approximation to sample, and the draws to start from."""

    def expanded(about: Floats) -> tuple[Likelihood, float]:
        table = parameters.from_normals(about.T)
        own = likelihood.expanded_about(table[:, :_REFERENCE_DRAWS])
        return own, _spread(own, table)

    if is_far := normals is None and likelihood.pilot is not None:
        normals = explore(target_of(likelihood.pilot, parameters), rng)
    if likelihood.is_exact:
        return likelihood, normals
    if normals is None:
        normals = explore(target_of(likelihood, parameters), rng)
    elif care != Care.ROUGH and target_of(likelihood, parameters).needs_gradients:
        is_far = True  # Annealing costs too much to be done twice.
    found, spread = expanded(normals)
    # Far from the posterior no approximation is close, so it is judged once the draws are there.
    if is_far or spread >= _LARGEST_SPREAD:
        normals = explore(target_of(found, parameters), rng, normals)
        found, spread = expanded(normals)
    return found if spread < _LARGEST_SPREAD else found.relinearised(), normals


def _spread(likelihood: Likelihood, table: Floats) -> float:
    """In nats, how much the fast approximation's error varies over most of these draws."""
    if likelihood.is_close:
        return 0.0
    draws = table[:, -_CHECKED_DRAWS:]
    with np.errstate(invalid="ignore"):
        gaps = likelihood.relinearised()(draws) - likelihood(draws)
    gaps = gaps[np.isfinite(gaps)]
    return float(np.ptp(np.quantile(gaps, [0.05, 0.95]))) if len(gaps) else 0.0


def target_of(likelihood: Likelihood, parameters: Parameters) -> Target:
    """The likelihood as a sampler's target."""
    if _is_sampled_jointly(likelihood, parameters):
        return as_joint_target(likelihood, parameters)
    target = as_target(likelihood, parameters)
    return replace(target, nudge=_LEARNT_NUDGE) if likelihood.is_learnt else target
