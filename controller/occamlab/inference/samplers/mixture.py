"""A mixture of Student's t distributions fitted to draws: what the samplers propose from."""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from occamlab.inference.samplers.clusters import separate
from occamlab.inference.samplers.weights import effective_size
from occamlab.numerics.batching import Floats

_MOST_COMPONENTS = 24


class Mixture:
    """K multivariate Student's t distributions with ``shares`` (K,), ``means`` (K, d) and scale
    matrices ``covariances`` (K, d, d). They have 4 + d degrees of freedom."""

    def __init__(self, shares: Floats, means: Floats, covariances: Floats) -> None:
        self.shares, self.means, self.covariances = shares, means, covariances
        self._dimension = d = means.shape[1]
        # In many dimensions a fixed df would spread the radius far more than any posterior does.
        self._df = df = 4.0 + d
        self._roots = np.linalg.cholesky(covariances)
        inverses = np.linalg.inv(self._roots)
        self._whiten = inverses.reshape(-1, d)
        self._centres = np.einsum("kij,kj->ki", inverses, means).reshape(-1, 1)
        log_volumes = np.log(np.einsum("kii->ki", self._roots)).sum(axis=1)
        constant = gammaln((df + d) / 2) - gammaln(df / 2) - d / 2 * np.log(df * np.pi)
        self._log_peaks = (np.log(shares) - log_volumes + constant)[:, None]

    @classmethod
    def fit(cls, draws: Floats, rng: np.random.Generator, steps: int) -> Self:
        """Fit to ``draws``, (N, d), by ``steps`` of expectation-maximisation in each cluster."""
        clusters = separate(draws)
        most = max(_MOST_COMPONENTS // len(clusters), 1)
        parts = [cls._fit_cluster(draws[rows], most, rng, steps) for rows in clusters]
        shares = [
            part.shares * len(rows) / len(draws) for part, rows in zip(parts, clusters, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        means, covariances = [part.means for part in parts], [part.covariances for part in parts]
        return cls(np.concatenate(shares), np.vstack(means), np.vstack(covariances))

    @classmethod
    def _fit_cluster(cls, draws: Floats, most: int, rng: np.random.Generator, steps: int) -> Self:
        """With as many components as the distinct draws can support."""
        _, firsts, copies = np.unique(draws.sum(axis=1), return_index=True, return_counts=True)
        points, weights, d = draws[firsts], copies / len(draws), draws.shape[1]
        size = effective_size(weights)
        count = int(np.clip(size / min(30 * d, 100 + 10 * d), 1, most))
        mixture = cls._maximise(points, weights[None], size)
        if count == 1:
            return mixture
        nearest = _seed_clusters(points @ mixture._whiten.T, weights, count, rng)
        mixture = cls._maximise(points, (nearest == np.arange(count)[:, None]) * weights, size)
        for _ in range(steps):
            # Normal components find the shape more sharply; the heavy tails are for proposing.
            log_parts = mixture._log_peaks - 0.5 * mixture._distances(points)
            parts = np.exp(np.maximum(log_parts - log_parts.max(axis=0), -50))
            mixture = cls._maximise(points, parts * (weights / parts.sum(axis=0)), size)
        return mixture

    @classmethod
    def _maximise(cls, points: Floats, memberships: Floats, size: float) -> Self:
        d = points.shape[1]
        totals = memberships.sum(axis=1)
        kept = totals * size >= min(d + 2, totals.max() * size)
        memberships, totals = memberships[kept], totals[kept]
        means = memberships @ points / totals[:, None]
        covariances = np.empty((len(means), d, d))
        for k, mean in enumerate(means):
            offsets = points.T - mean[:, None]
            covariances[k] = (offsets * memberships[k]) @ offsets.T / totals[k]
        # The pooled covariance keeps a component of few draws from collapsing.
        pooled = np.einsum("k,kij->ij", totals, covariances)
        pooled += np.diag(1e-10 * pooled.diagonal() + 1e-24)
        covariances *= 1 + 1e-12 * np.eye(d)
        borrowed = (1e-12 + np.exp(-totals * size / d))[:, None, None]
        return cls(totals / totals.sum(), means, (1 - borrowed) * covariances + borrowed * pooled)

    def with_wider_copies(self) -> Self:
        """The same, with tails that reach what the fitted draws may have missed."""
        return type(self)(
            np.concatenate([0.85 * self.shares, 0.15 * self.shares]),
            np.vstack([self.means, self.means]),
            np.vstack([self.covariances, (1 + 5 / np.sqrt(self._dimension)) * self.covariances]),
        )

    def log_density(self, points: Floats) -> Floats:
        """The log density at each of the points, (N,)."""
        return np.concatenate(
            [
                self._parts(self._distances(points[start : start + 2048]))[1]
                for start in range(0, len(points), 2048)
            ]
        )

    def with_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density, and its gradient, (N, d)."""
        white = self._whitened(points)
        distances = np.einsum("kin,kin->kn", white, white)
        parts, log_density = self._parts(distances)
        pulls = parts / parts.sum(axis=0) * (self._df + self._dimension) / (self._df + distances)
        return log_density, -(white * pulls[:, None]).reshape(-1, len(points)).T @ self._whiten

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw ``count`` points, (count, d)."""
        components = rng.choice(len(self.shares), count, p=self.shares)
        variances = self._df / rng.chisquare(self._df, count)
        return self.means[components] + self._scatter(components, variances, rng)

    def move(self, points: Floats, correlation: Floats, rng: np.random.Generator) -> Floats:
        """A step that is reversible for the mixture: local at ``correlation`` 1, fresh at 0.

        Draw each point's component and variance given the point, then take a Crank-Nicolson step.
        """
        distances = self._distances(points)
        cumulative = np.cumsum(self._parts(distances)[0], axis=0)
        components = (cumulative < rng.random(len(points)) * cumulative[-1]).sum(axis=0)
        own = distances[components, np.arange(len(points))]
        variances = (self._df + own) / rng.chisquare(self._df + self._dimension, len(points))
        centres = self.means[components]
        scatter = self._scatter(components, variances * (1 - correlation**2), rng)
        return centres + correlation[:, None] * (points - centres) + scatter

    def _scatter(
        self, components: NDArray[np.intp], variances: Floats, rng: np.random.Generator
    ) -> Floats:
        normals = rng.standard_normal((len(components), self._dimension))
        for k, root in enumerate(self._roots):
            chosen = np.flatnonzero(components == k)
            normals[chosen] = normals[chosen] @ root.T
        return normals * np.sqrt(variances)[:, None]

    def _whitened(self, points: Floats) -> Floats:
        white = self._whiten @ points.T
        white -= self._centres
        return white.reshape(len(self.shares), self._dimension, -1)

    def _distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances, components by points."""
        white = self._whitened(points)
        return np.einsum("kin,kin->kn", white, white)

    def _parts(self, distances: Floats) -> tuple[Floats, Floats]:
        """Each component's density relative to the largest, and the log of the whole density."""
        logs = self._log_peaks - (self._df + self._dimension) / 2 * np.log(1 + distances / self._df)
        top = logs.max(axis=0)
        parts = np.exp(np.maximum(logs - top, -50))
        return parts, top + np.log(parts.sum(axis=0))


def _seed_clusters(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Each point's nearest of ``count`` seeds, spread out as in k-means++ to reach minor modes."""
    nearest = np.zeros(len(points), dtype=np.intp)
    gaps = np.full(len(points), np.inf)
    chances = weights
    for k in range(count):
        offsets = points - points[rng.choice(len(points), p=chances / chances.sum())]
        distances = np.einsum("ni,ni->n", offsets, offsets)
        nearest[distances < gaps] = k
        gaps = np.minimum(gaps, distances)
        chances = weights * (gaps + 1e-12)
    return nearest
