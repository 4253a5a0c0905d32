"""Finding plate-shaped grids by their column numbers, their row letters or their size alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from occamlab_drivers.exports.cells import is_number, is_value, well_label, whole_number
from occamlab_drivers.exports.errors import ExportError
from occamlab_drivers.exports.patches import (
    ROW_LETTERS,
    SERIES_AXIS,
    Patch,
    cut_short_error,
    series_error,
    unplaced,
)
from occamlab_drivers.exports.sheets import Sheet

_ROWS_BY_COLUMNS = {12: 8, 24: 16, 48: 32}
_ROW_INDEX = {letter: index for index, letter in enumerate(ROW_LETTERS)}
# Rows that may stand between two row letters: one for each read and calculation.
_MOST_LAYERS = 60

_Columns = dict[int, int]  # From the sheet's column to the plate's column number.


def find_grids(sheet: Sheet) -> list[Patch]:
    """Every grid under a row of column numbers, whatever its cells hold."""
    patches: list[Patch] = []
    for top, cells in enumerate(sheet.rows):
        for columns in _column_runs(cells):
            first = min(columns)
            if not any(top in old.rows and first in old.columns for old in patches[-200:]):
                found = _lettered(sheet, top, columns) or _unlettered(sheet, top, columns)
                patches.extend(found)
    return patches


def find_turned_grids(sheet: Sheet) -> list[Patch]:
    """Grids with the letters along the top and the numbers down the side."""
    patches = []
    for top, cells in enumerate(sheet.rows):
        letters = {column: cell.upper() for column, cell in enumerate(cells) if _row_of(cell) >= 0}
        indices = [_ROW_INDEX[letter] for letter in letters.values()]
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


def find_bare_grids(sheet: Sheet, taken: set[int]) -> list[Patch]:
    """Grids without column numbers, which only a whole plate's size can place."""
    patches, odd = [], []
    free = (row for row in range(len(sheet.rows)) if row not in taken and _is_bare(sheet, row))
    for _, run in groupby(enumerate(free), key=lambda pair: pair[1] - pair[0]):
        rows = [row for _, row in run]
        if patch := _bare(sheet, rows):
            patches.append(patch)
            continue
        for filled, part in groupby(rows, key=lambda row: any(sheet.rows[row])):
            stretch = list(part)
            if filled and (patch := _bare(sheet, stretch)):
                patches.append(patch)
            elif filled and sum(map(is_number, sheet.rows[stretch[0]])) >= 12:
                odd.append(stretch)
    doubt = (
        "{} rows of numbers are not a whole plate, so their wells are unknown; if the file is not "
        "cut short, give them row letters and column numbers"
    )
    if odd and patches:
        raise ExportError(f"{sheet.place(odd[0][0])}: {doubt.format(len(odd[0]))}")
    spans = (range(rows[0], rows[-1] + 1) for rows in odd)
    return patches or [unplaced(sheet, span, doubt.format(len(span))) for span in spans]


def _row_of(cell: str) -> int:
    return _ROW_INDEX.get(cell.upper().removeprefix("ROW ").rstrip(":"), -1) if cell else -1


def _column_runs(cells: list[str]) -> Iterator[_Columns]:
    """Neighbouring cells that count upwards, as the numbers over a plate do."""
    run: _Columns = {}
    for column, cell in enumerate([*cells, ""]):
        number = whole_number(cell.lower().removeprefix("column ")) if 0 < len(cell) < 14 else None
        if run and (number is None or not run[column - 1] < number <= 48):
            if len(run) == 1 or 1 in (b - a for a, b in pairwise(run.values())):
                yield run
            run = {}
        if number is not None and 1 <= number <= 48:
            run[column] = number


def _lettered(sheet: Sheet, top: int, columns: _Columns) -> list[Patch]:
    first = min(columns)
    if _row_of(sheet.cell(top, first - 1)) >= 0:
        return []
    under = enumerate(sheet.rows[top + 1 : top + 4], top + 1)
    below = next((row for row, cells in under if any(cells)), len(sheet.rows))
    # Without a corner cell, the numbers stand one place left of their columns.
    side = next((c for c in (first - 1, first - 2, 0) if _row_of(sheet.cell(below, c)) >= 0), None)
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
        cell, last = sheet.cell(row, side), _row_of(sheet.cell(starts[-1], side))
        index = _row_of(cell)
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


