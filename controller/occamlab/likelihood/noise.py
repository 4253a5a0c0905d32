"""The distribution of one well's standardised error: normal, Student's t, or a blend."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from scipy import special

from occamlab.campaign.schema import Noise
from occamlab.numerics.batching import Floats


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

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.standard_normal(shape)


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

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.standard_t(self._df, shape)


@dataclass(frozen=True)
class Blend:
    """Shifted and stretched copies of ``base``. Arrays are components by wells by draws."""

    base: Normal
    shares: Floats
    offsets: Floats
    widths: Floats

    def __getitem__(self, wells: Any) -> Self:
        parts = (self.shares, self.offsets, self.widths)
        return type(self)(self.base, *(part[:, wells] for part in parts))

    def log_density(self, errors: Floats) -> Floats:
        _, parts, top = self._parts(errors)
        return top + np.log(parts.sum(axis=0))

    def log_above(self, errors: Floats) -> Floats:
        tails = self.base.log_above((errors - self.offsets) / self.widths)
        return special.logsumexp(tails, b=self.shares, axis=0)

    def derivatives(self, errors: Floats) -> tuple[Floats, Floats]:
        """``-d log density / d error``, and a curvature with which a Newton step is safe."""
        own, parts, _ = self._parts(errors)
        weights = parts / parts.sum(axis=0) * self.base.weight(own) / self.widths
        return (weights * own).sum(axis=0), (weights / self.widths).sum(axis=0)

    def _parts(self, errors: Floats) -> tuple[Floats, Floats, Floats]:
        """Each component's own error, and its density in units of ``exp`` of the third array."""
        own = (errors - self.offsets) / self.widths
        logs = self.base.log_density(own)
        top = logs.max(axis=0)
        # Single precision is ample for a learnt density, and its exponential is much faster.
        parts = np.exp(np.maximum(logs - top, -60, dtype=np.float32))
        return own, parts * self.shares / self.widths, top


@cache
def _tail_table(df: float) -> tuple[Floats, Floats]:
    """The tail is too slow to compute for every draw. Its log is nearly straight in asinh."""
    grid = np.sinh(np.linspace(-3.5, 3.5, 8001)) * 1.5
    return grid, np.log(np.maximum(special.stdtr(df, -np.sinh(grid)), np.finfo(float).tiny))


def error_distribution(noise: Noise) -> Normal:
    return StudentT(noise.df) if noise.heavy_tailed else Normal()
