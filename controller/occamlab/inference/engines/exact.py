"""The ``exact`` engine, which samples the likelihood that the campaign states."""

from dataclasses import replace

import numpy as np

from occamlab.errors import OccamlabError
from occamlab.inference.carrying import carried_draws, has_only_grown, with_posterior
from occamlab.inference.diagnostics import cautions, fit
from occamlab.inference.engines import reporting
from occamlab.inference.engines.request import Request
from occamlab.inference.posterior import find_posterior
from occamlab.inference.results import ModelEvidence
from occamlab.inference.samplers.evidence import Search, UndefinedModelError
from occamlab.likelihood.density import Likelihood


def infer(request: Request) -> ModelEvidence:
    """The model's evidence and posterior. The next round starts from it, by way of a checkpoint."""
    campaign, observations = request.campaign, request.observations
    if not observations:
        return reporting.before_any_data(request)
    request.say(f"evidence from {len(observations)} {campaign.counted}")
    likelihood = Likelihood(campaign, request.name, observations)
    parameters, goal, start = likelihood.parameters, request.goal, None
    if has_only_grown(request.checkpoint, campaign, len(observations)):
        start = carried_draws(request.checkpoint, parameters)
        goal = replace(goal, search=Search.NEARBY)
    try:
        posterior = find_posterior(
            likelihood, parameters, request.rng, goal, start, (), request.say
        )
    except UndefinedModelError:
        raise _undefined(request, likelihood) from None
    evidence = reporting.describe(posterior, request.rng)
    return evidence.model_copy(update={"checkpoint": with_posterior(request.checkpoint, posterior)})


def _undefined(request: Request, likelihood: Likelihood) -> OccamlabError:
    parameters, noise = request.parameters, request.campaign.noise
    table = parameters.from_normals(
        request.rng.standard_normal((len(parameters.unknown), fit.DRAWS))
    )
    worst = int(np.isfinite(likelihood.predictor(table).location).mean(axis=1).argmin())
    cause = "look for a division by zero, a log of zero, or a negative constant or total"
    if likelihood.failed(table).mean() > 0.5:
        cause = "its rate equations cannot be integrated; look for a state that grows without bound"
    elif noise.on_log_scale:
        cause = (
            f"{noise.kind} noise needs signal + background above zero, so give [noise] "
            f"a `background`, or {cause}"
        )
    return OccamlabError(
        f"the model {request.name} gives no usable prediction for "
        f"{cautions.describe(worst, request.observations[worst])} anywhere in its priors; {cause}"
    )
