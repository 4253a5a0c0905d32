"""Finding tables whose wells run along a row, with a row below for each read or channel."""

import re
from collections.abc import Sequence
from dataclasses import replace

from occamlab_drivers.exports.list_columns import BOOKKEEPING
from occamlab_drivers.exports.patches import (
    Patch,
    cut_short_error,
    decimal_comma_error,
    unplaced,
)
from occamlab_drivers.exports.series import TEMPERATURE, WAVELENGTH, Axis, clock_of, series_patches
from occamlab_protocols.spreadsheets.cells import (
    COLUMN_TITLE,
    ROW_TITLE,
    is_number,
    is_value,
    well_label,
    whole_number,
)
from occamlab_protocols.spreadsheets.limits import MAX_CHANNELS
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import (
    is_repeat_title,
    is_time,
    is_time_title,
    unit_named,
)

_WELL_IN_BRACKETS = re.compile(r".*[(\[](\w{2,5})[)\]]", re.DOTALL)

_Wells = dict[int, str]  # From the sheet's column to the well.


def find_well_rows(sheet: Sheet, taken: set[int]) -> list[Patch]:
    """Find the rows of readings under each row of well names."""
    patches: list[Patch] = []
    top = 0
    while top < len(sheet.rows):
        tables = _header(sheet, top) if top not in taken else []
        found = [
            patch for left, wells in tables for patch in _table(sheet, top, left, wells, taken)
        ]
        patches += found
        top = max((patch.rows.stop for patch in found), default=top + 1)
    return patches


def _header(sheet: Sheet, row: int) -> list[tuple[int, _Wells]]:
    """The tables that a row heads, side by side: the first column of each, and its wells."""
    cells = sheet.rows[row]
    start = next((column for column, cell in enumerate(cells) if cell), None)
    if start is None:
        return []
    if COLUMN_TITLE.fullmatch(cells[start]) and ROW_TITLE.fullmatch(sheet.cell(row - 1, start)):
        cells = [f"{sheet.cell(row - 1, c)}{whole_number(cell)}" for c, cell in enumerate(cells)]
    if is_number(cells[-1]):
        return []
    named = {column: well for column, cell in enumerate(cells) if (well := _well_named(cell))}
    if not named or any(map(is_number, cells[min(named) :])):
        return []
    timed = any(is_time_title(cell) or is_repeat_title(cell) for cell in cells)
    if not timed and not any(c + 1 in named and c + 2 in named for c in named):
        return []
    tables: list[tuple[int, _Wells]] = [(0, {})]
    seen: set[str] = set()
    after = 0
    for column, well in named.items():
        if seen and (well in seen or any(map(is_time_title, cells[after:column]))):
            if not any(cells[after:column]) and well != next(iter(tables[-1][1].values())):
                return []  # Names that recur without order are samples, not wells.
            tables.append((after, {}))
            seen = set()
        tables[-1][1][column] = well
        seen.add(well)
        after = column + 1
    return tables


def _well_named(cell: str) -> str | None:
    """The well of a header such as ``A1`` or ``Sample 7 (A01)``."""
    bracketed = _WELL_IN_BRACKETS.fullmatch(cell) if cell.endswith((")", "]")) else None
    return well_label(bracketed[1] if bracketed else cell)


