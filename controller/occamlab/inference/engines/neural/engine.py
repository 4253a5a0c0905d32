"""One model under the ``neural`` engine: learn its likelihood, refine it, and find the evidence."""

import math
from dataclasses import dataclass, replace

import numpy as np

from occamlab.inference.engines import reporting
from occamlab.inference.engines.neural import checks
from occamlab.inference.engines.neural.correction import corrected
from occamlab.inference.engines.neural.learner import Learner
from occamlab.inference.engines.neural.simulations import around
from occamlab.inference.engines.request import Request
from occamlab.inference.posterior import SampledPosterior, find_posterior
from occamlab.inference.results import Learning, ModelEvidence
from occamlab.inference.samplers.evidence import ROUGH, EvidenceEstimate, Goal
from occamlab.inference.samplers.weights import effective_size, log_mean, normalise
from occamlab.likelihood.density import Likelihood
from occamlab.models.simulator.emulator import Emulator

# In nats, for a model that fits: refinement stops at the first, and the second earns a warning.
_TARGET_ERROR, _LARGE_ERROR = 0.2, 1.0
_REWEIGHTED, _LEAST_OVERLAP = 2048, 0.05


@dataclass(frozen=True)
class _Refined:
    """The first network's estimate, and how far to trust the ensemble.

    ``shifts`` holds each network's log evidence less the first's. ``overlapping`` says for which
    networks that could be had by reweighting.
    """

    posterior: SampledPosterior
    trial: checks.Trial
    shifts: list[float]
    overlapping: list[bool]


def infer(request: Request) -> ModelEvidence:
    """The model's evidence under a likelihood that networks learn from its simulations."""
    learner = Learner(request)
    if not request.observations:
        priors = reporting.before_any_data(request)
        return priors.model_copy(update={"checkpoint": learner.checkpoint()})
    refined = _refine(request, learner)
    learnt, trial, shifts = refined.posterior.estimate, refined.trial, refined.shifts
    likelihood = refined.posterior.likelihood
    final, notes = None, [*learner.notes]
    if learner.emulator.components == 1:
        final = corrected(request, learner.simulator, likelihood, learnt)
    is_corrected = final is not None
    if final is None:
        shifts = _ensemble_shifts(request, learner.emulator, refined)
        final, warnings = _with_ensemble_error(learnt, trial, shifts)
        notes += warnings
    report = reporting.describe(replace(refined.posterior, estimate=final), request.rng)
    outside = checks.outside_simulations(request, likelihood, learner.made, final.draws)
    return report.model_copy(
        update={
            "converged": final.converged and (is_corrected or not trial.faults),
            "warnings": (*notes, *outside, *report.warnings),
            "learning": Learning(
                simulator_sha256=learner.sha256,
                simulations=len(learner.made),
                log_evidences=tuple(learnt.log_evidence + each for each in shifts),
                bias=trial.bias,
                miscalibration=trial.miscalibration,
                corrected=is_corrected,
            ),
            "checkpoint": learner.checkpoint(),
        }
    )


def _refine(request: Request, learner: Learner) -> _Refined:
    """Simulate and train where the posterior lies, until the networks pass their checks."""
    rng, settings = request.rng, request.campaign.neural
    posterior = _sample(request, learner.emulator)
    for refinement in range(1, settings.refinements + 1):
        request.say(f"refining the likelihood where the posterior lies ({refinement})")
        learner.refine(around(posterior.estimate.draws, settings.simulations, rng))
        posterior = _sample(request, learner.emulator)
        trial = checks.try_out(
            request, learner.simulator, learner.emulator, posterior.estimate.draws
        )
        shifts, overlapping = _shifts(request, learner.emulator, posterior)
        error = math.hypot(trial.bias, float(np.std(shifts, ddof=1)))
        if error <= _TARGET_ERROR * trial.misfit and not trial.faults:
            break
    if not posterior.estimate.converged:
        posterior = _sample(request, learner.emulator, tolerance=1.0)
    return _Refined(posterior, trial, shifts, overlapping)


def _ensemble_shifts(request: Request, emulator: Emulator, refined: _Refined) -> list[float]:
    """The shifts, with each network whose posterior lies elsewhere sampled on its own."""
    shifts = list(refined.shifts)
    for index, network in enumerate(emulator.each_network()):
        if not refined.overlapping[index]:
            alone = _sample(request, network).estimate
            shifts[index] = alone.log_evidence - refined.posterior.estimate.log_evidence
    return shifts


def _with_ensemble_error(
    estimate: EvidenceEstimate, trial: checks.Trial, shifts: list[float]
) -> tuple[EvidenceEstimate, list[str]]:
    """The ensemble's mean log evidence, with the networks' own error added, and any warnings."""
    error = math.hypot(trial.bias, trial.unseen, float(np.std(shifts, ddof=1)))
    warnings = list(trial.faults)
    if error > _LARGE_ERROR * trial.misfit:
        warnings.append(
            f"The networks' own error is {error:.1f} nats. Raise `simulations` or "
            "`refinements` in [neural]."
        )
    mean = estimate.log_evidence + float(np.mean(shifts))
    total_error = math.hypot(estimate.standard_error, error)
    return replace(estimate, log_evidence=mean, standard_error=total_error), warnings


def _sample(request: Request, emulator: Emulator, tolerance: float = ROUGH) -> SampledPosterior:
    """Search from the priors each time, since a network that has learnt more may have new modes."""
    likelihood = Likelihood(request.campaign, request.name, request.observations, emulator)
    return find_posterior(likelihood, request.parameters, request.rng, Goal(tolerance=tolerance))


def _shifts(
    request: Request, emulator: Emulator, posterior: SampledPosterior
) -> tuple[list[float], list[bool]]:
    """Each network's log evidence less the first's, by reweighting the first's posterior; and
    whether the two posteriors overlap enough for that. Where they do not, it errs low."""
    table = posterior.table()[:, :_REWEIGHTED]
    values = [
        Likelihood(request.campaign, request.name, request.observations, each).expanded_about(
            table[:, :256]
        )(table)
        for each in emulator.each_network()
    ]
    ratios = np.array(values) - values[0]
    enough = effective_size(normalise(ratios)) >= _LEAST_OVERLAP * table.shape[1]
    return log_mean(ratios).tolist(), enough.tolist()
