"""A campaign between plates: weigh the evidence, then stop or design the next round."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_lowercase

from occamlab.design.results import Design
from occamlab.hints import Progress
from occamlab.lab.constraints import lab_constraints
from occamlab.rounds import evidence
from occamlab.rounds.context import StepContext
from occamlab.rounds.evidence import Update
from occamlab.steps import Methods
from occamlab.store import queries
from occamlab.store.states import ENDED, CampaignState
from occamlab.store.tables import CheckpointRow, PlanRow, PlateRow
from occamlab_protocols.transfers import DilutionPlan


@dataclass(frozen=True)
class _Proposal:
    data_version: int
    design: Design
    plan: DilutionPlan


def plan_round(context: StepContext, methods: Methods, progress: Progress) -> None:
    db, row, worker = context.db, context.campaign, context.runtime.compute
    if job := context.collect(worker, row.id):
        if job.error:
            if not context.runtime.stops:
                raise job.error
        elif isinstance(job.result, Update):
            evidence.record(db, row, job.result)
        elif job.result.data_version == row.data_version and row.state not in ENDED:
            _adopt(context, job.result)
    elif worker.job or context.runtime.stops or row.state == CampaignState.FAILED:
        return
    elif row.analysed_version < row.data_version:
        context.start(worker, row.id, evidence.pending_update(db, row, methods, progress))
    elif context.active and not context.plate and (work := _designing(context, methods, progress)):
        context.start(worker, row.id, work)


def _designing(
    context: StepContext, methods: Methods, progress: Progress
) -> Callable[[], _Proposal] | None:
    db, row = context.db, context.campaign
    campaign, plates = queries.campaign_of(row), queries.plates(db, row.id)
    analysis, constraints = (
        queries.analysis(db, row, draws=True),
        lab_constraints(campaign, context.lab),
    )
    assert analysis is not None, "the evidence is weighed before each design"
    conditions = constraints.conditions(evidence.wells_used(plates))
    evidence.conclude(db, row, analysis, exhausted=not conditions)
    if not context.active:
        return None
    wells, data_version = queries.observations(db, row.id), row.data_version
    seed = zlib.crc32(f"{campaign.seed} {len(plates)}".encode())

    def design() -> _Proposal:
        chosen = methods.design(
            campaign,
            analysis,
            wells,
            conditions=conditions,
            seed=seed,
            progress=progress,
            cluster=methods.cluster,
            **constraints.limits(),
        )
        return _Proposal(data_version, chosen, constraints.plan(chosen.conditions, seed))

    return design


def _adopt(context: StepContext, proposal: _Proposal) -> None:
    db, row, design = context.db, context.campaign, proposal.design
    if analysis := queries.analysis(db, row):
        evidence.conclude(db, row, analysis, next_design=design)
    if row.state in ENDED:
        return
    plates, lab = queries.plates(db, row.id), queries.last_lab(db)
    number = evidence.rounds_done(plates) + 1
    # A round's second try is r2b, so that no two plates on the bench bear one name.
    laps, tries = divmod(sum(plate.round == number for plate in plates), 26)
    plate = PlateRow(
        campaign_id=row.id,
        lab_id=lab.id if lab else None,
        name=f"{row.prefix}-r{number}{'z' * laps}{ascii_lowercase[tries] if laps or tries else ''}",
        round=number,
        wells=len(proposal.plan.layout.wells),
        created_at=db.now,
        expected_gain=design.expected_gain,
    )
    db.add(plate)
    for name, arrays in design.checkpoints.items():
        db.merge(CheckpointRow(campaign_id=row.id, model=name, arrays=arrays))
    db.flush()
    plan = proposal.plan.model_dump(mode="json")
    db.add(PlanRow(plate_id=plate.id, design=design.model_dump(mode="json"), plan=plan))
    message = (
        f"{plate.name} is designed: {len(design.conditions)} conditions in {plate.wells} wells, "
        f"expected to give {design.expected_gain:.2f} nats ({design.utility})."
    )
    db.note(plate, "designed", message)