def _table(sheet: Sheet, top: int, left: int, wells: _Wells, taken: set[int]) -> list[Patch]:
    first, after = min(wells), max(wells) + 1
    tables = _header(sheet, top)
    beside: Sequence[int] = range(left, first)
    if len(tables) == 1:
        beside = [*beside, *range(after, len(sheet.rows[top]))]
    elif not any(sheet.rows[top][left:first]):  # It shares the times of the first table.
        beside = range(min(tables[0][1]))
    titles = {column: sheet.cell(top, column) for column in beside}
    lines = _lines(sheet, top, titles, wells, taken)
    rows = [row for row, cells in lines.items() if any(cells)]
    if not rows:
        if sheet.ends_at(top):
            raise cut_short_error(sheet.place(top))
        return []
    if sheet.stops_within(rows[-1], min(after, *(len(sheet.rows[r]) for r in [top, *rows[:-1]]))):
        raise cut_short_error(sheet.place(rows[-1]))
    for row in rows if sheet.separator == "," else ():
        if any(map(is_number, sheet.rows[row][len(sheet.rows[top]) :])):
            raise decimal_comma_error(sheet.place(row))

    corner = " ".join(title for column, title in titles.items() if title and column < first)
    frame = Patch(sheet, range(top, max(lines) + 1), range(left, after), corner=corner, shape="row")
    axes = [Axis(title, {r: sheet.cell(r, c) for r in lines}) for c, title in titles.items()]
    if found := series_patches(frame, axes, list(wells.values()), lines):
        return _with_own_times(found, wells)
    before = (axis for column, axis in zip(titles, axes, strict=True) if column < first)
    title, leads = next((axis for axis in before if any(axis.cells.values())), Axis("", {}))
    if sum(is_number(leads.get(row) or "0") for row in rows) > MAX_CHANNELS:
        doubt = (
            f"{len(rows)} rows of readings stand under the wells, and nothing tells them apart; "
            "add a column of times, with a header such as `Time (min)`"
        )
        return [unplaced(sheet, frame.rows, doubt)]
    unnamed = is_time_title(title) or (BOOKKEEPING.fullmatch(title) and title.lower() != "content")
    return [
        replace(
            frame,
            cells={
                well: cell for well, cell in zip(wells.values(), lines[row], strict=True) if cell
            },
            label="" if unnamed and not WAVELENGTH.fullmatch(title) else leads.get(row, ""),
        )
        for row in rows
    ]


def _lines(
    sheet: Sheet, top: int, titles: dict[int, str], wells: _Wells, taken: set[int]
) -> dict[int, list[str]]:
    """The wells' cells in each row of the table. Further header rows update ``titles``."""
    lines: dict[int, list[str]] = {}
    for row in range(top + 1, len(sheet.rows)):
        whole = sheet.rows[row]
        if not any(whole):
            continue
        cells = [whole[column] if column < len(whole) else "" for column in wells]
        sample = [cell for cell in cells if cell][:24]
        if row in taken or _header(sheet, row) or (sample and all(map(is_time_title, sample))):
            break
        leads = [cell for cell in whole if cell]
        if sample and 2 * sum(map(is_value, sample)) >= len(sample):
            lines[row] = cells
        elif not lines and (sample or row == top + 1) and not any(map(is_time, leads)):
            for column, title in titles.items():
                below = sheet.cell(row, column)
                unit = unit_named(below.strip("()[]"))
                titles[column] = (
                    f"{title} ({unit})" if unit else title if is_value(below) else below
                )
        elif not sample:
            # A read that was not made keeps its time. A number after an empty row is a title.
            steps = (is_time(c) or is_number(c) or TEMPERATURE.fullmatch(c) for c in leads)
            if not all(steps) or (len(leads) == 1 and is_number(leads[0]) and row - 1 not in lines):
                break
            lines[row] = cells
    return lines


def _with_own_times(patches: list[Patch], wells: _Wells) -> list[Patch]:
    """Give each well its own times, where a table of times follows the table of readings."""
    patch, sheet = patches[0], patches[0].sheet
    below = (row for row in range(patch.rows.stop, len(sheet.rows)) if any(sheet.rows[row]))
    top = next(below, -1)
    if len(patches) > 1 or not all(is_time_title(sheet.cell(top, column)) for column in wells):
        return patches
    rows = {whole_number(sheet.cell(row, min(wells) - 1)): row for row in reversed(list(below))}
    courses = {}
    for column, well in wells.items():
        points = [point for point in patch.courses[well] if point.cell]
        cells = [
            sheet.cell(rows.get(p.repeat, -1) if p.repeat is not None else -1, column)
            for p in points
        ]
        if not all(cells):
            return patches
        times = clock_of(patch, sheet.cell(top, column), cells).series(cells)
        courses[well] = [p._replace(time_s=time) for p, time in zip(points, times, strict=True)]
    last = max(rows[point.repeat] for course in courses.values() for point in course)
    return [replace(patch, rows=range(patch.rows.start, last + 1), courses=courses)]
