"""``read``, and the options of every command that takes a table or an export."""

import csv
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from occamlab.cli.options import FirstRead, Interval, Readout, TimeUnit
from occamlab.cli.terminal import JsonFlag, print_json
from occamlab.data.options import pairs, read_options, seconds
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
    """Turn the three options into keyword arguments of ``read_table``."""
    if decimal is not None and decimal not in _DECIMAL_MARKS:
        raise OccamlabError(f"--decimal {decimal}: give point or comma")
    columns = pairs("--column", column, "NAME=HEADER")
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
    readout: Readout = None,
    first_read: FirstRead = None,
    interval: Interval = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Only a kinetic run's read nearest to this time."),
    ] = None,
    time_unit: TimeUnit = None,
    column: ColumnOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a plate reader's export as CSV: plate, channel, well, value and any times."""
    from occamlab.data.tables.sources import opened
    from occamlab_drivers.exports import read_export

    for_map = column or readout or first_read or interval
    if (plate_map is None) != (campaign is None) or (for_map and plate_map is None):
        raise OccamlabError(
            "--map and --campaign go together, and --column, --readout, --first-read and "
            "--interval go with them"
        )
    options = table_options(column, decimal, sheet)
    options |= read_options(readout, first_read, interval, time_unit)
    unit, at_s = options.pop("time_unit"), seconds("--at", at)
    with opened(file) as data:
        export = read_export(
            data, decimal=options["decimal"], sheet=options.pop("sheet"), time_unit=unit
        )
        export = export if at_s is None else export.at(at_s)
        notes = list(export.notes)
        if list_blocks:
            blocks = export.blocks if plate is None else export.on_plate(plate).blocks
            timed = any(block.kinetic for block in blocks)
            _print("blocks", [_summary(block, timed) for block in blocks], notes, as_json)
            return
        if channel is None and (passed := len(export.blocks) - len(export.raw)):
            names = list(dict.fromkeys(repr(b.channel) for b in export.blocks if b.calculated))
            some = ", ".join(names[:6] + ["..."] * (len(names) > 6))
            notes.append(
                f"calculated or summary blocks left out: {passed} ({some}); --list shows them"
            )
        if plate_map and campaign:
            options |= {"plate": plate, "channel": channel, "reference": reference}
            _print_observations(export, plate_map, campaign, options, notes, as_json)
            return
        plates = export.plates if plate is None else export.on_plate(plate).plates
        lines = [_lines(export.on_plate(name), channel, reference, notes) for name in plates]
        timed = any(line[-1] is not None for plate_lines in lines for line in plate_lines)
        keys = ("plate", "channel", "well", "value", "time_s")[: 5 if timed else 4]
        records = (
            dict(zip(keys, line, strict=False)) for plate_lines in lines for line in plate_lines
        )
        _print("readings", records, notes, as_json)


def _summary(block: "Block", timed: bool) -> dict[str, Any]:
    counts = Counter(reading.well for reading in block.readings)
    return {
        "plate": block.plate,
        "channel": block.channel,
        "kind": "calculated" if block.calculated else "raw",
        "wells": len(counts),
        **({"reads": max(counts.values())} if timed else {}),
        "place": block.place,
    }


def _lines(
    export: "Export", channel: str | None, reference: str | None, notes: list[str]
) -> list[tuple[Any, ...]]:
    """One plate's readings: plate, channel, well, a number or a marker, time and read number."""
    from occamlab_protocols.well_values import time_courses

    (plate,) = export.plates
    if reference is None:
        blocks = export.raw if channel is None else [export.select(channel=channel)]
        readings = (reading for block in blocks for reading in block.readings)
        return [
            (plate, r.channel, r.well, r.marker or r.value, r.time_s, r.repeat) for r in readings
        ]
    (courses,) = time_courses(export.readings(channel, reference), [channel], reference).values()
    lines = []
    for well, course in courses.items():
        for read in course:
            if read.value is None:
                which = "" if read.repeat is None else f", read {read.repeat}"
                notes.append(f"left out: plate {plate}, well {well}{which} {read.reason}")
            else:
                value = f">{read.value}" if read.censored else read.value
                lines.append((plate, "ratio", well, value, read.time_s, read.repeat))
    return lines


def _print_observations(
    export: "Export",
    plate_map: Path,
    campaign_path: Path,
    options: dict[str, Any],
    notes: list[str],
    as_json: bool,
) -> None:
    from occamlab.campaign.campaign_file import load_campaign
    from occamlab.data.tables import pair_with_map, write_table

    campaign = load_campaign(campaign_path)
    table = pair_with_map(export, plate_map, campaign, **options)
    notes = [*notes, *table.remarks()]
    if as_json:
        rows = [row.model_dump(mode="json") for row in table.observations]
        _print("observations", rows, notes, as_json)
    else:
        _print_notes(notes)
        write_table(table.observations, campaign, sys.stdout)


def _print(key: str, records: Iterable[dict[str, Any]], notes: list[str], as_json: bool) -> None:
    from occamlab_protocols.spreadsheets.sheets import csv_cell

    _print_notes(notes)
    if as_json:
        print_json({key: list(records), "notes": notes})
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        rest = iter(records)
        first = list(islice(rest, 1))
        writer.writerow(first[0] if first else ("plate", "channel", "well", "value"))
        for record in chain(first, rest):
            writer.writerow("" if cell is None else csv_cell(cell) for cell in record.values())


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
