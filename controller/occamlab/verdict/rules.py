"""When a campaign stops, and why."""

import math
from typing import Literal

from occamlab.campaign.schema import Campaign
from occamlab.design.results import Design
from occamlab.inference.results import Analysis, format_bayes_factor
from occamlab_protocols.values import Value

# A Bayes factor or an expected gain must clear its limit by this many standard errors.
_MARGIN = 3
_OVERWHELMING = 30.0
# A fit check this close to failing may be a misfit that one plate was too small to show.
_DOUBTFUL_P = 0.02


class Verdict(Value):
    verdict: Literal[
        "running", "decided", "indistinguishable", "no_model_fits", "budget_spent", "cancelled"
    ]
    reason: str


def weigh(campaign: Campaign, analysis: Analysis) -> Verdict:
    """What the evidence alone says: ``decided``, ``no_model_fits``, or else ``running``."""
    best, rival = analysis.best_model, analysis.closest_rival
    if not analysis.wells:
        return Verdict(verdict="running", reason="No well has been read yet.")
    if doubtful := [name for name, model in analysis.models.items() if not model.converged]:
        return Verdict(
            verdict="running",
            reason=f"The evidence for {' and '.join(doubtful)} has not converged, "
            "so the verdict is withheld.",
        )
    if not analysis.models[best].fit.passed:
        if fitting := [name for name, model in analysis.models.items() if model.fit.passed]:
            aside = f" ({' and '.join(fitting)} passed them, with less evidence)"
        else:
            aside = ""
        return Verdict(
            verdict="no_model_fits",
            reason=f"The best model, {best}, fails its fit checks{aside}, so no winner is named.",
        )
    if rival is None:
        return Verdict(verdict="running", reason=f"{best} fits, and has no rival.")

    threshold = campaign.stopping.threshold
    least = min(_at_least(analysis, best, name) for name in analysis.models if name != best)
    log_factor, _ = analysis.log_bayes_factor(best, rival)
    lead = f"The Bayes factor for {best} over {rival} is {format_bayes_factor(log_factor)}"
    if least >= math.log(threshold):
        past = f"{lead}, past the threshold of {threshold:g}"
        if _fit_in_doubt(analysis):
            reason = f"{past}, but its fit is in doubt, and more wells are needed to check it."
            return Verdict(verdict="running", reason=reason)
        return Verdict(verdict="decided", reason=f"{past}.")
    gap = "within Monte Carlo error of" if log_factor >= math.log(threshold) else "short of"
    return Verdict(verdict="running", reason=f"{lead}, {gap} the threshold of {threshold:g}.")


def judge(
    campaign: Campaign,
    analysis: Analysis,
    *,
    rounds_done: int,
    wells_used: int,
    next_design: Design | None = None,
) -> Verdict:
    """The verdict after an update; with ``next_design``, also whether that plate would help."""
    verdict = weigh(campaign, analysis)
    if verdict.verdict != "running":
        return verdict
    for spent, limit, unit in (
        (rounds_done, campaign.most_rounds, "round"),
        (wells_used, campaign.budget.wells, "well"),
    ):
        if limit is not None and spent >= limit:
            budget = f"{limit} {unit}" if limit == 1 else f"{limit} {unit}s"
            reason = f"The budget of {budget} is spent. {verdict.reason}"
            return Verdict(verdict="budget_spent", reason=reason)
    if next_design and _is_futile(campaign, analysis, next_design):
        return Verdict(
            verdict="indistinguishable",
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
    sure = value - _MARGIN * error
    winner, loser = analysis.models[best], analysis.models[rival]
    if loser.learning and not loser.learning.corrected:
        lowest = winner.log_evidence - _MARGIN * winner.log_evidence_se
        highest = max(loser.learning.log_evidences) + _MARGIN * loser.learning.bias
        return max(sure, lowest - highest - _OVERWHELMING)
    return sure


def _fit_in_doubt(analysis: Analysis) -> bool:
    return min(analysis.models[analysis.best_model].fit.p_values.values(), default=1) < _DOUBTFUL_P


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
    return design.model_gain + _MARGIN * design.model_gain_se < limit
