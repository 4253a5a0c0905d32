"""A campaign's two slow steps, as values that can be sent to a worker process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from occamlab.bench.estimates import describe, use_of
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.results import Design
from occamlab.hints import Progress, Sensitivity
from occamlab.inference.results import Analysis
from occamlab.lab.constraints import LabConstraints
from occamlab.rounds.confirmation import Split
from occamlab.steps import Methods
from occamlab.store.tables import Document
from occamlab.verdict.prior_range import OutsidePriors
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout
from occamlab_protocols.transfers import DilutionPlan

# What a design rests on: the data version, and the plates that are finished or pending.
Basis = tuple[int, ...]


@dataclass(frozen=True)
class Update:
    """An analysis, its ``RevisionRow.later``, and any readings ``outside`` the priors."""

    analysis: Analysis
    later: Document | None
    outside: OutsidePriors | None


@dataclass(frozen=True)
class UpdateJob:
    """The analysis of one version of a campaign's observations, under one version of its text."""

    step: ClassVar[str] = "update"

    methods: Methods
    campaign: Campaign
    wells: Sequence[Observation]
    checkpoints: Mapping[str, bytes]
    split: Split | None
    priors_accepted: bool
    data_version: int
    text_version: int
    round: int

    def __call__(self, progress: Progress) -> Update:
        """Compute the evidence."""
        methods, campaign, wells, split = self.methods, self.campaign, self.wells, self.split
        analyze = partial(
            methods.analyze,
            campaign,
            seed=campaign.seed,
            progress=progress,
            cluster=methods.cluster,
        )
        outside = None if self.priors_accepted else methods.check_priors(campaign, wells)
        # No model can fit such readings, and a search for repairs would blame the mechanisms.
        sensitivity: Sensitivity = False if outside else "at_verdict"
        analysis = analyze(wells, checkpoints=self.checkpoints, sensitivity=sensitivity)
        later = split.evidence(analysis, partial(analyze, sensitivity=False)) if split else None
        return Update(analysis, later, outside)


@dataclass(frozen=True)
class PlannedPlate:
    """A design, the transfers that make it, and in words what it ``takes`` of the stocks."""

    design: Design
    plan: DilutionPlan
    takes: str


@dataclass(frozen=True)
class DesignJob:
    """The design of a plate of so many ``conditions``.

    ``unread`` holds the conditions of the plates under way, and ``recent`` the layouts from which
    the new one should differ.
    """

    step: ClassVar[str] = "design"

    methods: Methods
    constraints: LabConstraints
    analysis: Analysis
    wells: Sequence[Observation]
    conditions: int
    unread: Sequence[Sequence[Condition]]
    recent: Sequence[Layout]
    seed: int
    layout_seed: int
    basis: Basis

    def __call__(self, progress: Progress) -> PlannedPlate:
        """Choose the conditions, and plan their dilutions."""
        constraints = self.constraints
        chosen = self.methods.design(
            constraints.campaign,
            self.analysis,
            self.wells,
            conditions=self.conditions,
            seed=self.seed,
            pending=self.unread,
            progress=progress,
            cluster=self.methods.cluster,
            **constraints.limits(),
        )
        plan = constraints.plan(chosen.conditions, self.layout_seed, chosen.series, self.recent)
        return PlannedPlate(chosen, plan, describe(constraints, use_of(constraints, plan)))


CampaignJob = UpdateJob | DesignJob
