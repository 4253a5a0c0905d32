"""One model under the ``exact`` engine: from the observations to its ModelEvidence."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from occamlab.campaign.observations import Observation
from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.errors import OccamlabError
from occamlab.inference import cautions, fit
from occamlab.inference.exact.evidence import (
    DRAWS,
    Estimate,
    UndefinedModelError,
    estimate_evidence,
)
from occamlab.inference.exact.target import Target
from occamlab.inference.results import Fit, ModelEvidence, ParameterSummary
from occamlab.models.blocks import Floats
from occamlab.models.likelihood import Likelihood
from occamlab.models.parameters import Parameters, model_priors, rescale

_PRIOR_WIDTHS = {"narrower": 0.5, "wider": 2.0}
_ROUGH_ERROR = 2.0


def weigh_model(
    campaign: Campaign,
    name: str,
    observations: Sequence[Observation],
    rng: np.random.Generator,
    *,
    sensitivity: bool,
    progress: Callable[[str], None],
) -> ModelEvidence:
    """The model's evidence. Its ``probability`` is left for the caller, who knows the rivals."""
    priors = model_priors(campaign, name)
    parameters = Parameters(priors)
    if not observations:
        normals = rng.standard_normal((DRAWS, len(parameters.unknown)))
        return _report(parameters, Estimate(0.0, 0.0, True, normals))

    progress(f"{name}: evidence from {len(observations)} wells")
    likelihood = Likelihood(campaign, name, observations)
    try:
        estimate = estimate_evidence(as_target(likelihood, parameters), rng)
    except UndefinedModelError:
        raise _undefined(campaign, name, observations, likelihood, rng) from None
    table = parameters.from_normals(
        np.resize(estimate.draws, (fit.DRAWS, len(parameters.unknown))).T
    )
    warnings = [*_about(estimate), *cautions.about_parameters(parameters.unknown, estimate.draws)]
    if not campaign.noise.heavy_tailed:
        warnings.extend(cautions.about_outliers(observations, likelihood.errors(table)[0]))
    update = {
        "fit": fit.check_fit(campaign, observations, likelihood, table, rng),
        "warnings": tuple(warnings),
    }
    report = _report(parameters, estimate).model_copy(update=update)
    if not sensitivity:
        return report
    progress(f"{name}: evidence under narrower and wider priors")
    own = campaign.models[name].priors
    by_prior = dict(_under_other_priors(likelihood, priors, own, report, rng))
    return report.model_copy(update={"log_evidence_by_prior": by_prior})


def as_target(likelihood: Likelihood, parameters: Parameters) -> Target:
    def log_likelihood(normals: Floats) -> Floats:
        return likelihood(parameters.from_normals(normals.T))

    def with_gradient(normals: Floats) -> tuple[Floats, Floats]:
        values, gradient = likelihood.with_gradient(parameters.from_normals(normals.T))
        return values, parameters.pull_back(normals.T, gradient).T

    def terms(normals: Floats) -> tuple[Floats, Floats]:
        residuals, log_scales = likelihood.terms(parameters.from_normals(normals.T))
        return residuals.T, log_scales.T

    return Target(len(parameters.unknown), log_likelihood, with_gradient, terms)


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
    likelihood: Likelihood,
    priors: Mapping[str, Prior | float],
    own: Mapping[str, Prior | float],
    report: ModelEvidence,
    rng: np.random.Generator,
) -> Iterator[tuple[str, float]]:
    """Stretch the model's own priors about the posterior median. Noise is common to the rivals."""
    for change, multiple in _PRIOR_WIDTHS.items():
        changed = {
            name: rescale(prior, multiple, report.parameters[name].median)
            for name, prior in own.items()
            if isinstance(prior, Prior)
        }
        try:
            target = as_target(likelihood, Parameters({**priors, **changed}))
            estimate = estimate_evidence(target, rng, rough=True)
        except UndefinedModelError:
            continue
        if estimate.standard_error < _ROUGH_ERROR:
            yield change, estimate.log_evidence


def _undefined(
    campaign: Campaign,
    name: str,
    observations: Sequence[Observation],
    likelihood: Likelihood,
    rng: np.random.Generator,
) -> OccamlabError:
    parameters = likelihood.predictor.parameters
    table = parameters.from_normals(rng.standard_normal((len(parameters.unknown), fit.DRAWS)))
    worst = int(np.isfinite(likelihood.predictor(table).location).mean(axis=1).argmin())
    cause = "look for a division by zero, a log of zero, or a negative constant or total"
    if campaign.noise.on_log_scale:
        cause = (
            f"{campaign.noise.kind} noise needs signal + background above zero, so give [noise] "
            f"a `background`, or {cause}"
        )
    return OccamlabError(
        f"the model {name} gives no usable prediction for "
        f"{cautions.describe(worst, observations[worst])} anywhere in its priors; {cause}"
    )
