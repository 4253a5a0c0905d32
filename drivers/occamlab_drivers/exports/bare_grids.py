"""Finding grids that lack row letters, whose wells follow from the size of a whole plate."""

from collections.abc import Sequence
from itertools import groupby, pairwise

from occamlab_drivers.exports.patches import (
    ROW_LETTERS,
    Patch,
    cut_short_error,
    row_index,
    spectrum_error,
    unplaced,
)
from occamlab_drivers.exports.series import WAVELENGTH, Axis, series_patches
from occamlab_protocols.spreadsheets.cells import is_number, is_value, well_label, whole_number
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import is_time, is_time_title

ROWS_BY_COLUMNS = {3: 2, 4: 3, 6: 4, 8: 6, 12: 8, 24: 16, 48: 32}
# Smaller blocks of numbers are too common to be taken for plates by their size alone.
_FEWEST_BARE_COLUMNS = 12


def unlettered_grid(sheet: Sheet, top: int, columns: list[int]) -> list[Patch]:
    """Return the grid under a whole plate's column numbers, if there is one."""
    height = ROWS_BY_COLUMNS[len(columns)]
    rows = _rows_under(sheet, top, columns, 3 * height + 1)
    filled = _filled(sheet, rows, columns)
    if not filled:
        if sheet.ends_at(top):
            raise cut_short_error(sheet.place(top))
        return []
    corner = _corner(sheet, top, columns)
    if len(filled) > height and WAVELENGTH.fullmatch(corner):
        raise spectrum_error(sheet.place(top))
    if sheet.stops_within(filled[-1], columns[-1] + 1):
        raise cut_short_error(sheet.place(filled[-1]))
    if not (placed := _plate_rows(sheet, rows, columns)):
        return [_unknown_rows(sheet, range(top, filled[-1] + 1), len(filled), height)]
    spans = range(top, placed[-1] + 1), range(max(columns[0] - 1, 0), columns[-1] + 1)
    return [Patch(sheet, *spans, _wells(sheet, placed, columns), corner=corner)]


def timed_grids(sheet: Sheet, top: int, columns: list[int]) -> list[Patch]:
    """Return the reads under one row of column numbers, where each grid starts with its time."""

    def holds_time(row: int, column: int) -> bool:
        cell = sheet.cell(row, column)
        return is_time(cell) or (is_number(cell) and is_time_title(sheet.cell(top, column)))

    below = top + 1 + (not any(sheet.cell(top + 1, column) for column in range(columns[-1])))
    side = next((c for c in range(min(columns[0], 3)) if holds_time(below, c)), None)
    if side is None:
        return []
    rows = _rows_under(sheet, top, columns, len(sheet.rows))
    timed = [row for row in rows if holds_time(row, side)]
    # A grid's time may stand on each of its rows.
    starts = [row for row in timed if sheet.cell(row, side) != sheet.cell(row - 1, side)]
    height = ROWS_BY_COLUMNS[len(columns)]
    if len(starts) < 2 or starts[1] == starts[0] + 1:
        return []
    wells = [f"{letter}{n}" for letter in ROW_LETTERS[:height] for n in range(1, len(columns) + 1)]
    lines = {}
    for count, (start, stop) in enumerate(pairwise([*starts, rows[-1] + 1])):
        filled = _filled(sheet, range(start, stop), columns)
        placed = _plate_rows(sheet, range(start, stop), columns)
        whole = placed and not sheet.stops_within(max(placed), len(sheet.rows[below]))
        if filled and sheet.ends_at(filled[-1]) and not whole:
            raise cut_short_error(sheet.place(filled[-1]))
        if filled and not placed:
            return [_unknown_rows(sheet, range(top, rows[-1] + 1), len(filled), height)]
        cells = _wells(sheet, placed, columns)
        lines[count] = [cells.get(well, "") for well in wells]
    times = Axis(sheet.cell(top, side), {n: sheet.cell(row, side) for n, row in enumerate(starts)})
    spans = range(top, rows[-1] + 1), range(columns[0] - 1, columns[-1] + 1)
    frame = Patch(sheet, *spans, corner=_corner(sheet, top, columns))
    return series_patches(frame, [times], wells, lines)


def find_bare_grids(sheet: Sheet, taken: set[int]) -> list[Patch]:
    """Find grids without column numbers. Other blocks of numbers come back as unread patches."""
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
            elif filled and sum(map(is_number, sheet.rows[stretch[0]])) >= _FEWEST_BARE_COLUMNS:
                odd.append(range(stretch[0], stretch[-1] + 1))
    doubt = (
        "{} of numbers are not a whole plate, so their wells are unknown; if the file is not "
        "cut short, give them row letters and column numbers"
    )
    unread = [
        unplaced(
            sheet,
            span,
            doubt.format(f"{len(span)} rows" if len(span) > 1 else "the cells of one row"),
        )
        for span in odd
    ]
    if odd and patches and _is_cut_plate(odd[-1], patches[-1]):
        raise ExportError(unread[-1].note)
    return patches + unread


