"""Moves that need no gradient: preconditioned Crank-Nicolson steps (Cotter et al., 2013).

A step is reversible for a mixture, so it is accepted by the ratio of the annealed density to the
mixture's. A long step is a fresh draw, which can cross from one mode or arm to another.
"""

from collections.abc import Callable, Sequence

import numpy as np

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.proposals import Particles
from occamlab.numerics.batching import Floats

_ACCEPTANCE = 0.3
# Steps go on until the points' correlation with where they started is down to this.
_CORRELATION_LEFT = 0.6


class MixtureMoves:
    """Steps about ``mixtures``, one for each of as many equal runs of the particles.

    The steps' length adapts from call to call.
    """

    def __init__(self, mixtures: Sequence[Mixture], rng: np.random.Generator) -> None:
        self.mixtures, self._rng, self._stride = mixtures, rng, 1.0

    def __call__(
        self, particles: Particles, beta: float, evaluate: Callable[[Floats], Particles], most: int
    ) -> Particles:
        """Move the particles by at most so many steps, which leave their distribution as it is."""
        rng, count = self._rng, len(particles.points)
        runs = list(zip(self.mixtures, np.split(np.arange(count), len(self.mixtures)), strict=True))

        def excess(at: Particles) -> Floats:
            log_mixture = [mixture.log_density(at.points[rows]) for mixture, rows in runs]
            return at.log_density(beta) - np.concatenate(log_mixture)

        here, remaining = excess(particles), np.ones(count)
        for _ in range(most):
            # Strides differ, so that some points jump between modes while others creep on ridges.
            strides = np.minimum(self._stride * np.exp(rng.standard_normal(count)), 1)
            correlation = np.sqrt(1 - strides**2)
            moves = [m.move(particles.points[rows], correlation[rows], rng) for m, rows in runs]
            there = excess(ends := evaluate(np.vstack(moves)))
            accepted = there > here - rng.standard_exponential(count)
            particles, here = particles.moved(ends, accepted), np.where(accepted, there, here)
            self._stride = min(self._stride * np.exp(2 * (accepted.mean() - _ACCEPTANCE)), 1.0)
            remaining[accepted] *= correlation[accepted]
            if remaining.mean() < _CORRELATION_LEFT:
                break
        return particles
