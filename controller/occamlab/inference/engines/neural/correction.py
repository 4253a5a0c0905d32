"""A simulator that is not random has a known likelihood wherever it is called.

The networks then only have to find the posterior. Importance sampling from there, with a call of
the simulator for each draw, takes their error out of the evidence.
"""

from dataclasses import replace

import numpy as np

from occamlab.inference.engines.request import Request
from occamlab.inference.engines.sampling import target_of
from occamlab.inference.samplers.evidence import DRAWS, Estimate
from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import log_prior
from occamlab.inference.samplers.tempering import next_rise
from occamlab.inference.samplers.weights import WeightedSample, normalise, resample
from occamlab.likelihood.density import Likelihood
from occamlab.models.protocol import Model
from occamlab.numerics.batching import Floats

_TARGET_ERROR, _LARGEST_ERROR = 0.1, 0.3
# Weights are flattened until the draws that shape the next proposal are worth this share of them.
_KEPT_SHARE = 0.1
# In the priors' standard deviations. A simulator need not work at values far outside them.
_REACH = 5.0


def corrected(
    request: Request, simulator: Model, likelihood: Likelihood, estimate: Estimate
) -> Estimate | None:
    """None if the true posterior is not reached within as many batches as there are refinements."""
    rng, settings, points = request.rng, request.campaign.neural, estimate.draws
    if not points.shape[1] or target_of(likelihood, request.parameters).needs_gradients:
        return None
    reach = max(_REACH, np.abs(points).max() + 1)

    def log_density(draws: Floats) -> Floats:
        near, values = np.abs(draws).max(axis=1) < reach, np.full(len(draws), -np.inf)
        table = request.parameters.from_normals(draws[near].T)
        values[near] = likelihood.estimate(table, rng, simulator)
        return values + log_prior(draws)

    for _ in range(settings.refinements):
        mixture = Mixture.fit(points, rng, steps=10).with_wider_copies()
        draws = mixture.sample(settings.simulations, rng)
        sample = WeightedSample(draws, log_density(draws) - mixture.log_density(draws))
        if not (defined := np.isfinite(sample.log_weights)).any():
            return None
        if sample.standard_error <= _TARGET_ERROR:
            break
        power = next_rise(sample.log_weights[defined], 1.0, _KEPT_SHARE)
        points = draws[resample(normalise(power * sample.log_weights), DRAWS, rng)]
    if sample.standard_error > _LARGEST_ERROR:
        return None
    return replace(
        estimate,
        log_evidence=sample.log_evidence,
        standard_error=sample.standard_error,
        draws=draws[resample(normalise(sample.log_weights), DRAWS, rng)],
    )
