"""Rows and values out of the record. Each takes a transaction and changes nothing."""

import json
import zlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from sqlmodel import Session, col, func, select

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import suggest
from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis
from occamlab.store.states import CLOSED, PlateState
from occamlab.store.tables import (
    CampaignRow,
    CheckpointRow,
    EventRow,
    ExclusionRow,
    LabRow,
    PlanRow,
    PlateRow,
    PosteriorRow,
    ReadRow,
    ResultRow,
    RevisionRow,
    StepRow,
    TaskRow,
)
from occamlab_protocols.transfers import DilutionPlan


def campaigns(db: Session) -> Sequence[CampaignRow]:
    return db.exec(select(CampaignRow).order_by(col(CampaignRow.id))).all()


def campaign_named(db: Session, name: str | None) -> CampaignRow:
    """A folder's only campaign needs no name."""
    known = {row.name: row for row in campaigns(db)}
    if name in known:
        return known[name]
    if name is None and len(known) == 1:
        return known.popitem()[1]
    asked = "name the campaign" if name is None else f"there is no campaign {name!r}"
    raise OccamlabError(f"{asked}; this folder holds {', '.join(known) or 'none'}")


def campaign_of(row: CampaignRow) -> Campaign:
    """The campaign that a row's text describes."""
    return _parsed(row.text, row.seed, row.engine, row.folder)


@lru_cache(maxsize=32)
def _parsed(text: str, seed: int, engine: str, folder: str | None) -> Campaign:
    update = {"seed": seed, "engine": engine, "folder": Path(folder or "")}
    return parse_campaign(text).model_copy(update=update)


def plates(db: Session, campaign_id: int) -> Sequence[PlateRow]:
    own = select(PlateRow).where(PlateRow.campaign_id == campaign_id)
    return db.exec(own.order_by(col(PlateRow.id))).all()


def open_plates(db: Session) -> Sequence[PlateRow]:
    """The plates under way: at most one a campaign."""
    under_way = select(PlateRow).where(col(PlateRow.state).not_in(CLOSED))
    return db.exec(under_way.order_by(col(PlateRow.id))).all()


def plate_names(db: Session) -> Sequence[str]:
    return db.exec(select(PlateRow.name)).all()


def plate_named(db: Session, name: str) -> PlateRow:
    if plate := db.exec(select(PlateRow).where(PlateRow.name == name)).first():
        return plate
    hint = suggest(name, plate_names(db)) or "; `status` lists the plates"
    raise OccamlabError(f"there is no plate {name!r}{hint}")


def plan_of(db: Session, plate: PlateRow) -> DilutionPlan:
    return DilutionPlan.model_validate(db.get_one(PlanRow, plate.id).plan)


def steps(db: Session, plate: PlateRow) -> Sequence[StepRow]:
    own = select(StepRow).where(StepRow.plate_id == plate.id)
    return db.exec(own.order_by(col(StepRow.number))).all()


def last_read(db: Session, plate: PlateRow) -> ReadRow | None:
    own = select(ReadRow).where(ReadRow.plate_id == plate.id)
    return db.exec(own.order_by(col(ReadRow.id).desc()).limit(1)).first()


def last_lab(db: Session) -> LabRow | None:
    return db.exec(select(LabRow).order_by(col(LabRow.id).desc()).limit(1)).first()


def last_event(db: Session) -> int:
    return db.exec(select(func.max(EventRow.id))).one() or 0


def open_task(db: Session, plate: PlateRow) -> TaskRow | None:
    return db.exec(
        select(TaskRow).where(TaskRow.plate_id == plate.id, ~col(TaskRow.closed))
    ).first()


def waiting_tasks(db: Session) -> Sequence[TaskRow]:
    waiting = select(TaskRow).where(~col(TaskRow.closed), col(TaskRow.answer).is_(None))
    return db.exec(waiting.order_by(col(TaskRow.id))).all()


def exclusions(db: Session, campaign_id: int) -> Sequence[ExclusionRow]:
    """Those in force."""
    own = select(ExclusionRow).join(PlateRow).where(PlateRow.campaign_id == campaign_id)
    return db.exec(own.where(col(ExclusionRow.undone_at).is_(None))).all()


def observations(db: Session, campaign_id: int) -> list[Observation]:
    """What the evidence rests on: the wells of finished plates, less those excluded."""
    excluded = {(row.plate_id, row.well) for row in exclusions(db, campaign_id)}
    results = db.exec(
        select(ResultRow.plate_id, ResultRow.observations)
        .join(PlateRow)
        .where(PlateRow.campaign_id == campaign_id, PlateRow.state == PlateState.DONE)
        .order_by(col(PlateRow.id))
    )
    return [
        Observation.model_validate(well)
        for plate_id, wells in results
        if (plate_id, None) not in excluded
        for well in wells
        if (plate_id, well["well"]) not in excluded
    ]


def revisions(db: Session, campaign_id: int) -> Sequence[RevisionRow]:
    own = select(RevisionRow).where(RevisionRow.campaign_id == campaign_id)
    return db.exec(own.order_by(col(RevisionRow.data_version))).all()


def analysis(db: Session, campaign: CampaignRow, *, draws: bool = False) -> Analysis | None:
    """The latest revision in full. Without ``draws``, those and the memories are left empty."""
    latest = select(RevisionRow.id).where(
        RevisionRow.campaign_id == campaign.id,
        RevisionRow.data_version == campaign.analysed_version,
    )
    if (revision_id := db.exec(latest).first()) is None:
        return None
    own = PosteriorRow.revision_id == revision_id
    summary = db.exec(select(PosteriorRow.summary).where(own)).one()
    packed = db.exec(select(PosteriorRow.draws).where(own)).one() if draws else None
    by_model = json.loads(zlib.decompress(packed)) if packed else {}
    kept = checkpoints(db, campaign.id) if draws else {}
    models = {
        name: {**model, "draws": by_model.get(name, {}), "checkpoint": kept.get(name, b"")}
        for name, model in summary["models"].items()
    }
    return Analysis.model_validate({**summary, "models": models})


def checkpoints(db: Session, campaign_id: int) -> dict[str, bytes]:
    own = db.exec(select(CheckpointRow).where(CheckpointRow.campaign_id == campaign_id))
    return {row.model: row.arrays for row in own}


def posterior_row(revision_id: int, result: Analysis) -> PosteriorRow:
    """The row from which ``analysis`` gives ``result`` back."""
    draws = json.dumps({name: model.draws for name, model in result.models.items()})
    return PosteriorRow(
        revision_id=revision_id,
        summary=result.model_dump(mode="json", exclude={"models": {"__all__": {"draws"}}}),
        draws=zlib.compress(draws.encode(), 1),
    )
