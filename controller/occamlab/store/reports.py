"""A folder as people and scripts see it. Loads no plan or posterior, except for one plate."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlmodel import Session, col, select

from occamlab.store import queries, texts, wells
from occamlab.store.database import Store
from occamlab.store.lock import is_driven
from occamlab.store.states import CLOSED, PlateState
from occamlab.store.summary import (
    Amendment,
    CampaignReport,
    Computing,
    Correction,
    Event,
    Exclusion,
    Plate,
    PlateReport,
    Round,
    Status,
    Supply,
    Task,
    Usage,
    Well,
)
from occamlab.store.tables import (
    CampaignRow,
    Document,
    EventRow,
    FolderRow,
    JobRow,
    PlanRow,
    PlateRow,
    ResultRow,
    RevisionRow,
    SupplyRow,
    TaskRow,
    TextRow,
)
from occamlab.verdict.outcomes import Verdict

# A job whose row has not been written for this long has lost its process.
_JOB_SILENCE = timedelta(seconds=10)


def status(store: Store) -> Status:
    """The folder's waiting tasks, campaigns and supplies, and what is being computed."""
    with store.reading() as db:
        return Status(
            running=is_driven(store.folder),
            tasks=tuple(_task(db, row) for row in queries.waiting_tasks(db)),
            campaigns=tuple(campaign_report(db, row) for row in queries.campaigns(db)),
            supplies=tuple(
                Supply(kind=r.kind, name=r.name, left=max(r.full - r.used, 0), full=r.full)
                for r in db.exec(select(SupplyRow))
                if r.full
            ),
            computing=computing(db),
        )


def computing(db: Session) -> tuple[Computing, ...]:
    """The computations that are under way in any process, in the order of their campaigns."""
    now = datetime.now(UTC)
    jobs = select(JobRow, CampaignRow.name).join(CampaignRow).order_by(col(CampaignRow.id))
    return tuple(
        Computing(
            campaign=name,
            step=job.step,
            waiting=job.waiting,
            doing=job.doing,
            elapsed_s=max(round((now - job.since).total_seconds()), 0),
        )
        for job, name in db.exec(jobs)
        if abs(now - job.written_at) < _JOB_SILENCE
    )


def campaign_report(db: Session, row: CampaignRow) -> CampaignReport:
    """One campaign's state, evidence and history."""
    plates, revisions = queries.plates(db, row.id), queries.revisions(db, row.id)
    current = [revision for revision in revisions if revision.text_version == row.text_version]
    latest = current[-1] if current and current[-1].wells else None
    names = {plate.id: plate.name for plate in plates}
    return CampaignReport(
        name=row.name,
        state=row.state,
        verdict=Verdict(row.verdict),
        reason=row.reason,
        best_model=latest.best_model if latest else None,
        bench=db.get_one(FolderRow, 1).mode,
        truth=row.truth["truth"] if row.truth else None,
        seed=row.seed,
        engine=row.engine,
        models=latest.models if latest else {},
        rounds=tuple(_rounds(plates, revisions)),
        plates=tuple(Plate(**_plate_fields(plate)) for plate in plates),
        exclusions=tuple(
            Exclusion(plate=names[e.plate_id], well=e.well, reason=e.reason, by=e.by, at=e.at)
            for e in queries.exclusions(db, row.id)
        ),
        usage=_usage(row, plates),
        warnings=tuple(latest.warnings) if latest else (),
        text_version=row.text_version,
        amendments=tuple(map(amendment, texts.versions(db, row.id)[1:])),
        corrections=tuple(
            Correction(
                **c.model_dump(include=set(Correction.model_fields)), plate=names[c.plate_id]
            )
            for c in queries.corrections(db, row.id)
        ),
        chosen_after_data=texts.chosen_after_data(db, row.id, latest.models if latest else ()),
        later=latest.later["evidence"] if latest and latest.later else None,
    )


def amendment(version: TextRow) -> Amendment:
    """How a version of a campaign's text differs from the one before."""
    return Amendment.model_validate(version, from_attributes=True)


def _rounds(plates: Sequence[PlateRow], revisions: Sequence[RevisionRow]) -> Iterator[Round]:
    """Each finished plate with the last revision before the next was counted, or else the first."""
    counted = sorted(
        (plate.counted_version, plate.id, plate)
        for plate in plates
        if plate.state == PlateState.DONE and plate.counted_version is not None
    )
    ends = [*(version for version, _, _ in counted[1:]), math.inf]
    for (version, _, plate), end in zip(counted, ends, strict=False):
        if holding := [revision for revision in revisions if revision.data_version >= version]:
            found = next((r for r in reversed(holding) if r.data_version < end), holding[0])
            yield Round(
                round=plate.round,
                plate=plate.name,
                wells=plate.wells,
                total_wells=found.wells,
                revision=found.data_version,
                best_model=found.best_model,
                models=found.models,
                text_version=found.text_version,
            )


