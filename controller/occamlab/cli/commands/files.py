"""``read``, and the options of every command that takes a table or an export."""

import csv
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from occamlab.cli.terminal import JsonFlag, print_json
from occamlab.errors import OccamlabError

if TYPE_CHECKING:
    from occamlab_drivers.exports import Block, Export

app = typer.Typer()

ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADER",
        help="Your own header for a column, as in value=RLU. May be repeated.",
    ),
]
DecimalOption = Annotated[
    str | None,
    typer.Option(
        "--decimal", metavar="point|comma", help="The decimal mark, where 1,234 is ambiguous."
    ),
]
SheetOption = Annotated[str | None, typer.Option("--sheet", help="The workbook's sheet to read.")]

_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def table_options(
    column: list[str] | None, decimal: str | None, sheet: str | None
) -> dict[str, Any]:
    """The three options as keyword arguments of ``read_table``."""
    columns = {}
    for pair in column or ():
        name, _, header = (part.strip() for part in pair.partition("="))
        if not name or not header or name in columns:
            raise OccamlabError(f"--column {pair}: give each name once, as NAME=HEADER")
        columns[name] = header
    if decimal is not None and decimal not in _DECIMAL_MARKS:
        raise OccamlabError(f"--decimal {decimal}: give point or comma")
    return {"columns": columns, "decimal": _DECIMAL_MARKS.get(decimal or ""), "sheet": sheet}


@app.command()
def read(
    file: Annotated[Path, typer.Argument(help="A plate reader's export: text, .xlsx or .xls.")],
    list_blocks: Annotated[
        bool, typer.Option("--list", help="List the file's blocks, calculated ones too.")
    ] = False,
    plate: Annotated[str | None, typer.Option(help="Only this plate, by name or barcode.")] = None,
    channel: Annotated[str | None, typer.Option(help="Only this channel.")] = None,
    reference: Annotated[
        str | None, typer.Option(help="Divide by this channel, as for dual luciferase.")
    ] = None,
    plate_map: Annotated[
        Path | None,
        typer.Option("--map", help="Each well's doses; prints an observation table instead."),
    ] = None,
    campaign: Annotated[Path | None, typer.Option(help="The campaign file, for --map.")] = None,
    column: ColumnOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a plate reader's export as CSV: plate, channel, well and value."""
    from occamlab.data.tables.reading import opened
    from occamlab_drivers.exports import read_export

    if (plate_map is None) != (campaign is None) or (column and plate_map is None):
        raise OccamlabError("--map and --campaign go together, and --column goes with them")
    options = table_options(column, decimal, sheet)
    with opened(file) as data:
        export = read_export(data, decimal=options["decimal"], sheet=options.pop("sheet"))
        notes = list(export.notes)
        if list_blocks:
            blocks = export.blocks if plate is None else export.on_plate(plate).blocks
            _print("blocks", [_summary(block) for block in blocks], notes, as_json)
        elif plate_map and campaign:
            options |= {"plate": plate, "channel": channel, "reference": reference}
            _print_observations(export, plate_map, campaign, options, as_json)
        else:
            if channel is None and (passed := len(export.blocks) - len(export.raw)):
                notes.append(f"calculated or summary blocks left out: {passed}; --list shows them")
            records = []
            for name in export.plates if plate is None else export.on_plate(plate).plates:
                records += _records(export.on_plate(name), channel, reference, notes)
            _print("readings", records, notes, as_json)


def _summary(block: "Block") -> dict[str, Any]:
    return {
        "plate": block.plate,
        "channel": block.channel,
        "kind": "calculated" if block.calculated else "raw",
        "wells": len(block.readings),
        "place": block.place,
    }


def _records(
    export: "Export", channel: str | None, reference: str | None, notes: list[str]
) -> list[dict[str, Any]]:
    """One plate's lines. A value is a number, or a marker as text."""
    (plate,) = export.plates
    if reference is None:
        blocks = export.raw if channel is None else [export.select(channel=channel)]
        cells = [(b.channel, r.well, r.marker or r.value) for b in blocks for r in b.readings]
    else:
        cells = []
        for well, signal in export.signals(channel=channel, reference=reference).items():
            if signal.value is None:
                notes.append(f"left out: plate {plate}, well {well} {signal.reason}")
            else:
                cells.append(
                    ("ratio", well, f">{signal.value}" if signal.censored else signal.value)
                )
    return [
        {"plate": plate, "channel": c, "well": well, "value": value} for c, well, value in cells
    ]


def _print_observations(
    export: "Export", plate_map: Path, campaign_path: Path, options: dict[str, Any], as_json: bool
) -> None:
    from occamlab.campaign.campaign_file import load_campaign
    from occamlab.data.tables import pair_with_map, write_table

    campaign = load_campaign(campaign_path)
    table = pair_with_map(export, plate_map, campaign, **options)
    notes = [*export.notes, *table.remarks()]
    if as_json:
        rows = [row.model_dump(mode="json") for row in table.observations]
        _print("observations", rows, notes, as_json)
    else:
        _print_notes(notes)
        write_table(table.observations, campaign, sys.stdout)


def _print(key: str, records: list[dict[str, Any]], notes: list[str], as_json: bool) -> None:
    from occamlab_drivers.exports.sheets import csv_cell

    _print_notes(notes)
    if as_json:
        print_json({key: records, "notes": notes})
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(records[0] if records else ("plate", "channel", "well", "value"))
        writer.writerows(map(csv_cell, record.values()) for record in records)


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
