"""Finding lists whose wells run down a column, and splitting those that stand side by side."""

import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from occamlab_drivers.exports.list_columns import WellList, list_patches
from occamlab_drivers.exports.patches import ROW_LETTERS, Patch
from occamlab_protocols.spreadsheets.cells import (
    COLUMN_TITLE,
    ROW_TITLE,
    is_number,
    well_label,
    whole_number,
)
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.limits import MAX_BLOCKS, MAX_CELLS, check_size
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import is_repeat_title, is_time_title

_WELL_TITLE = re.compile(r"(well|pos)", re.IGNORECASE)


class _Start(NamedTuple):
    """The row of a list's header, or -1, and the one or two columns that name its wells."""

    top: int
    keys: tuple[int, ...]


def find_well_columns(sheet: Sheet, taken: set[int]) -> list[Patch]:
    """Find columns of readings beside a column of wells, or beside a row and a column number."""
    patches: list[Patch] = []
    row = 0
    while row < len(sheet.rows):
        if row in taken or not (start := _list_start(sheet, row, taken)):
            row += 1
            continue
        last = row
        parts = _side_by_side(sheet, row, start)
        for keys, columns in parts:
            try:
                wells = _entries(sheet, row, _Start(start.top, keys), taken)
                last = max(last, *wells, 0)
                if wells and _is_list(sheet, start.top, keys[0], wells, len(parts)):
                    width = max(len(sheet.rows[row]) for row in wells)
                    found = WellList(
                        sheet, start.top, keys, columns[: width - columns.start], wells
                    )
                    patches += list_patches(found)
            except ExportError as error:
                # Beside a sound grid, a list that cannot be read is only remarked on.
                rows = range(row if start.top < 0 else start.top, last + 1)
                patches.append(Patch(sheet, rows, range(0), note=str(error)))
        check_size(len(patches), MAX_BLOCKS, "grids and lists")
        row = last + 1
    return patches


def _is_list(sheet: Sheet, top: int, key: int, wells: dict[int, str], parts: int) -> bool:
    """Whether the names are wells. Samples such as S1 and S2 are spelt like wells too."""
    if _WELL_TITLE.match(title := sheet.cell(top, key)) or ROW_TITLE.fullmatch(title):
        return True
    timed = any(is_time_title(sheet.cell(row, key)) for row in (top, top - 1))
    return (len(wells) > 1 or parts > 1 or timed) and any(w[0] <= "P" for w in wells.values())


def _list_start(sheet: Sheet, row: int, taken: set[int]) -> _Start | None:
    cells = sheet.rows[row]
    named = [c for c, cell in enumerate(cells) if well_label(cell)]
    if not named and not any(cell.upper() in ROW_LETTERS or cell == "1" for cell in cells[:12]):
        return None
    above = [r for r in range(row - 1, max(row - 7, -1), -1) if any(sheet.rows[r])][:3]
    above = [r for r in above if r not in taken]
    for top in above:
        titles = sheet.rows[top]
        if headed := [c for c in named if _WELL_TITLE.match(sheet.cell(top, c))]:
            # A sample's name, such as S1 under `Well ID`, can pass for a well's.
            return _Start(top, (min(headed, key=lambda c: titles[c].lower().endswith("id")),))
        down = next((c for c, title in enumerate(titles) if ROW_TITLE.fullmatch(title)), None)
        along = next((c for c, title in enumerate(titles) if COLUMN_TITLE.fullmatch(title)), None)
        if down is not None and along is not None:
            counted = whole_number(sheet.cell(row, along)) is not None
            return _Start(top, (down, along)) if counted and sheet.cell(row, down) else None
    if not named:
        return None
    ahead = range(row, row + 24)
    key = max(named, key=lambda c: len({well_label(sheet.cell(r, c)) for r in ahead} - {None}))
    headed_near = above and row - above[0] <= 2 and any(sheet.rows[above[0]][1:])
    return _Start(above[0] if headed_near else -1, (key,))


def _side_by_side(sheet: Sheet, row: int, start: _Start) -> list[tuple[tuple[int, ...], range]]:
    """The columns that name the wells, and all the columns, of each list that starts here."""
    top, keys = start
    cells, title = sheet.rows[row], sheet.cell(top, keys[0])

    def stem(column: int) -> str:
        return re.sub(r"[\W\d_]+$", "", sheet.cell(top, column)[:40])

    if len(keys) == 2:
        firsts = [c for c, other in enumerate(sheet.rows[top]) if other == title]
    elif _WELL_TITLE.match(title):
        firsts = [
            c for c, cell in enumerate(cells) if well_label(cell) and stem(c) == stem(keys[0])
        ]
    else:
        # Without headers, names beyond row P are more likely those of samples.
        named = [c for c, cell in enumerate(cells) if well_label(cell) and cell[0].upper() <= "P"]
        firsts = [c for c in named if c + 1 not in named]
    if len(firsts) < 2 or keys[0] not in firsts:
        return [(keys, range(MAX_CELLS))]
    # A list may have cells to the left of its wells, and each of the others then has as many.
    lead = firsts[0] - next(c for c, cell in enumerate(cells) if cell)
    if stem(firsts[0] - lead) != stem(firsts[1] - lead):
        lead = 0
    edges = [0, *(first - lead for first in firsts[1:]), MAX_CELLS]
    return [
        (tuple(key - keys[0] + first for key in keys), range(left, right))
        for first, (left, right) in zip(firsts, pairwise(edges), strict=True)
    ]


def _split_well(sheet: Sheet, down: int, along: int, row: int) -> str | None:
    letter, number = sheet.cell(row, down), whole_number(sheet.cell(row, along))
    if (index := whole_number(letter)) is not None:
        if index == 0 or number == 0:
            raise ExportError(
                f"{sheet.place(row)}: rows and columns count from 0; number them from 1"
            )
        letter = ROW_LETTERS[index - 1] if index <= len(ROW_LETTERS) else ""
    return well_label(f"{letter}{number}")


def _entries(sheet: Sheet, first: int, start: _Start, taken: set[int]) -> dict[int, str]:
    """The well of each of a list's rows. Empty rows, and rows of averages, may stand between."""
    top, keys = start
    well_of: Callable[[int], str | None] = (
        partial(_split_well, sheet, *keys)
        if len(keys) == 2
        else lambda row: well_label(sheet.cell(row, keys[0]))
    )
    titles = sheet.rows[top] if top >= 0 else []
    times = [c for c, title in enumerate(titles) if is_time_title(title) and sheet.cell(first, c)]
    wells: dict[int, str] = {}
    for row in range(first, len(sheet.rows)):
        cells = sheet.rows[row]
        if row in taken or (titles and cells == titles):
            break
        if well := well_of(row):
            wells[row] = well
        elif any(cells):
            filled = [cell for cell in cells if cell]
            heads = any(is_time_title(cell) or is_repeat_title(cell) for cell in filled[:3])
            if (heads and len(filled) > 2) or len(filled) < 2 or not any(map(is_number, filled)):
                break
            # A time course may name its well only on its first row.
            unnamed = not sheet.cell(row, keys[0]) and row - 1 in wells
            if unnamed and times and times[0] != keys[0] and sheet.cell(row, times[0]):
                wells[row] = wells[row - 1]
    return wells
