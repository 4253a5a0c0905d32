"""What a folder accepts: one kind of bench, and campaigns that change only by amendment."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from occamlab.bench.truth import truth_for
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.lab import Lab, parse_lab
from occamlab.rounds import stock_changes, supplies
from occamlab.rounds.ingest import checks
from occamlab.store import queries, texts
from occamlab.store.database import Transaction
from occamlab.store.states import CampaignState, Mode, PlateState
from occamlab.store.tables import CampaignRow, FolderRow, LabRow, PlateRow, ResultRow, TextRow
from occamlab.verdict.outcomes import Verdict
from occamlab_drivers.simulated.settings import BenchVariation
from occamlab_protocols.messages import Action, compose

_MODE_NAMES = {
    Mode.REAL: "real plates",
    Mode.SIMULATED: "simulated plates",
    Mode.DRY_RUN: "a dry run",
}
_PREFIX_LENGTH = 24
# This begins the flag of a table's plate that was added after its campaign began.
ADDED = "added from"


def admit_lab(db: Transaction, lab: Lab, mode: Mode) -> None:
    """Record the lab file with which the folder is run, and bring the plates into line with it."""
    folder = db.get_one(FolderRow, 1)
    if folder.mode not in (None, mode):
        raise OccamlabError(
            f"this folder holds {_MODE_NAMES[Mode(folder.mode or mode)]}, and {lab.path} would add "
            f"{_MODE_NAMES[mode]}. They are never mixed; choose another --dir"
        )
    folder.mode = mode
    folder.virtual_now = None if mode == Mode.REAL else db.now
    under_way = {plate.campaign_id for plate in queries.open_plates(db)}
    for row in queries.campaigns(db):
        if row.truth and (row.verdict == Verdict.RUNNING or row.id in under_way):
            hold_to_truth(db, row, lab)
    last, path = queries.last_lab(db), str(lab.path.absolute())
    if last and (last.settings, last.path) == (lab.document, path):
        return
    db.add(LabRow(at=db.now, path=path, settings=lab.document))
    supplies.take_inventory(db, lab)
    if last and last.settings != lab.document:
        message = f"The lab file has changed: {_changed(last.settings, lab.document)}."
        if last.settings.get("stocks") != lab.document.get("stocks"):
            message += " If a dosed plate already got a changed stock, say so with "
            message = compose(message, Action.STATE_STOCK, ".")
        db.note(None, "lab", message)
        for plate in queries.open_plates(db):
            if db.get_one(CampaignRow, plate.campaign_id).state != CampaignState.CANCELLED:
                checks.check_held(db, [plate])
                stock_changes.follow_lab(db, plate, last, lab)


def recorded_lab(db: Transaction) -> Lab | None:
    """The lab file as it was when the folder was last run."""
    row = queries.last_lab(db)
    return parse_lab(row.settings, Path(row.path)) if row else None


def hold_to_truth(db: Transaction, row: CampaignRow, lab: Lab) -> None:
    """Fix a simulated campaign's truth, or raise OccamlabError if the lab file would change it."""
    truth = truth_for(texts.truth_campaign(db, row), lab)
    if row.truth is None:
        row.truth, row.truth_version = truth, row.text_version
        return
    # A setting that the stored truth lacks had its default.
    began = BenchVariation().model_dump(mode="json") | row.truth
    if changed := [key for key in began if began[key] != truth.get(key)]:
        raise OccamlabError(
            f"{row.name} began with simulation.{changed[0]} = {began[changed[0]]}, and this "
            f"run has {truth.get(changed[0])}; resume it as it began, or choose another --dir"
        )


def with_true_models(db: Transaction, row: CampaignRow, campaign: Campaign) -> Campaign:
    """The campaign to try on the lab: its simulated truth may be a model that was dropped."""
    if row.truth is None:
        return campaign
    return campaign.model_copy(update={"models": texts.truth_campaign(db, row).models})


def submit(
    db: Transaction, campaign: Campaign, data: Sequence[Observation], by: str
) -> CampaignRow:
    """Add a campaign, with any observations that it starts from."""
    check_name_is_free(db, campaign.name)
    row = CampaignRow(
        name=campaign.name,
        prefix=_prefix(campaign.name, {row.prefix.lower() for row in queries.campaigns(db)}),
        text=campaign.text,
        code=campaign.code,
        seed=campaign.seed,
        engine=campaign.engine,
        folder=str(campaign.folder.absolute()),
        submitted_at=db.now,
    )
    db.add(row)
    db.flush()
    db.add(TextRow(campaign_id=row.id, version=1, text=row.text, code=row.code, at=db.now, by=by))
    for name, wells in _by_plate(row, data).items():
        add_table_plate(db, row, name, wells)
    start = f", with {len(data)} {campaign.counted} already measured" if data else ""
    db.note(row, "submitted", f"{row.name} is submitted{start}.", by=by)
    return row


def check_name_is_free(db: Transaction, name: str) -> None:
    """Raise OccamlabError if the folder has a campaign of this name."""
    if any(row.name == name for row in queries.campaigns(db)):
        raise OccamlabError(
            f"this folder already has a campaign called {name}; give the new one another `name`"
        )


def add_table_plate(
    db: Transaction, row: CampaignRow, name: str, wells: Sequence[dict[str, Any]]
) -> PlateRow:
    """Store wells that came as a table, as a finished plate of round zero."""
    plate = PlateRow(
        campaign_id=row.id,
        name=name,
        round=0,
        wells=len({well.get("well") or index for index, well in enumerate(wells)}),
        state=PlateState.DONE,
        created_at=db.now,
    )
    db.add(plate)
    db.flush()
    db.add(ResultRow(plate_id=plate.id, observations=[well | {"plate": name} for well in wells]))
    return plate


def was_added(plate: PlateRow) -> bool:
    """Whether the plate came as a table after its campaign began."""
    return any(flag.startswith(ADDED) for flag in plate.flags)


def check_resumable(
    db: Transaction, row: CampaignRow, campaign: Campaign, data: Sequence[Observation] | None
) -> None:
    """Raise OccamlabError unless this is the campaign on record. Comments and layout may differ."""
    was, now = tomllib.loads(row.text), tomllib.loads(campaign.text)
    if was != now or row.code != campaign.code:
        amended = row.text_version > 1
        raise OccamlabError(
            f"{row.name} {'was amended' if amended else 'began'} in this folder "
            f"{'to' if amended else 'with'} a campaign file that differs in "
            f"{_changed(was, now) or _changed(row.code, campaign.code)}; `amend` the campaign to "
            "this file, resume it with the one on record, or choose another --dir"
        )
    started_with = {
        plate.name: db.get_one(ResultRow, plate.id).observations
        for plate in queries.plates(db, row.id)
        if not plate.round and not was_added(plate)
    }
    # An amendment may have converted the stored doses, and may read other columns of the table.
    same = _values if row.text_version > 1 else dict
    if (row.seed, row.engine) != (campaign.seed, campaign.engine):
        change = f"seed {row.seed} and the {row.engine} engine"
    elif data is not None and same(started_with) != same(_by_plate(row, data)):
        change = "other --data" if started_with else "no --data"
    else:
        return
    raise OccamlabError(
        f"{row.name} began in this folder with {change}; resume it as it began, or choose "
        "another --dir"
    )


def _values(plates: dict[str, list[dict[str, Any]]]) -> dict[str, Any]:
    return {name: [well["value"] for well in wells] for name, wells in plates.items()}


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
