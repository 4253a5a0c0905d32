"""From every model's evidence to an analysis that a verdict can be read from, with its warnings."""

import math
from collections.abc import Iterator, Sequence

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.hints import Progress, Sensitivity
from occamlab.inference.analysis import with_standings
from occamlab.inference.further_attempts import FurtherAttempts
from occamlab.inference.prior_sensitivity import under_other_priors
from occamlab.inference.refit import can_refit
from occamlab.inference.results import Analysis, FitStatus, format_bayes_factor
from occamlab.inference.samplers.evidence import PRECISE, ROUGH, Goal, Search
from occamlab.verdict.fit import assessed, describe_misfit, fit_status
from occamlab.verdict.influence import about_influence, find_influence
from occamlab.verdict.missing_effects import about_missing_variation
from occamlab.verdict.outcomes import Verdict
from occamlab.verdict.repairs import about_repairs, try_repairs
from occamlab.verdict.rules import judge_evidence, rests_on_one_plate, ruled_out
from occamlab.verdict.thresholds import STANDARD_ERRORS
from occamlab.verdict.wild_wells import discount_wild_wells


def assess(
    campaign: Campaign,
    observations: Sequence[Observation],
    analysis: Analysis,
    *,
    sensitivity: Sensitivity,
    rough: bool,
    progress: Progress,
) -> Analysis:
    """Mark each fit, name the models that are ruled out, and add the warnings.

    With ``sensitivity``, the evidence is found under other priors, a decided verdict is tried
    without parts of the data, and when no model fits, the obvious repairs are tried.
    """
    if not observations:
        return analysis
    analysis = _search_from_priors(campaign, observations, analysis, rough, progress)
    if quick := can_refit(analysis.models):
        analysis = _settle_close_call(campaign, observations, analysis, progress)
        analysis = discount_wild_wells(campaign, observations, analysis)
    models = {
        n: m.model_copy(update={"fit": assessed(campaign, m.fit)})
        for n, m in analysis.models.items()
    }
    analysis = analysis.model_copy(
        update={"models": models, "ruled_out": ruled_out(campaign, analysis)}
    )
    verdict = judge_evidence(campaign, analysis).verdict
    checks_priors = verdict == Verdict.DECIDED if sensitivity == "at_verdict" else sensitivity
    if checks_priors:
        models = under_other_priors(campaign, observations, models, analysis.seed, progress)
        analysis = analysis.model_copy(update={"models": models})
    if sensitivity and quick and verdict == Verdict.DECIDED:
        influence = tuple(find_influence(campaign, observations, analysis, progress))
        analysis = analysis.model_copy(update={"influence": influence})
    if sensitivity and quick and verdict == Verdict.NO_MODEL_FITS:
        repairs = tuple(try_repairs(campaign, observations, analysis, progress))
        analysis = analysis.model_copy(update={"repairs": repairs})
    warnings = [
        *_about_priors(campaign, analysis, checks_priors),
        *about_influence(campaign, analysis),
        *_about_fit(analysis),
        *filter(None, [about_missing_variation(campaign, observations, analysis)]),
        *about_repairs(analysis.repairs),
    ]
    if verdict == Verdict.DECIDED and rests_on_one_plate(campaign, analysis):
        warnings.append(
            "The verdict rests on one plate. A second, on another day, would confirm it."
        )
    if sensitivity and not quick and verdict != Verdict.RUNNING:
        warnings.append(
            "With so many unknowns, the verdict was not tried without a plate or the outer wells, "
            "and no repair was tried."
        )
    return analysis.model_copy(update={"warnings": tuple(warnings)})


def _search_from_priors(
    campaign: Campaign,
    observations: Sequence[Observation],
    analysis: Analysis,
    rough: bool,
    progress: Progress,
) -> Analysis:
    """Before a verdict, look for what an evidence that started from the round before has missed."""
    best, rival = analysis.best_model, analysis.closest_rival
    threshold = math.log(campaign.stopping.threshold)
    leads = rival is not None and analysis.log_bayes_factor(best, rival)[0] >= threshold
    fails = fit_status(campaign, analysis.models[best].fit) == FitStatus.FAILS
    warm = {name: model for name, model in analysis.models.items() if not model.from_priors}
    if not (warm and (leads or fails)):
        return analysis
    progress("before a verdict: looking for each posterior afresh, from the priors")
    goal = Goal(Search.PRIORS, ROUGH if rough else 1.0)
    again = FurtherAttempts(campaign, observations, analysis.seed, goal, progress).from_priors(warm)
    return analysis.model_copy(update={"models": with_standings(campaign, analysis.models | again)})


def _settle_close_call(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis, progress: Progress
) -> Analysis:
    """Sample longer where only Monte Carlo error stands in the way; a plate costs more."""
    best, rival = analysis.best_model, analysis.closest_rival
    if rival is None or analysis.models[best].learning or analysis.models[rival].learning:
        return analysis
    value, error = analysis.log_bayes_factor(best, rival)
    # Closer to the threshold than this, a smaller error would not settle it either.
    if not error / 2 < value - math.log(campaign.stopping.threshold) < STANDARD_ERRORS * error:
        return analysis
    progress("a close call: finding the evidence more precisely")
    close = {name: analysis.models[name] for name in (best, rival)}
    goal = Goal(Search.NEARBY, PRECISE)
    again = FurtherAttempts(campaign, observations, analysis.seed, goal, progress).continued(close)
    return analysis.model_copy(update={"models": with_standings(campaign, analysis.models | again)})


def _about_priors(campaign: Campaign, analysis: Analysis, sensitivity: bool) -> Iterator[str]:
    """Whether a Bayes factor past the threshold stays past it under other priors."""
    best, rival = analysis.best_model, analysis.closest_rival
    threshold = math.log(campaign.stopping.threshold)
    if rival is None or analysis.log_bayes_factor(best, rival)[0] < threshold:
        return
    by_prior = analysis.log_bayes_factors_by_prior()
    for change, value in by_prior.items():
        if value < threshold:
            yield (
                f"The verdict depends on the priors: with {change} ones, the Bayes factor for "
                f"{best} would be about {format_bayes_factor(value)}."
            )
    wanted = ["narrower"] if analysis.models[best].learning else ["narrower", "wider"]
    if sensitivity and (missing := [change for change in wanted if change not in by_prior]):
        yield (
            f"The Bayes factor under {' and '.join(missing)} priors could not be found, so the "
            "verdict may depend on the priors."
        )


def _about_fit(analysis: Analysis) -> Iterator[str]:
    name = analysis.best_model
    best = analysis.models[name]
    if best.fit.status == FitStatus.SMALL_MISFIT:
        yield f"{name} misses the data {describe_misfit(best.fit)}. That is within the tolerance."
    if wild := analysis.without_wild_wells:
        lead = wild.log_bayes_factor
        factor = (
            ""
            if lead is None
            else f", and the Bayes factor for {name} is then about {format_bayes_factor(lead)}"
        )
        yield f"The fit checks leave out {wild.left_out}{factor}."
    for name, model in analysis.models.items():
        if model.failed_share:
            yield f"{name} could not be integrated on {model.failed_share:.1%} of its prior."
