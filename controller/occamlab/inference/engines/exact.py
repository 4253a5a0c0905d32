"""One model under the ``exact`` engine, which samples the likelihood that the campaign states."""

import numpy as np

from occamlab.errors import OccamlabError
from occamlab.inference.diagnostics import cautions, fit
from occamlab.inference.engines import reporting
from occamlab.inference.engines.request import Request
from occamlab.inference.results import ModelEvidence
from occamlab.inference.samplers.evidence import UndefinedModelError, estimate_evidence
from occamlab.inference.samplers.target import as_target
from occamlab.likelihood.density import Likelihood


def infer(request: Request) -> ModelEvidence:
    """The model's evidence. Its ``probability`` is left for the caller, who knows the rivals."""
    if not request.observations:
        return reporting.before_any_data(request)
    request.say(f"evidence from {len(request.observations)} wells")
    likelihood = Likelihood(request.campaign, request.name, request.observations)
    try:
        target = as_target(likelihood, request.parameters)
        estimate = estimate_evidence(target, request.rng, rough=request.rough, progress=request.say)
    except UndefinedModelError:
        raise _undefined(request, likelihood) from None
    return reporting.describe(request, likelihood, estimate, ("narrower", "wider"))


def _undefined(request: Request, likelihood: Likelihood) -> OccamlabError:
    parameters, noise = request.parameters, request.campaign.noise
    normals = request.rng.standard_normal((len(parameters.unknown), fit.DRAWS))
    location = likelihood.predictor(parameters.from_normals(normals)).location
    worst = int(np.isfinite(location).mean(axis=1).argmin())
    cause = "look for a division by zero, a log of zero, or a negative constant or total"
    if noise.on_log_scale:
        cause = (
            f"{noise.kind} noise needs signal + background above zero, so give [noise] "
            f"a `background`, or {cause}"
        )
    return OccamlabError(
        f"the model {request.name} gives no usable prediction for "
        f"{cautions.describe(worst, request.observations[worst])} anywhere in its priors; {cause}"
    )
