"""Moves for many dimensions, where a random walk no longer mixes: Hamiltonian Monte Carlo.

A chain follows ``base ** (1 - beta) * (prior * likelihood) ** beta``. The base is the prior while
the posterior is being sought, and a mixture fitted to it while the evidence is measured.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from occamlab.inference.samplers.target import Differentiable, Target, log_prior
from occamlab.numerics.batching import Floats

_ACCEPTANCE = 0.7
_LEAPFROG_STEPS = 8
_MOST_TRAJECTORIES = 4
# Trajectories go on until the points' correlation with where they started is down to this.
_MEMORY_LEFT = 0.55


def prior_base(points: Floats) -> tuple[Floats, Floats]:
    return log_prior(points), -points


@dataclass(frozen=True)
class Chains:
    """``log_ratio`` is that of ``prior * likelihood`` to the base."""

    points: Floats
    log_base: Floats
    base_gradient: Floats
    log_ratio: Floats
    ratio_gradient: Floats

    @classmethod
    def at(cls, points: Floats, target: Target, base: Differentiable) -> Self:
        likelihoods, gradient = target.with_gradient(points)
        log_base, base_gradient = base(points)
        log_ratio = likelihoods + log_prior(points) - log_base
        return cls(points, log_base, base_gradient, log_ratio, gradient - points - base_gradient)

    def gradient(self, beta: float) -> Floats:
        return self.base_gradient + beta * self.ratio_gradient

    def log_density(self, beta: float) -> Floats:
        return self.log_base + beta * self.log_ratio


def hmc_step(
    chains: Chains,
    beta: float,
    target: Target,
    base: Differentiable,
    root: Floats,
    rng: np.random.Generator,
) -> tuple[Chains, float]:
    """One trajectory each, and the share accepted. A leap is ``root`` times the momentum."""
    count = len(chains.points)
    # Leaps differ in length, so that chains in a sharply curved region also move.
    sizes = np.exp(0.4 * rng.standard_normal((count, 1)))
    initial = momentum = rng.standard_normal(chains.points.shape)
    ends = chains
    for _ in range(_LEAPFROG_STEPS):
        momentum = momentum + _kick(ends, beta, root, sizes)
        ends = Chains.at(ends.points + sizes * (momentum @ root.T), target, base)
        momentum = momentum + _kick(ends, beta, root, sizes)
    with np.errstate(invalid="ignore"):  # A chain may start and end where the model is undefined.
        gain = ends.log_density(beta) - chains.log_density(beta)
    taken = gain - 0.5 * (momentum**2 - initial**2).sum(axis=1) > -rng.standard_exponential(count)
    merged = (
        np.where(taken.reshape(count, *[1] * (new.ndim - 1)), new, old)
        for new, old in zip(vars(ends).values(), vars(chains).values(), strict=True)
    )
    return Chains(*merged), float(taken.mean())


def _kick(chains: Chains, beta: float, root: Floats, sizes: Floats) -> Floats:
    """Half a leap's change of momentum. The cap keeps a doomed trajectory within finite numbers."""
    return np.clip(0.5 * sizes * (chains.gradient(beta) @ root), -5, 5)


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


class HmcKernel:
    """Tunes itself as it goes; ``root`` is the leap that it last found to suit."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._size = 0.7 * target.dimension**-0.25
        self.root = self._size * np.eye(target.dimension)

    def __call__(self, beta: float, points: Floats, likelihoods: Floats) -> tuple[Floats, Floats]:
        """Points that follow ``prior * likelihood ** beta``, moved so that they still do."""
        chains = Chains.at(points, self._target, prior_base)
        metric = _metric_root(points, chains.gradient(beta))
        for _ in range(_MOST_TRAJECTORIES):
            self.root = self._size * metric
            chains, accepted = hmc_step(
                chains, beta, self._target, prior_base, self.root, self._rng
            )
            self._size *= np.exp(accepted - _ACCEPTANCE)
            moved = ((chains.points - points) ** 2).mean(axis=0) / (2 * points.var(axis=0) + 1e-300)
            if 1 - np.quantile(moved, 0.25) < _MEMORY_LEFT:
                break
        return chains.points, chains.log_ratio
