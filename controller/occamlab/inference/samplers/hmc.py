"""Moves for many dimensions, where a random walk no longer mixes: Hamiltonian Monte Carlo.

A chain follows ``base ** (1 - beta) * (prior * likelihood) ** beta``. The base is the prior, or a
mixture fitted to posterior draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from occamlab.inference.samplers.clusters import separate
from occamlab.inference.samplers.target import Base, Target, log_prior
from occamlab.numerics.batching import Floats, Indices

_ACCEPTANCE = 0.7
_LEAPFROG_STEPS = 8
_MOST_TRAJECTORIES = 4
# Trajectories go on until the points' correlation with where they started is down to this.
_CORRELATION_LEFT = 0.55


@dataclass(frozen=True)
class Metric:
    """The shape of the leapfrog steps: a step is a root, (d, d), times the momentum.

    Modes that lie far apart differ in shape, so each has a root and a centre. ``rows`` says which
    chains use which root; a chain does not cross from one mode to another.
    """

    roots: Sequence[Floats]
    centres: Sequence[Floats] = ()
    rows: Sequence[Indices | slice] = (slice(None),)

    def scaled(self, multiple: float) -> Self:
        """The same, with longer or shorter steps."""
        return replace(self, roots=[multiple * root for root in self.roots])

    def for_points(self, points: Floats) -> Self:
        """The same, with each of ``points`` given to the mode that is nearest in its own steps."""
        if len(self.roots) == 1:
            return replace(self, rows=(slice(None),))
        pairs = zip(self.roots, self.centres, strict=True)
        gaps = [
            (np.linalg.solve(root, (points - centre).T) ** 2).sum(axis=0) for root, centre in pairs
        ]
        nearest = np.argmin(gaps, axis=0)
        return replace(self, rows=[np.flatnonzero(nearest == k) for k in range(len(gaps))])

    def apply(self, vectors: Floats, transposed: bool) -> Floats:
        """Each row times its root, or its root's transpose."""
        result = np.empty_like(vectors)
        for rows, root in zip(self.rows, self.roots, strict=True):
            result[rows] = vectors[rows] @ (root.T if transposed else root)
        return result


@dataclass(frozen=True)
class Chains:
    """N chains' points, (N, d), with the base's log density and the log ratio of
    ``prior * likelihood`` to it, (N,), and the gradients of both, (N, d)."""

    points: Floats
    log_base: Floats
    base_gradient: Floats
    log_ratio: Floats
    ratio_gradient: Floats

    @classmethod
    def at(cls, points: Floats, target: Target, base: Base) -> Self:
        """Evaluate the target and the base at ``points``."""
        likelihoods, gradient = target.with_gradient(points)
        log_base, base_gradient = base.with_gradient(points)
        log_ratio = likelihoods + log_prior(points) - log_base
        return cls(points, log_base, base_gradient, log_ratio, gradient - points - base_gradient)

    def gradient(self, beta: float) -> Floats:
        """The gradient of the tempered log density."""
        return self.base_gradient + beta * self.ratio_gradient

    def log_density(self, beta: float) -> Floats:
        """The tempered log density, up to a constant."""
        return self.log_base + beta * self.log_ratio


def hmc_step(
    chains: Chains,
    beta: float,
    target: Target,
    base: Base,
    metric: Metric,
    rng: np.random.Generator,
) -> tuple[Chains, float]:
    """One leapfrog trajectory and Metropolis test for each chain (Neal, 2011).

    Returns the chains, and the share of the trajectories that were accepted.
    """
    count = len(chains.points)
    # Steps differ in length, so that chains in a sharply curved region also move.
    sizes = np.exp(0.4 * rng.standard_normal((count, 1)))
    initial = momentum = rng.standard_normal(chains.points.shape)
    ends, kick = chains, _kick(chains, beta, metric, sizes)
    for _ in range(_LEAPFROG_STEPS):
        momentum = momentum + kick
        ends = Chains.at(ends.points + sizes * metric.apply(momentum, True), target, base)
        kick = _kick(ends, beta, metric, sizes)
        momentum = momentum + kick
    with np.errstate(invalid="ignore"):  # A chain may start and end where the model is undefined.
        gain = ends.log_density(beta) - chains.log_density(beta)
    taken = gain - 0.5 * (momentum**2 - initial**2).sum(axis=1) > -rng.standard_exponential(count)
    merged = (
        np.where(taken.reshape(count, *[1] * (new.ndim - 1)), new, old)
        for new, old in zip(vars(ends).values(), vars(chains).values(), strict=True)
    )
    return Chains(*merged), float(taken.mean())


def _kick(chains: Chains, beta: float, metric: Metric, sizes: Floats) -> Floats:
    """Half a step's change of momentum. The cap keeps a doomed trajectory within finite numbers."""
    return np.clip(0.5 * sizes * metric.apply(chains.gradient(beta), False), -5, 5)


def _metric_root(points: Floats, gradients: Floats) -> Floats:
    """A root of the geometric mean of the points' covariance and the gradients' inverse one.

    The first spans a curved ridge and the second its width; for a normal they are the same.
    """
    lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
    gradients = gradients * np.minimum(1, np.quantile(lengths, 0.9) / (lengths + 1e-300))
    spread, curvature = (np.cov(values.T) for values in (points, gradients))
    shrink = 0.05 * points.shape[1] / len(points)
    spread += shrink * np.diag(spread.diagonal() + 1e-20)
    # The prior alone gives a curvature of one.
    whiten = np.linalg.cholesky(curvature + np.diag(0.1 + 1e-12 * curvature.diagonal()))
    values, vectors = np.linalg.eigh(whiten.T @ spread @ whiten)
    return np.linalg.solve(whiten.T, vectors * np.maximum(values, 1e-6) ** 0.25)


def first_step_size(target: Target) -> float:
    """The length of a leapfrog step that suits a normal posterior, in its standard deviations."""
    return 0.7 * target.dimension**-0.25


class HmcKernel:
    """Hamiltonian moves that tune their own step length. ``metric`` is the last one that suited."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._size = first_step_size(target)
        self.metric = Metric([self._size * np.eye(target.dimension)])

    def __call__(
        self, base: Base, beta: float, points: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        """Move points that follow ``base * exp(beta * ratio)``, so that they still do."""
        chains, clusters = Chains.at(points, self._target, base), separate(points)
        gradients, variances = chains.gradient(beta), np.empty_like(points)
        for rows in clusters:
            variances[rows] = points[rows].var(axis=0) + 1e-300
        shape = Metric(
            [_metric_root(points[rows], gradients[rows]) for rows in clusters],
            [points[rows].mean(axis=0) for rows in clusters],
            clusters,
        )
        for _ in range(_MOST_TRAJECTORIES):
            self.metric = shape.scaled(self._size)
            chains, accepted = hmc_step(chains, beta, self._target, base, self.metric, self._rng)
            self._size *= np.exp(accepted - _ACCEPTANCE)
            moved = ((chains.points - points) ** 2 / (2 * variances)).mean(axis=0)
            if 1 - np.quantile(moved, 0.25) < _CORRELATION_LEFT:
                break
        return chains.points, chains.log_ratio
