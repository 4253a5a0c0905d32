"""From a posterior to a ModelEvidence: summaries, fit checks, warnings and other priors."""

from collections.abc import Iterator, Sequence

import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.inference.diagnostics import cautions, fit
from occamlab.inference.diagnostics.variance import variance_shares
from occamlab.inference.engines.request import Request
from occamlab.inference.engines.sampling import Posterior, find_posterior, target_of
from occamlab.inference.results import Fit, ModelEvidence, ParameterSummary
from occamlab.inference.samplers.evidence import DRAWS, Care, Estimate, UndefinedModelError
from occamlab.inference.samplers.stretching import log_evidence_ratio
from occamlab.inference.samplers.target import Target
from occamlab.inference.samplers.weights import effective_size, log_mean, normalise
from occamlab.models.parameters import Parameters, log_density, rescale
from occamlab.numerics.batching import HUGE, Floats

_PRIOR_WIDTHS = {"narrower": 0.5, "wider": 2.0}
_ROUGH_ERROR = 2.0
_FAILURE_PROBES, _ENOUGH_DRAWS = 256, 200


def before_any_data(request: Request) -> ModelEvidence:
    """The priors, as a model's evidence from no observations."""
    parameters = request.parameters
    normals = request.rng.standard_normal((DRAWS, len(parameters.unknown)))
    return _report(parameters, Estimate(0.0, 0.0, True, normals))


def describe(request: Request, posterior: Posterior, changes: Sequence[str]) -> ModelEvidence:
    """The model's results. ``changes`` names the other priors that the engine can use."""
    report = check(request.campaign, request.observations, posterior, request.rng)
    if not request.sensitivity:
        return report
    by_prior, warnings = {}, list(report.warnings)
    for change in changes:
        request.say(f"evidence under {change} priors")
        if (found := _under_other_priors(request, posterior, report, change)) is None:
            warnings.append(
                f"The evidence under {change} priors could not be found, so how much the result "
                "depends on the priors is not fully known."
            )
        else:
            by_prior[change] = found
    return report.model_copy(
        update={"log_evidence_by_prior": by_prior, "warnings": tuple(warnings)}
    )


def check(
    campaign: Campaign,
    observations: Sequence[Observation],
    posterior: Posterior,
    rng: np.random.Generator,
) -> ModelEvidence:
    """The posterior's summaries, with its fit checks and warnings."""
    likelihood, parameters, estimate = (
        posterior.likelihood,
        posterior.parameters,
        posterior.estimate,
    )
    table = posterior.table(fit.DRAWS)
    residuals = likelihood.residuals(table, rng)
    warnings = [*_about(estimate), *cautions.about_parameters(parameters, estimate.draws)]
    if not campaign.noise.heavy_tailed and residuals.prediction.blend is None:
        warnings.extend(cautions.about_outliers(observations, residuals.errors))
    update = {
        "fit": fit.check_fit(campaign, observations, likelihood, residuals, rng),
        "warnings": tuple(warnings),
        "variance": variance_shares(likelihood, table, residuals) if campaign.variation else {},
        "failed_share": _failed_share(posterior, rng) if estimate.undefined_share else 0.0,
    }
    return _report(parameters, estimate).model_copy(update=update)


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


def _failed_share(posterior: Posterior, rng: np.random.Generator) -> float:
    """The share of the prior on which a solver gives up."""
    parameters = posterior.parameters
    normals = rng.standard_normal((len(parameters.unknown), _FAILURE_PROBES))
    return float(posterior.likelihood.failed(parameters.from_normals(normals)).mean())


def _under_other_priors(
    request: Request, posterior: Posterior, report: ModelEvidence, change: str
) -> float | None:
    """Stretch the model's own priors about the posterior median. Noise is common to the rivals."""

    def stretched(share: float) -> dict[str, Prior]:
        return {
            name: rescale(prior, _PRIOR_WIDTHS[change] ** share, report.parameters[name].median)
            for name, prior in request.campaign.models[request.name].priors.items()
            if isinstance(prior, Prior)
        }

    def target_at(share: float) -> Target:
        priors = posterior.parameters.priors | stretched(share)
        return target_of(posterior.likelihood, Parameters(priors))

    changed = stretched(1)
    if _PRIOR_WIDTHS[change] < 1:
        # The posterior covers all that narrower priors allow, so its draws may serve as they are.
        priors, log_ratios = posterior.parameters.unknown, np.zeros(len(posterior.estimate.draws))
        for name, prior in changed.items():
            draws = np.array(report.draws[name])
            log_ratios += log_density(prior, draws) - log_density(priors[name], draws)
        if np.isfinite(log_ratios).any() and effective_size(normalise(log_ratios)) > _ENOUGH_DRAWS:
            return report.log_evidence + log_mean(log_ratios)
    if len(posterior.parameters.unknown) >= HUGE:
        starts = posterior.joint_draws
        starts = posterior.estimate.draws if starts is None else starts
        gain, error = log_evidence_ratio(target_at, starts, request.rng)
        return report.log_evidence + gain if error < _ROUGH_ERROR else None
    parameters = Parameters(posterior.parameters.priors | changed)
    try:
        # Wider priors may reach other modes, and narrower ones cannot.
        estimate = find_posterior(
            posterior.likelihood,
            parameters,
            request.rng,
            care=Care.ROUGH,
            start=posterior.table(),
            search_modes=_PRIOR_WIDTHS[change] > 1,
        ).estimate
    except UndefinedModelError:
        return None
    return estimate.log_evidence if estimate.standard_error < _ROUGH_ERROR else None
