"""Conditions and observations as CSV."""

import csv
from collections.abc import Iterable, Iterator
from typing import TextIO

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.tables.header import route_column
from occamlab.data.tables.rows import NO_PLATE
from occamlab_drivers.exports.sheets import csv_cell
from occamlab_protocols.conditions import Condition


def write_table(rows: Iterable[Condition], campaign: Campaign, stream: TextIO) -> None:
    """Write rows that ``read_table`` gives back as they were; a condition's ``value`` is empty."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(map(csv_cell, cells) for cells in table_rows(rows, campaign))


def table_rows(rows: Iterable[Condition], campaign: Campaign) -> Iterator[list[str | float]]:
    """The header, and then the cells of each row. A column that no row needs is left out."""
    records = [_record(row, campaign) for row in rows]
    factors = list(campaign.factors)
    order = ["round", "plate", "well", "cell_line", *factors, "value", "censored"]
    needed = {*factors, "value", *(name for record in records for name in record)}
    if campaign.cell_lines:
        needed.add("cell_line")
    names = [
        name for name in dict.fromkeys([*order, *map(route_column, factors)]) if name in needed
    ]
    blanks = {"plate": NO_PLATE, "censored": "false"}
    yield list(names)
    for record in records:
        yield [record.get(name, blanks.get(name, "")) for name in names]


def _record(row: Condition, campaign: Campaign) -> dict[str, str | float]:
    record: dict[str, str | float | None] = {n: row.doses.get(n, 0.0) for n in campaign.factors}
    record["cell_line"] = row.cell_line
    if isinstance(row, Observation):
        record |= {
            "round": row.round,
            "plate": row.plate,
            "well": row.well,
            "value": row.value,
            "censored": "true" if row.censored else "",
        }
        for factor, route in row.routes.items():
            record.setdefault(route_column(factor), ">".join(route))
    return {name: cell for name, cell in record.items() if cell is not None and cell != ""}
