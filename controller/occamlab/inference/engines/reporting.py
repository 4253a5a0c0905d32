"""From a posterior to a ModelEvidence: summaries, fit checks and warnings."""

from collections.abc import Iterator

import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.inference.diagnostics import cautions, fit
from occamlab.inference.diagnostics.variance import variance_shares
from occamlab.inference.engines.request import Request
from occamlab.inference.posterior import SampledPosterior
from occamlab.inference.results import Fit, ModelEvidence, ParameterSummary
from occamlab.inference.samplers.evidence import DRAWS, EvidenceEstimate
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import Floats

_FAILURE_PROBES = 256


def before_any_data(request: Request) -> ModelEvidence:
    """The priors, as a model's evidence from no observations."""
    parameters = request.parameters
    normals = request.rng.standard_normal((DRAWS, len(parameters.unknown)))
    return _report(parameters, EvidenceEstimate(0.0, 0.0, True, normals, normals))


def describe(posterior: SampledPosterior, rng: np.random.Generator) -> ModelEvidence:
    """The posterior's summaries, with its fit checks and warnings."""
    likelihood, parameters, estimate = (
        posterior.likelihood,
        posterior.parameters,
        posterior.estimate,
    )
    campaign, observations = likelihood.campaign, likelihood.observations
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


def _report(parameters: Parameters, estimate: EvidenceEstimate) -> ModelEvidence:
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
        attempts=estimate.attempts,
        from_priors=estimate.from_priors,
        parked=estimate.below_floor,
    )


def _summary(prior: Prior, draws: Floats) -> ParameterSummary:
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
    size = np.abs(draws).max() or 1.0  # Squares of a very wide prior's draws would overflow.
    sd = size * (draws / size).std()
    return ParameterSummary(
        prior=str(prior), mean=draws.mean(), sd=sd, median=median, low=low, high=high
    )


def _about(estimate: EvidenceEstimate) -> Iterator[str]:
    if estimate.below_floor:
        yield (
            "Parked: it is so far behind that its evidence was found only roughly. It is taken up "
            "again if the data turn."
        )
    elif not estimate.converged:
        yield "The sampler has not converged: neither the evidence nor its error can be trusted."
    if estimate.undefined_share > 0.01:
        yield (
            f"The model is undefined on {estimate.undefined_share:.0%} of its prior, "
            "which counts against its evidence."
        )


def _failed_share(posterior: SampledPosterior, rng: np.random.Generator) -> float:
    """The share of the prior on which a solver gives up."""
    parameters = posterior.parameters
    normals = rng.standard_normal((len(parameters.unknown), _FAILURE_PROBES))
    return float(posterior.likelihood.failed(parameters.from_normals(normals)).mean())
