"""The commands by which people act on a folder, whether or not it is running."""

import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from occamlab.cli.commands import corrections
from occamlab.cli.commands.files import ColumnOption, DecimalOption, SheetOption, table_options
from occamlab.cli.options import (
    By,
    CampaignFile,
    Data,
    FirstRead,
    Folder,
    Interval,
    Named,
    Plate,
    Readout,
    Reason,
    Seed,
    TimeUnit,
)
from occamlab.cli.terminal import console
from occamlab.data.options import read_options
from occamlab.errors import OccamlabError

app = typer.Typer()
app.add_typer(corrections.app)

Name = Annotated[
    str | None, typer.Argument(help="The campaign's name; not needed if it is the only one.")
]


@app.command()
def submit(
    campaign: CampaignFile,
    folder: Folder,
    data: Data = None,
    seed: Seed = None,
    column: ColumnOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    by: By = None,
) -> None:
    """Hand a campaign to the folder's daemon."""
    from occamlab.campaign.schema import CampaignSettings
    from occamlab.daemon import service
    from occamlab.data.inputs import as_campaign, as_observations, with_options
    from occamlab.rounds import actions

    loaded = with_options(as_campaign(campaign), CampaignSettings, seed=seed)
    wells, remarks = as_observations(loaded, data, **table_options(column, decimal, sheet))
    notes = service.submit(folder, loaded, wells, actions.whoever(by))
    _say(folder, [*remarks, *notes, f"{loaded.name} is submitted."])


@app.command()
def add(
    table: Annotated[Path, typer.Argument(help="A table of wells that have been measured.")],
    folder: Folder,
    campaign: Named = None,
    column: ColumnOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    by: By = None,
) -> None:
    """Add a table of measured wells to a campaign that has begun, and update the evidence."""
    from occamlab.cli import views
    from occamlab.data.inputs import as_observations
    from occamlab.rounds import actions
    from occamlab.rounds.ingest import added_tables
    from occamlab.store import queries
    from occamlab.store.database import Store

    with Store(folder) as store:
        with store.reading() as db:
            row = queries.campaign_named(db, campaign)
            name, loaded, version = row.name, queries.campaign_of(row), row.text_version
        wells, remarks = as_observations(loaded, table, **table_options(column, decimal, sheet))
        said = added_tables.add_table(
            store, name, wells, table.name, remarks, version, actions.whoever(by)
        )
        views.show(console(), map(views.plain, [*remarks, *said]))
        corrections.weigh_again(store, folder, [name])


@app.command()
def confirm(
    folder: Folder,
    task: Annotated[
        str | None, typer.Argument(help="The task's number; not needed if only one waits.")
    ] = None,
    answer: Annotated[
        str | None, typer.Argument(help="One of the task's answers, such as keep or discard.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Discard a plate without being asked.")
    ] = False,
    by: By = None,
) -> None:
    """Say that a task is done, or give the answer that it asks for."""
    from occamlab.rounds import actions
    from occamlab.store.database import Store

    if task is not None and not task.isdecimal():
        if answer is not None:
            raise OccamlabError(f"{task!r} is not a task's number; `status` lists the tasks")
        task, answer = None, task
    with Store(folder) as store:
        number = None if task is None else int(task[:30])
        if (answer or "").lower() == "discard" and not yes and sys.stdin and sys.stdin.isatty():
            plate = actions.waiting_plate(store, number)
            typer.confirm(f"Discard {plate}, so that none of its wells count?", abort=True)
        _say(folder, [actions.confirm(store, number, answer, actions.whoever(by))])


@app.command()
def pause(folder: Folder, campaign: Name = None, by: By = None) -> None:
    """Start no more dosing for a campaign. A plate that is already dosed is still read."""
    _steer("pause", folder, campaign, by)


@app.command()
def resume(folder: Folder, campaign: Name = None, by: By = None) -> None:
    """Let a paused, held or failed campaign go on."""
    _steer("resume", folder, campaign, by)


@app.command()
def cancel(folder: Folder, campaign: Name = None, by: By = None) -> None:
    """End a campaign for good. Its record stays."""
    _steer("cancel", folder, campaign, by)


@app.command()
def ingest(
    file: Annotated[Path, typer.Argument(help="A plate reader's export.")],
    folder: Folder,
    plate: Annotated[str | None, typer.Option(help="The plate that was read.")] = None,
    block: Annotated[
        str | None, typer.Option(help="Which of the file's plates, as `read --list` names them.")
    ] = None,
    channel: Annotated[str | None, typer.Option(help="By default the lab file's.")] = None,
    reference: Annotated[str | None, typer.Option(help="The channel to divide by.")] = None,
    readout: Readout = None,
    first_read: FirstRead = None,
    interval: Interval = None,
    time_unit: TimeUnit = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Use it in place of a finished plate's readings.")
    ] = False,
    reason: Reason = "",
    insist: Annotated[
        bool, typer.Option("--insist", help="Take it for --plate, though it names another.")
    ] = False,
    by: By = None,
) -> None:
    """Give a plate its readings, from a reader's export."""
    from occamlab.data.tables.sources import opened
    from occamlab.rounds import actions, evidence
    from occamlab.rounds.ingest import exports as ingestion
    from occamlab.rounds.ingest.offers import Offer
    from occamlab.store.database import Store

    with opened(file) as data:
        offer = Offer(
            file.name,
            data,
            datetime.fromtimestamp(file.stat().st_mtime, UTC),
            plate=plate,
            block=block,
            channel=channel,
            reference=reference,
            decimal=table_options(None, decimal, None)["decimal"],
            sheet=sheet,
            insist=insist,
            replace=replace,
            reason=reason,
            **read_options(readout, first_read, interval, time_unit),
        )
    with Store(folder) as store:
        _say(folder, ingestion.ingest(store, offer, actions.whoever(by)))
        if replace:
            corrections.weigh_again(store, folder, evidence.out_of_date(store))


@app.command()
def exclude(
    plate: Plate,
    folder: Folder,
    wells: Annotated[
        list[str] | None, typer.Argument(help="Wells such as B7; with none, the whole plate.")
    ] = None,
    reason: Reason = "",
    undo: Annotated[bool, typer.Option("--undo", help="Put them back.")] = False,
    by: By = None,
) -> None:
    """Take wells or a plate out of the evidence, and update the evidence."""
    from occamlab.rounds import actions
    from occamlab.store.database import Store

    with Store(folder) as store:
        if undo:
            name = actions.include(store, plate, wells or (), actions.whoever(by))
        else:
            name = actions.exclude(store, plate, wells or (), reason, actions.whoever(by))
        corrections.weigh_again(store, folder, [name])


def _steer(verb: str, folder: Path, campaign: str | None, by: str | None) -> None:
    from occamlab.rounds import actions
    from occamlab.store.database import Store

    with Store(folder) as store:
        _say(folder, [getattr(actions, verb)(store, campaign, actions.whoever(by))])


def _say(folder: Path, lines: Iterable[str]) -> None:
    from occamlab.cli import views
    from occamlab.store.lock import is_driven

    idle = (
        [] if is_driven(folder) else ["Nothing is running in this folder; start `run` or `daemon`."]
    )
    views.show(console(), map(views.plain, [*lines, *idle]))
