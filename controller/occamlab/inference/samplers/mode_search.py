"""A second search for the posterior's modes, by optimisation from many starts.

Tempering can walk past a mode that is narrow but far higher than the rest, as when an inferred
sigma first explains the data as noise. Everything after would then agree on a wrong answer.
"""

from itertools import combinations, product

import numpy as np

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import MANY_DIMENSIONS, Target, log_prior
from occamlab.inference.samplers.tempering import Kernel, Particles
from occamlab.inference.samplers.weights import log_mean, normalise, resample
from occamlab.numerics.batching import Floats

# Each heat takes a share of the starts, the highest so far, for at most so many steps. A climber
# rests after so many steps in a row without progress.
_HEATS = ((1, 20, 3), (1 / 4, 40, 5), (1 / 8, 200, 8))
_FEWEST = 6
_DAMPINGS = np.array([0.05, 1, 30])
_LONGEST_STEP = 1.0
_PROGRESS_NATS = 0.03
_GENERATIONS = 4
_MOST_MODES = 24
# Summits this many nats below the highest are dropped, and those this many sigmas apart are one.
_LOW, _NEAR = 15.0, 4.0
_DRAWS = 2048
# A region counts as missed where the particles' density is this far below the modes', in nats,
_MISSED = 5.0
# and as worth having if its mass is no further than this below the particles'.
_NEGLIGIBLE = 6.0
_SWEEPS = 3


def add_missed_modes(
    target: Target, kernel: Kernel, particles: Particles, starts: Floats, rng: np.random.Generator
) -> Floats:
    """The particles, with some or all moved to any mode that they missed."""
    modes = _laplace_mixture(target, np.vstack([starts, particles.points[: len(starts) // 4]]), rng)
    draws = modes.sample(_DRAWS, rng)
    log_density = modes.log_density(draws)
    covered = Mixture.fit(particles.points, rng, steps=4).with_wider_copies().log_density(draws)
    log_weights = target.log_likelihood(draws) + log_prior(draws) - log_density
    log_weights[covered > log_density - _MISSED] = -np.inf
    if not np.isfinite(log_weights).any():
        return particles.points
    lead = log_mean(log_weights) - particles.log_evidence
    if lead < -_NEGLIGIBLE:
        return particles.points
    count = len(particles.points)
    moved = count if lead > 2 * _NEGLIGIBLE else count // 2
    # Flattened weights keep enough distinct draws for the walk to learn the mode's shape from.
    found = draws[resample(normalise(log_weights / 2), moved, rng)]
    likelihoods = target.log_likelihood(found)
    for _ in range(_SWEEPS):
        found, likelihoods = kernel(1.0, found, likelihoods)
    return np.vstack([found, particles.points[moved:]])


def _laplace_mixture(target: Target, starts: Floats, rng: np.random.Generator) -> Mixture:
    """A normal approximation at each of the highest summits."""
    modes: list[tuple[float, Floats, Floats, Floats]] = []
    most = len(starts)
    for generation in range(_GENERATIONS):
        points, heights = _maximise(target, starts)
        _, values, vectors = _axes(target, points)
        top = max([heights.max(), *(mode[0] for mode in modes)])
        fresh = []
        for i in np.argsort(-heights):
            apart = (((points[i] - at) @ axes) ** 2 @ sharp for _, at, sharp, axes in modes)
            if heights[i] > top - _LOW and all(gap > _NEAR**2 for gap in apart):
                modes.append((heights[i], points[i], values[i], vectors[i]))
                fresh.append(points[i])
        # Terms that can trade places, such as two exponentials, leave mirror images of a mode.
        swaps = list(product(fresh[:3], combinations(range(target.dimension), 2)))
        if not swaps or (generation and target.dimension >= MANY_DIMENSIONS):
            break
        starts = np.array([_swapped(*swaps[i]) for i in rng.permutation(len(swaps))[:most]])
    modes.sort(key=lambda mode: -mode[0])
    _, points, values, vectors = map(np.array, zip(*modes[:_MOST_MODES], strict=True))
    values = np.maximum(values, 1e-13 * values[:, -1:])
    shares = np.full(len(points), 1 / len(points))
    return Mixture(shares, points, vectors / values[:, None] @ vectors.mT)


def _swapped(point: Floats, pair: tuple[int, ...]) -> Floats:
    swapped = point.copy()
    swapped[list(pair)] = point[list(pair[::-1])]
    return swapped


def _maximise(target: Target, starts: Floats) -> tuple[Floats, Floats]:
    """The best of the starts' summits and their log densities, by Levenberg-Marquardt steps."""

    def height(points: Floats) -> Floats:
        return target.log_likelihood(points) + log_prior(points)

    points, heights, damping = starts, height(starts), np.ones(len(starts))
    idle = np.zeros(len(starts))
    for share, steps, patience in _HEATS:
        best = np.argsort(-heights)[: max(int(share * len(starts)), _FEWEST)]
        points, heights, damping, idle = (a[best] for a in (points, heights, damping, idle))
        for _ in range(steps):
            if not len(own := np.flatnonzero(idle < patience)):
                break
            gradient, values, vectors = _axes(target, points[own])
            tried = damping[own, None] * _DAMPINGS
            moves = (
                (gradient[:, None] @ vectors) / (values[:, None] + tried[..., None]) @ vectors.mT
            )
            moves /= np.maximum(np.linalg.norm(moves, axis=2, keepdims=True) / _LONGEST_STEP, 1)
            trials = points[own, None] + moves
            reached = height(trials.reshape(-1, target.dimension)).reshape(tried.shape)
            pick = (np.arange(len(own)), reached.argmax(axis=1))
            rose = reached[pick] > heights[own]
            damping[own] = np.maximum(np.where(rose, tried[pick], 100 * tried[:, -1]), 1e-3)
            idle[own] = np.where(reached[pick] > heights[own] + _PROGRESS_NATS, 0, idle[own] + 1)
            points[own[rose]], heights[own[rose]] = trials[pick][rose], reached[pick][rose]
    return points, heights


def _axes(target: Target, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The log posterior's gradient, and the eigenvalues and vectors of its Fisher information."""
    gradient, information = local_shape(target, points)
    values, vectors = np.linalg.eigh(information)
    return gradient, np.maximum(values, 1), vectors


def local_shape(target: Target, points: Floats) -> tuple[Floats, Floats]:
    """At each point, the log posterior's gradient and its Fisher information."""
    count, d = points.shape
    nudged = points[:, None] + target.nudge * np.vstack([np.zeros(d), np.eye(d)])
    gradient, information = -points, np.tile(np.eye(d), (count, 1, 1))
    with np.errstate(all="ignore"):
        for part, is_residual in zip(
            target.terms(nudged.reshape(-1, d)), (True, False), strict=True
        ):
            terms = part.reshape(count, d + 1, -1)
            slopes = (terms[:, 1:] - terms[:, :1]) / target.nudge
            pull = slopes @ terms[:, 0, :, None] if is_residual else slopes.sum(axis=2)[:, :, None]
            gradient = gradient - pull[:, :, 0]
            information += slopes @ slopes.mT
    undefined = ~np.isfinite(information).all(axis=(1, 2)) | ~np.isfinite(gradient).all(axis=1)
    gradient[undefined], information[undefined] = 0, np.eye(d)
    return gradient, information
