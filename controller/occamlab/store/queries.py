"""Rows and values out of the record. Each takes a transaction and changes nothing."""

import json
import zlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from sqlmodel import Session, col, func, select

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError, suggest
from occamlab.inference.results import Analysis
from occamlab.store import wells
from occamlab.store.states import CLOSED, PlateState
from occamlab.store.tables import (
    CampaignRow,
    CheckpointRow,
    CorrectionRow,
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
    TextRow,
)
from occamlab_protocols.layout import Layout
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.transfers import ASSAY, DilutionPlan


def campaigns(db: Session) -> Sequence[CampaignRow]:
    """The folder's campaigns, in the order in which they were submitted."""
    return db.exec(select(CampaignRow).order_by(col(CampaignRow.id))).all()


def campaign_named(db: Session, name: str | None) -> CampaignRow:
    """The campaign of that name. A folder's only campaign needs no name."""
    known = {row.name: row for row in campaigns(db)}
    if name in known:
        return known[name]
    if name is None and len(known) == 1:
        return known.popitem()[1]
    asked = "name the campaign" if name is None else f"there is no campaign {name!r}"
    raise OccamlabError(f"{asked}; this folder holds {', '.join(known) or 'none'}")


def campaign_of(row: CampaignRow, version: TextRow | None = None) -> Campaign:
    """The campaign that a row's text describes, or that an earlier version of it did."""
    written = version or row
    return _parsed(written.text, tuple(written.code.items()), row.seed, row.engine, row.folder)


@lru_cache(maxsize=32)
def _parsed(
    text: str, code: tuple[tuple[str, str], ...], seed: int, engine: str, folder: str | None
) -> Campaign:
    campaign = parse_campaign(text, code=dict(code), folder=Path(folder or ""))
    return campaign.model_copy(update={"seed": seed, "engine": engine})


def plates(db: Session, campaign_id: int) -> Sequence[PlateRow]:
    """All of a campaign's plates, in the order in which they were designed."""
    statement = select(PlateRow).where(PlateRow.campaign_id == campaign_id)
    return db.exec(statement.order_by(col(PlateRow.id))).all()


def open_plates(db: Session) -> Sequence[PlateRow]:
    """The plates of every campaign that are neither finished nor discarded."""
    under_way = select(PlateRow).where(col(PlateRow.state).not_in(CLOSED))
    return db.exec(under_way.order_by(col(PlateRow.id))).all()


def plate_names(db: Session) -> Sequence[str]:
    """The name of every plate in the folder."""
    return db.exec(select(PlateRow.name)).all()


def plate_named(db: Session, name: str) -> PlateRow:
    """The plate of that name. Raises OccamlabError if there is none."""
    if plate := db.exec(select(PlateRow).where(PlateRow.name == name)).first():
        return plate
    hint = suggest(name, plate_names(db)) or compose("; ", Action.SEE_CAMPAIGN, " lists the plates")
    raise OccamlabError(compose(f"there is no plate {name!r}", hint))


def plan_of(db: Session, plate: PlateRow) -> DilutionPlan:
    """The plate's layout and transfers."""
    return DilutionPlan.model_validate(db.get_one(PlanRow, plate.id).plan)


def steps(db: Session, plate: PlateRow) -> Sequence[StepRow]:
    """The calls of the handler that dose the plate, in order."""
    statement = select(StepRow).where(StepRow.plate_id == plate.id)
    return db.exec(statement.order_by(col(StepRow.number))).all()


def incomplete_wells(db: Session, plate: PlateRow) -> set[str]:
    """The assay wells that lack a transfer, or may have had only part of one."""
    plan, calls = plan_of(db, plate), steps(db, plate)
    made = {index for step in calls if step.finished_at for index in step.transfers}
    lacking = {
        transfer.destination.well
        for index, transfer in enumerate(plan.transfers)
        if transfer.destination.labware == ASSAY and index not in made
    }
    return lacking & {placed.well for placed in plan.layout.wells} if calls else set()


def dosed_layouts(db: Session, most: int) -> dict[str, Layout]:
    """The layouts of the folder's latest dosed plates, by name. No transfer is loaded."""
    latest = (
        select(PlateRow.name, col(PlanRow.plan)["layout"])
        .join(PlanRow)
        .where(col(PlateRow.dosed_at).is_not(None))
        .order_by(col(PlateRow.id).desc())
    )
    return {name: Layout.model_validate(layout) for name, layout in db.exec(latest.limit(most))}


def reads(db: Session, plate: PlateRow) -> Sequence[ReadRow]:
    """The plate's reads that are in force, in the order of their schedule."""
    statement = select(ReadRow).where(
        ReadRow.plate_id == plate.id, col(ReadRow.withdrawn_at).is_(None)
    )
    return db.exec(statement.order_by(col(ReadRow.number), col(ReadRow.id))).all()


def had_read(db: Session, plate: PlateRow, number: int) -> bool:
    """Whether the plate was ever given this read, even one that has since been withdrawn."""
    statement = select(ReadRow.id).where(ReadRow.plate_id == plate.id, ReadRow.number == number)
    return db.exec(statement.limit(1)).first() is not None


def last_lab(db: Session) -> LabRow | None:
    """The lab file as it was when the folder was last run."""
    return db.exec(select(LabRow).order_by(col(LabRow.id).desc()).limit(1)).first()


def last_event(db: Session) -> int:
    """The number of the latest entry in the log, or zero."""
    return db.exec(select(func.max(EventRow.id))).one() or 0


