"""From an estimate to a ModelEvidence: summaries, fit checks, warnings and other priors."""

from collections.abc import Iterator, Sequence

import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.inference.diagnostics import cautions, fit
from occamlab.inference.engines.request import Request
from occamlab.inference.results import Fit, ModelEvidence, ParameterSummary
from occamlab.inference.samplers.evidence import (
    DRAWS,
    Estimate,
    UndefinedModelError,
    estimate_evidence,
)
from occamlab.inference.samplers.target import as_target
from occamlab.likelihood.density import Likelihood
from occamlab.models.parameters import Parameters, model_priors, rescale
from occamlab.numerics.batching import HUGE, Floats

_PRIOR_WIDTHS = {"narrower": 0.5, "wider": 2.0}
_ROUGH_ERROR = 2.0


def before_any_data(request: Request) -> ModelEvidence:
    parameters = request.parameters
    normals = request.rng.standard_normal((DRAWS, len(parameters.unknown)))
    return _report(parameters, Estimate(0.0, 0.0, True, normals))


def describe(
    request: Request, likelihood: Likelihood, estimate: Estimate, changes: Sequence[str]
) -> ModelEvidence:
    """``changes`` names the other priors that the engine can weigh the model under."""
    campaign, observations, parameters = request.campaign, request.observations, request.parameters
    table = parameters.from_normals(
        np.resize(estimate.draws, (fit.DRAWS, len(parameters.unknown))).T
    )
    warnings = [*_about(estimate), *cautions.about_parameters(parameters.unknown, estimate.draws)]
    if not campaign.noise.heavy_tailed:
        errors, prediction = likelihood.errors(table)
        if prediction.blend is None:
            warnings.extend(cautions.about_outliers(observations, errors))
    update = {
        "fit": fit.check_fit(campaign, observations, likelihood, table, request.rng),
        "warnings": tuple(warnings),
    }
    report = _report(parameters, estimate).model_copy(update=update)
    # Long chains have no rough answer, and two more runs would treble a long wait.
    if not request.sensitivity or len(parameters.unknown) >= HUGE:
        return report
    by_prior = dict(_under_other_priors(request, likelihood, report, changes))
    return report.model_copy(update={"log_evidence_by_prior": by_prior})


def _report(parameters: Parameters, estimate: Estimate) -> ModelEvidence:
    table = parameters.from_normals(estimate.draws.T)
    draws = {name: table[parameters.rows[name]] for name in parameters.unknown}
    return ModelEvidence(
        log_evidence=estimate.log_evidence,
        log_evidence_se=estimate.standard_error,
        probability=1.0,
        converged=estimate.converged,
        parameters={name: _summary(parameters.unknown[name], row) for name, row in draws.items()},
        fit=Fit(passed=True, p_values={}),
        log_evidence_by_prior={},
        warnings=(),
        draws={name: tuple(row.tolist()) for name, row in draws.items()},
    )


def _summary(prior: Prior, draws: Floats) -> ParameterSummary:
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
    size = np.abs(draws).max() or 1.0  # Squares of a very wide prior's draws would overflow.
    sd = size * (draws / size).std()
    return ParameterSummary(
        prior=str(prior), mean=draws.mean(), sd=sd, median=median, low=low, high=high
    )


def _about(estimate: Estimate) -> Iterator[str]:
    if not estimate.converged:
        yield "The sampler has not converged: neither the evidence nor its error can be trusted."
    if estimate.undefined_share > 0.01:
        yield (
            f"The model is undefined on {estimate.undefined_share:.0%} of its prior, "
            "which counts against its evidence."
        )


def _under_other_priors(
    request: Request, likelihood: Likelihood, report: ModelEvidence, changes: Sequence[str]
) -> Iterator[tuple[str, float]]:
    """Stretch the model's own priors about the posterior median. Noise is common to the rivals."""
    priors = model_priors(request.campaign, request.name)
    for change in changes:
        request.say(f"evidence under {change} priors")
        changed = {
            name: rescale(prior, _PRIOR_WIDTHS[change], report.parameters[name].median)
            for name, prior in request.campaign.models[request.name].priors.items()
            if isinstance(prior, Prior)
        }
        try:
            target = as_target(likelihood, Parameters({**priors, **changed}))
            estimate = estimate_evidence(target, request.rng, rough=True)
        except UndefinedModelError:
            continue
        if estimate.standard_error < _ROUGH_ERROR:
            yield change, estimate.log_evidence
