"""One model's evidence and posterior draws: the pipeline that docs/methods.md describes.

Find where the posterior lies, fit a proposal to all the draws so far, anneal from it, and double
the effort until the attempts agree and the error is small.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from occamlab.hints import Progress, silently
from occamlab.inference.results import Attempt
from occamlab.inference.samplers import mode_search
from occamlab.inference.samplers.agreement import MAX_ERROR, Consensus, consensus
from occamlab.inference.samplers.annealing import Annealed, Effort, anneal
from occamlab.inference.samplers.draws import DrawPool
from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.proposals import Proposal
from occamlab.inference.samplers.target import Target
from occamlab.inference.samplers.weights import (
    WeightedDraws,
    effective_size,
    normalise,
    pareto_k,
    resample,
)
from occamlab.numerics.batching import MANY_PARAMETERS, Floats

DRAWS = 3000
# Work is evaluations times the target's size. The error that will do is this times the root of the
# work, so a model that costs little is weighed more precisely.
_TOLERANCE = 2e-5
_MAX_ATTEMPTS, _MAX_WORK = 9, 1e9
# Above this error, finer steps help more than more particles do.
_COARSE_ERROR = 0.125
# In nats. A mode whose weight under the proposal is this far above the evidence has been missed.
_MISSED = 5.0
# The first attempt's effort.
_LEAST_EFFORT = Effort(draws=2048, corrections=256, stride=0.25)
# Progress is told after so much work, which takes a few seconds.
_WORK_PER_REPORT = 1e7

_log = logging.getLogger(__name__)


class UndefinedModelError(Exception):
    """No draw from the prior gave the data a finite likelihood."""


class Search(IntEnum):
    """How widely the posterior is looked for. Each includes those before it."""

    NEARBY, MODES, PRIORS = range(3)


@dataclass(frozen=True)
class Goal:
    """How far the sampler goes. ``tolerance`` multiplies the error that will do.

    It stops at once if the log evidence is clearly below ``floor``.
    """

    search: Search = Search.PRIORS
    tolerance: float = 1.0
    floor: float = -math.inf


# Tolerances for a quick look at another campaign or other data, and for a close call.
ROUGH, PRECISE = 10.0, 0.3


@dataclass(frozen=True)
class EvidenceEstimate:
    """The log evidence, its error, and equally weighted ``draws`` of the posterior, (N, d).

    ``undefined_share`` is how much of the prior gives no finite likelihood. ``from_priors`` says
    that an attempt set out from the priors. ``visited`` holds the draws of all the attempts, which
    are a better start for a later proposal.
    """

    log_evidence: float
    standard_error: float
    converged: bool
    draws: Floats
    visited: Floats
    undefined_share: float = 0.0
    attempts: tuple[Attempt, ...] = ()
    from_priors: bool = True
    below_floor: bool = False


def estimate_evidence(
    target: Target,
    rng: np.random.Generator,
    goal: Goal = Goal(),
    start: Floats | None = None,
    earlier: Sequence[Attempt] = (),
    progress: Progress = silently,
) -> EvidenceEstimate:
    """The evidence ``∫ prior * likelihood``.

    ``start`` holds draws of a posterior like this one, such as the last round's. If they are of
    this very posterior, the ``earlier`` attempts that gave them count with the new ones.
    """
    undefined_share = _undefined_share(target.pilot or target, rng)
    sampler = _Sampler(target, rng, start, earlier, progress)
    search = Search.PRIORS if start is None else goal.search
    if start is not None and not earlier:
        sampler.from_draws()
        found = consensus(sampler.attempts)
        if found.log_evidence + 3 * found.standard_error < goal.floor:
            return replace(sampler.result(found, undefined_share, False), below_floor=True)
        # The posterior is far from the start, which may have led to a minor mode.
        search = Search.PRIORS if found.standard_error > MAX_ERROR else search
    if search >= Search.PRIORS:
        sampler.from_priors(1 - undefined_share)
    if search >= Search.MODES and 0 < target.dimension <= mode_search.MAX_DIMENSION:
        sampler.from_missed_modes()
    if start is None:
        sampler.from_draws()
    while True:
        sampler.from_draws()
        found, work = consensus(sampler.attempts), sampler.work
        is_precise = found.standard_error <= goal.tolerance * _TOLERANCE * math.sqrt(work)
        if (found.converged and is_precise) or sampler.is_spent:
            return sampler.result(found, undefined_share, search == Search.PRIORS)


def _undefined_share(target: Target, rng: np.random.Generator) -> float:
    """By prior draws, and more of them where the model is undefined on most of its prior."""
    for count in (256, 2048, 16384, 131072):
        defined = np.isfinite(target.log_likelihood(rng.standard_normal((count, target.dimension))))
        if defined.sum() >= 32:
            break
    if defined.sum() < 10:
        raise UndefinedModelError
    return 1 - float(defined.mean())


class _Sampler:
    """The attempts at one target so far, and their draws."""

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        start: Floats | None,
        earlier: Sequence[Attempt],
        progress: Progress,
    ) -> None:
        self._target, self._rng, self._progress = target, rng, progress
        self.attempts, self._first = list(earlier), len(earlier)
        self._posteriors: list[WeightedDraws] = []
        self._pool = DrawPool(target, rng)
        # So many parameters need long chains, and few can be afforded.
        draws = _LEAST_EFFORT.draws // (1 if target.core < MANY_PARAMETERS else 4)
        self._least = self._effort = replace(_LEAST_EFFORT, draws=draws)
        self._told = self.work
        if start is not None and earlier:
            self._pool.found.append((consensus(earlier).log_evidence, start))
            self._double(earlier[-1])
        elif start is not None:
            self._pool.guesses.append(start)

    @property
    def work(self) -> float:
        return self._target.size * sum(attempt.evaluations for attempt in self.attempts)

    @property
    def is_spent(self) -> bool:
        """Whether the effort is at its limit, or two doublings have not helped a hopeless error."""
        errors = [attempt.standard_error for attempt in self.attempts[self._first :]]
        is_stuck = len(errors) > 4 and min(errors[-2:]) > max(MAX_ERROR, 0.8 * errors[-3])
        return is_stuck or len(errors) >= _MAX_ATTEMPTS or self.work > _MAX_WORK

    def from_priors(self, defined_share: float) -> None:
        """Anneal from the priors. With many plates, that is done for the pilot."""
        # The way is long, and only the draws matter. Trajectories need finer steps than moves that
        # go on until they have mixed. In few dimensions, more particles find more narrow modes.
        multiple, stride = max(min(32 // (self._target.dimension or 1), 4), 1), 0.8
        if self._target.with_gradient:
            multiple, stride = 1, 0.4
        draws = self._least.draws * max(multiple, min(round(1 / defined_share), 8))
        effort = replace(self._least, draws=draws, stride=stride)
        pilot, priors = self._target.pilot, Proposal.of_priors(self._target.dimension)
        annealed = self._anneal("priors", pilot or self._target, priors, effort)
        if pilot:
            self._pool.guesses.append(self._pool.sample_of(annealed, is_tilted=False))
        else:
            self._count("priors", annealed)
            self._pool.hot = annealed.hot

    def from_missed_modes(self) -> None:
        """Anneal from Laplace's approximations, if the draws so far have missed any mode."""
        if not (modes := mode_search.find_modes(self._target, self._pool.draws(), self._rng)):
            return
        points = np.array([mode.point for mode in modes])
        if self.attempts:
            heights = np.array([mode.height for mode in modes])
            log_weights = heights - self._pool.proposal().log_density(points)
            if log_weights.max() < self.attempts[-1].estimate + _MISSED:
                return
        mixture = Mixture(np.ones(len(modes)), points, np.array([mode.root for mode in modes]))
        target = self._target.near(mixture.sample(512, self._rng))
        self._count("modes", self._anneal("modes", target, Proposal(mixture, mixture), self._least))

    def from_draws(self) -> None:
        """Anneal from a proposal that is fitted to the draws so far, and double the next effort."""
        target, proposal = self._target.near(self._pool.draws()), self._pool.proposal()
        self._pool.guesses.clear()
        self._count("draws", self._anneal("draws", target, proposal, self._effort))
        self._double(self.attempts[-1])

    def result(self, found: Consensus, undefined: float, from_priors: bool) -> EvidenceEstimate:
        """The estimate, with draws of the last two attempts in proportion to their worth."""
        posteriors = self._posteriors[-2 if found.converged else -1 :]
        weights = [normalise(posterior.log_weights.ravel()) for posterior in posteriors]
        worth = np.concatenate([each * effective_size(each) for each in weights])
        rows = self._rng.permutation(resample(worth / worth.sum(), DRAWS, self._rng))
        draws = np.vstack([posterior.points for posterior in posteriors])[rows]
        return EvidenceEstimate(
            found.log_evidence,
            found.standard_error,
            found.converged,
            draws if self._target.dimension else draws[:1],
            self._pool.draws(),
            undefined,
            tuple(self.attempts),
            from_priors,
        )

    def _double(self, last: Attempt) -> None:
        effort = replace(self._effort, corrections=2 * self._effort.corrections)
        if last.standard_error > _COARSE_ERROR and last.steps:
            self._effort = replace(effort, stride=effort.stride / 2)
        else:
            self._effort = replace(effort, draws=2 * effort.draws)

    def _anneal(self, origin: str, target: Target, proposal: Proposal, effort: Effort) -> Annealed:
        def report(evaluations: int, share: float) -> None:
            if (work := self.work + evaluations * target.size) > self._told + _WORK_PER_REPORT:
                self._told, number = work, len(self.attempts) + 1
                self._progress(f"attempt {number}, from the {origin}, {share:.0%} of the way")

        return anneal(target, proposal, effort, self._rng, report)

    def _count(self, origin: str, annealed: Annealed) -> None:
        """Add an attempt to the list, and its draws to the pool."""
        attempt = Attempt(
            method=f"{'annealing' if annealed.steps else 'importance sampling'} from the {origin}",
            steps=annealed.steps,
            evaluations=annealed.evaluations,
            effective_size=float(effective_size(annealed.last_weights)),
            pareto_k=pareto_k(annealed.last_weights),
            estimate=annealed.posterior.log_evidence,
            standard_error=annealed.posterior.standard_error,
        )
        _log.debug("%s", attempt)
        self.attempts.append(attempt)
        draws = self._pool.sample_of(annealed, is_tilted=origin == "draws")
        self._pool.found.append((attempt.estimate, draws))
        self._posteriors = [*self._posteriors[-1:], annealed.posterior]