def _is_header(sheet: Sheet, row: int, columns: _Columns) -> bool:
    if any(_row_of(cell) >= 0 for cell in sheet.rows[row][: min(columns)]) or len(columns) < 3:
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
        letter = ROW_LETTERS[_row_of(sheet.cell(group[0], side))]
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
    letters = [_row_of(sheet.cell(group[0], side)) for group in groups]
    early = letters == list(range(len(letters))) and len(letters) < _plate_rows(columns)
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
                raise ExportError(
                    f"{sheet.place(row)}: the row has more numbers than the grid has columns; if "
                    "they have decimal commas, export the file with semicolons or tabs"
                )


def _plate_rows(columns: _Columns) -> int:
    """The rows of the plate whose every column this is, or 0."""
    numbers = list(columns.values())
    return _ROWS_BY_COLUMNS.get(len(numbers), 0) if numbers[-1] == len(numbers) else 0


def _unlettered(sheet: Sheet, top: int, columns: _Columns) -> list[Patch]:
    first, height = min(columns), _plate_rows(columns)
    before = " ".join(filter(None, sheet.rows[top][:first][:2]))
    if not height or any(_row_of(c) >= 0 or well_label(c) for c in sheet.rows[top][:first]):
        return []
    if before.lower().startswith("cycle"):
        raise series_error(sheet.place(top))
    rows: list[int] = []
    filled: list[int] = []
    for row in range(top + 1, len(sheet.rows)):
        cells = [cell for column in columns if (cell := sheet.cell(row, column))]
        titled = any(sheet.rows[row]) and not cells and not is_value(sheet.cell(row, 0))
        words = 2 * sum(map(is_value, cells)) < len(cells)
        if titled or words or _is_header(sheet, row, columns) or len(rows) > 3 * height:
            break
        rows.append(row)
        filled += [row] if cells else []
    if not filled:
        if sheet.ends_at(top):
            raise cut_short_error(sheet.place(top))
        return []
    if len(filled) > height and SERIES_AXIS.match(before):
        raise series_error(sheet.place(top))
    if sheet.stops_within(filled[-1], max(columns) + 1):
        raise cut_short_error(sheet.place(filled[-1]))
    # An unread row is empty, so rows go by position unless all of them are there.
    if len(filled) != height and (len(rows) < height or filled[-1] > rows[height - 1]):
        doubt = (
            f"the grid has no row letters and {len(filled)} rows of numbers where the plate has "
            f"{height}; if the file is not cut short, add the row letters"
        )
        return [unplaced(sheet, range(top, filled[-1] + 1), doubt)]
    rows = filled if len(filled) == height else rows[:height]
    span = range(top, rows[-1] + 1)
    wells = _wells(sheet, rows, list(columns))
    return [Patch(sheet, span, range(max(first - 1, 0), max(columns) + 1), wells, corner=before)]


def _wells(sheet: Sheet, rows: Sequence[int], columns: Sequence[int]) -> dict[str, str]:
    return {
        f"{letter}{number}": cell
        for letter, row in zip(ROW_LETTERS, rows, strict=False)
        for number, column in enumerate(columns, 1)
        if (cell := sheet.cell(row, column))
    }


def _is_bare(sheet: Sheet, row: int) -> bool:
    """Whether a row holds only readings, perhaps after a row letter; a few may be unknown words."""
    cells = [cell for cell in sheet.rows[row] if cell]
    if not cells:
        return len(sheet.rows[row]) >= 12 and bool(sheet.separator)
    words = [cell for cell in cells if not is_value(cell)]
    return len(words) <= (_row_of(cells[0]) >= 0) + len(cells) // 12 and len(sheet.rows[row]) >= 12


def _bare(sheet: Sheet, rows: list[int]) -> Patch | None:
    used = [c for row in rows[:40] for c, cell in enumerate(sheet.rows[row]) if cell]
    width = next((w for w, height in _ROWS_BY_COLUMNS.items() if height == len(rows)), 0)
    if not used or not width:
        return None
    left, right = min(used), max(used) + 1
    side = [sheet.cell(row, left) for row in rows]
    if list(map(_row_of, side)) == list(range(len(rows))):
        start = left + 1
    elif any(_row_of(cell) >= 0 for cell in side):
        return None
    elif right - left == width:
        start = left
    elif sheet.separator and {len(sheet.rows[row]) for row in rows} <= {width, width + 1}:
        start = 0  # The separators of unread wells are all there.
    else:
        return None
    if right > start + width:
        return None
    if sheet.stops_within(rows[-1], min(len(sheet.rows[row]) for row in rows[:-1])):
        raise cut_short_error(sheet.place(rows[-1]))
    wells = _wells(sheet, rows, range(start, start + width))
    whole = right - start == width and left <= start
    note = "" if whole else "the grid has no headers and some empty columns; check its wells"
    spans = range(rows[0], rows[-1] + 1), range(min(left, start), start + width)
    return Patch(sheet, *spans, wells, note=note)
