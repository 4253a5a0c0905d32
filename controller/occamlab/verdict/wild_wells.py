"""A few wild wells must neither reject a true model nor pick the winner.

Under normal noise one such well drags the whole fit, so that all the others seem to miss. The fit
checks and the Bayes factor are therefore taken again without them.
"""

from collections.abc import Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.inference.diagnostics import cautions
from occamlab.inference.diagnostics.neighbours import Neighbours
from occamlab.inference.refit import median_errors, refit
from occamlab.inference.results import Analysis
from occamlab.inference.samplers.evidence import Search
from occamlab.verdict.influence import influence_of
from occamlab.verdict.thresholds import DOUBTFUL_FIT_P, MOST_WILD_SHARE, WILD_ERROR

# An inferred sigma grows to cover a wild well, which then stands out by little more than this.
_SUSPICIOUS_ERROR = 3.5


def discount_wild_wells(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis
) -> Analysis:
    """The analysis with the fits that its models have without any wild wells. Evidence stays."""
    if not (wild := _wild_wells(campaign, observations, analysis)):
        return analysis
    others = [well for index, well in enumerate(observations) if index not in wild]
    models = refit(campaign, others, analysis.models, analysis.seed, Search.MODES)
    names = cautions.some([cautions.describe(index, observations[index]) for index in wild])
    left_out = f"the wild well{'s' * (len(wild) > 1)} {names}"
    update = {
        name: model.model_copy(update={"fit": models[name].fit}) if models else model
        for name, model in analysis.models.items()
    }
    influence = influence_of(analysis, models, left_out, len(wild))
    return analysis.model_copy(update={"models": update, "without_wild_wells": influence})


def _wild_wells(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis
) -> list[int]:
    """The wells that a fit with heavy tails leaves far out, if they are few and stand alone."""
    name = analysis.best_model
    best = analysis.models[name]
    # A simulator's own scatter may have any shape, so none of its wells can be called wild.
    if campaign.noise.heavy_tailed or (best.learning and not best.learning.corrected):
        return []
    censored = np.array([well.censored for well in observations])

    def sizes(errors: np.ndarray) -> np.ndarray:
        return np.where(censored, errors, np.abs(errors))

    strange = sizes(median_errors(campaign, name, observations, best)).max() > _SUSPICIOUS_ERROR
    if not strange and min(best.fit.p_values.values(), default=1) >= DOUBTFUL_FIT_P:
        return []
    robust = campaign.with_heavy_tails()
    if (found := refit(robust, observations, {name: best}, analysis.seed, Search.MODES)) is None:
        return []
    errors = median_errors(robust, name, observations, found[name])
    wild = np.flatnonzero(sizes(errors) > WILD_ERROR).tolist()
    if len(wild) > max(MOST_WILD_SHARE * len(observations), 1):
        return []
    # Replicates that miss together show a misfit, and no accident.
    groups = Neighbours(campaign, observations).groups
    return [] if any(1 < len(group) == len(set(group) & set(wild)) for group in groups) else wild
