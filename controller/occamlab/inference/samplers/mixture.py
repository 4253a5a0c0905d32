"""A mixture of Student's t distributions: what the samplers propose from."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import gammaln

from occamlab.numerics.batching import Floats, Indices

_POINTS_AT_ONCE = 1024


class Mixture:
    """K multivariate Student's t distributions with ``shares`` (K,), ``means`` (K, d) and scale
    matrices ``roots @ rootsᵀ``, (K, d, d).

    By default they have 4 + d / 2 degrees of freedom. In many dimensions a fixed number would
    spread the radius far more than any posterior does.
    """

    def __init__(self, shares: Floats, means: Floats, roots: Floats, df: float | None = None):
        self.shares, self.means, self.roots = shares / shares.sum(), means, roots
        self._dimension = d = means.shape[1]
        self._df = df = df or 4 + d / 2
        inverses = np.linalg.inv(roots)
        self._whiten = inverses.reshape(len(shares) * d, d)
        self._centres = np.einsum("kij,kj->ki", inverses, means).reshape(-1, 1)
        constant = gammaln((df + d) / 2) - gammaln(df / 2) - d / 2 * np.log(df * np.pi)
        self.log_peaks = (np.log(self.shares) - np.linalg.slogdet(roots)[1] + constant)[:, None]

    @classmethod
    def standard_normal(cls, dimension: int) -> Self:
        """The priors, as one component with so many degrees of freedom that it is normal."""
        return cls(np.ones(1), np.zeros((1, dimension)), np.eye(dimension)[None], df=1e6)

    @classmethod
    def joined(cls, parts: Sequence[Self], shares: Sequence[float]) -> Self:
        """One mixture of several, which count in proportion to ``shares``."""
        return cls(
            np.concatenate([p.shares * share for p, share in zip(parts, shares, strict=True)]),
            np.vstack([part.means for part in parts]),
            np.vstack([part.roots for part in parts]),
        )

    def log_density(self, points: Floats) -> Floats:
        """The log density at each of the points, (N,)."""
        batches = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
        return np.concatenate([self._parts(self.distances(batch))[1] for batch in batches])

    def with_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density, and its gradient, (N, d)."""
        white = self._whitened(points)
        distances = np.einsum("kin,kin->kn", white, white)
        parts, log_density = self._parts(distances)
        pulls = parts / parts.sum(axis=0) * (self._df + self._dimension) / (self._df + distances)
        return log_density, -(white * pulls[:, None]).reshape(-1, len(points)).T @ self._whiten

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances, components by points."""
        white = self._whitened(points)
        return np.einsum("kin,kin->kn", white, white)

    def log_memberships(self, points: Floats) -> Floats:
        """The log probability, (K, N), that each point was drawn from each component."""
        parts = self._parts(self.distances(points))[0]
        return np.log(parts / parts.sum(axis=0))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw ``count`` points, (count, d)."""
        components = rng.choice(len(self.shares), count, p=self.shares)
        variances = self._df / rng.chisquare(self._df, count)
        return self.means[components] + self._scatter(components, variances, rng)

    def move(self, points: Floats, correlation: Floats, rng: np.random.Generator) -> Floats:
        """A step that is reversible for the mixture: local at ``correlation`` 1, fresh at 0.

        Draw each point's component and variance given the point, then take a Crank-Nicolson step.
        """
        distances = self.distances(points)
        cumulative = np.cumsum(self._parts(distances)[0], axis=0)
        components = (cumulative < rng.random(len(points)) * cumulative[-1]).sum(axis=0)
        distance = distances[components, np.arange(len(points))]
        variances = (self._df + distance) / rng.chisquare(self._df + self._dimension, len(points))
        centres = self.means[components]
        scatter = self._scatter(components, variances * (1 - correlation**2), rng)
        return centres + correlation[:, None] * (points - centres) + scatter

    def _scatter(self, components: Indices, variances: Floats, rng: np.random.Generator) -> Floats:
        normals = rng.standard_normal((len(components), self._dimension))
        for k, root in enumerate(self.roots):
            chosen = np.flatnonzero(components == k)
            normals[chosen] = normals[chosen] @ root.T
        return normals * np.sqrt(variances)[:, None]

    def _whitened(self, points: Floats) -> Floats:
        white = self._whiten @ points.T
        white -= self._centres
        return white.reshape(len(self.shares), self._dimension, len(points))

    def _parts(self, distances: Floats) -> tuple[Floats, Floats]:
        """Each component's density relative to the largest, and the log of the whole density."""
        logs = self.log_peaks - (self._df + self._dimension) / 2 * np.log(1 + distances / self._df)
        top = logs.max(axis=0)
        parts = np.exp(np.maximum(logs - top, -50))
        return parts, top + np.log(parts.sum(axis=0))
