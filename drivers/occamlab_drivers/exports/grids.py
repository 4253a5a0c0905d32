"""Finding plate-shaped grids by their column numbers and their row letters."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise

from occamlab_drivers.exports.bare_grids import ROWS_BY_COLUMNS, timed_grids, unlettered_grid
from occamlab_drivers.exports.patches import (
    ROW_LETTERS,
    Patch,
    cut_short_error,
    decimal_comma_error,
    row_index,
)
from occamlab_protocols.spreadsheets.cells import (
    COLUMN_TITLE,
    is_number,
    is_value,
    well_label,
    whole_number,
)
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import is_repeat_title

# Rows that may stand between two row letters: one for each read and calculation.
_MOST_LAYERS = 1000

_Columns = dict[int, int]  # From the sheet's column to the plate's column number.


def find_grids(sheet: Sheet, corners: Collection[str] = ()) -> list[Patch]:
    """Find every grid under a row of column numbers, whatever its cells hold.

    ``corners`` are names that may stand in a grid's corner even if they look like row letters.
    """
    _spell_last_rows(sheet)
    patches: list[Patch] = []
    active: list[Patch] = []
    for top, cells in enumerate(sheet.rows):
        active = [patch for patch in active if top in patch.rows]
        if any(map(well_label, cells[:4])) and any(map(well_label, sheet.rows[top - 1][:4])):
            continue  # The row is part of a list.
        for columns in _column_runs(cells):
            if not any(min(columns) in patch.columns for patch in active):
                found = _grids_under(sheet, top, columns, corners)
                patches += found
                active += found[:1]
    return patches


def _grids_under(
    sheet: Sheet, top: int, columns: _Columns, corners: Collection[str]
) -> list[Patch]:
    before = [cell for cell in sheet.rows[top][: min(columns)] if cell]
    if any(COLUMN_TITLE.fullmatch(cell) for cell in before[1:]):
        return []  # The numbers head a list whose wells are given as a row and a column.
    if not _plate_rows(columns) or any(row_index(c) >= 0 or well_label(c) for c in before):
        return _lettered(sheet, top, columns, corners)
    found = timed_grids(sheet, top, list(columns)) or _lettered(sheet, top, columns, corners)
    if found or len(columns) < 12 or any(map(is_repeat_title, before)):
        return found
    return unlettered_grid(sheet, top, list(columns))


def _plate_rows(columns: _Columns) -> int:
    """The rows of the plate whose every column this is, or 0."""
    numbers = list(columns.values())
    return ROWS_BY_COLUMNS.get(len(numbers), 0) if numbers[-1] == len(numbers) else 0


def _spell_last_rows(sheet: Sheet) -> None:
    """Some readers go on from row Z of a 1536-well plate with a to f. Make those AA to AF."""
    for above, cells in pairwise(sheet.rows):
        for column, cell in enumerate(cells[:2] if min(len(cells), len(above)) > 24 else ()):
            follows = row_index(f"A{cell}") == row_index(above[column]) + 1 > 0
            if len(cell) == 1 and cell.islower() and above[column].isupper() and follows:
                cells[column] = f"A{cell.upper()}"


def find_turned_grids(sheet: Sheet) -> list[Patch]:
    """Find grids with the letters along the top and the numbers down the side."""
    patches = []
    for top, cells in enumerate(sheet.rows):
        letters = {c: cell.upper() for c, cell in enumerate(cells) if cell.upper() in ROW_LETTERS}
        indices = [row_index(letter) for letter in letters.values()]
        if len(letters) < 4 or {b - a for a, b in pairwise(indices)} not in ({1}, {-1}):
            continue
        left, row = min(letters) - 1, top + 1
        wells: dict[str, str] = {}
        while whole_number(sheet.cell(row, left)) == row - top:
            wells |= {f"{letters[c]}{row - top}": sheet.cell(row, c) for c in letters}
            row += 1
        if filled := {well: cell for well, cell in wells.items() if cell}:
            patches.append(Patch(sheet, range(top, row), range(left, max(letters) + 1), filled))
    return patches


def _column_runs(cells: list[str]) -> Iterator[_Columns]:
    """Neighbouring cells that count upwards, as the numbers over a plate do."""
    run: _Columns = {}
    for column, cell in enumerate([*cells, ""]):
        digits = cell.lower().removeprefix("column ") if cell[:1] > "9" else cell
        counts = 0 < len(digits) < 14 and (digits.isdigit() or digits[-1] in "01")
        number = whole_number(digits) if counts else None
        if run and (number is None or not run[column - 1] < number <= 48):
            if len(run) == 1 or 1 in (b - a for a, b in pairwise(run.values())):
                yield run
            run = {}
        if number is not None and 1 <= number <= 48:
            run[column] = number


def _lettered(sheet: Sheet, top: int, columns: _Columns, corners: Collection[str]) -> list[Patch]:
    first = min(columns)
    corner = sheet.cell(top, first - 1)
    # A letter in the corner is a name, such as L, if the row letters below it start afresh.
    if row_index(corner) >= 0 and corner not in corners:
        afresh = 0 <= row_index(sheet.cell(top + 1, first - 1)) <= row_index(corner)
        if not afresh or len(columns) < 3:
            return []
    under = enumerate(sheet.rows[top + 1 : top + 4], top + 1)
    below = next((row for row, cells in under if any(cells)), len(sheet.rows))
    # Without a corner cell, the numbers stand one place left of their columns.
    side = next(
        (c for c in (first - 1, first - 2, 0) if row_index(sheet.cell(below, c)) >= 0), None
    )
    if side is None or (side == 0 and first > 2):
        return []
    if first == 0:
        columns = {column + 1: number for column, number in columns.items()}
    starts = _letter_rows(sheet, below, side, columns)
    if len(starts) < {1: 4, 2: 2}.get(len(columns), 1) and sheet.cell(top, side) != "<>":
        return []
    if len(columns) == 1 and any(is_value(c) and c for c in sheet.rows[top][first + 1 : first + 2]):
        return []
    before, after = min(columns) - 1, max(columns) + 1
    if before > side and sheet.cell(top, before) == "0":
        raise ExportError(f"{sheet.place(top)}: the columns count from 0; number them from 1")
    resumed = whole_number(sheet.cell(top, after + 1)) == columns[after - 1] + 2
    for column in [before] * (before > side and columns[before + 1] > 1) + [after] * resumed:
        if any(is_number(sheet.cell(row, column)) for row in starts):
            raise ExportError(
                f"{sheet.place(top)}: cell {column + 1} stands over readings but is not a column "
                "number; put the number back"
            )
    return _layers(sheet, top, side, columns, starts)


def _letter_rows(sheet: Sheet, start: int, side: int, columns: _Columns) -> list[int]:
    """The rows that start with ever later letters, up to the next title or header."""
    starts = [start]
    interrupted = False
    for row in range(start + 1, len(sheet.rows)):
        cell, last = sheet.cell(row, side), row_index(sheet.cell(starts[-1], side))
        index = row_index(cell)
        if (interrupted or index != last) and _heads_next_grid(sheet, row, start, side, columns):
            break
        if cell.upper() == "BA" and last >= 26:
            raise ExportError(
                f"{sheet.place(row)}: rows named Aa to Hd are not understood; name them A to AF"
            )
        if index == last + 1 or (index > last and not interrupted):
            starts.append(row)
            interrupted = False
        elif (
            0 <= index < last or row - starts[-1] > _MOST_LAYERS or _is_header(sheet, row, columns)
        ) or (index == last and interrupted):
            break
        elif index != last and (cell or not any(sheet.rows[row])):
            interrupted = True
    return starts


def _heads_next_grid(sheet: Sheet, row: int, start: int, side: int, columns: _Columns) -> bool:
    """Whether a row that starts with a letter, such as I for an inhibitor, is another header."""
    if len(columns) < 2 or sheet.cell(row + 1, side) != sheet.cell(start, side):
        return False
    return all(whole_number(sheet.cell(row, column)) == n for column, n in columns.items())


def _is_header(sheet: Sheet, row: int, columns: _Columns) -> bool:
    if any(row_index(cell) >= 0 for cell in sheet.rows[row][: min(columns)]) or len(columns) < 3:
        return False
    return any(
        list(run.values()) == list(columns.values()) for run in _column_runs(sheet.rows[row])
    )


def _layers(sheet: Sheet, top: int, side: int, columns: _Columns, starts: list[int]) -> list[Patch]:
    """A patch for each of a letter's rows, since one grid may interleave several reads."""
    after = max(columns) + 1

    def rows_of(start: int, stop: int) -> list[int]:
        letters = ("", sheet.cell(start, side))
        rows = range(start, min(stop, len(sheet.rows)))
        return [row for row in rows if sheet.cell(row, side) in letters and any(sheet.rows[row])]

    groups = [rows_of(start, stop) for start, stop in pairwise(starts)]
    depth = max(map(len, groups), default=1)
    if groups:
        groups.append(rows_of(starts[-1], starts[-1] + min(b - a for a, b in pairwise(starts))))
    else:
        while sheet.cell(starts[0] + depth, after) and not sheet.cell(starts[0] + depth, side):
            depth += 1
        groups.append(rows_of(starts[0], starts[0] + depth))
    labels = [sheet.cell(row, after) for row in max(groups, key=len)]
    labelled = all(labels) and not sheet.cell(top, after)
    labelled &= all(sheet.cell(row, after) in labels for group in groups[:-1] for row in group)
    note = _check_end(sheet, top, side, columns, groups, labelled)
    if not labelled:
        _check_width(sheet, top, after, starts)

    layers: list[dict[str, str]] = [{} for _ in range(depth)]
    for group in groups:
        letter = ROW_LETTERS[row_index(sheet.cell(group[0], side))]
        for row in group:
            label = sheet.cell(row, after)
            if labelled and labels.count(label) == 1:
                layer = labels.index(label)
            else:  # Counted with the empty rows, so that a gap cannot shift one read into another.
                layer = row - group[0] if len(group) < depth else group.index(row)
            if layer < depth:
                cells = {f"{letter}{n}": sheet.cell(row, column) for column, n in columns.items()}
                layers[layer] |= {well: cell for well, cell in cells.items() if cell}
    rows = range(top, groups[-1][-1] + 1)
    whole = Patch(sheet, rows, range(side, after), {}, corner=sheet.cell(top, side), note=note)
    if side + 1 == min(columns) and whole_number(whole.corner) == columns[side + 1]:
        whole = replace(whole, corner="")
    return [
        replace(whole, cells=cells, label=label if labelled else "")
        for cells, label in zip(layers, labels, strict=False)
    ]


