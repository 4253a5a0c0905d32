"""The ``exact`` engine, which samples the likelihood that the campaign states."""

import numpy as np

from occamlab.errors import OccamlabError
from occamlab.inference.diagnostics import cautions, fit
from occamlab.inference.engines import reporting
from occamlab.inference.engines.request import Request
from occamlab.inference.engines.sampling import Posterior, find_posterior
from occamlab.inference.results import ModelEvidence
from occamlab.inference.samplers.evidence import Care, UndefinedModelError
from occamlab.likelihood.density import Likelihood
from occamlab.numerics.checkpoint import section_of, with_section

_KEPT_DRAWS = 1024


def infer(request: Request) -> ModelEvidence:
    """The model's evidence and posterior.

    Under ``[variation]`` the checkpoint keeps the posterior, and the next round starts from it.
    """
    if not request.observations:
        return reporting.before_any_data(request)
    request.say(f"evidence from {len(request.observations)} {request.campaign.counted}")
    likelihood = Likelihood(request.campaign, request.name, request.observations)
    kept = section_of(request.checkpoint, "posterior")
    try:
        posterior = find_posterior(
            likelihood,
            likelihood.parameters,
            request.rng,
            care=Care.ROUGH if request.rough else Care.USUAL,
            start=likelihood.parameters.table(kept) if kept else None,
            progress=request.say,
        )
    except UndefinedModelError:
        raise _undefined(request, likelihood) from None
    evidence = reporting.describe(request, posterior, ("narrower", "wider"))
    checkpoint = (
        _checkpoint(request, posterior) if request.campaign.variation else request.checkpoint
    )
    return evidence.model_copy(update={"checkpoint": checkpoint})


def _checkpoint(request: Request, posterior: Posterior) -> bytes:
    table, parameters = posterior.table(_KEPT_DRAWS), posterior.parameters
    draws = {name: table[parameters.rows[name]] for name in parameters.unknown}
    return with_section(request.checkpoint, "posterior", draws)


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
