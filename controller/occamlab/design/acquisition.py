"""Bayesian optimisation of a costly, noisy function over a set of points."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from occamlab.numerics.batching import Floats


def maximise(
    function: Callable[[int], float], points: Floats, start: int, acquisitions: int
) -> tuple[int, GaussianProcessRegressor]:
    """Find the best row of ``points``, and give it with the Gaussian process of all those tried.

    Row ``start`` is tried first. Each of the ``acquisitions`` that follow maximises the expected
    improvement (Jones et al., 1998). The points, (N, D), should span about one unit each way.
    """
    tried = [start]
    values = [function(tried[0])]
    for _ in range(min(acquisitions, len(points) - 1)):
        mean, spread = _fit(points[tried], values).predict(points, return_std=True)
        lead = (mean - max(values)) / spread
        improvement = spread * (lead * stats.norm.cdf(lead) + stats.norm.pdf(lead))
        improvement[tried] = -np.inf
        tried.append(int(improvement.argmax()))
        values.append(function(tried[-1]))
    return tried[int(np.argmax(values))], _fit(points[tried], values)


def _fit(points: Floats, values: list[float]) -> GaussianProcessRegressor:
    # A handful of points cannot fix the kernel, so its bounds are tight, and often reached.
    kernel = Matern(0.3, (0.15, 1.0), nu=2.5) + WhiteKernel(0.01, (1e-3, 0.3))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(points, values)