def plate_report(db: Session, name: str) -> PlateReport:
    """One plate as it has been corrected, with an entry for each well, time and readout."""
    plate = queries.plate_named(db, name)
    plan, result = db.get(PlanRow, plate.id), db.get(ResultRow, plate.id)
    observations = result.observations if result else []
    if plan:
        read: dict[str, list[Document]] = {}
        for well in observations:
            read.setdefault(well["well"], []).append(well)
        planned = [
            {"well": w["well"], "role": w["role"], "cell_line": w["condition"]["cell_line"]}
            | {"doses": w["condition"]["doses"] | plan.plan["reached"].get(w["well"], {})}
            | measured
            for w in plan.plan["layout"]["wells"]
            for measured in read.get(w["well"], [{}])
        ]
    else:
        planned = observations
    excluded = {
        e.well: f"excluded: {e.reason}"
        for e in queries.exclusions(db, plate.campaign_id)
        if e.plate_id == plate.id
    }
    stated = queries.plate_corrections(db, plate)
    notes = {c.details["well"]: f"corrected: {c.reason}" for c in stated if "well" in c.details}
    notes |= (result.qc or {}).get("flags", {}) | result.left_out if result else {}
    contents = []
    for well in (wells.corrected(well, stated) for well in planned):
        exclusion = excluded.get(well["well"]) or excluded.get(None)
        contents.append(
            Well(
                well=well["well"],
                role=well.get("role", "sample"),
                cell_line=well["cell_line"],
                doses=well["doses"],
                value=well.get("value"),
                censored=well.get("censored", False),
                counted=plate.state == PlateState.DONE and "value" in well and not exclusion,
                note=exclusion or notes.get(well["well"], ""),
                time=well.get("time"),
                readout=well.get("readout"),
            )
        )
    return PlateReport(
        **_plate_fields(plate) | {"lots": wells.lots_of(plate, stated)},
        campaign=db.get_one(CampaignRow, plate.campaign_id).name,
        size=plan.plan["layout"]["size"] if plan else None,
        qc=result.qc if result else None,
        contents=tuple(contents),
        reads_s=tuple(plate.schedule_s),
    )


def events(
    db: Session, *, campaign: str | None = None, plate: str | None = None, after: int = 0
) -> list[Event]:
    """The log, oldest first."""
    chosen = (
        select(EventRow, CampaignRow.name, PlateRow.name)
        .outerjoin(CampaignRow, col(CampaignRow.id) == EventRow.campaign_id)
        .outerjoin(PlateRow, col(PlateRow.id) == EventRow.plate_id)
        .where(EventRow.id > after)
    )
    if campaign is not None:
        chosen = chosen.where(EventRow.campaign_id == queries.campaign_named(db, campaign).id)
    if plate is not None:
        chosen = chosen.where(EventRow.plate_id == queries.plate_named(db, plate).id)
    return [
        Event(
            id=e.id,
            at=e.at,
            campaign=campaign_name,
            plate=plate_name,
            kind=e.kind,
            message=e.message,
            by=e.by,
        )
        for e, campaign_name, plate_name in db.exec(chosen.order_by(col(EventRow.id)))
    ]


def _plate_fields(plate: PlateRow) -> dict[str, Any]:
    fields = {name: getattr(plate, name) for name in Plate.model_fields}
    return fields | {"due_at": None} if plate.state in CLOSED else fields


def _task(db: Session, row: TaskRow) -> Task:
    plate = db.get_one(PlateRow, row.plate_id)
    return Task(
        **row.model_dump(include=set(Task.model_fields) - {"instructions"}),
        instructions=row.instructions,
        campaign=db.get_one(CampaignRow, plate.campaign_id).name,
        plate=plate.name,
    )


def _usage(row: CampaignRow, plates: Sequence[PlateRow]) -> Usage:
    totals: dict[str, Counter[str]] = {"tips": Counter(), "reagents_ul": Counter()}
    for plate in plates:
        for kind, amounts in plate.usage.items():
            totals[kind].update(amounts)
    last = max((plate.read_at for plate in plates if plate.read_at), default=row.submitted_at)
    return Usage(
        tips=totals["tips"],
        reagents_ul={name: round(volume, 4) for name, volume in totals["reagents_ul"].items()},
        hours=round((last - row.submitted_at).total_seconds() / 3600, 2),
    )
