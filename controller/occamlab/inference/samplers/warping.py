"""A monotone map of each unknown that makes the posterior as nearly normal as such maps can.

A posterior that presses on a bound is skewed, and two parameters that trade against each other lie
on a curve. Stretching each axis straightens much of that, as in a Gaussian copula. The slope of a
map y = w(z) is linear between knots, and constant beyond them. The slopes at the knots maximise the
likelihood of the draws under a normal distribution of y,

    mean of Σ_i log w_i'(z_i)  -  log det cov(y) / 2,

so a ridge that is already straight is left straight.
"""

from typing import Self

import numpy as np
from scipy.special import ndtr

from occamlab.numerics.batching import Floats, Indices

_KNOT_QUANTILES = ndtr(np.linspace(-2.25, 2.25, 7))
_MAX_DRAWS, _MAX_ITERATIONS = 2000, 40
# The penalty on the squared steps between neighbouring log slopes, in nats for each draw.
_SMOOTHING = 0.01


class Warp:
    """The maps of d unknowns, from their ``knots`` and their ``slopes`` there, (d, K)."""

    def __init__(self, knots: Floats, slopes: Floats) -> None:
        gaps, zeros = np.diff(knots), np.zeros((len(knots), 1))
        rises = gaps * (slopes[:, 1:] + slopes[:, :-1]) / 2
        self._knots, self._images = knots, np.hstack([zeros, np.cumsum(rises, axis=1)])
        # By piece, of which one lies before the first knot: where it starts, and how it goes on.
        self._start, self._image, self._slope = (
            np.hstack([values[:, :1], values]).ravel() for values in (knots, self._images, slopes)
        )
        self._bend = np.hstack([zeros, np.diff(slopes) / gaps, zeros]).ravel()

    @classmethod
    def fit(cls, draws: Floats) -> Self:
        """The maps that suit these draws, (N, d)."""
        from scipy.optimize import minimize  # It is slow to load.

        values = draws[:: len(draws) // _MAX_DRAWS + 1].T
        d, count, size = *values.shape, len(_KNOT_QUANTILES)
        spreads = values.std(axis=1, keepdims=True) + 1e-12
        # Copies of one draw must not make two knots coincide.
        knots = np.quantile(values, _KNOT_QUANTILES, axis=1).T
        knots += 0.01 * spreads * (np.arange(size) - size // 2)
        hats, areas = _basis(values, knots)
        areas = (areas - areas.mean(axis=2, keepdims=True)) / spreads[:, :, None]
        areas = areas.reshape(d * size, count)
        gram = (areas @ areas.T / count).reshape(d, size, d, size)

        def loss(flat: Floats) -> tuple[float, Floats]:
            logs = flat.reshape(d, size)
            slopes, steps = np.exp(logs), np.diff(logs)
            half = np.einsum("iajb,jb->iaj", gram, slopes)
            covariance = np.einsum("ia,iaj->ij", slopes, half) * (1 + 1e-10 * np.eye(d))
            covariance += 1e-30 * np.eye(d)
            at_draws = (slopes[:, None] @ hats)[:, 0]
            value = np.linalg.slogdet(covariance)[1] / 2 - np.log(at_draws).sum() / count
            gradient = np.einsum("iaj,ij->ia", half, np.linalg.inv(covariance))
            gradient -= (hats @ (1 / at_draws)[:, :, None])[:, :, 0] / count
            gradient = gradient * slopes - _SMOOTHING * np.diff(steps, prepend=0, append=0)
            return value + _SMOOTHING / 2 * (steps**2).sum(), gradient.ravel()

        limits = {"bounds": [(-4, 4)] * (d * size), "options": {"maxiter": _MAX_ITERATIONS}}
        logs = minimize(loss, np.zeros(d * size), jac=True, method="L-BFGS-B", **limits).x
        return cls(knots, np.exp(logs.reshape(d, size)))

    def forward(self, normals: Floats) -> tuple[Floats, Floats]:
        """The images of ``normals``, (N, d), and the maps' slopes there."""
        piece = _pieces(normals, self._knots)
        offset, first = normals - self._start[piece], self._slope[piece]
        slopes = first + self._bend[piece] * offset
        return self._image[piece] + offset * (first + slopes) / 2, slopes

    def inverse(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The normals with these images, and the maps' first and second derivatives there."""
        piece = _pieces(points, self._images)
        rise, first, bends = points - self._image[piece], self._slope[piece], self._bend[piece]
        slopes = np.sqrt(first * first + 2 * bends * rise)
        return self._start[piece] + 2 * rise / (first + slopes), slopes, bends


def _pieces(points: Floats, knots: Floats) -> Indices:
    """The piece in which each value lies, counting through the unknowns."""
    passed = sum((points > column).view(np.int8) for column in knots.T)
    return passed + np.arange(len(knots)) * (knots.shape[1] + 1)


def _basis(values: Floats, knots: Floats) -> tuple[Floats, Floats]:
    """For a slope of 1 at one knot and 0 at the rest, the slope and the map, (d, K, N)."""
    gaps = np.diff(knots)[:, :, None]
    passed = np.clip((values[:, None] - knots[:, :-1, None]) / gaps, 0, 1)
    hats = -np.diff(passed, axis=1, prepend=1, append=0)
    areas = np.zeros_like(hats)
    areas[:, 1:] = passed**2 / 2 * gaps
    areas[:, :-1] += passed * gaps - areas[:, 1:].copy()
    areas[:, 0] += np.minimum(values - knots[:, :1], 0)
    areas[:, -1] += np.maximum(values - knots[:, -1:], 0)
    return hats, areas
