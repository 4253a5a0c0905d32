"""A folder as people and scripts see it. Loads no plan or posterior, except for one plate."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlmodel import Session, col, select

from occamlab.inference.results import Evidence
from occamlab.store import queries
from occamlab.store.database import Store
from occamlab.store.lock import is_driven
from occamlab.store.states import CLOSED, PlateState
from occamlab.store.tables import (
    CampaignRow,
    EventRow,
    FolderRow,
    PlanRow,
    PlateRow,
    ResultRow,
    SupplyRow,
    TaskRow,
)
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.values import Value


class Round(Value):
    """``wells`` is the plate's own; the evidence is from all ``total_wells`` counted by then."""

    round: int
    plate: str
    wells: int
    total_wells: int
    revision: int
    best_model: str
    models: dict[str, Evidence]


class Plate(Value):
    name: str
    round: int
    wells: int
    state: str
    due_at: datetime | None
    dosed_at: datetime | None
    read_at: datetime | None
    expected_gain: float | None
    trouble: str
    flags: tuple[str, ...]


class Task(Value):
    id: int
    campaign: str
    plate: str
    kind: str
    instructions: str
    choices: tuple[str, ...]
    opened_at: datetime


class Usage(Value):
    """``hours`` run from the campaign's submission to its last read."""

    tips: dict[str, int]
    reagents_ul: dict[str, float]
    hours: float


class Exclusion(Value):
    plate: str
    well: str | None
    reason: str
    by: str
    at: datetime


class CampaignReport(Value):
    """``rounds`` holds finished rounds only; ``models`` is the latest revision of the evidence."""

    name: str
    state: str
    verdict: Verdict
    reason: str
    best_model: str | None
    bench: str | None
    truth: str | None
    seed: int
    engine: str
    models: dict[str, Evidence]
    rounds: tuple[Round, ...]
    plates: tuple[Plate, ...]
    exclusions: tuple[Exclusion, ...]
    usage: Usage


class Supply(Value):
    kind: str
    name: str
    left: float
    full: float


class Status(Value):
    running: bool
    tasks: tuple[Task, ...]
    campaigns: tuple[CampaignReport, ...]
    supplies: tuple[Supply, ...]


class Event(Value):
    id: int
    at: datetime
    campaign: str | None = None
    plate: str | None = None
    kind: str
    message: str
    by: str | None = None


class Well(Value):
    """``note`` says why the well is left out, or how it is flagged."""

    well: str | None
    role: str
    cell_line: str | None
    doses: dict[str, float]
    value: float | None
    censored: bool
    counted: bool
    note: str


class PlateReport(Plate):
    campaign: str
    size: int | None
    qc: dict[str, Any] | None
    contents: tuple[Well, ...]


def status(store: Store) -> Status:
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
        )


def campaign_report(db: Session, row: CampaignRow) -> CampaignReport:
    plates, revisions = queries.plates(db, row.id), queries.revisions(db, row.id)
    by_round = {revision.round: revision for revision in revisions}
    latest = revisions[-1] if revisions and revisions[-1].wells else None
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
        rounds=tuple(
            Round(
                round=plate.round,
                plate=plate.name,
                wells=plate.wells,
                total_wells=found.wells,
                revision=found.data_version,
                best_model=found.best_model,
                models=found.models,
            )
            for plate in plates
            if plate.round
            and plate.state == PlateState.DONE
            and (found := by_round.get(plate.round))
        ),
        plates=tuple(Plate(**_plate_fields(plate)) for plate in plates),
        exclusions=tuple(
            Exclusion(plate=names[e.plate_id], well=e.well, reason=e.reason, by=e.by, at=e.at)
            for e in queries.exclusions(db, row.id)
        ),
        usage=_usage(row, plates),
    )


def plate_report(db: Session, name: str) -> PlateReport:
    plate = queries.plate_named(db, name)
    plan, result = db.get(PlanRow, plate.id), db.get(ResultRow, plate.id)
    observations = result.observations if result else []
    if plan:
        read = {well["well"]: well for well in observations}
        wells = [
            {"well": w["well"], "role": w["role"], "cell_line": w["condition"]["cell_line"]}
            | {"doses": w["condition"]["doses"] | plan.plan["reached"].get(w["well"], {})}
            | read.get(w["well"], {})
            for w in plan.plan["layout"]["wells"]
        ]
    else:
        wells = observations
    excluded = {
        e.well: f"excluded: {e.reason}"
        for e in queries.exclusions(db, plate.campaign_id)
        if e.plate_id == plate.id
    }
    notes = (result.qc or {}).get("flags", {}) | result.left_out if result else {}
    contents = []
    for well in wells:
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
            )
        )
    return PlateReport(
        **_plate_fields(plate),
        campaign=db.get_one(CampaignRow, plate.campaign_id).name,
        size=plan.plan["layout"]["size"] if plan else None,
        qc=result.qc if result else None,
        contents=tuple(contents),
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
        Event(id=e.id, at=e.at, campaign=own, plate=on, kind=e.kind, message=e.message, by=e.by)
        for e, own, on in db.exec(chosen.order_by(col(EventRow.id)))
    ]


def _plate_fields(plate: PlateRow) -> dict[str, Any]:
    fields = {name: getattr(plate, name) for name in Plate.model_fields}
    return fields | {"due_at": None} if plate.state in CLOSED else fields


def _task(db: Session, row: TaskRow) -> Task:
    plate = db.get_one(PlateRow, row.plate_id)
    return Task(
        **row.model_dump(include=set(Task.model_fields)),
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
