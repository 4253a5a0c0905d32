"""Conditions and observations as CSV."""

import csv
from collections.abc import Iterable
from typing import TextIO

from occamlab.campaign.observations import Observation
from occamlab.campaign.schema import Campaign
from occamlab.campaign.tables.header import route_column
from occamlab.campaign.tables.rows import NO_PLATE
from occamlab_drivers.exports.sheets import as_text, csv_cell
from occamlab_protocols.conditions import Condition


def write_table(rows: Iterable[Condition], campaign: Campaign, stream: TextIO) -> None:
    """Write rows that ``read_table`` gives back as they were; a condition's ``value`` is empty.

    A column that no row needs is left out.
    """
    records = [_record(row, campaign) for row in rows]
    factors = list(campaign.factors)
    order = ["round", "plate", "well", "cell_line", *factors, "value", "censored"]
    needed = {*factors, "value", *(name for row in records for name, cell in row.items() if cell)}
    if campaign.cell_lines:
        needed.add("cell_line")
    names = [
        name for name in dict.fromkeys([*order, *map(route_column, factors)]) if name in needed
    ]
    blanks = {"plate": NO_PLATE, "censored": "false"}
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([row.get(name) or blanks.get(name, "") for name in names] for row in records)


def _record(row: Condition, campaign: Campaign) -> dict[str, str]:
    record = {name: csv_cell(row.doses.get(name, 0.0)) for name in campaign.factors}
    record["cell_line"] = as_text(row.cell_line or "")
    if isinstance(row, Observation):
        record |= {
            "round": "" if row.round is None else str(row.round),
            "plate": as_text(row.plate),
            "well": as_text(row.well or ""),
            "value": csv_cell(row.value),
            "censored": "true" if row.censored else "",
        }
        for factor, route in row.routes.items():
            record.setdefault(route_column(factor), as_text(">".join(route)))
    return record
