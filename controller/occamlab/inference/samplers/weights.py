"""Importance weights: their mean, how many draws they are worth, resampling, and their tail.

The draws lie along the last axis, so that each row can be a replicate of its own.
"""

from dataclasses import dataclass

import numpy as np

from occamlab.numerics.batching import Floats, Indices

# Stands for the log of zero, so that a row with no weight at all gives no NaN.
_LOG_ZERO = -1e300
# In nats. A replicate that is further below the highest counts as this far.
_MAX_LOG_SCATTER = 30.0
_MAX_PARETO_K = 10.0


@dataclass(frozen=True)
class WeightedDraws:
    """R replicates of n draws each: their ``points``, (R * n, d), and ``log_weights``, (R, n)."""

    points: Floats
    log_weights: Floats

    @property
    def replicates(self) -> Floats:
        """Each replicate's log mean weight, (R,)."""
        return log_mean(self.log_weights)

    @property
    def log_evidence(self) -> float:
        """The log of the mean of all the weights."""
        return max(float(log_mean(self.replicates)), _LOG_ZERO)

    @property
    def standard_error(self) -> float:
        """The log evidence's standard error, from the scatter of the replicates.

        So few cannot show a heavy tail. If their logs are normal with the variance s², the log
        evidence lies s² / 2 above their mean, and the error of that is taken where it is larger.
        """
        logs, count = self.replicates, len(self.log_weights)
        if not np.isfinite(logs).any():
            return _MAX_LOG_SCATTER**2
        variance = np.maximum(logs - logs.max(), -_MAX_LOG_SCATTER).var(ddof=1)
        of_mean = normalise(logs).std(ddof=1) * np.sqrt(count)
        return float(max(of_mean, np.sqrt(variance / count + variance**2 / (2 * (count - 1)))))

    def balanced_weights(self) -> Floats:
        """The normalised weights, (R * n,), flattened until half of the replicates count."""
        logs = np.maximum(self.replicates, _LOG_ZERO)
        shares = normalise(largest_power(logs, 1.0, 0.5) * logs)
        return (shares[:, None] * normalise(self.log_weights)).ravel()


def log_mean(log_weights: Floats) -> Floats:
    """The log of the mean of ``exp(log_weights)``."""
    top = np.maximum(log_weights.max(axis=-1), _LOG_ZERO)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(log_weights - top[..., None]).mean(axis=-1))


def normalise(log_weights: Floats) -> Floats:
    """The weights, scaled to add up to one."""
    logs = np.maximum(log_weights, _LOG_ZERO)
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_size(weights: Floats) -> Floats:
    """How many equally weighted draws the normalised weights are worth: ``1 / sum(w ** 2)``."""
    return 1 / (weights**2).sum(axis=-1)


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """For each row of normalised weights in turn, ``count`` indices into the flattened array.

    The resampling is systematic, and the copies of a draw follow each other.
    """
    rows = weights.size // weights.shape[-1]
    places = np.arange(rows)[:, None] + (rng.random((rows, 1)) + np.arange(count)) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), places.ravel()), weights.size - 1)


def largest_power(
    log_ratios: Floats, most: float, share: float, weights: Floats | None = None
) -> float:
    """The power of the ratios, up to ``most``, that leaves the draws ``share`` of their worth.

    With the draws' present ``weights``, that share is the conditional effective sample size of
    Zhou, Johansen and Aston (2016). Draws whose ratio is zero are not counted.
    """
    logs = np.maximum(log_ratios, _LOG_ZERO)
    logs = logs - logs.max(axis=-1, keepdims=True)
    present = np.where(logs > _LOG_ZERO / 2, 1.0 if weights is None else weights, 0.0) + 1e-300

    def is_gentle(power: float) -> bool:
        ratios = np.exp(power * logs)
        total, first, second = (
            a.sum(axis=-1) for a in (present, present * ratios, present * ratios**2)
        )
        return bool(np.mean(total / first * second / first) <= 1 / share)

    if is_gentle(most):
        return most
    low, high = -700.0, np.log(most)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if is_gentle(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def pareto_k(weights: Floats) -> float:
    """The shape of a generalised Pareto fitted to the largest weights.

    Above 0.5 the weights have no variance, and above 0.7 their mean cannot be trusted (Vehtari
    et al., Pareto smoothed importance sampling). The fit is that of Zhang and Stephens (2009).
    """
    count = int(3 * np.sqrt(len(weights)))
    largest = np.sort(weights)[-count - 1 :]
    excess = largest[1:] - largest[0]
    quartile = excess[count // 4]
    if quartile <= 1e-9 * largest[0] + 1e-100:
        return 0.0 if largest[0] > 1e-100 else _MAX_PARETO_K
    grid = np.arange(1, 51)
    rates = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = normalise(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float(min(np.log1p(-rate * excess).mean(), _MAX_PARETO_K))
