"""The commands by which people act on a folder, whether or not it is running."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from occamlab.cli.commands.files import ColumnOption, DecimalOption, SheetOption, table_options
from occamlab.cli.options import CampaignFile, Data, Folder, Seed
from occamlab.cli.terminal import console, progress
from occamlab.errors import OccamlabError

app = typer.Typer()

By = Annotated[str | None, typer.Option(help="Who you are, for the log; by default your login.")]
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
def confirm(
    folder: Folder,
    task: Annotated[
        str | None, typer.Argument(help="The task's number; not needed if only one waits.")
    ] = None,
    answer: Annotated[
        str | None, typer.Argument(help="One of the task's answers, such as keep or discard.")
    ] = None,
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
        _say(folder, [actions.confirm(store, number, answer, actions.whoever(by))])


@app.command()
def pause(folder: Folder, campaign: Name = None, by: By = None) -> None:
    """Start no more dosing for a campaign. A plate that is already dosed is still read."""
    _steer("pause", folder, campaign, by)


@app.command()
def resume(folder: Folder, campaign: Name = None, by: By = None) -> None:
    """Let a paused or failed campaign go on."""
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
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    by: By = None,
) -> None:
    """Give a plate its readings, from a reader's export."""
    from occamlab.data.tables.reading import opened
    from occamlab.rounds import actions
    from occamlab.rounds import ingest as ingestion
    from occamlab.store.database import Store

    with opened(file) as data:
        offer = ingestion.Offer(
            file.name,
            data,
            datetime.fromtimestamp(file.stat().st_mtime, UTC),
            plate=plate,
            block=block,
            channel=channel,
            reference=reference,
            decimal=table_options(None, decimal, None)["decimal"],
            sheet=sheet,
        )
    with Store(folder) as store:
        _say(folder, ingestion.ingest(store, offer, actions.whoever(by)))


@app.command()
def exclude(
    plate: Annotated[str, typer.Argument(help="The plate's name.")],
    folder: Folder,
    wells: Annotated[
        list[str] | None, typer.Argument(help="Wells such as B7; with none, the whole plate.")
    ] = None,
    reason: Annotated[str, typer.Option(help="Why, for the record.")] = "",
    undo: Annotated[bool, typer.Option("--undo", help="Put them back.")] = False,
    by: By = None,
) -> None:
    """Take wells or a plate out of the evidence, and weigh the models again."""
    from occamlab.cli import views
    from occamlab.rounds import actions, evidence
    from occamlab.steps import Methods
    from occamlab.store import reports
    from occamlab.store.database import Store
    from occamlab.store.lock import is_driven

    with Store(folder) as store:
        if undo:
            name = actions.include(store, plate, wells or (), actions.whoever(by))
        else:
            name = actions.exclude(store, plate, wells or (), reason, actions.whoever(by))
        if is_driven(store.folder):
            _say(folder, ["Recorded. The evidence will be recomputed; `status` will show it."])
            return
        with progress() as say:
            evidence.refresh(store, name, Methods(), say)
        (report,) = (own for own in reports.status(store).campaigns if own.name == name)
    views.show(console(), views.campaign_view(report))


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
