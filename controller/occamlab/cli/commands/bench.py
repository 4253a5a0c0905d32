"""The commands that run campaigns and look back on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from occamlab.cli.commands.files import ColumnOption, DecimalOption, SheetOption, table_options
from occamlab.cli.options import (
    DEFAULT_HOST,
    DEFAULT_PORT,
    AllowHost,
    CampaignFile,
    Cluster,
    Data,
    Engine,
    Folder,
    Host,
    Port,
    Seed,
)
from occamlab.cli.terminal import JsonFlag, console, print_json
from occamlab.daemon import api

if TYPE_CHECKING:
    from occamlab.store.summary import CampaignReport, Event, PlateReport, Status

app = typer.Typer()

LabFile = Annotated[Path, typer.Option("--lab", help="The lab file.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Use stand-ins on virtual time, and open no port.")
]


@app.command()
def demo(
    folder: Folder = Path(api.DEMO_FOLDER),
    truth: Annotated[
        str | None, typer.Option(help="The model that the cells obey: onestep or twostep.")
    ] = None,
    seed: Seed = None,
    engine: Engine = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the BMP campaign on the simulated bench. Again on the same folder, it resumes."""
    with _narrated(folder) as listeners:
        report = api.demo(folder, truth=truth, seed=seed, engine=engine, **listeners)
    _show(report, folder, as_json)


@app.command()
def run(
    campaign: CampaignFile,
    lab: LabFile,
    folder: Folder,
    dry_run: DryRun = False,
    data: Data = None,
    seed: Seed = None,
    engine: Engine = None,
    column: ColumnOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    cluster: Cluster = None,
    as_json: JsonFlag = False,
) -> None:
    """Run one campaign in the foreground. Again on the same folder, it resumes."""
    options = table_options(column, decimal, sheet)
    options |= {"seed": seed, "engine": engine, "cluster": cluster}
    with _narrated(folder) as listeners:
        report = api.run(campaign, lab, folder, dry_run=dry_run, data=data, **options, **listeners)
    _show(report, folder, as_json)


@app.command()
def daemon(
    lab: LabFile,
    folder: Folder,
    dry_run: DryRun = False,
    page: Annotated[bool, typer.Option(help="Serve the web page.")] = True,
    host: Host = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    allow_host: AllowHost = None,
    cluster: Cluster = None,
) -> None:
    """Run every campaign that is submitted to a folder, until stopped."""
    from occamlab.daemon import service
    from occamlab.lab import load_lab
    from occamlab.review.web.server import serve_beside
    from occamlab.steps import Methods

    with _narrated(folder, maps=False) as listeners:

        def on_event(event: "Event") -> None:
            listeners["on_event"](event)
            if page and event.kind == "started":
                serve_beside(folder, host, port, allow_host or ())

        methods = Methods(cluster=cluster)
        service.serve(folder, load_lab(lab), dry_run=dry_run, on_event=on_event, methods=methods)


@app.command()
def status(
    folder: Folder,
    plate: Annotated[str | None, typer.Option(help="Show this plate, well by well.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show waiting tasks, each campaign's evidence by round, and the supplies."""
    from occamlab.cli import views
    from occamlab.store import reports
    from occamlab.store.database import Store

    found: Status | PlateReport
    if plate is None:
        found = api.status(folder)
        parts = views.status_view(found, folder)
    else:
        with Store(folder) as store, store.reading() as db:
            found = reports.plate_report(db, plate)
        parts = views.plate_view(found)
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        views.show(console(), parts)


@app.command()
def log(
    folder: Folder,
    campaign: Annotated[str | None, typer.Option(help="Only this campaign's events.")] = None,
    plate: Annotated[str | None, typer.Option(help="Only this plate's events.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what has happened, when, and who did it."""
    from occamlab.cli import views

    events = api.log(folder, campaign=campaign, plate=plate)
    if as_json:
        print_json({"events": [event.model_dump(mode="json") for event in events]})
    else:
        views.show(console(), (views.event_line(event, folder) for event in events))


@contextmanager
def _narrated(folder: Path, *, maps: bool = True) -> Iterator[dict[str, Any]]:
    """Events on stderr as they happen; on a terminal, with a spinner for what lies between."""
    from occamlab.cli import views
    from occamlab.store import reports
    from occamlab.store.database import Store

    errors = console(stderr=True)
    spinner = errors.status("")

    def progress(message: str) -> None:
        spinner.update(views.plain(message))

    def on_event(event: "Event") -> None:
        if event.kind == "stand_in":
            return
        progress("")
        parts = [views.event_line(event, folder)]
        if event.kind == "task":
            tasks = (task for task in api.status(folder).tasks if task.plate == event.plate)
            parts += (views.plain(f"  {views.task_command(task, folder)}") for task in tasks)
        elif maps and event.kind == "done" and event.plate:
            with Store(folder) as store, store.reading() as db:
                parts.append(views.plate_map(reports.plate_report(db, event.plate)))
        views.show(errors, parts)

    try:
        with spinner:
            yield {"progress": progress, "on_event": on_event}
    except KeyboardInterrupt:
        errors.print("Stopped. The same command resumes where this left off.")
        raise typer.Exit(130) from None


def _show(report: "CampaignReport", folder: Path, as_json: bool) -> None:
    if as_json:
        print_json(report.model_dump(mode="json"))
        return
    from occamlab.cli import views
    from occamlab.cli.tables import analysis_details
    from occamlab.store import queries
    from occamlab.store.database import Store

    with Store(folder) as store, store.reading() as db:
        analysis = queries.analysis(db, queries.campaign_named(db, report.name))
    # The verdict's warnings are shown once, with the verdict.
    read = analysis and analysis.wells
    details = (
        analysis_details(analysis.model_copy(update={"warnings": ()})) if analysis and read else ()
    )
    views.show(console(), [*details, "", *views.campaign_view(report)])
