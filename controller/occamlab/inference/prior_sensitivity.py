"""A model's evidence under narrower and wider priors."""

from collections.abc import Mapping, Sequence

import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.hints import Progress
from occamlab.inference.analysis import for_each_model, model_rng
from occamlab.inference.posterior import find_posterior
from occamlab.inference.refit import likelihood_of, start_of
from occamlab.inference.results import ModelEvidence
from occamlab.inference.samplers.evidence import ROUGH, Goal, Search, UndefinedModelError
from occamlab.inference.samplers.weights import effective_size, log_mean, normalise
from occamlab.likelihood.density import Likelihood
from occamlab.models.parameters import Parameters, log_density, rescale

_WIDTHS = {"narrower": 0.5, "wider": 2.0}
# In nats. An evidence with a larger error is not reported.
_MAX_ERROR = 2.0
_MIN_EFFECTIVE_DRAWS = 200


def under_other_priors(
    campaign: Campaign,
    observations: Sequence[Observation],
    models: Mapping[str, ModelEvidence],
    seed: int,
    progress: Progress,
) -> dict[str, ModelEvidence]:
    """The models with their ``log_evidence_by_prior``.

    A model's own priors are stretched about its posterior median. Noise is common to the rivals.
    """

    def check(name: str) -> ModelEvidence:
        model, rng = models[name], model_rng(seed, name, 2)
        likelihood = likelihood_of(campaign, name, observations, model)
        by_prior, warnings = {}, list(model.warnings)
        # Wider priors would reach parameters that were never simulated.
        for change in ["narrower"] if model.learning else _WIDTHS:
            progress(f"{name}: evidence under {change} priors")
            if (found := _stretched(likelihood, model, _WIDTHS[change], rng)) is None:
                warnings.append(
                    f"The evidence under {change} priors could not be found, so how much the "
                    "result depends on the priors is not fully known."
                )
            else:
                by_prior[change] = found
        update = {"log_evidence_by_prior": by_prior, "warnings": tuple(warnings)}
        return model.model_copy(update=update)

    return for_each_model(check, list(models), together=True)


def _stretched(
    likelihood: Likelihood, model: ModelEvidence, width: float, rng: np.random.Generator
) -> float | None:
    priors = likelihood.campaign.models[likelihood.model].priors
    changed, log_ratios = {}, np.zeros(len(next(iter(model.draws.values()), ())))
    for name, prior in priors.items():
        if isinstance(prior, Prior):
            changed[name] = rescale(prior, width, model.parameters[name].median)
            draws = np.array(model.draws[name])
            log_ratios += log_density(changed[name], draws) - log_density(prior, draws)
    if not changed:
        return model.log_evidence
    # The posterior covers all that narrower priors allow, so its draws may serve as they are.
    is_covered = width < 1 and np.isfinite(log_ratios).any()
    if is_covered and effective_size(normalise(log_ratios)) > _MIN_EFFECTIVE_DRAWS:
        return model.log_evidence + float(log_mean(log_ratios))
    # Wider priors may reach other modes, and narrower ones cannot.
    goal = Goal(Search.MODES if width > 1 else Search.NEARBY, ROUGH)
    parameters = Parameters(likelihood.parameters.priors | changed)
    try:
        found = find_posterior(likelihood, parameters, rng, goal, start_of(likelihood, model))
    except UndefinedModelError:
        return None
    # A learnt likelihood is that of the first network, and the model's evidence is more exact.
    shift = model.log_evidence - model.learning.log_evidences[0] if model.learning else 0.0
    estimate = found.estimate
    return estimate.log_evidence + shift if estimate.standard_error < _MAX_ERROR else None
