"""The distribution of one well's standardised error: normal, Student's t, or a blend."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from occamlab.campaign.schema import Noise
from occamlab.numerics.batching import Floats


class Normal:
    """The standard normal distribution."""

    gaussian = True
    # Information on the location in one well, relative to a normal's of the same scale.
    information = 1.0
    variance = 1.0

    def log_density_sum(self, errors: Floats) -> Floats:
        """The log density, summed over the first axis."""
        return -0.5 * (
            np.einsum("w...,w...->...", errors, errors) + len(errors) * np.log(2 * np.pi)
        )

    def log_density(self, errors: Floats) -> Floats:
        """The log density of each error."""
        return self.log_density_sum(errors[None])

    def weight(self, errors: Floats, blur: float = 0.0) -> Floats:
        """``-d log density / d error``, divided by the error.

        With ``blur``, the log density is first averaged over normal noise of that variance.
        """
        return np.ones_like(errors)

    def curvature(self, errors: Floats, blur: float = 0.0) -> Floats:
        """``-d² log density / d error²``."""
        return np.ones_like(errors)

    def log_above(self, errors: Floats) -> Floats:
        """The log probability of an error larger than this."""
        return special.log_ndtr(-errors)

    def with_log_above(self, log_above: Floats) -> Floats:
        """The inverse of ``log_above``."""
        return -special.ndtri_exp(log_above)

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draw errors."""
        return rng.standard_normal(shape)


class StudentT(Normal):
    """Student's t distribution with ``df`` degrees of freedom and a scale of one."""

    gaussian = False

    def __init__(self, df: float) -> None:
        self._df = df
        self.information = (df + 1) / (df + 3)
        self.variance = df / (df - 2)
        self._constant = -0.5 * np.log(df) - special.betaln(0.5, df / 2)

    def log_density_sum(self, errors: Floats) -> Floats:
        """The log density, summed over the first axis."""
        terms = errors * errors
        terms /= self._df
        terms += 1
        # One logarithm serves eight wells; their product overflows only past 1e19 sigma.
        logs = sum(np.log(terms[i : i + 8].prod(axis=0)) for i in range(0, len(terms), 8))
        return len(errors) * self._constant - (self._df + 1) / 2 * logs

    def weight(self, errors: Floats, blur: float = 0.0) -> Floats:
        """``-d log density / d error``, divided by the error.

        A t density that is blurred is close to a wider one with more degrees of freedom. These two
        agree in their curvature at zero, to first order in ``blur``.
        """
        return (self._df + 1 + 3 * blur) / (self._df + 6 * blur + errors * errors)

    def curvature(self, errors: Floats, blur: float = 0.0) -> Floats:
        """``-d² log density / d error²``, or a little above zero where that is negative."""
        weight, width = self.weight(errors, blur), self._df + 6 * blur
        return weight * np.maximum(2 * width / (width + errors * errors) - 1, 0.1)

    def log_above(self, errors: Floats) -> Floats:
        """The log probability of an error larger than this."""
        return np.interp(np.arcsinh(errors), *_tail_table(self._df))

    def with_log_above(self, log_above: Floats) -> Floats:
        """The inverse of ``log_above``."""
        places, logs = _tail_table(self._df)
        return np.sinh(np.interp(-log_above, -logs, places))

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draw errors."""
        return rng.standard_t(self._df, shape)


@dataclass(frozen=True)
class Blend:
    """Shifted and stretched copies of ``base``. Arrays are components by wells by draws."""

    base: Normal
    shares: Floats
    offsets: Floats
    widths: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The blends of several blocks of draws as one."""
        arrays = zip(*((part.shares, part.offsets, part.widths) for part in parts), strict=True)
        return cls(parts[0].base, *(np.concatenate(blocks, axis=-1) for blocks in arrays))

    def __getitem__(self, wells: Any) -> Self:
        parts = (self.shares, self.offsets, self.widths)
        return type(self)(self.base, *(part[:, wells] for part in parts))

    def log_density(self, errors: Floats) -> Floats:
        """The log density of each error."""
        _, parts, top = self._parts(errors)
        return top + np.log(parts.sum(axis=0))

    def log_above(self, errors: Floats) -> Floats:
        """The log probability of an error larger than this."""
        tails = self.base.log_above((errors - self.offsets) / self.widths)
        return special.logsumexp(tails, b=self.shares, axis=0)

    def derivatives(self, errors: Floats) -> tuple[Floats, Floats]:
        """``-d log density / d error``, and a curvature with which a Newton step is safe."""
        by_component, parts, _ = self._parts(errors)
        weights = parts / parts.sum(axis=0) * self.base.weight(by_component) / self.widths
        return (weights * by_component).sum(axis=0), (weights / self.widths).sum(axis=0)

    def _parts(self, errors: Floats) -> tuple[Floats, Floats, Floats]:
        """Each component's own error, and its density in units of ``exp`` of the third array."""
        by_component = (errors - self.offsets) / self.widths
        logs = self.base.log_density(by_component)
        top = logs.max(axis=0)
        # Single precision is ample for a learnt density, and its exponential is much faster.
        parts = np.exp(np.maximum(logs - top, -60, dtype=np.float32))
        return by_component, parts * self.shares / self.widths, top


