"""One attempt at the evidence: replicates of annealed importance sampling, with resampling.

Particles follow ``proposal ** (1 - beta) * (prior * likelihood) ** beta`` as beta rises from 0 to
1. Each rise multiplies their weights by that power of the ratio of the two ends, and the mean
weight estimates the evidence (Neal, 2001; Del Moral, Doucet and Jasra, 2006). If beta can rise to 1
at once, this is plain importance sampling. The replicates share their temperatures and the tuning
of their moves, and never a particle. Arrays of weights have a row for each replicate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.inference.samplers.clusters import separate
from occamlab.inference.samplers.fitting import fit_mixture
from occamlab.inference.samplers.hmc import HamiltonianMoves
from occamlab.inference.samplers.metropolis import MixtureMoves
from occamlab.inference.samplers.proposals import MAX_SHAPED_DIMENSION, Particles, Proposal
from occamlab.inference.samplers.target import Target
from occamlab.inference.samplers.weights import (
    WeightedDraws,
    effective_size,
    largest_power,
    log_mean,
    normalise,
    pareto_k,
    resample,
)
from occamlab.numerics.batching import Floats

REPLICATES = 16
# Draws of the proposal need no annealing if they are worth this share of their number, and their
# weights have a variance. Otherwise beta starts as high as leaves them that share.
_EFFICIENCY, _MAX_PARETO_K = 0.2, 0.5
# A proposal from which beta can start this high is near the posterior.
_NEAR_BETA = 0.5
# Particles are kept from the first beta as hot draws, and from the second as the posterior's.
_HOT_BETA, _LATE_BETA = 0.2, 0.8
# They go on moving until the posterior has so many, and so many more for each unknown.
_MIN_VISITS, _VISITS_PER_UNKNOWN = 400, 4
# A step covers at most this many times its stride of the way that is left.
_FINAL_PACE = 3.0
_MAX_STEPS, _MAX_MIXTURE_MOVES = 4000, 10


@dataclass(frozen=True)
class Effort:
    """How many draws an attempt starts from, and at how many it corrects an approximation.

    A step of annealing adds the standard deviation ``stride`` to a log weight.
    """

    draws: int
    corrections: int
    stride: float


@dataclass(frozen=True)
class Annealed:
    """What an attempt found. The weights of ``posterior`` have the evidence as each row's mean.

    ``visited`` holds more draws, but of the approximation if there is one, and ``log_ratios`` says
    how far the proposal falls short at each. ``hot`` holds particles from the middle of the way.
    ``last_weights`` are those that the particles ended with, normalised. ``evaluations`` counts a
    gradient or a correction as two.
    """

    posterior: WeightedDraws
    visited: WeightedDraws
    log_ratios: Floats
    hot: Floats
    last_weights: Floats
    steps: int
    evaluations: int


def anneal(
    target: Target,
    proposal: Proposal,
    effort: Effort,
    rng: np.random.Generator,
    report: Callable[[int, float], None],
) -> Annealed:
    """Make one attempt. ``report`` is told the evaluations so far, and the share of the way."""
    run = _Run(target, proposal, effort, rng)
    weights = normalise(run.particles.log_ratio)
    efficiency = effective_size(weights) / effort.draws
    # The shape of the tail says nothing where the weights are all but equal.
    if efficiency < _EFFICIENCY or (efficiency < 0.9 and pareto_k(weights) > _MAX_PARETO_K):
        log_weights = run.to_posterior(report)
    else:
        log_weights, run.late = run.log_weights, [run.particles]
    visited = posterior = WeightedDraws(run.normals_of(run.late), log_weights)
    if correction := run.target.log_correction:
        rows = resample(normalise(log_weights), effort.corrections // REPLICATES, rng)
        log_ratios = correction(visited.points[rows], rng).reshape(REPLICATES, -1)
        posterior = WeightedDraws(visited.points[rows], visited.replicates[:, None] + log_ratios)
        run.evaluations += 2 * len(rows)
    return Annealed(
        posterior,
        visited,
        np.stack([particles.log_ratio for particles in run.late], axis=1).ravel(),
        run.normals_of(run.hot or run.late[:1]),
        normalise(run.log_weights.ravel()),
        run.steps,
        run.evaluations,
    )


class _Run:
    """The particles and their log weights on the way, starting as draws of the proposal."""

    def __init__(
        self, target: Target, proposal: Proposal, effort: Effort, rng: np.random.Generator
    ) -> None:
        self.target, self._proposal, self._effort, self._rng = target, proposal, effort, rng
        self.particles = proposal.evaluate(target, proposal.mixture.sample(effort.draws, rng))
        self.log_weights, self.evaluations, self.steps = self._log_ratios, effort.draws, 0
        self.hot: list[Particles] = []
        self.late: list[Particles] = []
        self._jumps = MixtureMoves([proposal.mixture], rng)
        self._trajectories: HamiltonianMoves | None = None

    def to_posterior(self, report: Callable[[int, float], None]) -> Floats:
        """Raise beta to 1. Gives the log weights of the ``late`` particles as posterior draws."""
        first = beta = self._set_out()
        wanted = _MIN_VISITS + _VISITS_PER_UNKNOWN * self.target.dimension
        # Once the weights have spread by 1 or 2, the particles are somewhere new.
        period = np.ceil((2 if self._trajectories else 1) / self._effort.stride)
        worths = []
        while beta < 1 or len(self.late) * self.log_weights.size < wanted:
            if first < _NEAR_BETA and beta < _LATE_BETA and self.steps % period == 0:
                self._adapt(beta)
            # The rise is chosen before the move, so that it cannot favour the ratios that it meets.
            after = self._next_beta(beta) if beta < 1 else beta
            self._move(beta)
            with np.errstate(invalid="ignore"):  # At beta = 1, an undefined particle gives 0 * inf.
                to_posterior, to_next = (
                    np.fmax(self.log_weights + (end - beta) * self._log_ratios, -np.inf)
                    for end in (1, after)
                )
            if after > _LATE_BETA:
                self.late.append(self.particles.without_gradients())
                weights = normalise(to_posterior)
                worths.append(weights * effective_size(weights).mean())
            elif beta > _HOT_BETA:
                self.hot.append(self.particles.without_gradients())
            self.log_weights, beta, self.steps = to_next, after, self.steps + 1
            if beta < 1:
                self._resample_uneven()
            report(self.evaluations, (beta + 1 - np.log(beta) / np.log(first)) / 2)
        worth = np.stack(worths, axis=2).reshape(REPLICATES, -1) + 1e-300
        return log_mean(self.log_weights)[:, None] + np.log(worth / worth.mean(axis=1)[:, None])

    def normals_of(self, kept: list[Particles]) -> Floats:
        """The normals of the particles at several steps, each particle's steps together."""
        points = np.stack([particles.points for particles in kept], axis=1)
        return self._proposal.normals(points.reshape(len(points) * len(kept), points.shape[2]))

    @property
    def _log_ratios(self) -> Floats:
        return self.particles.log_ratio.reshape(REPLICATES, -1)

    def _set_out(self) -> float:
        """Choose the particles among the draws, which covers the first of the way. Gives beta."""
        beta = largest_power(self.particles.log_ratio, _NEAR_BETA, _EFFICIENCY)
        count = self._effort.draws // 8
        # Near the posterior, the proposal's own mixture is a better guide than the gradient is.
        if self.target.with_gradient and beta < _NEAR_BETA:
            count, period = count // 2, round(1 / self._effort.stride)
            self._trajectories = HamiltonianMoves(self._proposal.modes, count, period, self._rng)
        log_weights, size = beta * self._log_ratios, count // REPLICATES
        rows = resample(normalise(log_weights), size, self._rng)
        self.particles = self._evaluate(self.particles.points[rows])
        self.log_weights = np.repeat(log_mean(log_weights)[:, None], size, axis=1)
        return beta

    def _evaluate(self, points: Floats) -> Particles:
        self.evaluations += len(points) * (2 if self._trajectories else 1)
        return self._proposal.evaluate(self.target, points, self._trajectories is not None)

    def _adapt(self, beta: float) -> None:
        """Fit the approximation, and the mixtures that guide the moves, to the particles."""
        points, core = self.particles.points, self.target.core
        if self.steps and self.target.fitted_to:
            self.target = self.target.near(self._proposal.normals(points), beta)
            before, self.particles = self._log_ratios, self._evaluate(points)
            # The path now leads to another approximation, and the weights allow for the change.
            change = self._log_ratios - np.where(np.isfinite(before), before, 0)
            self.log_weights = self.log_weights + beta * change
        if not self._trajectories and (self.steps or beta < _HOT_BETA):
            # Each half is guided by the other. Its own mixture would draw a particle inwards.
            self._jumps.mixtures = [
                fit_mixture(half, separate(half[:, :core]), core, self._rng)[0]
                for half in np.split(points, 2)[::-1]
            ]

    def _next_beta(self, beta: float) -> float:
        """A part of the posterior that the proposal neglects gains weight only as beta nears 1, and
        no particle is yet there to show it. So the steps shrink in proportion to the way left."""
        stride = self._effort.stride
        most = min(1 - beta, _FINAL_PACE * stride * (1.02 - beta))
        weights = WeightedDraws(self.particles.points, self.log_weights).balanced_weights()
        rise = largest_power(self.particles.log_ratio, most, np.exp(-(stride**2)), weights)
        return 1.0 if rise == 1 - beta or self.steps == _MAX_STEPS else beta + rise

    def _move(self, beta: float) -> None:
        if self._trajectories is None:
            self.particles = self._jumps(self.particles, beta, self._evaluate, _MAX_MIXTURE_MOVES)
            return
        if self.target.dimension <= MAX_SHAPED_DIMENSION and beta > _HOT_BETA:
            self.particles = self._jumps(self.particles, beta, self._evaluate, 1)
        self.particles = self._trajectories(self.particles, beta, self._evaluate)

    def _resample_uneven(self) -> None:
        """Resample each replicate whose particles are worth under half of their number."""
        weights, (_, size) = normalise(self.log_weights), self.log_weights.shape
        uneven = effective_size(weights) < size / 2
        rows = resample(weights, size, self._rng)
        rows = np.where(np.repeat(uneven, size), rows, np.arange(len(rows)))
        self.log_weights[uneven] = log_mean(self.log_weights[uneven])[:, None]
        self.particles = self.particles.take(rows)
        if self._trajectories:
            self._trajectories.take(rows)
