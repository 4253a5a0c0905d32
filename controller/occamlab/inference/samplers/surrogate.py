"""A cheap stand-in for a likelihood whose cost grows with the plates.

A posterior is bent by the way in which parameters become predictions. As a function of the
predictions, the log likelihood is nearly quadratic, with a curvature that depends on the sizes of
the noise and the effects. With x the principal components of a few predictions and s those sizes,

    log likelihood ≈ quadratic(x, s) + Σ_j tanh(s_j / 2) · quadratic_j(x).

The coefficients are regressed on about two thousand evaluations, as in response-surface methods
(Bliznyuk et al., 2008). The stand-in only chooses where the likelihood is evaluated, so its error
does not enter the result.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from occamlab.inference.samplers.target import Target, log_prior
from occamlab.numerics.batching import Floats

# Components that enter the quadratic, and those whose curvature changes with the sizes.
_MOST_COMPONENTS, _MOST_BENT = 16, 8
# A component that moves all the predictions together by less than this, in units of the noise,
# hardly changes the likelihood.
_FAINTEST = 0.02
# An evaluation counts less as its log posterior falls this many nats below the typical ones',
# which are the best quarter, or this many. With this share of the full weight it still covers.
_FALL, _TYPICAL, _COVERING = 20.0, 256, 0.03
_MOST_FITTED, _NEGLIGIBLE = 3000, 1e-9
# Ridge penalties, in units of the number of evaluations. Products of sizes are mostly negligible.
_LIGHT, _MODERATE, _HEAVY = 1e-6, 1e-2, 1e-1


class Surrogate:
    """The evaluations of a target so far, from which a stand-in can be fitted.

    Its predictions are chosen to tell apart the ``typical`` draws, (N, d).
    """

    def __init__(self, target: Target, typical: Floats) -> None:
        assert target.reduction is not None
        self._target = target
        self._predict, self._sizes = target.reduction(typical)
        self._points, self._values = np.empty((0, target.dimension)), np.empty(0)

    def evaluate(self, points: Floats) -> Floats:
        """The target's log likelihood at ``points``, (N, d), which the next fit will use too."""
        values = self._target.log_likelihood(points)
        defined = np.isfinite(values)
        self._points = np.vstack([self._points, points[defined]])
        self._values = np.concatenate([self._values, values[defined]])
        return values

    @property
    def can_fit(self) -> bool:
        """Whether enough evaluations were finite."""
        return len(self._values) >= 2 * _TYPICAL

    def fit(self) -> Callable[[Floats], Floats]:
        """The stand-in's log likelihood, for points of shape (N, d)."""
        heights = self._values + log_prior(self._points)
        top = np.sort(heights)[-min(len(heights) // 4 + 1, _TYPICAL)]
        weights = (1 + np.maximum(top - heights, 0) / _FALL) ** -4
        used = np.flatnonzero(weights > _NEGLIGIBLE)[-_MOST_FITTED:]
        points, values, weights = self._points[used], self._values[used], weights[used]
        weights /= weights.sum()
        predict, sizes = self._predict, self._sizes
        predictions, own = np.nan_to_num(predict(points)), points[:, sizes]
        components = _Coordinates(predictions, weights, _principal_axes(predictions, weights))
        scales = _Coordinates(own, weights, np.eye(len(sizes)))
        polynomial = _Polynomial(components(predictions)[0], scales(own)[0], values, weights)

        def log_likelihood(points: Floats) -> Floats:
            with np.errstate(all="ignore"):
                x, x_beyond = components(predict(points))
                s, s_beyond = scales(points[:, sizes])
                values = polynomial(x, s) - 0.5 * (x_beyond + s_beyond)
            return np.where(np.isfinite(values), values, -np.inf)

        return log_likelihood


def _principal_axes(predictions: Floats, weights: Floats) -> Floats:
    """The directions, (k, components), in which the predictions vary enough to matter."""
    offsets = (predictions - weights @ predictions) * np.sqrt(weights)[:, None]
    _, spreads, axes = np.linalg.svd(offsets, full_matrices=False)
    return axes[: np.clip((spreads > _FAINTEST).sum(), 1, _MOST_COMPONENTS)].T


class _Coordinates:
    """Standard scores along ``axes``, kept within the range that the evaluations cover."""

    def __init__(self, values: Floats, weights: Floats, axes: Floats) -> None:
        self._centre = weights @ values
        scores = (values - self._centre) @ axes
        self._axes = axes / (np.sqrt(weights @ scores**2) + 1e-100)
        covered = ((values - self._centre) @ self._axes)[weights > weights.max() * _COVERING]
        self._low, self._high = covered.min(axis=0), covered.max(axis=0)

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        """The scores, (N, k), and the squared distance by which they were out of range, (N,)."""
        scores = (values - self._centre) @ self._axes
        kept = np.clip(scores, self._low, self._high)
        scores -= kept
        return kept, np.einsum("nk,nk->n", scores, scores)


class _Polynomial:
    """The stand-in's formula, fitted to ``values``, (N,), by weighted ridge regression."""

    def __init__(self, x: Floats, s: Floats, values: Floats, weights: Floats) -> None:
        left, right = self._factors(x, s)
        count, sizes, bent = left.shape[1], s.shape[1], min(x.shape[1], _MOST_BENT)
        i, j = np.triu_indices(count)
        a, b = np.triu_indices(bent)
        products = x[:, a] * x[:, b] - (a == b)
        features = np.hstack(
            [
                left[:, i] * left[:, j],
                right,
                right**2,
                (right[:, :, None] * products[:, None]).reshape(len(x), sizes * len(a)),
            ]
        )
        is_mixed = (i > 0) & (i != j) & (j >= count - sizes)
        penalties = np.concatenate(
            [
                np.where(is_mixed, _MODERATE, _LIGHT),
                np.full(2 * sizes, 100 * _LIGHT),
                np.full(sizes * len(a), _HEAVY),
            ]
        )
        self._mean = weights @ values
        features *= np.sqrt(weights)[:, None]
        gram = features.T @ features + np.diag(penalties)
        found = linalg.solve(
            gram, ((values - self._mean) * np.sqrt(weights)) @ features, assume_a="pos"
        )
        square, self._odd, self._even, bends = np.split(found, np.cumsum([len(i), sizes, sizes]))
        self._square, self._bends = np.zeros((count, count)), np.zeros((bent, sizes, bent))
        self._square[i, j], self._bends[a, :, b] = square, bends.reshape(sizes, len(a)).T
        self._odd = self._odd - np.einsum("asa->s", self._bends)

    def __call__(self, x: Floats, s: Floats) -> Floats:
        left, right = self._factors(x, s)
        first = x[:, : len(self._bends)]
        pulls = np.tensordot(first, self._bends, 1)
        by_size = self._odd + self._even * right + np.einsum("nsb,nb->ns", pulls, first)
        return (
            self._mean
            + np.einsum("ni,ni->n", left @ self._square, left)
            + np.einsum("ns,ns->n", by_size, right)
        )

    @staticmethod
    def _factors(x: Floats, s: Floats) -> tuple[Floats, Floats]:
        return np.hstack([np.ones((len(x), 1)), x, s]), 2 * np.tanh(s / 2)
