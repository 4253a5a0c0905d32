"""The routes that check, submit and amend a campaign, and add a table of data to it.

A campaign that arrives here is self-contained: it can name no simulator, file or path. An
amendment may keep those that its campaign already has.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter
from pydantic import Base64Bytes, Field, StringConstraints

from occamlab.bench.model_checks import check_deadline, model_notes
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import MAX_BYTES
from occamlab.daemon import service
from occamlab.data.observations import Observation
from occamlab.data.tables import load_table
from occamlab.errors import InputError, OccamlabError
from occamlab.inference.engines.registry import check_engine
from occamlab.review.web.bodies import Decimal, Done, Name, Note, Signed
from occamlab.review.web.state import State
from occamlab.rounds import admission
from occamlab.rounds.corrections import amendments
from occamlab.rounds.ingest import added_tables
from occamlab.store import queries
from occamlab.store.summary import Amendment
from occamlab_protocols.messages import compose
from occamlab_protocols.values import Sentence, Value

router = APIRouter(prefix="/api")

Text = Annotated[str, StringConstraints(max_length=MAX_BYTES)]


class TableFile(Value):
    """A table of measured wells. ``name`` is only a label, and ``data`` is the file in base64.

    ``columns``, ``decimal`` and ``sheet`` say how to read it, as the options of `analyze` do.
    """

    name: Annotated[str, StringConstraints(min_length=1, max_length=255)]
    data: Base64Bytes
    columns: dict[Name, Name] = Field(default_factory=dict)
    decimal: Decimal = None
    sheet: Name | None = None


class Submission(Signed):
    """A new campaign's text, and any table of wells that it starts from."""

    text: Text
    table: TableFile | None = None


class Notes(Done):
    """What was done to the ``campaign``, or would be, and what a person should know of it."""

    campaign: str
    notes: list[Sentence]


class NewText(Signed):
    """A campaign's next text. ``version``, if given, is the one from which it was edited."""

    campaign: Name
    text: Text
    reason: Note = ""
    version: int | None = None
    dry_run: bool = False


class Amended(Notes):
    """An amendment, which is None if only comments or layout differ."""

    amendment: Amendment | None


class AddedTable(Signed):
    """A table of wells for a campaign that has begun."""

    campaign: Name
    table: TableFile


@router.post("/check")
def check(app_state: State, body: Submission) -> Notes:
    """Give the messages of `check` for a new campaign in this folder's lab. Nothing is stored."""
    deadline, campaign = check_deadline(), _parsed(body.text)
    with app_state.store.reading() as db:
        admission.check_name_is_free(db, campaign.name)
    wells, remarks = _read_table(body.table, campaign)
    notes = [*remarks, *model_notes(campaign, app_state.methods)]
    notes += service.try_on_lab(app_state.store, campaign, wells, app_state.methods, deadline)
    return Notes(message=f"{campaign.name} is valid.", campaign=campaign.name, notes=notes)


@router.post("/submit")
def submit(app_state: State, body: Submission) -> Notes:
    """Hand a campaign to the folder's daemon."""
    deadline, campaign = check_deadline(), _parsed(body.text)
    wells, remarks = _read_table(body.table, campaign)
    # Designing a first plate is left to the daemon, so that the answer comes quickly.
    notes = [*remarks, *service.try_on_lab(app_state.store, campaign, wells, None, deadline)]
    with app_state.store.writing() as db:
        row = admission.submit(db, campaign, wells, body.by)
        for note in notes:
            db.note(row, "note", note)
    app_state.update_evidence(campaign.name)
    return Notes(message=f"{campaign.name} is submitted.", campaign=campaign.name, notes=notes)


@router.post("/amend")
def amend(app_state: State, body: NewText) -> Amended:
    """Replace a campaign's text and keep its plates. With ``dry_run``, only say what changes."""
    name = body.campaign
    with app_state.store.reading() as db:
        earlier = queries.campaign_of(queries.campaign_named(db, name))
    new = parse_campaign(body.text, self_contained=True, earlier=earlier)
    if new.name != name:
        raise OccamlabError(f"the text names {new.name}; an amendment keeps the name {name}")
    made = amendments.amend(
        app_state.store,
        body.text,
        body.by,
        reason=body.reason,
        code=new.code,
        dry_run=body.dry_run,
        edited_from=body.version,
    )
    if made is None:
        message = "This says the same as the text on record, so nothing is changed."
        return Amended(message=message, campaign=name, notes=[], amendment=None)
    notes = [*made.changes, *made.notes]
    if made.changed_models and made.plates_seen:
        notes.append(
            f"These will be marked as chosen after the data: {', '.join(made.changed_models)}. "
            "Only later plates can test that choice."
        )
    if body.dry_run:
        message = f"This would make version {made.version} of {name}, and keep every plate."
    else:
        message = f"{name} is amended to version {made.version}."
        app_state.update_evidence(name)
    return Amended(message=message, campaign=name, notes=notes, amendment=made)


@router.post("/table")
def add_table(app_state: State, body: AddedTable) -> Notes:
    """Add a table of measured wells to a campaign, whose evidence is then recomputed."""
    name = body.campaign
    with app_state.store.reading() as db:
        row = queries.campaign_named(db, name)
        campaign, version = queries.campaign_of(row), row.text_version
    wells, remarks = _read_table(body.table, campaign)
    said = added_tables.add_table(
        app_state.store, name, wells, body.table.name, remarks, version, body.by
    )
    app_state.update_evidence(name)
    return Notes(message=" ".join(said), campaign=name, notes=remarks)


def _parsed(text: str) -> Campaign:
    campaign = parse_campaign(text, self_contained=True)
    check_engine(campaign)
    return campaign


def _read_table(
    table: TableFile | None, campaign: Campaign
) -> tuple[Sequence[Observation], list[str]]:
    """The table's observations, and the remarks on reading it."""
    if table is None:
        return (), []
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(table.data)
        try:
            found = load_table(
                path, campaign, columns=table.columns, decimal=table.decimal, sheet=table.sheet
            )
        except InputError as error:
            raise InputError(table.name, error.problems) from None
    plates = len({well.plate for well in found.observations})
    size = f"{len(found.observations)} readings on {plates} plate{'s' * (plates > 1)}"
    return found.observations, [
        compose(f"{table.name}: ", remark) for remark in (size, *found.remarks())
    ]
