"""Finding kinetic reads that are written as a small table for each well."""

import re
from dataclasses import replace

from occamlab_drivers.exports.list_columns import BOOKKEEPING
from occamlab_drivers.exports.patches import Patch, cut_short_error
from occamlab_drivers.exports.series import Axis, series_patches
from occamlab_protocols.spreadsheets.cells import is_measured, is_number, well_label
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import is_repeat_title, is_time, is_time_title

_SPREAD = re.compile(r"std?\.? ?dev\w*|sd|%? ?cv.*", re.IGNORECASE)
# The mean of the spots within one well is that well's reading.
_READING = ("mean", "value")

_Table = list[list[str]]  # Each line is a header and then its cell for each read.


def find_well_blocks(sheet: Sheet, taken: set[int]) -> list[Patch]:
    """Find the blocks that each name one well and give its times and readings.

    Blocks that follow each other make one patch, until a well recurs or a new title stands.
    """
    patches: list[Patch] = []
    open_patches: dict[str, int] = {}
    row = end = 0
    heading: list[str] = []
    while row < len(sheet.rows):
        well = None if row in taken else _named_well(sheet.rows[row])
        stop, table = (
            (_across(sheet, row, end) or _down(sheet, row) or (0, [])) if well else (0, [])
        )
        found = _patches(sheet, range(row, stop), well, table) if well and table else []
        if not found:
            row += 1
            continue
        between = [cells for cells in sheet.rows[end:row] if any(cells)]
        if any(cells != heading for cells in between):
            open_patches = {}
        for patch in found:
            index = open_patches.get(patch.label)
            if index is None or well in patches[index].courses:
                open_patches[patch.label] = len(patches)
                patches.append(patch)
            else:
                patches[index].courses.update(patch.courses)
                patches[index] = replace(
                    patches[index], rows=range(patches[index].rows.start, stop)
                )
        heading = between[-1] if between else []
        row = end = stop
    return patches


def _named_well(cells: list[str]) -> str | None:
    """The well that a row starts with, perhaps after the word ``Well``."""
    for cell in filter(None, cells[:3]):
        if cell[0] in "Ww" and cell[:4].lower() == "well":
            cell = cell[4:].lstrip(": ")
        if cell:
            return well_label(cell)
    return None


def _across(sheet: Sheet, top: int, free: int) -> tuple[int, _Table] | None:
    """A block with a row of times and rows of readings, and the row at which it ends."""
    start = next(column for column, cell in enumerate(sheet.rows[top]) if cell)
    below = (sheet.cell(top + step, start) for step in (1, 2, 3))
    if not any(map(is_time_title, below)):
        return None
    table, stop = [], top + 1
    for row, cells in enumerate(sheet.rows[top + 1 : top + 200], top + 1):
        filled = any(is_measured(cell) or is_time(cell) for cell in cells[start + 1 :])
        if any(cells) and (_named_well(cells) or not filled or not cells[start]):
            break
        if filled:
            table.append(cells[start:])
            stop = row + 1
    if not any(is_time_title(line[0]) for line in table):
        return None
    if sheet.stops_within(stop - 1, start + len(table[0])):
        raise cut_short_error(sheet.place(stop - 1))
    if not all(_describes(line[0]) for line in table):
        return stop, table
    # The readings may stand beside the well's name, with their times below them.
    above = sheet.rows[top - 1] if top > free else []
    if len(table) > 1 or _named_well(above) or any(map(is_time_title, above[: start + 1])):
        return None
    return stop, [*table, ["", *sheet.rows[top][start + 1 :]]]


def _down(sheet: Sheet, top: int) -> tuple[int, _Table] | None:
    """A block with a column of times and columns of readings, and the row at which it ends."""
    if any(map(is_number, sheet.rows[top])) or sum(map(bool, map(well_label, sheet.rows[top]))) > 1:
        return None
    for header in range(top, min(top + 2, len(sheet.rows))):
        titles = sheet.rows[header]
        time = next((column for column, title in enumerate(titles) if is_time_title(title)), None)
        if time is None or (header > top and any(map(well_label, titles))):
            continue
        stop = header + 1
        while is_number(sheet.cell(stop, time)) or is_time(sheet.cell(stop, time)):
            stop += 1
        rows = range(header, stop)
        named = [c for c, title in enumerate(titles) if title and not well_label(title)]
        return stop, [[sheet.cell(row, column) for row in rows] for column in named]
    return None


def _describes(title: str) -> bool:
    """Whether a line tells about the reads, and does not hold the readings."""
    known = BOOKKEEPING.fullmatch(title) or _SPREAD.fullmatch(title) or is_time_title(title)
    return bool(known) or (is_repeat_title(title) and title.lower() != "reading")


def _patches(sheet: Sheet, rows: range, well: str, table: _Table) -> list[Patch]:
    axes = [Axis(title, dict(enumerate(cells))) for title, *cells in table if is_time_title(title)]
    measured = [line for line in table if not _describes(line[0])]
    patches = []
    for title, *cells in [line for line in measured if line[0].lower() == "mean"] or measured:
        label = "" if title.lower() in _READING else title
        frame = Patch(
            sheet, rows, range(max(map(len, sheet.rows[rows.start : rows.stop]))), label=label
        )
        lines = {index: [cell] for index, cell in enumerate(cells) if cell}
        patches += series_patches(replace(frame, shape="well blocks"), axes, [well], lines)
    return patches