def _is_cut_plate(rows: range, plate: Patch) -> bool:
    """Whether a file ends in rows that are like the first rows of the plate before them."""
    sheet, (left, right) = plate.sheet, (plate.columns.start, plate.columns.stop)
    whole = (sheet.cell(row, c) for row in rows[:-1] or rows for c in range(left, right))
    alike = all(is_value(cell) or row_index(cell) >= 0 for cell in whole)
    return alike and 1 < len(rows) < len(plate.rows) and sheet.ends_at(rows[-1])


def _rows_under(sheet: Sheet, top: int, columns: list[int], most: int) -> list[int]:
    """The rows under a header, empty ones too, up to the next title or header."""
    rows = []
    for row in range(top + 1, min(top + 1 + most, len(sheet.rows))):
        cells = [cell for column in columns if (cell := sheet.cell(row, column))]
        lead = sheet.cell(row, 0)
        titled = not cells and not is_value(lead) and not is_time(lead)
        words = 2 * sum(map(is_value, cells)) < len(cells)
        numbered = len(cells) == len(columns) and all(
            whole_number(cell) == number for number, cell in enumerate(cells, 1)
        )
        if titled or words or numbered or any(map(well_label, sheet.rows[row][: columns[0]][:3])):
            break
        rows.append(row)
    return rows


def _filled(sheet: Sheet, rows: Sequence[int], columns: list[int]) -> list[int]:
    return [row for row in rows if any(sheet.rows[row][columns[0] : columns[-1] + 1])]


def _plate_rows(sheet: Sheet, rows: Sequence[int], columns: list[int]) -> Sequence[int]:
    """The sheet's row for each of the plate's rows in turn, or none if they cannot be told."""
    height, filled = ROWS_BY_COLUMNS[len(columns)], _filled(sheet, rows, columns)
    lettered = {row_index(sheet.cell(row, columns[0] - 1)): row for row in filled}
    if len(lettered) == len(filled) and all(0 <= index < height for index in lettered):
        return [lettered.get(index, -1) for index in range(height)]
    if len(filled) == height:
        return filled
    # An unread row is empty, so rows go by position unless all of them are there.
    return rows[:height] if len(rows) >= height and filled[-1] <= rows[height - 1] else []


def _unknown_rows(sheet: Sheet, rows: range, found: int, height: int) -> Patch:
    why = (
        f"the grid has no row letters and {found} rows of numbers where the plate has {height}; "
        "if the file is not cut short, add the row letters"
    )
    return unplaced(sheet, rows, why)


def _corner(sheet: Sheet, top: int, columns: list[int]) -> str:
    return " ".join(filter(None, sheet.rows[top][: columns[0]][:2]))


def _wells(sheet: Sheet, rows: Sequence[int], columns: Sequence[int]) -> dict[str, str]:
    return {
        f"{letter}{number}": cell
        for letter, row in zip(ROW_LETTERS, rows, strict=False)
        for number, column in enumerate(columns, 1)
        if (cell := sheet.cell(row, column))
    }


def _is_bare(sheet: Sheet, row: int) -> bool:
    """Whether a row holds only readings, perhaps after a row letter; a few may be unknown words."""
    if len(sheet.rows[row]) < _FEWEST_BARE_COLUMNS:
        return False
    if not (cells := [cell for cell in sheet.rows[row] if cell]):
        return bool(sheet.separator)
    words = [cell for cell in cells if not is_value(cell)]
    return len(words) <= (row_index(cells[0]) >= 0) + len(cells) // 12


def _bare(sheet: Sheet, rows: list[int]) -> Patch | None:
    used = [c for row in rows[:40] for c, cell in enumerate(sheet.rows[row]) if cell]
    width = next((w for w, height in ROWS_BY_COLUMNS.items() if height == len(rows)), 0)
    if not used or width < _FEWEST_BARE_COLUMNS:
        return None
    left, right = min(used), max(used) + 1
    side = [sheet.cell(row, left) for row in rows]
    if list(map(row_index, side)) == list(range(len(rows))):
        start = left + 1
    elif any(row_index(cell) >= 0 for cell in side):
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
    return Patch(sheet, *spans, wells, note=note, shape="bare grid")
