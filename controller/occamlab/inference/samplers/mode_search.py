"""A second search for the posterior's modes, by optimisation from many starts.

Tempering can walk past a mode that is narrow but far higher than the rest, as when an inferred
sigma first explains the data as noise. Everything after would then agree on a wrong answer.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import MANY_DIMENSIONS, PRIOR, Target, log_prior
from occamlab.inference.samplers.tempering import Kernel, Particles
from occamlab.inference.samplers.weights import log_mean, normalise, resample
from occamlab.numerics.batching import Floats, Indices

# Each heat takes a share of the starts, the highest so far, for at most so many steps. A start
# rests after so many steps in a row without progress.
_HEATS = ((1, 20, 3), (1 / 4, 40, 5), (1 / 8, 200, 8))
_FEWEST = 6
# The nuisance unknowns are freed last, for this many points and steps.
_POLISHED, _POLISHING_STEPS = 4, 12
_DAMPINGS = np.array([0.05, 1, 30])
_LONGEST_STEP = 1.0
_PROGRESS_NATS = 0.03
_GENERATIONS = 4
_MOST_MODES = 24
# Modes this many nats below the highest are dropped, and those this many sigmas apart are one.
_LOW, _NEAR = 15.0, 4.0
# In many dimensions the search goes on only from images that are within this many nats of the top.
_TIED = 3.0
# An unknown is informed where the data narrow it at least about threefold.
_INFORMED = 10.0
# Where every unknown has this value, parameters can trade places if their slopes are this alike.
_EVEN_POINT, _ALIKE = 0.1, 0.99
_DRAWS = 2048
# A region counts as missed where the particles' density is this far below the modes', in nats,
_MISSED = 5.0
# and as worth having if its mass is no further than this below the particles'.
_NEGLIGIBLE = 6.0
_SWEEPS = 3


def add_missed_modes(
    target: Target, kernel: Kernel, particles: Particles, starts: Floats, rng: np.random.Generator
) -> Floats:
    """The particles, with some or all moved to any mode that they missed.

    ``starts`` are prior draws, from which the optimiser sets out.
    """
    core = target.dimension - target.nuisance
    starts = np.hstack(
        [starts[:, :core], np.tile(particles.points[:, core:].mean(axis=0), (len(starts), 1))]
    )
    modes = _laplace_mixture(target, np.vstack([starts, particles.points[: len(starts) // 4]]))
    known = Mixture.fit(particles.points, rng, steps=4).with_wider_copies()
    # Importance sampling reaches a mode whose weight is not far above the mean.
    if target.log_ratio(modes.means, known).max() < particles.log_evidence + _MISSED:
        return particles.points
    draws = modes.sample(_DRAWS, rng)
    log_density, covered = modes.log_density(draws), known.log_density(draws)
    log_weights = np.full(_DRAWS, -np.inf)
    if (new := covered <= log_density - _MISSED).any():
        log_weights[new] = target.log_likelihood(draws[new]) + log_prior(draws[new])
        log_weights -= log_density
    if not np.isfinite(log_weights).any():
        return particles.points
    lead = log_mean(log_weights) - particles.log_evidence
    if lead < -_NEGLIGIBLE:
        return particles.points
    count = len(particles.points)
    moved = count if lead > 2 * _NEGLIGIBLE else count // 2
    # Flattened weights keep enough distinct draws for the kernel to learn the mode's shape from.
    found = draws[resample(normalise(log_weights / 2), moved, rng)]
    likelihoods = target.log_likelihood(found)
    for _ in range(_SWEEPS):
        found, likelihoods = kernel(PRIOR, 1.0, found, likelihoods)
    return np.vstack([found, particles.points[moved:]])


def _laplace_mixture(target: Target, starts: Floats) -> Mixture:
    """A normal approximation at each of the highest modes, and at their mirror images."""
    modes: list[tuple[float, Floats, Floats, Floats]] = []
    most, symmetries = len(starts), None
    for _ in range(_GENERATIONS):
        points, heights = _maximise(target, starts)
        _, values, vectors = _axes(target, points, target.dimension)
        top = max([heights.max(), *(mode[0] for mode in modes)])
        fresh = []
        for i in np.argsort(-heights):
            apart = (((points[i] - at) @ axes) ** 2 @ sharp for _, at, sharp, axes in modes)
            if heights[i] > top - _LOW and all(gap > _NEAR**2 for gap in apart):
                modes.append((heights[i], points[i], values[i], vectors[i]))
                fresh.append(i)
        if not fresh or (
            symmetries and target.dimension >= MANY_DIMENSIONS and heights[fresh[0]] < top - _TIED
        ):
            break
        if symmetries is None:
            information = vectors[fresh[0]] ** 2 @ values[fresh[0]]
            symmetries = _candidate_symmetries(target, np.flatnonzero(information > _INFORMED))
        images = [signs * points[i][order] for order, signs in symmetries for i in fresh[:3]]
        if not images:
            break
        starts = np.array(images[:most])
    modes.sort(key=lambda mode: -mode[0])
    _, points, values, vectors = map(np.array, zip(*modes[:_MOST_MODES], strict=True))
    values = np.maximum(values, 1e-13 * values[:, -1:])
    shares = np.full(len(points), 1 / len(points))
    return Mixture(shares, points, vectors / values[:, None] @ vectors.mT)


def _candidate_symmetries(target: Target, informed: Indices) -> list[tuple[Indices, Floats]]:
    """Maps ``signs * point[order]`` that may take a mode to a mirror image, the likeliest first.

    Terms that can trade places, such as two exponentials, are equal where all the unknowns are, and
    there their parameters move the residuals alike. Only ``informed`` unknowns can give separate
    modes, so those that the data say nothing of cost nothing, however many they are.
    """
    d, informed = target.dimension, informed[informed < target.dimension - target.nuisance]
    nudged = _EVEN_POINT + target.nudge * np.vstack([np.zeros(d), np.eye(d)[informed]])
    with np.errstate(all="ignore"):
        residuals = target.least_squares(nudged)[0]
        slopes = residuals[1:] - residuals[0]
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    likeness = np.nan_to_num(np.abs(slopes @ slopes.T))
    pairs = sorted(combinations(range(len(informed)), 2), key=lambda pair: -likeness[pair])

    def swapping(chosen: Iterable[tuple[int, int]]) -> tuple[Indices, Floats]:
        order = np.arange(d)
        for first, second in (informed[list(pair)] for pair in chosen):
            if (order[first], order[second]) == (first, second):
                order[[first, second]] = second, first
        return order, np.ones(d)

    def flipping(chosen: Indices) -> tuple[Indices, Floats]:
        return np.arange(d), np.where(np.isin(np.arange(d), chosen), -1.0, 1.0)

    alike = [pair for pair in pairs if likeness[pair] > _ALIKE]
    together = [swapping(alike)] if len(alike) > 1 else []
    flips = [flipping(own) for own in informed[:, None]]
    singles = [swapping([pair]) for pair in pairs]
    return [*together, *singles[: len(informed)], *flips, *singles[len(informed) :]]


def _maximise(target: Target, starts: Floats) -> tuple[Floats, Floats]:
    """The best of the maxima that the starts lead to, by Levenberg-Marquardt steps, and their log
    densities. The nuisance unknowns stay where they are until the last heat, and the first heat
    is run on the pilot, if there is one."""
    whole, target = target, target.pilot or target

    def height(points: Floats) -> Floats:
        return target.log_likelihood(points) + log_prior(points)

    points, heights, damping = starts, height(starts), np.ones(len(starts))
    idle = np.zeros(len(starts))
    for heat, (share, steps, patience) in enumerate(_HEATS, start=1):
        if heat > 1 and target is not whole:
            target = whole
            heights, idle[:], damping[:] = height(points), 0, 1
        polishing = heat == len(_HEATS) and target.nuisance > 0
        kept = _POLISHED if polishing else max(int(share * len(starts)), _FEWEST)
        best = np.argsort(-heights)[:kept]
        points, heights, damping, idle = (a[best] for a in (points, heights, damping, idle))
        free = target.dimension - (target.nuisance if heat < len(_HEATS) else 0)
        if polishing:
            idle[:], damping[:], steps, patience = 0, 1, _POLISHING_STEPS, 2
        for _ in range(steps if free else 0):
            if not len(own := np.flatnonzero(idle < patience)):
                break
            gradient, values, vectors = _axes(target, points[own], free)
            tried = damping[own, None] * _DAMPINGS
            moves = (
                (gradient[:, None] @ vectors) / (values[:, None] + tried[..., None]) @ vectors.mT
            )
            moves /= np.maximum(np.linalg.norm(moves, axis=2, keepdims=True) / _LONGEST_STEP, 1)
            trials = np.repeat(points[own, None], len(_DAMPINGS), axis=1)
            trials[..., :free] += moves
            reached = height(trials.reshape(-1, target.dimension)).reshape(tried.shape)
            pick = (np.arange(len(own)), reached.argmax(axis=1))
            rose = reached[pick] > heights[own]
            damping[own] = np.maximum(np.where(rose, tried[pick], 100 * tried[:, -1]), 1e-3)
            idle[own] = np.where(reached[pick] > heights[own] + _PROGRESS_NATS, 0, idle[own] + 1)
            points[own[rose]], heights[own[rose]] = trials[pick][rose], reached[pick][rose]
    return points, heights


def _axes(target: Target, points: Floats, free: int) -> tuple[Floats, Floats, Floats]:
    """The log posterior's gradient, and the eigenvalues and vectors of its Fisher information."""
    gradient, information = local_shape(target, points, free)
    values, vectors = np.linalg.eigh(information)
    return gradient, np.maximum(values, 1), vectors


