"""Moves for many dimensions: Hamiltonian Monte Carlo whose momentum persists (Horowitz, 1991).

The mass matrix is the mean outer product of the log density's gradients, which is its mean
curvature (Titsias, 2023). Each half of the particles takes its matrix from the other half
(Hoffman and Sountsov, 2022), and seldom. Moves that depend on where a particle has just been make
the evidence too high, by over a nat in 200 dimensions.
"""

from collections.abc import Callable

import numpy as np

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.proposals import Particles
from occamlab.numerics.batching import Floats, Indices

_ACCEPTANCE = 0.75
# The share of a momentum that is kept from one trajectory to the next.
_PERSISTENCE = 0.8
# Steps differ in length by this standard deviation of their logs, so that particles in a sharply
# curved region also move.
_STEP_SPREAD = 0.4
# A trajectory has the root of the dimension as its number of steps, between these.
_LEAPFROG_STEPS = 4, 8
# When the mass matrix is fitted, the curvature so far counts as this many gradients an unknown.
_MEMORY = 4.0


class HamiltonianMoves:
    """Trajectories that tune their own step. Separate ``modes`` differ in shape, so the curvature
    is measured in the units of each particle's own mode.

    The mass matrix is fitted after 0, 1, 2, 4, ... trajectories, and then after every ``period``.
    """

    def __init__(self, modes: Mixture, count: int, period: int, rng: np.random.Generator) -> None:
        self._modes, self._rng, d = modes, rng, modes.means.shape[1]
        self._step = 0.7 * d**-0.25
        self._halves = np.arange(count) // (count // 2)
        self._momentum = rng.standard_normal((count, d))
        self._curvature, self._measured = np.tile(np.eye(d), (2, 1, 1)), 0.0
        self._period, self._made, self._next_fit = period, 0, 0

    def take(self, rows: Indices) -> None:
        """Follow a resampling of the particles."""
        self._momentum = self._momentum[rows]

    def __call__(
        self, particles: Particles, beta: float, evaluate: Callable[[Floats], Particles]
    ) -> Particles:
        """One leapfrog trajectory and Metropolis test for each particle."""
        rng, (count, d) = self._rng, particles.points.shape
        before = self._modes.log_memberships(particles.points)
        labels = (before + rng.gumbel(size=before.shape)).argmax(axis=0)
        groups = [
            (half, mode, np.flatnonzero((self._halves == half) & (labels == mode)))
            for half in (0, 1)
            for mode in np.unique(labels)
        ]
        if not self._measured:
            self._measured = d
            self._measure(particles.gradient(beta)[None], labels)
        if self._made == self._next_fit:
            self._roots, self._measured = self._fit_roots(), min(self._measured, _MEMORY * d)
            self._next_fit += min(max(self._made, 1), self._period)
        self._made += 1

        def through(vectors: Floats, roots: Floats) -> Floats:
            result = np.empty_like(vectors)
            for half, mode, rows in groups:
                result[rows] = vectors[rows] @ roots[half, mode]
            return result

        steps = self._step * np.exp(_STEP_SPREAD * rng.standard_normal((count, 1)))

        def kick(gradient: Floats) -> Floats:
            # The cap keeps a doomed trajectory within finite numbers.
            return np.clip(steps / 2 * through(gradient, self._roots), -5, 5)

        fresh = np.sqrt(1 - _PERSISTENCE**2) * rng.standard_normal((count, d))
        initial = momentum = _PERSISTENCE * self._momentum + fresh
        ends, gradients, change = particles, [], kick(particles.gradient(beta))
        for _ in range(int(np.clip(np.sqrt(d), *_LEAPFROG_STEPS))):
            momentum = momentum + change
            ends = evaluate(ends.points + steps * through(momentum, self._roots.mT))
            gradients.append(ends.gradient(beta))
            momentum = momentum + (change := kick(gradients[-1]))
        needed = particles.log_density(beta) + (momentum**2 - initial**2).sum(axis=1) / 2
        needed -= rng.standard_exponential(count)
        self._step *= np.exp(0.7 * (np.mean(ends.log_density(beta) > needed) - _ACCEPTANCE))
        # The mode's label was drawn given the start, and must be as likely given the end.
        needed += (before - self._modes.log_memberships(ends.points))[labels, np.arange(count)]
        accepted = ends.log_density(beta) > needed
        self._momentum = np.where(accepted[:, None], momentum, -initial)
        self._measure(
            np.where(accepted[:, None], gradients[1::2], particles.gradient(beta)), labels
        )
        return particles.moved(ends, accepted)

    def _measure(self, gradients: Floats, labels: Indices) -> None:
        """Add gradients, (T, N, d), to each half's running mean of their outer products."""
        white, d = np.empty_like(gradients), gradients.shape[-1]
        for mode in np.unique(labels):
            white[:, labels == mode] = gradients[:, labels == mode] @ self._modes.roots[mode]
        # A few particles far out in a tail must not set the steps of all.
        lengths = np.linalg.norm(white, axis=-1, keepdims=True) + 1e-300
        white *= np.minimum(1, np.quantile(lengths, 0.9) / lengths)
        kept, new = self._measured, lengths.size / 2
        for half, curvature in enumerate(self._curvature):
            rows = white[:, self._halves == half].reshape(-1, d)
            curvature[:] = (kept * curvature + rows.T @ rows) / (kept + new)
        self._measured = kept + new

    def _fit_roots(self) -> Floats:
        """Roots of the inverse mass matrices, by half and mode, (2, K, d, d).

        They are symmetric in the modes' units, so a momentum keeps its meaning when they change.
        """
        values, vectors = np.linalg.eigh(self._curvature[::-1])
        # The prior alone gives a curvature of one, which chance may have lowered.
        values = np.maximum(values, 0.5)
        return self._modes.roots @ (vectors * values[:, None] ** -0.5 @ vectors.mT)[:, None]
