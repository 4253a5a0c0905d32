"""What a folder accepts: one kind of bench, and campaigns that never change once begun."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqlmodel import func, select

from occamlab.bench.truth import truth_for
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.errors import InputError, OccamlabError
from occamlab.lab import Lab, parse_lab
from occamlab.lab.constraints import lab_constraints
from occamlab.rounds import supplies
from occamlab.rounds.context import enter
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.queries import campaign_of
from occamlab.store.states import ENDED, Mode, PlateState
from occamlab.store.tables import CampaignRow, FolderRow, LabRow, PlanRow, PlateRow, ResultRow
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.dilution import plan_dilutions
from occamlab_protocols.values import PlanError

_KINDS = {Mode.REAL: "real plates", Mode.SIMULATED: "simulated plates", Mode.DRY_RUN: "a dry run"}
_LIQUIDS = ("stocks", "dilution")
_PREFIX_LENGTH = 24


def admit_lab(db: Transaction, lab: Lab, mode: Mode) -> None:
    folder = db.get_one(FolderRow, 1)
    if folder.mode not in (None, mode):
        raise OccamlabError(
            f"this folder holds {_KINDS[Mode(folder.mode or mode)]}, and {lab.path} would add "
            f"{_KINDS[mode]}. They are never mixed; choose another --dir"
        )
    folder.mode = mode
    folder.virtual_now = None if mode == Mode.REAL else db.now
    for row in queries.campaigns(db):
        if row.truth and row.verdict == Verdict.RUNNING:
            hold_to_truth(row, lab)
    last, path = queries.last_lab(db), str(lab.path.absolute())
    if last and (last.settings, last.path) == (lab.document, path):
        return
    db.add(LabRow(at=db.now, path=path, settings=lab.document))
    supplies.take_inventory(db, lab)
    if last and last.settings != lab.document:
        db.note(None, "lab", f"The lab file has changed: {_changed(last.settings, lab.document)}.")
        for plate in queries.open_plates(db):
            task = queries.open_task(db, plate)
            if plate.state == PlateState.FAILED_QC and not (task and task.answer):
                enter(db, plate, PlateState.CHECKING, f"{plate.name} is checked again.")
            undosed = not plate.usage and not plate.dosed_at and plate.state != PlateState.CLEARING
            if undosed and any(last.settings.get(k) != lab.document.get(k) for k in _LIQUIDS):
                _plan_again(db, plate, lab)


def _plan_again(db: Transaction, plate: PlateRow, lab: Lab) -> None:
    """A plan made for another stock would give other doses than those on record. The layout
    stays, since the cells may be seeded already."""
    row, stored = db.get_one(CampaignRow, plate.campaign_id), db.get_one(PlanRow, plate.id)
    if row.state in ENDED:
        return
    try:
        stocks = lab_constraints(campaign_of(row), lab).stocks
        plan = plan_dilutions(queries.plan_of(db, plate).layout, stocks, lab.dilution)
    except (PlanError, InputError) as error:
        raise OccamlabError(
            f"{plate.name} is designed but not yet dosed, and the changed lab file cannot make "
            f"it: {error}. Undo the change until it is dosed, or cancel {row.name}"
        ) from None
    stored.plan, plate.trouble = plan.model_dump(mode="json"), ""
    plate.lab_id = db.exec(select(func.max(LabRow.id))).one()
    db.note(plate, "planned", f"{plate.name} is planned again, for the changed lab file.")
    if plate.on_deck:
        enter(db, plate, PlateState.REFILLING, "")


def recorded_lab(db: Transaction) -> Lab | None:
    """The lab file as it was when the folder was last run."""
    row = queries.last_lab(db)
    return parse_lab(row.settings, Path(row.path)) if row else None


def hold_to_truth(row: CampaignRow, lab: Lab) -> None:
    """A simulated campaign keeps the truth with which it began."""
    truth = truth_for(campaign_of(row), lab)
    if row.truth is None:
        row.truth = truth
    elif changed := [key for key in row.truth if row.truth[key] != truth.get(key)]:
        raise OccamlabError(
            f"{row.name} began with simulation.{changed[0]} = {row.truth[changed[0]]}, and this "
            f"run has {truth.get(changed[0])}; resume it as it began, or choose another --dir"
        )


def submit(
    db: Transaction, campaign: Campaign, data: Sequence[Observation], by: str
) -> CampaignRow:
    """Add a campaign, with any observations that it starts from."""
    others = queries.campaigns(db)
    if any(row.name == campaign.name for row in others):
        raise OccamlabError(
            f"this folder already has a campaign called {campaign.name}; give the new one "
            "another `name`"
        )
    row = CampaignRow(
        name=campaign.name,
        prefix=_prefix(campaign.name, {row.prefix.lower() for row in others}),
        text=campaign.text,
        seed=campaign.seed,
        engine=campaign.engine,
        folder=str(campaign.folder.absolute()),
        submitted_at=db.now,
    )
    db.add(row)
    db.flush()
    for name, wells in _by_plate(row, data).items():
        plate = PlateRow(
            campaign_id=row.id,
            name=name,
            round=0,
            wells=len(wells),
            state=PlateState.DONE,
            created_at=db.now,
        )
        db.add(plate)
        db.flush()
        db.add(ResultRow(plate_id=plate.id, observations=wells))
    start = f", with {len(data)} wells already measured" if data else ""
    db.note(row, "submitted", f"{row.name} is submitted{start}.", by=by)
    return row


def check_resumable(
    db: Transaction, row: CampaignRow, campaign: Campaign, data: Sequence[Observation] | None
) -> None:
    """Comments and layout may change; nothing that the evidence rests on may."""
    was, now = tomllib.loads(row.text), tomllib.loads(campaign.text)
    started_with = {
        plate.name: db.get_one(ResultRow, plate.id).observations
        for plate in queries.plates(db, row.id)
        if not plate.round
    }
    if was != now:
        change = f"a campaign file that differs in {_changed(was, now)}"
    elif (row.seed, row.engine) != (campaign.seed, campaign.engine):
        change = f"seed {row.seed} and the {row.engine} engine"
    elif data is not None and started_with != _by_plate(row, data):
        change = "other --data" if started_with else "no --data"
    else:
        return
    raise OccamlabError(
        f"{row.name} began in this folder with {change}; resume it as it began, or choose "
        "another --dir"
    )


def _changed(was: dict[str, Any], now: dict[str, Any]) -> str:
    return ", ".join(key for key in was | now if was.get(key) != now.get(key))


def _by_plate(row: CampaignRow, data: Sequence[Observation]) -> dict[str, list[dict[str, Any]]]:
    """The colon keeps these names apart from those of plates that Occamlab makes."""
    plates: dict[str, list[dict[str, Any]]] = {}
    unnamed = "data"
    while any(well.plate == unnamed for well in data):
        unnamed += "_"
    for well in data:
        name = f"{row.prefix}:{well.plate or unnamed}"
        plates.setdefault(name, []).append(well.model_dump(mode="json") | {"plate": name})
    return plates


def _prefix(name: str, taken: set[str]) -> str:
    """Plate names go on labels, in file names and into robots' programs, so they stay plain."""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", name)[:_PREFIX_LENGTH].strip("-") or "plate"
    prefix, number = plain, 1
    while prefix.lower() in taken:
        number += 1
        prefix = f"{plain}-{number}"
    return prefix
