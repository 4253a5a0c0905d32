"""Conditions, measurements and observations as CSV."""

import csv
from collections.abc import Iterable, Iterator
from typing import TextIO

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Measurement, Observation
from occamlab.data.tables.fields import NO_PLATE
from occamlab.data.tables.titles import route_column
from occamlab_protocols.conditions import Condition
from occamlab_protocols.spreadsheets.sheets import csv_cell


def write_table(
    rows: Iterable[Condition], campaign: Campaign, stream: TextIO, *, units: bool = False
) -> None:
    """Write rows that ``read_table`` gives back as they were. A row without a value has none.

    With ``units``, the header gives the unit of each dose and of the time.
    """
    header, *body = table_rows(rows, campaign)
    if units:
        known: dict[str, str | None] = {"time": campaign.time.unit} if campaign.time else {}
        known |= {name: factor.unit for name, factor in campaign.factors.items()}
        header = [f"{name} ({unit})" if (unit := known.get(str(name))) else name for name in header]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(map(csv_cell, cells) for cells in (header, *body))


def table_rows(rows: Iterable[Condition], campaign: Campaign) -> Iterator[list[str | float]]:
    """Yield the header and then each row's cells. A column that nothing needs is left out."""
    records = [_record(row, campaign) for row in rows]
    filled = dict.fromkeys(name for record in records for name in record)
    needed = {*filled, *campaign.factors, "value"}
    needed |= set(campaign.variation.required_columns if campaign.variation else ())
    has = {"cell_line": campaign.cell_lines, "time": campaign.time, "readout": campaign.readouts}
    needed |= {name for name, setting in has.items() if setting}
    when = [name for name in ("time", "readout") if name not in campaign.factors]
    order = ["round", "plate", "well", "cell_line", *campaign.factors, *when, "value", "censored"]
    order += [*map(route_column, campaign.factors), *campaign.group_columns, *filled]
    names = [name for name in dict.fromkeys(order) if name in needed]
    blanks = {"plate": NO_PLATE, "censored": "false"}
    yield list(names)
    for record in records:
        yield [record.get(name, blanks.get(name, "")) for name in names]


def _record(row: Condition, campaign: Campaign) -> dict[str, str | float]:
    record: dict[str, str | float | None] = {"cell_line": row.cell_line}
    if isinstance(row, Measurement):
        record |= row.groups
        record |= {route_column(factor): ">".join(route) for factor, route in row.routes.items()}
        record |= {"round": row.round, "plate": row.plate, "well": row.well}
        record |= {"time": row.time, "readout": row.readout}
    record |= {name: row.doses.get(name, 0.0) for name in campaign.factors}
    if isinstance(row, Observation):
        record |= {"value": row.value, "censored": "true" if row.censored else ""}
    return {name: cell for name, cell in record.items() if cell is not None and cell != ""}