def local_shape(target: Target, points: Floats, free: int | None = None) -> tuple[Floats, Floats]:
    """The log posterior's gradient, (N, d), and its Fisher information, (N, d, d), at each point.

    They are ``-z - Jᵀ r`` and ``I + Jᵀ J``, with the Jacobian J of the residuals r taken by finite
    differences. With ``free``, they cover only that many of the first unknowns.
    """
    count, d = len(points), free or target.dimension
    steps = np.eye(d + 1, target.dimension, -1)
    nudged = points[:, None] + target.nudge * steps
    gradient, information = -points[:, :d], np.tile(np.eye(d), (count, 1, 1))
    with np.errstate(all="ignore"):
        for part, is_residual in zip(
            target.least_squares(nudged.reshape(-1, target.dimension)), (True, False), strict=True
        ):
            terms = part.reshape(count, d + 1, -1)
            slopes = (terms[:, 1:] - terms[:, :1]) / target.nudge
            pull = slopes @ terms[:, 0, :, None] if is_residual else slopes.sum(axis=2)[:, :, None]
            gradient = gradient - pull[:, :, 0]
            information += slopes @ slopes.mT
    undefined = ~np.isfinite(information).all(axis=(1, 2)) | ~np.isfinite(gradient).all(axis=1)
    gradient[undefined], information[undefined] = 0, np.eye(d)
    return gradient, information
