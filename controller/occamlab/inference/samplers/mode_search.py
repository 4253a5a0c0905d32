"""A search for the posterior's modes, by optimisation from many starting points.

Annealing can walk past a mode that is narrow but far higher than the rest, as when an inferred
sigma first explains the data as noise. Everything after would then agree on a wrong answer.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from occamlab.inference.samplers.target import Target
from occamlab.numerics.batching import Floats, Indices

# The optimiser takes finite differences and factors a matrix, which rules out more unknowns.
MAX_DIMENSION = 200
# Starting points: so many divided by the unknowns, within limits. The best share of them go on
# from each stage of so many steps to the next, and at least so many.
_START_BUDGET, _MIN_STARTS, _MAX_STARTS = 600, 24, 120
_STAGES, _KEPT_SHARE, _MIN_KEPT = (20, 40), 0.25, 6
_POLISHING_STEPS = 100
# A point has converged after so many steps in a row that gain less than so many nats.
_PATIENCE, _MIN_GAIN = 3, 0.03
_DAMPINGS = np.array([0.05, 1, 30])
_MAX_STEP = 1.0
_MAX_MODES = 24
# Modes this many nats below the highest are dropped, and those this many sigmas apart are one.
_MAX_DEFICIT, _MIN_DISTANCE = 15.0, 4.0
# An unknown is informed where the data narrow it at least about threefold.
_INFORMED = 10.0
# Parameters can trade places if, where all are equal, their slopes have this correlation.
_ALIKE = 0.99


@dataclass(frozen=True)
class Mode:
    """A maximum, its log posterior density, and the eigenvalues and vectors of its curvature."""

    point: Floats
    height: float
    curvatures: Floats
    axes: Floats

    @property
    def root(self) -> Floats:
        """A root of the covariance of Laplace's approximation."""
        return self.axes / np.sqrt(np.maximum(self.curvatures, 1e-13 * self.curvatures[-1]))

    def holds(self, point: Floats) -> bool:
        """Whether a point lies on this mode."""
        offset = (point - self.point)[: len(self.axes)]
        return bool((offset @ self.axes) ** 2 @ self.curvatures < _MIN_DISTANCE**2)


