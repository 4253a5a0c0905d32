"""When a campaign stops, and why."""

import math

from occamlab.campaign.schema import Campaign
from occamlab.design.results import Design
from occamlab.inference.engines.registry import ENGINES
from occamlab.inference.results import Analysis, FitStatus, format_bayes_factor
from occamlab.verdict.fit import describe_misfit, fit_status
from occamlab.verdict.outcomes import Judgement, Verdict
from occamlab.verdict.thresholds import MOST_FAILED_SHARE, OVERWHELMING_NATS, STANDARD_ERRORS


def ruled_out(campaign: Campaign, analysis: Analysis) -> tuple[str, ...]:
    """The models that another one beats by the threshold, beyond any doubt from the errors."""
    threshold = math.log(campaign.stopping.threshold)
    leaders = [name for name in analysis.models if _is_trusted(analysis, name)]
    return tuple(
        name
        for name in analysis.models
        if any(
            _at_least(analysis, leader, name) >= threshold for leader in leaders if leader != name
        )
        and name != analysis.best_model
    )


def judge_evidence(campaign: Campaign, analysis: Analysis) -> Judgement:
    """What the evidence alone says: ``decided``, ``no_model_fits``, or else ``running``."""
    if not analysis.wells:
        return Judgement(verdict=Verdict.RUNNING, reason="No well has been read yet.")
    out = ruled_out(campaign, analysis)
    verdict, reason = _judge_evidence(campaign, analysis, out)
    if verdict != Verdict.RUNNING and not all(m.from_priors for m in analysis.models.values()):
        verdict = Verdict.RUNNING
        reason += " That waits for a search from the priors, so the verdict is withheld."
    # With two models, a winner's reason already names the loser.
    if out and (verdict != Verdict.DECIDED or len(analysis.models) > 2):
        reason += f" Ruled out: {', '.join(out)}."
    return Judgement(verdict=verdict, reason=reason)


def _judge_evidence(
    campaign: Campaign, analysis: Analysis, out: tuple[str, ...]
) -> tuple[Verdict, str]:
    best, rival = analysis.best_model, analysis.closest_rival
    if withheld := _withheld(analysis, out):
        return Verdict.RUNNING, withheld
    fit = analysis.models[best].fit
    if not fit.passed:
        fitting = [name for name, model in analysis.models.items() if model.fit.passed]
        aside = f" ({' and '.join(fitting)} passed them, with less evidence)" if fitting else ""
        size = f" It misses {describe_misfit(fit)}." if fit.misfit is not None else ""
        reason = (
            f"The best model, {best}, fails its fit checks{aside}, so no winner is named.{size}"
        )
        return Verdict.NO_MODEL_FITS, reason
    if rival is None:
        return Verdict.RUNNING, f"{best} fits, and has no rival."
    threshold = campaign.stopping.threshold
    log_factor, _ = analysis.log_bayes_factor(best, rival)
    lead = f"The Bayes factor for {best} over {rival} is {format_bayes_factor(log_factor)}"
    if not _beats_all(campaign, analysis):
        gap = "within Monte Carlo error of" if log_factor >= math.log(threshold) else "short of"
        return Verdict.RUNNING, f"{lead}, {gap} the threshold of {threshold:g}."
    past = f"{lead}, past the threshold of {threshold:g}"
    if hindrance := _hindrance(campaign, analysis):
        return Verdict.RUNNING, f"{past}, but {hindrance}."
    return Verdict.DECIDED, f"{past}."


def _withheld(analysis: Analysis, out: tuple[str, ...]) -> str | None:
    """Why no verdict can be given, if the evidence of a model that still matters is unsure."""
    doubtful = [
        name for name in analysis.models if name not in out and not _is_trusted(analysis, name)
    ]
    if unconverged := [name for name in doubtful if not analysis.models[name].converged]:
        return (
            f"The evidence for {' and '.join(unconverged)} has not converged, "
            "so the verdict is withheld."
        )
    if doubtful:
        share = max(analysis.models[name].failed_share for name in doubtful)
        return (
            f"The rate equations of {' and '.join(doubtful)} could not be integrated on up to "
            f"{share:.0%} of the prior, so the verdict is withheld. Narrow the priors."
        )
    return None


def _is_trusted(analysis: Analysis, name: str) -> bool:
    model = analysis.models[name]
    return model.converged and model.failed_share <= MOST_FAILED_SHARE


def _beats_all(campaign: Campaign, analysis: Analysis) -> bool:
    best = analysis.best_model
    least = min(_at_least(analysis, best, name) for name in analysis.models if name != best)
    return least >= math.log(campaign.stopping.threshold)