def _check_end(
    sheet: Sheet, top: int, side: int, columns: _Columns, groups: list[list[int]], labelled: bool
) -> str:
    """Refuse a grid within which the file breaks off, and remark on one that may have."""
    last = groups[-1][-1]
    if not sheet.separator or last < len(sheet.rows) - 1:
        return ""
    above = [row for group in groups for row in group][:-1]
    width = min((len(sheet.rows[row]) for row in above), default=max(columns) + 1)
    letters = [row_index(sheet.cell(group[0], side)) for group in groups]
    early = letters == list(range(len(letters))) and len(letters) < _plate_rows(columns) >= 8
    # People leave unused rows out of a grid that they type; instruments print them.
    exported = labelled or sum(map(any, sheet.rows[:top])) >= 3
    layers_lost = labelled and len(groups[-1]) < len(groups[0])
    if sheet.stops_within(last, width) or layers_lost or (early and exported):
        raise cut_short_error(sheet.place(last))
    note = f"the file ends at row {ROW_LETTERS[letters[-1]]}; check that it is complete"
    return note if early else ""


def _check_width(sheet: Sheet, top: int, after: int, starts: list[int]) -> None:
    if sheet.separator in (",", " ") and not sheet.cell(top, after):
        for row in starts:
            if is_number(sheet.cell(row, after)):
                raise decimal_comma_error(sheet.place(row))