def find_modes(target: Target, draws: Floats, rng: np.random.Generator) -> list[Mode]:
    """The highest modes first, from prior draws, from some of ``draws`` and from mirror images."""
    count = int(np.clip(_START_BUDGET // target.dimension, _MIN_STARTS, _MAX_STARTS))
    starts = rng.standard_normal((count, target.dimension))
    starts[:, target.core :] = draws[:, target.core :].mean(axis=0)
    starts = np.vstack([starts, draws[:: 4 * len(draws) // count + 1]])
    rough = (target.pilot or target).near(draws)
    modes: list[Mode] = []
    while len(starts) and len(modes) < _MAX_MODES:
        known = len(modes)
        for mode in _maximise(target, rough, starts, modes):
            is_high = all(mode.height > other.height - _MAX_DEFICIT for other in modes)
            if is_high and not any(other.holds(mode.point) for other in modes):
                modes.append(mode)
        # The images of a mode that is no tie for the highest are not worth following.
        top = max((mode.height for mode in modes), default=0.0)
        tied = [mode for mode in modes[known:] if mode.height > top - 3]
        images = (image for mode in tied for image in _images(rough, mode, count // len(tied)))
        starts = np.array([p for p in images if not any(mode.holds(p) for mode in modes)])
    return sorted(modes, key=lambda mode: -mode.height)[:_MAX_MODES]


def _images(target: Target, mode: Mode, most: int) -> Iterator[Floats]:
    """Points that may lie on a mirror image of the mode, the likeliest first.

    Terms that can trade places, such as two exponentials, are equal where all the unknowns are, and
    there their parameters move the residuals alike. Only informed unknowns can give separate modes,
    so those that the data say nothing of cost nothing, however many they are.
    """
    d = target.dimension
    informed = np.flatnonzero((mode.axes**2 @ mode.curvatures)[: target.core] > _INFORMED)
    # Not zero, where a parameter with a normal prior would switch its term off.
    nudged = 0.1 + target.nudge * np.vstack([np.zeros(d), np.eye(d)[informed]])
    with np.errstate(all="ignore"):
        residuals = target.least_squares(nudged)[0]
        slopes = residuals[1:] - residuals[0]
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
        likeness = np.nan_to_num(np.abs(slopes @ slopes.T))
    pairs = sorted(combinations(range(len(informed)), 2), key=lambda pair: -likeness[pair])

    def swapped(chosen: Iterable[tuple[int, int]]) -> Floats:
        order: Indices = np.arange(d)
        for first, second in (informed[list(pair)] for pair in chosen):
            if (order[first], order[second]) == (first, second):
                order[[first, second]] = second, first
        return target.swapped(mode.point, order)

    def every_image() -> Iterator[Floats]:
        if len(alike := [pair for pair in pairs if likeness[pair] > _ALIKE]) > 1:
            yield swapped(alike)
        yield from (swapped([pair]) for pair in pairs[: len(informed)])
        yield from (np.where(np.arange(d) == index, -1, 1) * mode.point for index in informed)
        yield from (swapped([pair]) for pair in pairs[len(informed) :])

    return islice(every_image(), most)


def _maximise(target: Target, rough: Target, points: Floats, known: list[Mode]) -> list[Mode]:
    """The best of the new maxima that the points lead to, the highest first.

    The first stages climb the ``rough`` target, and leave the nuisance unknowns where they are.
    """
    for steps in _STAGES:
        # Many starting points reach one mode, and must not crowd out those that reach another.
        reached = _modes_at(rough, *_climb(rough, points, target.core, steps), target.core)
        kept: list[Mode] = []
        for mode in reached:
            if not any(other.holds(mode.point) for other in (*known, *kept)):
                kept.append(mode)
        kept = kept[: max(int(_KEPT_SHARE * len(points)), _MIN_KEPT)]
        if not len(points := np.array([mode.point for mode in kept])):
            return []
    points = points[[mode.height > reached[0].height - 2 * _MAX_DEFICIT for mode in kept]]
    if not len(points):
        return []
    target = target.near(points)
    return _modes_at(
        target, *_climb(target, points, target.dimension, _POLISHING_STEPS), target.dimension
    )


def _modes_at(target: Target, points: Floats, heights: Floats, free: int) -> list[Mode]:
    _, curvatures, axes = _local_shape(target, points, free)
    order = [index for index in np.argsort(-heights) if np.isfinite(heights[index])]
    return [Mode(points[i], heights[i], curvatures[i], axes[i]) for i in order]


def _climb(target: Target, points: Floats, free: int, steps: int) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt steps in the first ``free`` unknowns. Gives the points and heights."""
    points, heights = points.copy(), target.log_posterior(points)
    damping, idle = np.ones(len(points)), np.zeros(len(points))
    for _ in range(steps if free else 0):
        if not len(rows := np.flatnonzero(idle < _PATIENCE)):
            break
        gradient, curvatures, axes = _local_shape(target, points[rows], free)
        tried = damping[rows, None] * _DAMPINGS
        moves = (gradient[:, None] @ axes) / (curvatures[:, None] + tried[..., None]) @ axes.mT
        moves /= np.maximum(np.linalg.norm(moves, axis=2, keepdims=True) / _MAX_STEP, 1)
        trials = np.repeat(points[rows, None], len(_DAMPINGS), axis=1)
        trials[..., :free] += moves
        reached = target.log_posterior(trials.reshape(-1, target.dimension)).reshape(tried.shape)
        best = (np.arange(len(rows)), reached.argmax(axis=1))
        rose = reached[best] > heights[rows]
        damping[rows] = np.maximum(np.where(rose, tried[best], 100 * tried[:, -1]), 1e-3)
        idle[rows] = np.where(reached[best] > heights[rows] + _MIN_GAIN, 0, idle[rows] + 1)
        points[rows[rose]], heights[rows[rose]] = trials[best][rose], reached[best][rose]
    return points, heights


def _local_shape(target: Target, points: Floats, free: int) -> tuple[Floats, Floats, Floats]:
    """The log posterior's gradient, and the eigenvalues and vectors of its Fisher information.

    They are ``-z - Jᵀ r`` and ``I + Jᵀ J``, with the Jacobian J of the residuals r in the first
    ``free`` unknowns taken by finite differences.
    """
    nudged = points[:, None] + target.nudge * np.eye(free + 1, target.dimension, -1)
    with np.errstate(all="ignore"):
        residuals, log_scales = (
            terms.reshape(len(points), free + 1, terms.shape[1])
            for terms in target.least_squares(nudged.reshape(-1, target.dimension))
        )
        slopes, growths = ((a[:, 1:] - a[:, :1]) / target.nudge for a in (residuals, log_scales))
        pull = (slopes @ residuals[:, 0, :, None])[:, :, 0] + growths.sum(axis=2)
        information = np.eye(free) + slopes @ slopes.mT + growths @ growths.mT
    undefined = ~np.isfinite(information).all(axis=(1, 2)) | ~np.isfinite(pull).all(axis=1)
    pull[undefined], information[undefined] = 0, np.eye(free)
    curvatures, axes = np.linalg.eigh(information)
    return -points[:, :free] - pull, np.maximum(curvatures, 1), axes
