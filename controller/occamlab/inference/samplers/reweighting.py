"""From the evidence and draws under an approximate likelihood to those under the true one."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from occamlab.inference.samplers.evidence import DRAWS, Care, Estimate
from occamlab.inference.samplers.weights import WeightedSample, effective_size, normalise, resample
from occamlab.numerics.batching import Floats

_BATCH, _MOST_BATCHES = 512, 12
# Errors in nats: one that is never worth lowering, one that will do after a few batches, one at
# which a few weights make the mean, one that more draws cannot cure, and the largest to be stated.
_NEGLIGIBLE, _TOLERABLE, _LARGE, _INCURABLE, _HOPELESS = 0.005, 0.15, 0.2, 0.5, 1e3
_FEW_BATCHES = 3
# Weights that are worth this share of their number are mostly the estimates' own noise, and would
# change the posterior by less than resampling from so few draws does.
_EVEN_SHARE, _FEWEST_EFFECTIVE = 0.7, 200


def reweight(
    estimate: Estimate,
    log_correction: Callable[[Floats], Floats],
    care: Care,
    rng: np.random.Generator,
) -> Estimate:
    """The estimate for another likelihood, whose ratio to this one ``log_correction`` estimates.

    The evidence is multiplied by the posterior mean of that ratio. Draws are added until its error
    is about as small as the estimate's own, or more of them no longer pay.
    """
    draws = np.resize(estimate.draws, (DRAWS, estimate.draws.shape[1]))
    sample = WeightedSample(draws[:0], np.empty(0))
    for batch in range(1, 1 + (1 if care == Care.ROUGH else _MOST_BATCHES)):
        points = draws[(len(sample.points) + np.arange(_BATCH)) % DRAWS]
        sample += WeightedSample(points, log_correction(points))
        if not np.isfinite(sample.log_weights).any():
            continue
        enough = max(estimate.standard_error * (2 if batch > 1 else 0.5), _NEGLIGIBLE)
        if batch >= _FEW_BATCHES and care != Care.PRECISE:
            enough = max(enough, _TOLERABLE)
        error = sample.standard_error
        if error <= enough or (len(sample.points) >= DRAWS and error > _INCURABLE):
            break
    if not np.isfinite(sample.log_weights).any():
        return replace(estimate, converged=False)
    weights = normalise(sample.log_weights)
    if _FEWEST_EFFECTIVE < effective_size(weights) < _EVEN_SHARE * len(weights):
        draws = sample.points[resample(weights, DRAWS, rng)]
    if error > _LARGE:
        # The weights' scatter then understates the error of their mean.
        error = max(error, abs(sample.log_evidence - np.median(sample.log_weights)) / 2)
    return replace(
        estimate,
        log_evidence=estimate.log_evidence + sample.log_evidence,
        standard_error=math.hypot(estimate.standard_error, min(error, _HOPELESS)),
        draws=draws[: len(estimate.draws)],
    )
