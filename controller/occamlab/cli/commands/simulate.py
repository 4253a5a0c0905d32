"""The ``simulate`` command."""

import csv
import sys
from pathlib import Path
from typing import Annotated

import typer

from occamlab.cli.options import Seed
from occamlab.cli.terminal import JsonFlag, print_json
from occamlab.errors import OccamlabError

app = typer.Typer()


@app.command()
def simulate(
    file: Annotated[Path, typer.Argument(help="An SBML, Antimony or campaign file.")],
    until: Annotated[
        float | None, typer.Option(help="The last time; by default a campaign's planned reads.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="The number of equal steps from time 0; by default 100.")
    ] = None,
    amounts: Annotated[
        bool, typer.Option("--amounts", help="Print a file's species as amounts.")
    ] = False,
    variables: Annotated[
        str, typer.Option(metavar="A,B", help="Print these quantities of a file, not its species.")
    ] = "",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter. May be repeated."),
    ] = None,
    model: Annotated[str | None, typer.Option(help="Run only this model of a campaign.")] = None,
    dose: Annotated[
        list[str] | None,
        typer.Option(metavar="FACTOR=A,B", help="A factor's doses. May be repeated."),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="The number of draws from a campaign's priors.")
    ] = None,
    seed: Seed = None,
    plot: Annotated[
        Path | None, typer.Option(help="Also draw the result in this PNG, SVG or PDF file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a model file's time course, or what a campaign's models predict, as CSV."""
    from occamlab.results import simulation
    from occamlab_protocols.spreadsheets.sheets import csv_cell

    fixed = _named_numbers("--set", settings)
    if several := [name for name, values in fixed.items() if len(values) > 1]:
        raise OccamlabError(f"--set takes one value of {several[0]}; write decimals with a point")
    result = simulation.simulate(
        file,
        until=until,
        steps=steps,
        amounts=amounts,
        variables=variables.replace(",", " ").split(),
        parameters={name: value for name, [value] in fixed.items()},
        model=model,
        doses=_named_numbers("--dose", dose),
        draws=draws,
        seed=seed,
        plot=plot,
    )
    if as_json:
        print_json(result.model_dump(mode="json"))
        return
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for row in (result.columns, *result.rows):
        writer.writerow(
            csv_cell(cell) if isinstance(cell, str) else "nan" if cell is None else f"{cell:.12g}"
            for cell in row
        )
    for note in result.notes:
        print(note, file=sys.stderr)


def _named_numbers(option: str, given: list[str] | None) -> dict[str, list[float]]:
    numbers: dict[str, list[float]] = {}
    for text in given or ():
        name, _, values = text.partition("=")
        try:
            numbers.setdefault(name.strip(), []).extend(map(float, values.split(",")))
        except ValueError:
            raise OccamlabError(f"{option} takes NAME=NUMBER; found {text!r}") from None
    return numbers
