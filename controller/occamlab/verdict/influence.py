"""Whether a verdict hangs on one plate or on the outer wells."""

import math
from collections.abc import Iterator, Mapping, Sequence

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.positions import positions_of
from occamlab.hints import Progress
from occamlab.inference.refit import Reweighting, median_log_likelihood, refit
from occamlab.inference.results import Analysis, Influence, ModelEvidence, format_bayes_factor

# Leaving a plate out may take a new fit, so only those that favour the winner most are tried.
_PLATES_TRIED = 2
# A rival this many nats behind the closest one will not overtake it for want of one plate.
_FAR_BEHIND = 50.0


def find_influence(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis, progress: Progress
) -> Iterator[Influence]:
    """The winner's Bayes factor without its most helpful plates, and without the outer wells."""
    closest = analysis.models[analysis.closest_rival or analysis.best_model].log_evidence
    models = {n: m for n, m in analysis.models.items() if m.log_evidence > closest - _FAR_BEHIND}
    subsets = {
        f"plate {plate}": [well for well in observations if well.plate != plate]
        for plate in _most_helpful_plates(campaign, observations, analysis)
    }
    outer = positions_of(observations).on_edge
    subsets["the outer wells"] = [w for w, out in zip(observations, outer, strict=True) if not out]
    reweighted = Reweighting(campaign, observations, models)
    for left_out, kept in subsets.items():
        if 0 < len(kept) < len(observations):
            progress(f"evidence without {left_out}")
            found = reweighted(kept) or refit(campaign, kept, models, analysis.seed)
            yield influence_of(analysis, found, left_out, len(observations) - len(kept))


def influence_of(
    analysis: Analysis, refitted: Mapping[str, ModelEvidence] | None, left_out: str, wells: int
) -> Influence:
    """The best model's lead among ``refitted``, less any error so large that the lead is unsure."""
    best, lead = analysis.best_model, None
    if refitted and len(refitted) > 1:
        rival = max((m for n, m in refitted.items() if n != best), key=lambda m: m.log_evidence)
        lead = refitted[best].log_evidence - rival.log_evidence
        if math.hypot(refitted[best].log_evidence_se, rival.log_evidence_se) > max(
            1, abs(lead) / 6
        ):
            lead = None
    return Influence(left_out=left_out, wells=wells, log_bayes_factor=lead)


def about_influence(campaign: Campaign, analysis: Analysis) -> Iterator[str]:
    """A warning for each part of the data without which the verdict falls, or nearly does."""
    best, threshold = analysis.best_model, math.log(campaign.stopping.threshold)
    whole, _ = analysis.log_bayes_factor(best, analysis.closest_rival or best)
    for each in analysis.influence:
        if (lead := each.log_bayes_factor) is None:
            yield f"The verdict may hang on {each.left_out}: no evidence was found without that."
        # Less than half of what so many wells should give, and close enough to the threshold to
        # matter.
        elif lead < max(
            threshold, min(whole * (1 - each.wells / analysis.wells) / 2, 3 * threshold)
        ):
            yield (
                f"The verdict hangs on {each.left_out}: without that, the Bayes factor for {best} "
                f"is about {format_bayes_factor(lead)}, and not {format_bayes_factor(whole)}."
            )


def _most_helpful_plates(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis
) -> list[str]:
    plates: dict[str, list[Observation]] = {}
    for well in observations:
        plates.setdefault(well.plate, []).append(well)
    if len(plates) <= _PLATES_TRIED or analysis.closest_rival is None:
        return list(plates)

    def support(plate: str) -> float:
        winner, rival = (
            median_log_likelihood(campaign, name, plates[plate], analysis.models[name])
            for name in (analysis.best_model, analysis.closest_rival or "")
        )
        return winner - rival

    return sorted(plates, key=support, reverse=True)[:_PLATES_TRIED]
