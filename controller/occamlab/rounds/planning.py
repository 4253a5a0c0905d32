"""Round planning: update a campaign's evidence, and then stop or design another plate."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import count
from string import ascii_lowercase

from occamlab.bench.estimates import describe, use_of
from occamlab.design.results import Design
from occamlab.hints import Progress
from occamlab.lab.constraints import design_seed, lab_constraints
from occamlab.rounds import evidence
from occamlab.rounds.context import StepContext
from occamlab.rounds.evidence import Update
from occamlab.steps import Methods
from occamlab.store import queries
from occamlab.store.states import CampaignState, PlateState
from occamlab.store.tables import CampaignRow, CheckpointRow, PlanRow, PlateRow
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.transfers import DilutionPlan

# Plates that were dosed together come due together. The next design waits this long for a read, so
# that it rests on all of them.
_READ_SOON = timedelta(hours=1)
_RECENT_PLATES = 4
_BEFORE_READ = (
    PlateState.INCUBATING,
    PlateState.FETCHING,
    PlateState.MOUNTING,
    PlateState.READING,
    PlateState.CHECKING,
)

# What a design rests on: the data version, and the plates that are finished or pending.
_Basis = tuple[int, ...]


@dataclass(frozen=True)
class _Proposal:
    basis: _Basis
    design: Design
    plan: DilutionPlan
    takes: str


def plan_round(context: StepContext, methods: Methods, progress: Progress) -> None:
    """Record the outcome of the campaign's computation, or start the next one that it needs."""
    db, row, worker = context.db, context.campaign, context.runtime.compute
    if job := context.collect(worker, row.id):
        if job.error:
            if not context.runtime.stops:
                raise job.error
        elif isinstance(job.result, Update):
            evidence.record(db, row, job.result)
        elif context.active and job.result.basis == _basis(row, queries.plates(db, row.id)):
            _adopt(context, job.result)
    elif worker.job or context.runtime.stops or row.state == CampaignState.FAILED:
        return
    elif row.analysed_version < row.data_version:
        context.start(worker, row.id, evidence.pending_update(db, row, methods, progress))
    elif context.active and (work := _designing(context, methods, progress)):
        context.start(worker, row.id, work)


def _basis(row: CampaignRow, plates: Sequence[PlateRow]) -> _Basis:
    return row.data_version, *(plate.id for plate in evidence.live_plates(plates))


def _designing(
    context: StepContext, methods: Methods, progress: Progress
) -> Callable[[], _Proposal] | None:
    db, row = context.db, context.campaign
    campaign, plates = queries.campaign_of(row), queries.plates(db, row.id)
    pending = [plate for plate in evidence.live_plates(plates) if plate.state != PlateState.DONE]
    basis, (rounds, wells_committed) = _basis(row, plates), evidence.committed(plates)
    if pending and (
        len(pending) >= campaign.budget.in_flight
        or rounds >= campaign.most_rounds
        or context.runtime.futile.get(row.id) == basis
        or any(_about_to_be_read(context, plate) for plate in pending)
    ):
        return None
    constraints = lab_constraints(campaign, context.lab)
    conditions = constraints.conditions(wells_committed)
    if pending and not conditions:
        return None
    analysis = queries.analysis(db, row, draws=True)
    assert analysis is not None, "the evidence is updated before each design"
    evidence.conclude(db, row, analysis, exhausted=not conditions)
    if not context.active:
        return None
    wells = queries.observations(db, row.id)
    unread = [[w.condition for w in queries.plan_of(db, plate).layout.wells] for plate in pending]
    seed = design_seed(campaign, len(plates))
    # No two plates of a folder share a layout, so that one's readings cannot pass for another's.
    layout_seed = zlib.crc32(f"{seed} {row.prefix}".encode())
    recent = []
    if constraints.series:
        recent = [*queries.dosed_layouts(db, _RECENT_PLATES).values()]
        recent += (queries.plan_of(db, plate).layout for plate in queries.open_plates(db))

    def design() -> _Proposal:
        chosen = methods.design(
            campaign,
            analysis,
            wells,
            conditions=conditions,
            seed=seed,
            pending=unread,
            progress=progress,
            cluster=methods.cluster,
            **constraints.limits(),
        )
        plan = constraints.plan(chosen.conditions, layout_seed, chosen.series, recent)
        return _Proposal(basis, chosen, plan, describe(constraints, use_of(constraints, plan)))

    return design


def _about_to_be_read(context: StepContext, plate: PlateRow) -> bool:
    if plate.state not in _BEFORE_READ or plate.due_at is None:
        return False
    return plate.due_at - _READ_SOON <= context.db.now and not context.reached(
        plate.due_at + _READ_SOON
    )


def _adopt(context: StepContext, proposal: _Proposal) -> None:
    db, row, design = context.db, context.campaign, proposal.design
    analysis = queries.analysis(db, row)
    if analysis and evidence.conclude(db, row, analysis, next_design=design) != Verdict.RUNNING:
        context.later.append(lambda: context.runtime.futile.update({row.id: proposal.basis}))
        return
    plates, lab = queries.plates(db, row.id), queries.last_lab(db)
    taken = {plate.round for plate in evidence.live_plates(plates)}
    number = next(number for number in count(1) if number not in taken)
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
        f"expected to give {design.expected_gain:.2f} nats ({design.utility}). It takes "
        f"{proposal.takes}."
    )
    db.note(plate, "designed", message)
