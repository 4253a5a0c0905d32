"""A simulator that is not random has a known likelihood wherever it is called.

The networks then only have to find the posterior. Importance sampling from there, with a call of
the simulator for each draw, takes their error out of the evidence.
"""

from dataclasses import replace

import numpy as np

from occamlab.inference.engines.request import Request
from occamlab.inference.samplers.annealing import REPLICATES
from occamlab.inference.samplers.evidence import DRAWS, EvidenceEstimate
from occamlab.inference.samplers.proposals import Proposal
from occamlab.inference.samplers.target import log_prior
from occamlab.inference.samplers.weights import WeightedDraws, largest_power, normalise, resample
from occamlab.inference.targets import marginal_target
from occamlab.likelihood.density import Likelihood
from occamlab.models.protocol import Model
from occamlab.numerics.batching import Floats

_TARGET_ERROR, _LARGEST_ERROR = 0.1, 0.3
# Weights are flattened until the draws that shape the next proposal are worth this share of them.
_KEPT_SHARE = 0.1
# In the priors' standard deviations. A simulator need not work at values far outside them.
_REACH = 5.0


def corrected(
    request: Request, simulator: Model, likelihood: Likelihood, estimate: EvidenceEstimate
) -> EvidenceEstimate | None:
    """None if the true posterior is not reached within as many batches as there are refinements."""
    rng, settings, points = request.rng, request.campaign.neural, estimate.draws
    target = marginal_target(likelihood, request.parameters)
    if not target.dimension or target.with_gradient:
        return None
    reach = max(_REACH, np.abs(points).max() + 1)

    def log_density(draws: Floats) -> Floats:
        near, values = np.abs(draws).max(axis=1) < reach, np.full(len(draws), -np.inf)
        table = request.parameters.from_normals(draws[near].T)
        values[near] = likelihood.estimate(table, rng, simulator)
        return values + log_prior(draws)

    count = REPLICATES * max(settings.simulations // REPLICATES, 1)
    for _ in range(settings.refinements):
        proposal = Proposal.fit(points, target.core, rng)
        draws = proposal.normals(proposal.mixture.sample(count, rng))
        log_weights = log_density(draws) - proposal.log_density(draws)
        if not np.isfinite(log_weights).any():
            return None
        sample = WeightedDraws(draws, log_weights.reshape(REPLICATES, -1))
        if sample.standard_error <= _TARGET_ERROR:
            break
        power = largest_power(log_weights, 1.0, _KEPT_SHARE)
        points = draws[resample(normalise(power * log_weights), DRAWS, rng)]
    if sample.standard_error > _LARGEST_ERROR:
        return None
    return replace(
        estimate,
        log_evidence=sample.log_evidence,
        standard_error=sample.standard_error,
        draws=draws[rng.permutation(resample(normalise(log_weights), DRAWS, rng))],
    )
