"""The evidence in hundreds of dimensions: a few long chains, annealed from the prior (Neal, 2001).

No mixture can be fitted there, and resampling would soon leave one ancestor. A pilot lays out the
path: its temperatures, and the steps that suit each. With the path then frozen, a chain's weight
has the evidence as its mean. Run backwards from an exact posterior draw, it has the evidence's
reciprocal, so the two directions bracket the log evidence (Grosse, Ghahramani and Adams, 2015).
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from occamlab.hints import Progress
from occamlab.inference.samplers.hmc import Chains, Metric, first_step_size, hmc_step
from occamlab.inference.samplers.mode_search import local_shape
from occamlab.inference.samplers.target import PRIOR, Target
from occamlab.inference.samplers.weights import log_mean, normalise, resample
from occamlab.numerics.batching import Floats

CHAINS = 32
_ACCEPTANCE = 0.7
# The pilot raises beta by this factor a stage, and makes this many trajectories in each.
_RISE, _PILOT_STEPS = 1.6, 10
# Each stage measures the curvature at one in so many of the chains, and as many stages are pooled.
_POOLED = 4
_TRIAL_STEPS, _MOST_STEPS = 300, 4000
_TARGET_ERROR, LARGEST_ERROR = 0.1, 1.0
# Chains that have not converged are run again so many times as long, if that should bring the
# variance of their log weights below this.
_LONGER, _TOLERABLE_VARIANCE = 3, 5.0
_REPORTS = 20


@dataclass(frozen=True)
class Path:
    """By stage: its last beta, its step, and the path's length so far in standard deviations."""

    betas: Floats
    roots: list[Floats]
    lengths: Floats

    def schedule(self, steps: int) -> Floats:
        """Betas from 0 to 1, between which the log weights should change about equally."""
        even = np.linspace(0, self.lengths[-1], steps + 1)
        betas = np.exp(np.interp(even, self.lengths, np.log(self.betas)))
        return betas * np.minimum(even / self.lengths[0], 1)

    def metric(self, beta: float) -> Metric:
        """The steps that suit this temperature."""
        return Metric(
            [self.roots[min(int(np.searchsorted(self.betas, beta)), len(self.roots) - 1)]]
        )


@dataclass(frozen=True)
class Annealed:
    """Where the chains ended, and each one's estimate of the log evidence."""

    chains: Chains
    log_weights: Floats

    @property
    def log_evidence(self) -> float:
        """The log of the mean weight."""
        return log_mean(self.log_weights)

    @property
    def standard_error(self) -> float:
        """So few weights cannot show their tail. This takes their logs to be normal, which puts
        the log evidence half of their variance above their mean, and adds any gap from that."""
        variance, count = self.log_weights.var(ddof=1), len(self.log_weights)
        gap = self.log_weights.mean() + variance / 2 - self.log_evidence
        return float(np.sqrt(variance / count + variance**2 / (2 * (count - 1)) + gap**2))


def lay_path(target: Target, starts: Floats, rng: np.random.Generator) -> Path:
    """Find the temperatures and steps, from prior draws at which the model is defined."""
    chains = Chains.at(starts, target, PRIOR)
    beta, size = 0.0, first_step_size(target)
    after = min(0.5 / (chains.log_ratio.std() + 1e-300), 1.0)
    stages: list[tuple[float, Floats, float]] = []
    measured: deque[Floats] = deque(maxlen=_POOLED)
    while beta < 1:
        measured.append(information(target, chains.points[len(stages) % _POOLED :: _POOLED]))
        root = fisher_root(np.mean(measured, axis=0), after)
        spreads = []
        for own in np.linspace(beta, after, _PILOT_STEPS + 1)[1:]:
            chains, accepted = hmc_step(chains, own, target, PRIOR, Metric([size * root]), rng)
            size = tuned(size, accepted)
            spreads.append(np.subtract(*np.quantile(chains.log_ratio, [0.84, 0.16])) / 2)
        stages.append((after, size * root, (after - beta) * np.mean(spreads) + 1e-9))
        beta, after = after, min(_RISE * after, 1.0)
    betas, roots, lengths = zip(*stages, strict=True)
    return Path(np.array(betas), list(roots), np.cumsum(lengths))


def anneal(
    target: Target,
    path: Path,
    starts: Floats,
    betas: Floats,
    rng: np.random.Generator,
    progress: Progress,
) -> Annealed:
    """Through ``betas``: rising, from prior draws, or falling, from posterior draws."""
    chains, log_weights = Chains.at(starts, target, PRIOR), np.zeros(len(starts))
    for step, (beta, after) in enumerate(pairwise(betas)):
        log_weights += abs(after - beta) * chains.log_ratio
        chains, _ = hmc_step(chains, after, target, PRIOR, path.metric(after), rng)
        if not step % (len(betas) // _REPORTS + 1):
            progress(f"annealing, step {step + 1} of {len(betas) - 1}")
    return Annealed(chains, log_weights)


def anneal_forward(
    target: Target, path: Path, starts: Floats, rng: np.random.Generator, progress: Progress
) -> Annealed:
    """A short trial shows how many steps are needed. ``starts`` holds two sets of chains."""

    def run(steps: int, points: Floats) -> Annealed:
        return anneal(target, path, points, path.schedule(steps), rng, progress)

    trial = run(_TRIAL_STEPS, starts[:CHAINS])
    # The weights' variance falls in proportion to the steps.
    needed = _TRIAL_STEPS * trial.log_weights.var(ddof=1) / (CHAINS * _TARGET_ERROR**2)
    steps = int(np.clip(needed, _TRIAL_STEPS, _MOST_STEPS))
    found = run(steps, starts[CHAINS : 2 * CHAINS])
    is_curable = found.log_weights.var(ddof=1) < _LONGER * _TOLERABLE_VARIANCE
    if found.standard_error > LARGEST_ERROR and is_curable:
        return run(_LONGER * steps, starts[:CHAINS])
    return found


def posterior_draws(
    target: Target, path: Path, annealed: Annealed, count: int, rng: np.random.Generator
) -> Floats:
    """The chains, chosen by weight, go on at the posterior. Draws are in random order."""
    chosen = resample(normalise(annealed.log_weights), CHAINS, rng)
    chains, visits = Chains.at(annealed.chains.points[chosen], target, PRIOR), []
    for _ in range(-(-count // CHAINS)):
        chains, _ = hmc_step(chains, 1.0, target, PRIOR, path.metric(1.0), rng)
        visits.append(chains.points)
    return rng.permutation(np.vstack(visits))[:count]


def tuned(size: float, accepted: float) -> float:
    """The next length of a step, after this share of the trajectories was accepted."""
    return size * np.exp(0.7 * (accepted - _ACCEPTANCE))


def information(target: Target, points: Floats) -> Floats:
    """The posterior's mean curvature at these points. Too few chains exist for a covariance."""
    return sum(local_shape(target, point[None])[1][0] for point in points) / len(points)


def fisher_root(curvature: Floats, beta: float) -> Floats:
    """A root of the inverse of that curvature, with the likelihood to the power ``beta``."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(1 + beta * np.maximum(values - 1, 0))
