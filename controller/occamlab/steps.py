"""The steps of a round that need no bench: update the evidence, judge it, and design a plate.

``analyze``, ``propose``, studies and the daemon all take them from here. Numerical libraries load
when a step is first taken.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.request import PlateRequest
from occamlab.design.results import Design
from occamlab.hints import Progress, Sensitivity, silently
from occamlab.inference.engines.registry import check_engine
from occamlab.inference.results import Analysis
from occamlab.verdict.prior_range import OutsidePriors, outside_priors
from occamlab.verdict.rules import is_futile, judge, judge_evidence

__all__ = ["Methods", "check_simulators", "design", "judge", "judge_evidence", "update"]


def update(
    campaign: Campaign,
    observations: Sequence[Observation],
    *,
    seed: int,
    sensitivity: Sensitivity = True,
    rough: bool = False,
    checkpoints: Mapping[str, bytes] | None = None,
    progress: Progress | None = None,
    cluster: str | None = None,
) -> Analysis:
    """Every model's evidence and fit, given all the observations so far.

    ``sensitivity`` also finds how much the result depends on the priors and on parts of the data,
    and tries repairs when no model fits; with ``"at_verdict"``, the priors wait for a verdict too.
    ``rough`` takes less care, and states a larger error. ``checkpoints`` holds what each model kept
    from the round before.
    """
    from occamlab.inference.analysis import analyze_observations
    from occamlab.verdict.assessment import assess

    analysis = analyze_observations(
        campaign,
        observations,
        seed=seed,
        rough=rough,
        checkpoints=checkpoints,
        progress=progress,
        cluster=cluster,
    )
    say = progress or silently
    return assess(
        campaign, observations, analysis, sensitivity=sensitivity, rough=rough, progress=say
    )


def design(
    campaign: Campaign, analysis: Analysis, observations: Sequence[Observation], **options: Any
) -> Design:
    """The next plate's conditions. ``options`` are ``progress`` and those of ``PlateRequest``."""
    from occamlab.design.next_plate import design_plate

    progress = options.pop("progress", None)
    request = PlateRequest(**options)
    chosen = design_plate(campaign, analysis, observations, request, progress)
    # Only a plate on which nothing is spared can show that no plate would help.
    if request.costs and is_futile(campaign, analysis, chosen):
        unpriced = replace(request, costs=None)
        return design_plate(campaign, analysis, observations, unpriced, progress)
    return chosen


def check_simulators(campaign: Campaign) -> None:
    """Try the engine and any simulator, before a plate or a study depends on them."""
    check_engine(campaign)
    if not all(spec.explicit for spec in campaign.models.values()):
        from occamlab.likelihood.prior_predictive import prior_predictive_notes

        list(prior_predictive_notes(campaign))


@dataclass(frozen=True)
class Methods:
    """The slow steps as the daemon takes them, so that a test can put cheap ones in their place.

    ``cluster`` is the address of a Dask scheduler for simulators. The steps run in a worker
    process, unless ``in_process`` keeps them on a thread, where they can share a test's state.
    """

    analyze: Callable[..., Analysis] = update
    design: Callable[..., Design] = design
    cluster: str | None = None
    check_priors: Callable[[Campaign, Sequence[Observation]], OutsidePriors | None] = outside_priors
    in_process: bool = False