@cache
def _tail_table(df: float) -> tuple[Floats, Floats]:
    """The tail is too slow to compute for every draw. Its log is nearly straight in asinh."""
    grid = np.sinh(np.linspace(-3.5, 3.5, 8001)) * 1.5
    return grid, np.log(np.maximum(special.stdtr(df, -np.sinh(grid)), np.finfo(float).tiny))


def error_distribution(noise: Noise) -> Normal:
    """The distribution of a standardised error under this kind of noise."""
    return StudentT(noise.df) if noise.heavy_tailed else Normal()


class WellErrors:
    """The observed ``values``, (M,), on the noise's scale, and the density of their errors.

    The error of a ``censored`` well is at least the one that its value gives. Errors are (M, D). A
    ``blend`` takes the place of the distribution where a method is given one. ``blur`` is about the
    variance that the random effects leave in an error. Scores and weights are averaged over it,
    which centres the effects on their posterior's bulk and not on its peak (Opper and Archambeau,
    2009).
    """

    def __init__(
        self, distribution: Normal, values: Floats, censored: NDArray[np.bool_], blur: float
    ) -> None:
        self._blur = blur
        self.distribution, self.values, self.censored = distribution, values, censored
        self._cut = np.flatnonzero(censored)
        self.is_normal = distribution.gaussian and not len(self._cut)
        self.typical_weights = np.where(censored, 0.5, distribution.information)[:, None]

    def standardise(self, location: Floats, scale: Floats) -> Floats:
        """The errors that a prediction leaves."""
        return (self.values[:, None] - location) / scale

    def log_densities(self, location: Floats, scale: Floats, blend: Blend | None) -> Floats:
        """The log density of each value, or for a censored one the log probability."""
        densities = self._log_densities(self.standardise(location, scale), blend)
        return densities - ~self.censored[:, None] * np.log(scale)

    def log_density_sum(self, errors: Floats, blend: Blend | None) -> Floats:
        """The log density of the errors, summed over wells."""
        if blend:
            return self._log_densities(errors, blend).sum(axis=0)
        if not len(self._cut):
            return self.distribution.log_density_sum(errors)
        above = self.distribution.log_above(errors[self._cut]).sum(axis=0)
        return above + self.distribution.log_density_sum(errors[~self.censored])

    def log_scale_sum(self, scale: Floats) -> Floats:
        """The sum of the log scales of the wells that are not censored."""
        if scale.strides[0] == 0:
            return (len(scale) - len(self._cut)) * np.log(scale[0])
        return np.log(scale[~self.censored]).sum(axis=0)

    def pull(self, errors: Floats) -> Floats:
        """The errors, except that a censored well which is predicted above its limit has none."""
        return (
            np.where(self.censored[:, None] & (errors < 0), 0, errors) if len(self._cut) else errors
        )

    def scores(self, errors: Floats, blend: Blend | None) -> Floats:
        """``-d log density / d error``."""
        scores = (
            blend.derivatives(errors)[0]
            if blend
            else self.distribution.weight(errors, self._blur) * errors
        )
        if len(self._cut):
            scores[self._cut] = self._hazard(errors[self._cut])
        return scores

    def bounding_weights(self, errors: Floats) -> Floats:
        """The curvature of a parabola that lies wholly below each log density, and touches it."""
        weights = self.distribution.weight(errors, self._blur)
        weights[self._cut] = 1
        return weights

    def weights(self, errors: Floats, blend: Blend | None) -> Floats:
        """A positive stand-in for ``-d² log density / d error²``."""
        weights = (
            blend.derivatives(errors)[1]
            if blend
            else self.distribution.curvature(errors, self._blur)
        )
        if len(self._cut):
            censored_errors = errors[self._cut]
            hazard = self._hazard(censored_errors)
            weights[self._cut] = np.clip(
                hazard * (hazard - self.distribution.weight(censored_errors) * censored_errors),
                0,
                1,
            )
        return weights

    def deviance_residuals(self, errors: Floats) -> Floats:
        """Signed values whose squares add up to minus twice the log density, plus a constant."""
        if self.is_normal:
            return errors
        losses = -self._log_densities(errors, None)
        losses[~self.censored] += self.distribution.log_density(np.zeros(1))
        return np.where(errors < 0, -1.0, 1.0) * np.sqrt(2 * np.maximum(losses, 0))

    def _log_densities(self, errors: Floats, blend: Blend | None) -> Floats:
        densities = (blend or self.distribution).log_density(errors)
        if len(self._cut):
            distribution = blend[self._cut] if blend else self.distribution
            densities[self._cut] = distribution.log_above(errors[self._cut])
        return densities

    def _hazard(self, errors: Floats) -> Floats:
        return np.exp(self.distribution.log_density(errors) - self.distribution.log_above(errors))
