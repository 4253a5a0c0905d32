"""The ``dye-test`` command: a plate of dye and water that proves a lab's handler and reader."""

from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from occamlab.cli.commands.bench import DryRun, LabFile
from occamlab.cli.options import Folder
from occamlab.cli.terminal import JsonFlag, console, print_json
from occamlab.errors import OccamlabError

if TYPE_CHECKING:
    from occamlab.bench.dye_test import DyeReport

app = typer.Typer()


@app.command()
def dye_test(
    lab: LabFile,
    folder: Folder,
    readings: Annotated[
        Path | None, typer.Option(help="Analyse this export of a dye plate that is already made.")
    ] = None,
    read: Annotated[
        bool, typer.Option("--read", help="Read a dye plate that is already made.")
    ] = False,
    channel: Annotated[str | None, typer.Option(help="The channel that measures the dye.")] = None,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
) -> None:
    """Make and read a plate of dye and water, to test the handler and the reader."""
    from occamlab.bench.dye_test import DyeTest
    from occamlab.lab import load_lab
    from occamlab.rounds.supplies import bench_borrowed

    test = DyeTest(load_lab(lab), folder, _ask, dry_run)
    if read and not (test.real and test.reads_itself):
        raise OccamlabError("--read needs a connected reader; give an export with --readings")
    if readings:
        found = test.exported(readings)
    else:
        with bench_borrowed(folder, pipetting=not read) if test.real else nullcontext():
            todo = "" if read else test.make()
            if not test.reads_itself:
                todo += "\nRead the whole plate, and run this command again with --readings FILE."
                if as_json:
                    print_json({"instructions": todo.strip()})
                else:
                    print(todo.strip())
                return
            found = test.read(todo)
    report = test.report(found, channel)
    if as_json:
        print_json(report.model_dump(mode="json"))
        return
    out = console()
    for part in _view(report):
        out.print(part, soft_wrap=isinstance(part, str))


def _ask(instructions: str) -> None:
    console(stderr=True).print(instructions, soft_wrap=True)
    typer.confirm("Is that done?", abort=True, err=True)


def _view(report: "DyeReport") -> Iterator[Any]:
    from rich.table import Table

    result, span = report.result, report.result.linear_range
    table = Table("Dosed from", "Wells", "Bias against the level above", "Scatter", box=None)
    for dilution in result.dilutions:
        table.add_row(
            f"dilution {dilution.level}" if dilution.level else "the stock",
            str(dilution.wells),
            "-"
            if dilution.bias is None
            else f"{dilution.bias.value:+.1%} ± {dilution.bias.se:.1%}",
            "-" if dilution.scatter is None else f"{dilution.scatter:.1%}",
        )
    yield f"Orientation: {result.orientation.replace('_', ' ')}."
    yield table
    for name, bias in result.pipettes.items():
        yield f"Pipette {name}: {bias.value:+.1%} ± {bias.se:.1%} against {result.main_pipette}."
    yield f"Carry-over: {result.carry_over.value:.3%} ± {result.carry_over.se:.3%} of the top dose."
    beyond = "" if span.limited else " at least"
    yield f"Linear range in {report.channel}: from {span.low:.3g} to{beyond} {span.high:.3g}."
    yield ""
    yield from (advice for advices in report.faults.values() for advice in advices)
    yield from ["No fault was found."] * report.sound
    if report.lab_settings:
        yield f"\nAdd to these tables of the lab file:\n\n{report.lab_settings}"
    if report.campaign_settings:
        yield f"\nAdd at the top of each campaign file:\n\n{report.campaign_settings}"
