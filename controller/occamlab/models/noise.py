"""The distribution of one well's standardised error: normal, or Student's t."""

from functools import cache

import numpy as np
from scipy import special

from occamlab.campaign.schema import Noise
from occamlab.models.blocks import Floats


class Normal:
    gaussian = True
    # Information on the location in one well, relative to a normal's of the same scale.
    information = 1.0

    def log_density_sum(self, errors: Floats) -> Floats:
        """Summed over wells, the first axis."""
        return -0.5 * (
            np.einsum("w...,w...->...", errors, errors) + len(errors) * np.log(2 * np.pi)
        )

    def log_density(self, errors: Floats) -> Floats:
        return self.log_density_sum(errors[None])

    def weight(self, errors: Floats) -> Floats:
        """``-d log density / d error``, divided by the error."""
        return np.ones_like(errors)

    def curvature(self, errors: Floats) -> Floats:
        """``-d² log density / d error²``, or zero where that is negative."""
        return np.ones_like(errors)

    def log_above(self, errors: Floats) -> Floats:
        """The log probability of an error larger than this."""
        return special.log_ndtr(-errors)


class StudentT(Normal):
    gaussian = False

    def __init__(self, df: float) -> None:
        self._df = df
        self.information = (df + 1) / (df + 3)
        self._constant = -0.5 * np.log(df) - special.betaln(0.5, df / 2)

    def log_density_sum(self, errors: Floats) -> Floats:
        terms = errors * errors
        terms /= self._df
        terms += 1
        # One logarithm serves eight wells; their product overflows only past 1e19 sigma.
        logs = sum(np.log(terms[i : i + 8].prod(axis=0)) for i in range(0, len(terms), 8))
        return len(errors) * self._constant - (self._df + 1) / 2 * logs

    def weight(self, errors: Floats) -> Floats:
        return (self._df + 1) / (self._df + errors * errors)

    def curvature(self, errors: Floats) -> Floats:
        weight = self.weight(errors)
        return np.maximum(weight * (2 * self._df / (self._df + 1) * weight - 1), 0)

    def log_above(self, errors: Floats) -> Floats:
        return np.interp(np.arcsinh(errors), *_tail_table(self._df))


@cache
def _tail_table(df: float) -> tuple[Floats, Floats]:
    """The tail is too slow to compute for every draw. Its log is nearly straight in asinh."""
    grid = np.sinh(np.linspace(-3.5, 3.5, 8001)) * 1.5
    return grid, np.log(np.maximum(special.stdtr(df, -np.sinh(grid)), np.finfo(float).tiny))


def error_distribution(noise: Noise) -> Normal:
    return StudentT(noise.df) if noise.heavy_tailed else Normal()
