"""One model under the ``neural`` engine: learn, refine where the posterior lies, and weigh."""

import math
from dataclasses import replace

import numpy as np

from occamlab.inference.engines import reporting
from occamlab.inference.engines.neural import checks
from occamlab.inference.engines.neural.correction import corrected
from occamlab.inference.engines.neural.learner import Learner
from occamlab.inference.engines.neural.simulations import around
from occamlab.inference.engines.request import Request
from occamlab.inference.results import Learning, ModelEvidence
from occamlab.inference.samplers.evidence import Estimate, estimate_evidence
from occamlab.inference.samplers.target import Target, as_target
from occamlab.inference.samplers.weights import effective_size, log_mean, normalise
from occamlab.likelihood.density import Likelihood
from occamlab.models.simulator.emulator import Emulator

# In nats, for a model that fits: refinement stops at the first, and the second earns a warning.
_TARGET_ERROR, _LARGE_ERROR = 0.2, 1.0
_REWEIGHED, _LEAST_OVERLAP = 2048, 0.05
# Networks compute in single precision, which a smaller step would be lost in.
_NUDGE = 1e-3


def infer(request: Request) -> ModelEvidence:
    learner, rng, settings = Learner(request), request.rng, request.campaign.neural
    if not request.observations:
        return reporting.before_any_data(request).model_copy(
            update={"checkpoint": learner.checkpoint()}
        )

    estimate = estimate_evidence(_target(request, learner.emulator), rng, rough=True)
    for refinement in range(1, settings.refinements + 1):
        request.say(f"refining the likelihood where the posterior lies ({refinement})")
        learner.refine(around(estimate.draws, settings.simulations, rng))
        target = _target(request, learner.emulator)
        estimate = estimate_evidence(target, rng, rough=True)
        trial = checks.try_out(request, learner.simulator, learner.emulator, estimate.draws)
        shifts, overlapping = _shifts(request, learner.emulator, estimate)
        error = math.hypot(trial.bias, float(np.std(shifts, ddof=1)))
        if error <= _TARGET_ERROR * trial.misfit and not trial.faults:
            break
    if not estimate.converged:
        estimate = estimate_evidence(target, rng)
    for index, network in enumerate(learner.emulator.each_network()):
        if not overlapping[index]:
            own = estimate_evidence(_target(request, network), rng, rough=True)
            shifts[index] = own.log_evidence - estimate.log_evidence
    error = math.hypot(trial.bias, trial.unseen, float(np.std(shifts, ddof=1)))

    likelihood = Likelihood(request.campaign, request.name, request.observations, learner.emulator)
    final, notes = None, [*learner.notes]
    if learner.emulator.components == 1:
        final = corrected(request, learner.simulator, likelihood, estimate)
    learning = Learning(
        simulator_sha256=learner.simulator.sha256,
        simulations=len(learner.made),
        log_evidences=tuple(estimate.log_evidence + each for each in shifts),
        bias=trial.bias,
        miscalibration=trial.miscalibration,
        corrected=final is not None,
    )
    if final is None:
        final = replace(
            estimate,
            log_evidence=estimate.log_evidence + float(np.mean(shifts)),
            standard_error=math.hypot(estimate.standard_error, error),
        )
        notes += trial.faults
        if error > _LARGE_ERROR * trial.misfit:
            notes.append(
                f"The networks' own error is {error:.1f} nats. Raise `simulations` or "
                "`refinements` in [neural]."
            )
    # Wider priors would reach parameters that were never simulated.
    report = reporting.describe(request, likelihood, final, ("narrower",))
    outside = checks.outside_simulations(request, likelihood, learner.made, final.draws)
    shift = final.log_evidence - estimate.log_evidence
    return report.model_copy(
        update={
            "log_evidence_by_prior": {
                change: value + shift for change, value in report.log_evidence_by_prior.items()
            },
            "converged": final.converged and (learning.corrected or not trial.faults),
            "warnings": (*notes, *outside, *report.warnings),
            "learning": learning,
            "checkpoint": learner.checkpoint(),
        }
    )


def _target(request: Request, emulator: Emulator) -> Target:
    likelihood = Likelihood(request.campaign, request.name, request.observations, emulator)
    return replace(as_target(likelihood, request.parameters), nudge=_NUDGE)


def _shifts(
    request: Request, emulator: Emulator, estimate: Estimate
) -> tuple[list[float], list[bool]]:
    """Each network's log evidence less the first's, by reweighting the first's posterior; and
    whether the two posteriors overlap enough for that. Where they do not, it errs low."""
    draws = estimate.draws[:_REWEIGHED]
    values = [_target(request, each).log_likelihood(draws) for each in emulator.each_network()]
    ratios = [own - values[0] for own in values]
    enough = [effective_size(normalise(own)) >= _LEAST_OVERLAP * len(draws) for own in ratios]
    return [log_mean(own) for own in ratios], enough