def _hindrance(campaign: Campaign, analysis: Analysis) -> str | None:
    """What stops a model that beats every rival from being named, if anything does."""
    best, threshold = analysis.best_model, campaign.stopping.threshold
    weights = {name: spec.prior_weight for name, spec in campaign.models.items()}
    odds_against = sum(
        weights.get(name, 1) / weights.get(best, 1) * math.exp(-_at_least(analysis, best, name))
        for name in analysis.models
        if name != best
    )
    # Prior weights, or several close rivals together, can leave the winner far from probable.
    if odds_against > 1 / threshold:
        return (
            f"its probability of {analysis.models[best].probability:.3f} is not clearly above the "
            f"{threshold / (1 + threshold):.3f} that the threshold asks for"
        )
    if _fit_in_doubt(campaign, analysis):
        return "its fit is in doubt, and more wells are needed to check it"
    # Under normal noise one wild well can outweigh all the others.
    wild = analysis.without_wild_wells
    if wild and (wild.log_bayes_factor is None or wild.log_bayes_factor < math.log(threshold)):
        return f"that rests on {wild.left_out}; exclude what is faulty, or use Student's t noise"
    return None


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
    spent = _spent_budget(campaign, rounds_done, wells_used)
    if verdict.verdict == Verdict.DECIDED and rests_on_one_plate(campaign, analysis) and not spent:
        reason = f"{verdict.reason} A second plate is made to confirm that."
        return Judgement(verdict=Verdict.RUNNING, reason=reason)
    if verdict.verdict != Verdict.RUNNING:
        if spent or not ENGINES[campaign.engine].spends_whole_budget:
            return verdict
        rest = (
            f"The paper's algorithm goes on until its {campaign.most_rounds} experiments are made."
        )
        return Judgement(verdict=Verdict.RUNNING, reason=f"{verdict.reason} {rest}")
    if spent:
        reason = f"The budget of {spent} is spent. {verdict.reason}"
        return Judgement(verdict=Verdict.BUDGET_SPENT, reason=reason)
    if next_design and is_futile(campaign, analysis, next_design):
        return Judgement(
            verdict=Verdict.INDISTINGUISHABLE,
            reason=f"No feasible plate would help: the best one is expected to give "
            f"{next_design.model_gain:.3f} nats on the model. {verdict.reason}",
        )
    return verdict


def rests_on_one_plate(campaign: Campaign, analysis: Analysis) -> bool:
    """Whether a single plate is all the evidence, on a bench where plates are said to differ.

    The first plate is designed before anything is known. It may have hardly a dose where the curve
    rises, and one plate cannot tell its own potency from the models' affinities. A wrong model can
    then pass every fit check, so a campaign whose budget allows it makes a second plate.
    """
    return campaign.variation is not None and analysis.plates == 1


def _spent_budget(campaign: Campaign, rounds_done: int, wells_used: int) -> str | None:
    for spent, limit, unit in (
        (rounds_done, campaign.most_rounds, "round"),
        (wells_used, campaign.budget.wells, "well"),
    ):
        if limit is not None and spent >= limit:
            return f"{limit} {unit}" if limit == 1 else f"{limit} {unit}s"
    return None


def _at_least(analysis: Analysis, best: str, rival: str) -> float:
    """A log Bayes factor that the errors leave in no doubt.

    A sampler often fails on a model that is hopeless, and networks differ by hundreds of nats on
    how badly one loses. More wells only make that worse. It is then enough that the rival loses
    overwhelmingly, even by the estimate that favours it most.
    """
    value, error = analysis.log_bayes_factor(best, rival)
    sure = value - STANDARD_ERRORS * error
    winner, loser = analysis.models[best], analysis.models[rival]
    if loser.failed_share > MOST_FAILED_SHARE:
        return -math.inf  # It may fit where it could not be integrated.
    if not loser.converged:
        sure -= OVERWHELMING_NATS
    if loser.learning and not loser.learning.corrected:
        lowest = winner.log_evidence - STANDARD_ERRORS * winner.log_evidence_se
        highest = max(loser.learning.log_evidences) + STANDARD_ERRORS * loser.learning.bias
        return max(sure, lowest - highest - OVERWHELMING_NATS)
    return sure


def _fit_in_doubt(campaign: Campaign, analysis: Analysis) -> bool:
    return fit_status(campaign, analysis.models[analysis.best_model].fit) == FitStatus.IN_DOUBT


def is_futile(campaign: Campaign, analysis: Analysis, design: Design) -> bool:
    """Whether the design shows that no plate would help. It must be optimised for the model."""
    if (design.policy, design.utility) != ("information", "model") or not analysis.wells:
        return False
    if len(analysis.models) < 2 or _withheld(analysis, ruled_out(campaign, analysis)):
        return False
    if _fit_in_doubt(campaign, analysis) or analysis.without_wild_wells:
        return False
    # The gain cannot exceed the entropy that is left. Near a high threshold little is left, and a
    # plate that settles it is worth making, so the limit shrinks in proportion.
    entropy = -sum(m.probability * math.log(m.probability or 1) for m in analysis.models.values())
    limit = campaign.stopping.min_gain * min(1.0, entropy / math.log(2))
    return design.model_gain + STANDARD_ERRORS * design.model_gain_se < limit
