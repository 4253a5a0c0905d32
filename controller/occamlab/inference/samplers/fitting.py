"""Fitting a mixture to posterior draws, however few the draws and however many the unknowns.

Draws that are related, as copies or as steps of one chain, must follow each other.
"""

import numpy as np

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.weights import effective_size
from occamlab.numerics.batching import Floats, Indices

_FOLDS, _EM_STEPS = 4, 8
# The components share out so many matrix entries, since each evaluation multiplies by all of them.
_MAX_COMPONENTS, _MAX_ENTRIES = 16, 40_000
# A component rests on this many effective draws for each unknown of the model.
_DRAWS_PER_UNKNOWN = 4
# One component spans the whole cluster and more, so that no part of it has a weight without bound.
_WIDE_SHARE = 0.1


def fit_mixture(
    draws: Floats, clusters: list[Indices], core: int, rng: np.random.Generator
) -> tuple[Mixture, Mixture]:
    """A mixture that follows the ``draws``, (N, d); and one with a component for each cluster.

    Only the first ``core`` unknowns decide to which component a draw belongs.
    """
    most = min(_MAX_COMPONENTS, _MAX_ENTRIES // draws.shape[1] ** 2) // len(clusters)
    fits = [_fit_cluster(draws[rows], core, most, rng) for rows in clusters]
    fine, coarse = zip(*fits, strict=True)
    shares = [len(rows) for rows in clusters]
    return Mixture.joined(fine, shares), Mixture.joined(coarse, shares)


def _fit_cluster(
    draws: Floats, core: int, most: int, rng: np.random.Generator
) -> tuple[Mixture, Mixture]:
    _, firsts, copies = np.unique(draws.sum(axis=1), return_index=True, return_counts=True)
    order = np.argsort(firsts)
    points, weights = draws[firsts[order]], copies[order] / len(draws)
    mean = weights @ points
    scales = np.sqrt(weights @ (points - mean) ** 2) + 1e-10
    root = scales[:, None] * _covariance_root((points - mean) / scales, weights)
    whole = Mixture(np.ones(1), mean[None], root[None])
    if not most:
        return whole, whole
    parts = whole
    count = min(int(effective_size(weights) / (_DRAWS_PER_UNKNOWN * (core + 4))), most)
    if count > 1 and core:
        white = np.linalg.solve(root, (points - mean).T).T.astype(float)
        # The root is triangular, so the first whitened unknowns depend only on the first ones.
        memberships = _memberships(white[:, :core], weights, count, rng)
        shares = memberships.sum(axis=1)
        memberships /= shares[:, None]
        centres, roots = memberships @ white, []
        for centre, membership in zip(centres, memberships, strict=True):
            rows = membership > 1e-3 * membership.max()
            roots.append(root @ _covariance_root(white[rows] - centre, membership[rows]))
        parts = Mixture(shares, mean + centres @ root.T, np.array(roots))
    # The diagonal widens the thin directions, in which a ridge may bend beyond the last draws.
    d = len(mean)
    wider = (1 + 3 / np.sqrt(d)) * root @ root.T + np.diag(scales**2 / d)
    wide = Mixture(np.ones(1), mean[None], np.linalg.cholesky(wider)[None])
    return Mixture.joined([parts, wide], [1 - _WIDE_SHARE, _WIDE_SHARE]), whole


def _covariance_root(offsets: Floats, weights: Floats) -> Floats:
    """The Cholesky factor of a cross-validated covariance (Lam, 2016).

    A sample covariance is too narrow in some directions by chance. So the directions come from some
    of the draws, and the variances along them from the others. With very few draws it is nearly the
    identity.
    """
    weights = weights / weights.sum()
    cuts = np.searchsorted(np.cumsum(weights), np.arange(1, _FOLDS) / _FOLDS)
    folds = np.split(offsets * np.sqrt(weights)[:, None], cuts)
    moments = np.array([fold.T @ fold for fold in folds])
    vectors = np.linalg.eigh(moments.sum(axis=0) - moments)[1]
    variances = np.einsum("fij,fij->j", vectors, moments @ vectors)
    covariance = ((vectors * variances) @ vectors.mT).mean(axis=0)
    floor = 1e-11 * variances.max() + np.exp(-np.minimum(effective_size(weights) / 4, 50))
    return np.linalg.cholesky(covariance + floor * np.eye(len(covariance)))


def _memberships(points: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Each point's weight shared among up to ``count`` components, by expectation-maximisation."""
    d, size = points.shape[1], effective_size(weights)

    def supported(memberships: Floats) -> Floats:
        return memberships[memberships.sum(axis=1) * size >= d + 4]

    memberships = supported((_seeds(points, weights, count, rng) == np.c_[:count]) * weights)
    for _ in range(_EM_STEPS):
        totals = memberships.sum(axis=1)
        means = memberships @ points / totals[:, None]
        moments = np.array([(points.T * row) @ points for row in memberships])
        covariances = moments / totals[:, None, None] - means[:, :, None] * means[:, None]
        # A component of few draws must not collapse.
        covariances += (1e-8 + np.exp(-totals * size / d))[:, None, None] * np.eye(d)
        mixture = Mixture(totals, means, np.linalg.cholesky(covariances))
        # Normal components find the shape more sharply; the heavy tails are for proposing.
        logs = mixture.log_peaks - 0.5 * mixture.distances(points)
        parts = np.exp(np.maximum(logs - logs.max(axis=0), -50))
        memberships = supported(parts * (weights / parts.sum(axis=0)))
    return memberships


def _seeds(points: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Each point's nearest of ``count`` seeds, spread out as in k-means++ to reach minor arms."""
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
