"""From a likelihood to its evidence and posterior, whether its signals are computed or learnt."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from occamlab.hints import Progress
from occamlab.inference.samplers.evidence import (
    Care,
    Estimate,
    estimate_evidence,
    explore,
    reweight,
)
from occamlab.inference.samplers.target import Target, as_target
from occamlab.likelihood.density import Likelihood
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import HUGE, Floats

# Posterior draws at which the random effects' modes are found, to fit a reference to.
_REFERENCE_DRAWS = 256
# In nats. If the fast approximation's error varies by more over most of the posterior, correcting
# it would take too many draws.
_LARGEST_SPREAD = 3.0
# Networks compute in single precision, which a smaller step would be lost in.
_LEARNT_NUDGE = 1e-3


@dataclass(frozen=True)
class Posterior:
    """An estimate, with the parameters that its normals stand for, and the likelihood behind it."""

    likelihood: Likelihood
    parameters: Parameters
    estimate: Estimate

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
    pilot: Callable[[], Likelihood] | None = None,
    search_modes: bool = True,
    progress: Progress = lambda _: None,
) -> Posterior:
    """Sample the likelihood's approximation, and correct the result by unbiased estimates.

    ``start`` is a table of draws from a posterior like this one. Without it, an approximate
    likelihood or one with a cheaper ``pilot`` is first explored from the prior. Where the fast
    approximation proves poor, the close one takes its place.
    """
    normals = None if start is None else parameters.to_normals(start).T
    if 0 < len(parameters.unknown) < HUGE:
        if normals is None and pilot:
            normals = explore(target_of(pilot(), parameters), rng)
        if not likelihood.is_exact:
            if normals is None:
                normals = explore(target_of(likelihood, parameters), rng)
            likelihood = likelihood.expanded_about(
                parameters.from_normals(normals[:_REFERENCE_DRAWS].T)
            )
            # Far from the posterior no approximation is close, so it is judged once the draws are
            # there.
            if not _is_adequate(likelihood, parameters.from_normals(normals.T)):
                normals = explore(target_of(likelihood, parameters), rng, normals)
                likelihood = _expanded(likelihood, parameters.from_normals(normals.T))
    while True:
        target = target_of(likelihood, parameters)
        estimate = estimate_evidence(
            target,
            rng,
            care=care,
            start=normals,
            search_modes=search_modes,
            costly=likelihood.is_close and not likelihood.is_learnt,
            progress=progress,
        )
        if likelihood.is_exact:
            return Posterior(likelihood, parameters, estimate)
        if likelihood.is_close or not 0 < len(parameters.unknown) < HUGE:
            break
        # The posterior may have moved away from where the approximation was checked.
        table = parameters.from_normals(estimate.draws.T)
        if _is_adequate(likelihood, table):
            break
        likelihood = likelihood.expanded_about(table[:, :_REFERENCE_DRAWS]).relinearised()
        normals, search_modes = estimate.draws, False

    def log_correction(points: Floats) -> Floats:
        table = parameters.from_normals(points.T)
        return likelihood.estimate(table, rng) - likelihood(table)

    return Posterior(likelihood, parameters, reweight(estimate, log_correction, care, rng))


def _expanded(likelihood: Likelihood, table: Floats) -> Likelihood:
    """The approximation for these draws: the fast one if it is adequate, and else the close one."""
    expanded = likelihood.expanded_about(table[:, :_REFERENCE_DRAWS])
    return expanded if _is_adequate(expanded, table) else expanded.relinearised()


def _is_adequate(likelihood: Likelihood, table: Floats) -> bool:
    if likelihood.is_exact or likelihood.is_close:
        return True
    draws = table[:, -_REFERENCE_DRAWS:]
    with np.errstate(invalid="ignore"):
        gaps = likelihood.relinearised()(draws) - likelihood(draws)
    low, high = (
        np.quantile(gaps[np.isfinite(gaps)], [0.05, 0.95]) if np.isfinite(gaps).any() else (0, 0)
    )
    return bool(high - low < _LARGEST_SPREAD)


def target_of(likelihood: Likelihood, parameters: Parameters) -> Target:
    """The likelihood as a sampler's target."""
    target = as_target(likelihood, parameters)
    return replace(target, nudge=_LEARNT_NUDGE) if likelihood.is_learnt else target
