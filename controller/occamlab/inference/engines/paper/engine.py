"""One model under the ``paper`` engine: its published statistic, beside its marginal likelihood."""

import numpy as np

from occamlab.inference.engines import exact
from occamlab.inference.engines.paper.posterior import (
    DESIGN_SECTION,
    POSTERIOR_SECTION,
    Posterior,
    experiments,
    readings_of,
)
from occamlab.inference.engines.paper.tail import tail_probability
from occamlab.inference.engines.request import Request
from occamlab.inference.results import ModelEvidence
from occamlab.numerics.checkpoint import section_of, with_section


def infer(request: Request) -> ModelEvidence:
    """Find the evidence by the exact or the neural engine, and add the paper's statistic."""
    if request.campaign.models[request.name].explicit:
        report = exact.infer(request)
    else:
        # Only simulators need this engine, and torch takes seconds to import.
        from occamlab.inference.engines.neural import engine as neural

        report = neural.infer(request)
    return with_statistic(request, report)


def with_statistic(request: Request, report: ModelEvidence) -> ModelEvidence:
    """Add the tail probability of the latest experiment (lines 20 to 31 of Algorithm 1).

    It is the mean over that experiment's wells, and None if the model predicts none of them.
    """
    campaign = request.campaign
    posterior = Posterior(campaign, request.name, request.rng, request.cluster)
    checkpoint = report.checkpoint
    for section in (POSTERIOR_SECTION, DESIGN_SECTION):
        checkpoint = with_section(checkpoint, section, section_of(request.checkpoint, section))
    checkpoint = posterior.learn(request.observations, checkpoint, request.progress)
    tails = []
    if made := experiments(request.observations):
        _, predictions = posterior.simulate(made[-1], campaign.paper.simulations)
        tails = [
            tail_probability(predicted, observed)
            for predicted, observed in zip(
                predictions.T, readings_of(campaign, made[-1]), strict=True
            )
            if np.isfinite(predicted).any()
        ]
    tail = float(np.mean(tails)) if tails else None
    return report.model_copy(update={"tail_probability": tail, "checkpoint": checkpoint})