def open_task(db: Session, plate: PlateRow) -> TaskRow | None:
    """The plate's task that the daemon has not yet acted on, answered or not."""
    return db.exec(
        select(TaskRow).where(TaskRow.plate_id == plate.id, ~col(TaskRow.closed))
    ).first()


def last_task(db: Session, plate: PlateRow) -> TaskRow | None:
    """The plate's latest task, open or closed."""
    statement = select(TaskRow).where(TaskRow.plate_id == plate.id)
    return db.exec(statement.order_by(col(TaskRow.id).desc()).limit(1)).first()


def waiting_tasks(db: Session) -> Sequence[TaskRow]:
    """The tasks that wait for an answer, oldest first."""
    waiting = select(TaskRow).where(~col(TaskRow.closed), col(TaskRow.answer).is_(None))
    return db.exec(waiting.order_by(col(TaskRow.id))).all()


def exclusions(db: Session, campaign_id: int) -> Sequence[ExclusionRow]:
    """The campaign's exclusions that are in force."""
    statement = select(ExclusionRow).join(PlateRow).where(PlateRow.campaign_id == campaign_id)
    return db.exec(statement.where(col(ExclusionRow.undone_at).is_(None))).all()


def corrections(db: Session, campaign_id: int) -> Sequence[CorrectionRow]:
    """Every correction to the campaign's plates, oldest first, those undone included."""
    statement = select(CorrectionRow).join(PlateRow).where(PlateRow.campaign_id == campaign_id)
    return db.exec(statement.order_by(col(CorrectionRow.id))).all()


def plate_corrections(db: Session, plate: PlateRow) -> Sequence[CorrectionRow]:
    """The plate's corrections that are in force, oldest first."""
    statement = select(CorrectionRow).where(
        CorrectionRow.plate_id == plate.id, col(CorrectionRow.undone_at).is_(None)
    )
    return db.exec(statement.order_by(col(CorrectionRow.id))).all()


def corrections_to_reads(db: Session, plate: PlateRow) -> set[int]:
    """The numbers of the corrections that changed which readings the plate has, swaps included."""
    rows = db.exec(select(CorrectionRow))
    return {r.id for r in rows if any(c["plate"] == plate.id for c in r.details.get("reads", ()))}


def observations(db: Session, campaign_id: int) -> list[Observation]:
    """The wells that the evidence rests on: those of finished plates, corrected, not excluded."""
    excluded = {(row.plate_id, row.well) for row in exclusions(db, campaign_id)}
    counted = [
        plate
        for plate in plates(db, campaign_id)
        if plate.state == PlateState.DONE and (plate.id, None) not in excluded
    ]
    stated = {plate.id: plate_corrections(db, plate) for plate in counted}
    groups = wells.plate_groups(counted, stated)
    found = [
        wells.corrected(well, stated[plate.id])
        | {"groups": well.get("groups", {}) | groups.get(plate.id, {})}
        for plate in counted
        for well in db.get_one(ResultRow, plate.id).observations
        if (plate.id, well["well"]) not in excluded
    ]
    campaign = campaign_of(db.get_one(CampaignRow, campaign_id))
    return [Observation.model_validate(w) for w in wells.with_common_groups(found, campaign)]


def revisions(db: Session, campaign_id: int) -> Sequence[RevisionRow]:
    """Every revision of the campaign's evidence, oldest first."""
    statement = select(RevisionRow).where(RevisionRow.campaign_id == campaign_id)
    return db.exec(statement.order_by(col(RevisionRow.data_version))).all()


def analysis(db: Session, campaign: CampaignRow, *, draws: bool = False) -> Analysis | None:
    """The latest revision in full, or None if the text in force has not been analysed yet.

    Without ``draws``, the posterior draws and the checkpoints are left empty.
    """
    latest = select(RevisionRow.id).where(
        RevisionRow.campaign_id == campaign.id,
        RevisionRow.data_version == campaign.analysed_version,
        RevisionRow.text_version == campaign.text_version,
    )
    if (revision_id := db.exec(latest).first()) is None:
        return None
    of_revision = PosteriorRow.revision_id == revision_id
    summary = db.exec(select(PosteriorRow.summary).where(of_revision)).one()
    packed = db.exec(select(PosteriorRow.draws).where(of_revision)).one() if draws else None
    by_model = json.loads(zlib.decompress(packed)) if packed else {}
    kept = checkpoints(db, campaign.id) if draws else {}
    models = {
        name: {**model, "draws": by_model.get(name, {}), "checkpoint": kept.get(name, b"")}
        for name, model in summary["models"].items()
    }
    return Analysis.model_validate({**summary, "models": models})


def checkpoints(db: Session, campaign_id: int) -> dict[str, bytes]:
    """What each model's likelihood-free engine kept from the round before."""
    rows = db.exec(select(CheckpointRow).where(CheckpointRow.campaign_id == campaign_id))
    return {row.model: row.arrays for row in rows}


def posterior_row(revision_id: int, result: Analysis) -> PosteriorRow:
    """The row from which ``analysis`` gives ``result`` back."""
    draws = json.dumps({name: model.draws for name, model in result.models.items()})
    return PosteriorRow(
        revision_id=revision_id,
        summary=result.model_dump(mode="json", exclude={"models": {"__all__": {"draws"}}}),
        draws=zlib.compress(draws.encode(), 1),
    )
