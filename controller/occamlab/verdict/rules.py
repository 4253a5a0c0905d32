"""When a campaign stops, and why."""

import math
from collections.abc import Iterator

from occamlab.campaign.schema import Campaign
from occamlab.design.results import Design
from occamlab.inference.results import Analysis, format_bayes_factor
from occamlab.verdict.outcomes import Judgement, Verdict
from occamlab.verdict.thresholds import (
    DOUBTFUL_FIT_P,
    FAILED_FIT_P,
    OVERWHELMING_NATS,
    STANDARD_ERRORS,
)


def assess(campaign: Campaign, analysis: Analysis) -> Analysis:
    """The analysis with each model's fit marked as passed or failed, and the verdict's warnings."""
    models = {}
    for name, model in analysis.models.items():
        passed = min(model.fit.p_values.values(), default=1) >= FAILED_FIT_P
        fit = model.fit.model_copy(
            update={"passed": passed, "misses": () if passed else model.fit.misses}
        )
        models[name] = model.model_copy(update={"fit": fit})
    warnings = tuple(_about_priors(campaign, analysis))
    return analysis.model_copy(update={"models": models, "warnings": warnings})


def judge_evidence(campaign: Campaign, analysis: Analysis) -> Judgement:
    """What the evidence alone says: ``decided``, ``no_model_fits``, or else ``running``."""
    best, rival = analysis.best_model, analysis.closest_rival
    if not analysis.wells:
        return Judgement(verdict=Verdict.RUNNING, reason="No well has been read yet.")
    if doubtful := [name for name, model in analysis.models.items() if not model.converged]:
        return Judgement(
            verdict=Verdict.RUNNING,
            reason=f"The evidence for {' and '.join(doubtful)} has not converged, "
            "so the verdict is withheld.",
        )
    if not analysis.models[best].fit.passed:
        if fitting := [name for name, model in analysis.models.items() if model.fit.passed]:
            aside = f" ({' and '.join(fitting)} passed them, with less evidence)"
        else:
            aside = ""
        return Judgement(
            verdict=Verdict.NO_MODEL_FITS,
            reason=f"The best model, {best}, fails its fit checks{aside}, so no winner is named.",
        )
    if rival is None:
        return Judgement(verdict=Verdict.RUNNING, reason=f"{best} fits, and has no rival.")

    threshold = campaign.stopping.threshold
    least = min(_at_least(analysis, best, name) for name in analysis.models if name != best)
    log_factor, _ = analysis.log_bayes_factor(best, rival)
    lead = f"The Bayes factor for {best} over {rival} is {format_bayes_factor(log_factor)}"
    if least >= math.log(threshold):
        past = f"{lead}, past the threshold of {threshold:g}"
        if _fit_in_doubt(analysis):
            reason = f"{past}, but its fit is in doubt, and more wells are needed to check it."
            return Judgement(verdict=Verdict.RUNNING, reason=reason)
        return Judgement(verdict=Verdict.DECIDED, reason=f"{past}.")
    gap = "within Monte Carlo error of" if log_factor >= math.log(threshold) else "short of"
    return Judgement(
        verdict=Verdict.RUNNING, reason=f"{lead}, {gap} the threshold of {threshold:g}."
    )


def judge(
    campaign: Campaign,
    analysis: Analysis,
    *,
    rounds_done: int,
    wells_used: int,
    next_design: Design | None = None,
) -> Judgement:
    """The verdict after an update; with ``next_design``, also whether that plate would help."""
    verdict = judge_evidence(campaign, analysis)
    if verdict.verdict != Verdict.RUNNING:
        return verdict
    for spent, limit, unit in (
        (rounds_done, campaign.most_rounds, "round"),
        (wells_used, campaign.budget.wells, "well"),
    ):
        if limit is not None and spent >= limit:
            budget = f"{limit} {unit}" if limit == 1 else f"{limit} {unit}s"
            reason = f"The budget of {budget} is spent. {verdict.reason}"
            return Judgement(verdict=Verdict.BUDGET_SPENT, reason=reason)
    if next_design and _is_futile(campaign, analysis, next_design):
        return Judgement(
            verdict=Verdict.INDISTINGUISHABLE,
            reason=f"No feasible plate would help: the best one is expected to give "
            f"{next_design.model_gain:.3f} nats on the model. {verdict.reason}",
        )
    return verdict


def _at_least(analysis: Analysis, best: str, rival: str) -> float:
    """A log Bayes factor that the errors leave in no doubt.

    Networks differ by hundreds of nats on how badly a hopeless model loses, and more wells only
    widen that. It is then enough that it loses overwhelmingly under the kindest of them.
    """
    value, error = analysis.log_bayes_factor(best, rival)
    sure = value - STANDARD_ERRORS * error
    winner, loser = analysis.models[best], analysis.models[rival]
    if loser.learning and not loser.learning.corrected:
        lowest = winner.log_evidence - STANDARD_ERRORS * winner.log_evidence_se
        highest = max(loser.learning.log_evidences) + STANDARD_ERRORS * loser.learning.bias
        return max(sure, lowest - highest - OVERWHELMING_NATS)
    return sure


def _fit_in_doubt(analysis: Analysis) -> bool:
    return (
        min(analysis.models[analysis.best_model].fit.p_values.values(), default=1) < DOUBTFUL_FIT_P
    )


def _is_futile(campaign: Campaign, analysis: Analysis, design: Design) -> bool:
    """Only a plate that was optimised for the model shows that no plate would help."""
    if (design.policy, design.utility) != ("information", "model") or not analysis.wells:
        return False
    if len(analysis.models) < 2 or not all(m.converged for m in analysis.models.values()):
        return False
    if _fit_in_doubt(analysis):
        return False
    # The gain cannot exceed the entropy that is left. Near a high threshold little is left, and a
    # plate that settles it is worth making, so the limit shrinks in proportion.
    entropy = -sum(m.probability * math.log(m.probability or 1) for m in analysis.models.values())
    limit = campaign.stopping.min_gain * min(1.0, entropy / math.log(2))
    return design.model_gain + STANDARD_ERRORS * design.model_gain_se < limit


def _about_priors(campaign: Campaign, analysis: Analysis) -> Iterator[str]:
    """Whether a Bayes factor past the threshold stays past it under other priors."""
    best, rival = analysis.best_model, analysis.closest_rival
    threshold = math.log(campaign.stopping.threshold)
    if rival is None or analysis.log_bayes_factor(best, rival)[0] < threshold:
        return
    for change, value in analysis.log_bayes_factors_by_prior().items():
        if value < threshold:
            yield (
                f"The verdict depends on the priors: with {change} ones, the Bayes factor for "
                f"{best} would be about {format_bayes_factor(value)}."
            )
