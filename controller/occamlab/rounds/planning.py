"""Round planning: update a campaign's evidence, and then stop or design another plate."""

import zlib
from collections.abc import Sequence
from datetime import timedelta
from itertools import count
from string import ascii_lowercase

from occamlab.jobs.processes import WorkerLostError
from occamlab.jobs.turns import Turn
from occamlab.lab.constraints import design_seed, lab_constraints
from occamlab.rounds import evidence
from occamlab.rounds.context import StepContext
from occamlab.rounds.jobs import Basis, CampaignJob, DesignJob, PlannedPlate, UpdateJob
from occamlab.steps import Methods
from occamlab.store import queries
from occamlab.store.states import CampaignState, PlateState
from occamlab.store.tables import CampaignRow, CheckpointRow, PlanRow, PlateRow
from occamlab.verdict.outcomes import Verdict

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


def plan_round(context: StepContext, methods: Methods) -> None:
    """Record the outcome of the campaign's job, stop one that is useless, or queue the next."""
    db, row, jobs = context.db, context.campaign, context.runtime.jobs
    if turn := jobs.turns().get(row.id):
        if not _is_wanted(context, turn.job):
            context.runtime.lost_a_worker.discard(row.id)
        elif turn.done:
            _collect(context, turn)
        else:
            return
        context.later.append(lambda: jobs.remove(row.id))
    elif context.runtime.stops or row.state == CampaignState.FAILED:
        return
    elif row.needs_update:
        update = evidence.update_job(db, row, methods)
        context.later.append(lambda: jobs.add(row.id, update))
    elif context.active and (design := _design_job(context, methods)):
        context.later.append(lambda: jobs.add(row.id, design))


def _is_wanted(context: StepContext, job: CampaignJob) -> bool:
    db, row = context.db, context.campaign
    if isinstance(job, UpdateJob):
        return evidence.is_wanted(db, row, job)
    return context.active and job.basis == _basis(row, queries.plates(db, row.id))


def _collect(context: StepContext, turn: Turn[CampaignJob]) -> None:
    db, row, job, lost = context.db, context.campaign, turn.job, context.runtime.lost_a_worker
    assert turn.computation is not None
    try:
        result = turn.computation.result()
    except WorkerLostError as error:
        # A process can die through no fault of its job, as when another has taken the memory.
        if row.id in lost:
            lost.remove(row.id)
            raise WorkerLostError(f"its {job.step} failed a second time, as {error}") from None
        message = f"The {job.step} of {row.name} failed, as {error}. It is tried once more."
        db.note(row, "note", message)
        context.later.append(lambda: lost.add(row.id))
        return
    lost.discard(row.id)
    if isinstance(job, UpdateJob):
        evidence.record(db, row, job, result)
    else:
        _adopt(context, job.basis, result)


def _basis(row: CampaignRow, plates: Sequence[PlateRow]) -> Basis:
    return row.data_version, *(plate.id for plate in evidence.live_plates(plates))


def _design_job(context: StepContext, methods: Methods) -> DesignJob | None:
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
    unread = [[w.condition for w in queries.plan_of(db, plate).layout.wells] for plate in pending]
    seed = design_seed(campaign, len(plates))
    # No two plates of a folder share a layout, so that one's readings cannot pass for another's.
    layout_seed = zlib.crc32(f"{seed} {row.prefix}".encode())
    recent = []
    if constraints.series:
        recent = [*queries.dosed_layouts(db, _RECENT_PLATES).values()]
        recent += (queries.plan_of(db, plate).layout for plate in queries.open_plates(db))
    return DesignJob(
        methods=methods,
        constraints=constraints,
        analysis=analysis,
        wells=queries.observations(db, row.id),
        conditions=conditions,
        unread=unread,
        recent=recent,
        seed=seed,
        layout_seed=layout_seed,
        basis=basis,
    )


def _about_to_be_read(context: StepContext, plate: PlateRow) -> bool:
    if plate.state not in _BEFORE_READ or plate.due_at is None:
        return False
    return plate.due_at - _READ_SOON <= context.db.now and not context.reached(
        plate.due_at + _READ_SOON
    )


def _adopt(context: StepContext, basis: Basis, planned: PlannedPlate) -> None:
    db, row, design = context.db, context.campaign, planned.design
    analysis = queries.analysis(db, row)
    if analysis and evidence.conclude(db, row, analysis, next_design=design) != Verdict.RUNNING:
        context.later.append(lambda: context.runtime.futile.update({row.id: basis}))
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
        wells=len(planned.plan.layout.wells),
        created_at=db.now,
        expected_gain=design.expected_gain,
    )
    db.add(plate)
    for name, arrays in design.checkpoints.items():
        db.merge(CheckpointRow(campaign_id=row.id, model=name, arrays=arrays))
    db.flush()
    plan = planned.plan.model_dump(mode="json")
    db.add(PlanRow(plate_id=plate.id, design=design.model_dump(mode="json"), plan=plan))
    message = (
        f"{plate.name} is designed: {len(design.conditions)} conditions in {plate.wells} wells, "
        f"expected to give {design.expected_gain:.2f} nats ({design.utility}). It takes "
        f"{planned.takes}."
    )
    db.note(plate, "designed", message)
