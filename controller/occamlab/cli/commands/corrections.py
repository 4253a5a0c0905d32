"""The commands that amend a campaign and correct slips, whether or not the folder is running."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from occamlab.cli.options import By, CampaignFile, Cluster, Folder, Plate, Reason
from occamlab.cli.terminal import JsonFlag, console, print_json, progress
from occamlab.errors import OccamlabError

if TYPE_CHECKING:
    from occamlab.rounds.corrections.read_corrections import Corrected
    from occamlab.store.database import Store

app = typer.Typer()
correct = typer.Typer(no_args_is_help=True)
app.add_typer(correct, name="correct", help="Put a slip right. The record keeps both versions.")

Reads = Annotated[
    list[int] | None,
    typer.Option("--read", help="Only this read of a time course, from 1. May be repeated."),
]

_FLIPS = {"both": (True, True), "rows": (True, False), "columns": (False, True)}
_BY_DAEMON = "The evidence will be recomputed; `status` will show it."


@app.command()
def amend(
    campaign: CampaignFile,
    folder: Folder,
    reason: Reason = "",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check it and show what would change, but no more.")
    ] = False,
    by: By = None,
    cluster: Cluster = None,
    as_json: JsonFlag = False,
) -> None:
    """Replace the text of the campaign of that name, keep its plates, and analyse them again."""
    from occamlab.cli import views
    from occamlab.daemon import api
    from occamlab.store.lock import is_driven

    with progress() as say:
        report = api.amend(
            campaign, folder, reason=reason, by=by, dry_run=dry_run, progress=say, cluster=cluster
        )
    if as_json:
        print_json(report.model_dump(mode="json"))
        return
    if not report.changes:
        lines = [f"{campaign} says the same as the text on record, so nothing is changed."]
    elif dry_run:
        lines = [f"This would change {report.name}:"]
    else:
        lines = [f"{report.name} is amended to version {report.text_version}:"]
    lines += [*(f"  - {change}" for change in report.changes), *report.notes]
    views.show(console(), map(views.plain, lines))
    if report.changes and not dry_run:
        shown = [_BY_DAEMON] if is_driven(folder) else ["", *views.campaign_view(report)]
        views.show(console(), [*shown, *views.next_command(report, folder)])


@correct.command()
def swap(first: Plate, second: Plate, folder: Folder, reason: Reason = "", by: By = None) -> None:
    """Exchange two plates' readings, or hand one plate's readings to the plate they belong to."""
    from occamlab.rounds.corrections import read_corrections

    _make(folder, by, read_corrections.swap, first, second, reason)


@correct.command()
def turn(
    plate: Plate,
    folder: Folder,
    flip: Annotated[
        str, typer.Option(help="What the file reverses: both (a half turn), rows or columns.")
    ] = "both",
    reads: Reads = None,
    reason: Reason = "",
    by: By = None,
) -> None:
    """Put the readings back in their wells, for a plate that was read the wrong way round."""
    from occamlab.rounds.corrections import read_corrections
    from occamlab_protocols.mixups import Move

    if flip not in _FLIPS:
        raise OccamlabError(f"--flip {flip}: choose both, rows or columns")
    move = Move(flip_rows=_FLIPS[flip][0], flip_columns=_FLIPS[flip][1])
    _make(folder, by, read_corrections.move_back, plate, move, reason, reads=reads or ())


@correct.command()
def shift(
    plate: Plate,
    folder: Folder,
    down: Annotated[int, typer.Option(help="The rows by which the readings lie too low.")] = 0,
    right: Annotated[int, typer.Option(help="The columns by which they lie too far right.")] = 0,
    reads: Reads = None,
    reason: Reason = "",
    by: By = None,
) -> None:
    """Put the readings back in their wells, where the file has them some rows or columns off."""
    from occamlab.rounds.corrections import read_corrections
    from occamlab_protocols.mixups import Move

    move = Move(down=down, right=right)
    _make(folder, by, read_corrections.move_back, plate, move, reason, reads=reads or ())


@correct.command()
def dose(
    plate: Plate,
    well: Annotated[str, typer.Argument(help="The well, such as B7.")],
    folder: Folder,
    doses: Annotated[
        list[str] | None, typer.Argument(help="What it got, such as BMP4=30 or BMP4=0.03ug/mL.")
    ] = None,
    cell_line: Annotated[str | None, typer.Option(help="The cells that it holds.")] = None,
    reason: Reason = "",
    by: By = None,
) -> None:
    """State what a well really got. What you do not name stays as it was planned."""
    from occamlab.rounds.corrections import dose_corrections

    stated: dict[str, str] = {}
    for given in doses or ():
        name, equals, amount = (part.strip() for part in given.partition("="))
        if not equals or name in stated:
            raise OccamlabError(f"{given!r}: give each factor once, as FACTOR=DOSE with no spaces")
        stated[name] = amount
    _make(folder, by, dose_corrections.state_dose, plate, well, stated, reason, cell_line=cell_line)


@correct.command("time")
def dosing_time(
    plate: Plate,
    folder: Folder,
    earlier: Annotated[
        str | None, typer.Option(metavar="TIME", help="How much earlier, such as 10min.")
    ] = None,
    later: Annotated[str | None, typer.Option(metavar="TIME", help="How much later.")] = None,
    reason: Reason = "",
    by: By = None,
) -> None:
    """State that a time course was dosed earlier or later than was recorded. Its times follow."""
    from occamlab.data.options import seconds
    from occamlab.rounds.corrections import dose_corrections

    if (earlier is None) == (later is None):
        raise OccamlabError("give either --earlier or --later, with a time such as 10min")
    earlier_s = (seconds("--earlier", earlier) or 0) - (seconds("--later", later) or 0)
    _make(folder, by, dose_corrections.state_dosing_time, plate, earlier_s, reason)


@correct.command()
def stock(
    plate: Plate,
    factor: Annotated[str, typer.Argument(help="The factor whose stock it was.")],
    folder: Folder,
    concentration: Annotated[
        str | None, typer.Option(help="The stock's real concentration, such as 5ug/mL.")
    ] = None,
    lot: Annotated[str | None, typer.Option(help="Its real lot.")] = None,
    reason: Reason = "",
    by: By = None,
) -> None:
    """State that a plate was made from another stock than planned. Its doses follow."""
    from occamlab.rounds.corrections.dose_corrections import state_stock

    _make(folder, by, state_stock, plate, factor, reason, concentration=concentration, lot=lot)


@correct.command()
def restore(plate: Plate, folder: Folder, reason: Reason = "", by: By = None) -> None:
    """Take back the discarding of a plate that was dosed, or whose worklist was handed over."""
    from occamlab.rounds.corrections import restoring

    _make(folder, by, restoring.restore, plate, reason.strip() or "It was discarded by mistake.")


@correct.command()
def undo(
    number: Annotated[int, typer.Argument(help="The correction's number, as `status` shows it.")],
    folder: Folder,
    by: By = None,
) -> None:
    """Take back a correction."""
    from occamlab.rounds.corrections import read_corrections

    _make(folder, by, read_corrections.undo, number)


def _make(
    folder: Path, by: str | None, action: "Callable[..., Corrected]", *given: Any, **options: Any
) -> None:
    from occamlab.cli import views
    from occamlab.rounds.actions import whoever
    from occamlab.store.database import Store

    with Store(folder) as store:
        done = action(store, *given, whoever(by), **options)
        views.show(console(), map(views.plain, done.messages))
        weigh_again(store, folder, done.campaigns)


def weigh_again(store: "Store", folder: Path, campaigns: Iterable[str]) -> None:
    """Recompute the campaigns' evidence and show it, unless a daemon is there to do so."""
    from occamlab.cli import views
    from occamlab.rounds.refreshing import refresh
    from occamlab.steps import Methods
    from occamlab.store import queries, reports
    from occamlab.store.lock import is_driven

    if is_driven(store.folder):
        views.show(console(), [f"Recorded. {_BY_DAEMON}"])
        return
    for name in campaigns:
        with progress() as say:
            refresh(store, name, Methods(), say)
        with store.reading() as db:
            report = reports.campaign_report(db, queries.campaign_named(db, name))
        views.show(console(), [*views.campaign_view(report), *views.next_command(report, folder)])
