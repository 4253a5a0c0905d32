"""Finding lists of wells, written down a column or along a row."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from occamlab_drivers.exports.cells import is_number, is_value, well_label, whole_number
from occamlab_drivers.exports.errors import ExportError
from occamlab_drivers.exports.patches import (
    ROW_LETTERS,
    SERIES_AXIS,
    Patch,
    cut_short_error,
    series_error,
)
from occamlab_drivers.exports.sheets import Sheet

_WELL = re.compile(r"(well|pos)", re.IGNORECASE)
_ROW = re.compile(r"(well|plate)?[ _]?row", re.IGNORECASE)
_COLUMN = re.compile(r"(well|plate)?[ _]?col(umn|\.)?", re.IGNORECASE)
_PLATE = re.compile(r"(well|plate)?[ _]?(barcode|plate[ _]?(id|name|number|no\.?)?)", re.IGNORECASE)
_CHANNEL = re.compile(r"(channel|label|read|filter|wavelength)( ?[(\[]nm[)\]])?", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r"(well|plate)?[ _]?(row|col(umn)?|index|id|no\.?|nr\.?|n|#|number|repeat|group|round|type"
    r"|sample( ?(id|no\.?|name))?|content|replicates?|scan ?[xy]|flashes.*|time.*|meastime.*"
    r"|temp(\.|erature).*|t°.*|cycle.*|loop.*|(ex|em)\w* ?(wl|wavelength).*|\d+;\d+)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d+:\d\d(:\d\d)?|\d[\d.,]* ?(h|min|s)\b.*")
# More rows or columns than any reader has filters are the points of a series.
MOST_CHANNELS = 12


def find_well_rows(sheet: Sheet, taken: set[int]) -> list[Patch]:
    """Rows of readings under a row of well names."""
    patches = []
    for top, cells in enumerate(sheet.rows):
        wells = _wells_along(cells) if top not in taken else {}
        if not wells:
            continue
        first, after = min(wells), max(wells) + 1
        rows = []
        for row in range(top + 1, len(sheet.rows)):
            found = [cell for column in wells if (cell := sheet.cell(row, column))]
            if (
                _wells_along(sheet.rows[row])
                or row in taken
                or (any(sheet.rows[row]) and not found)
            ):
                break
            if found and 2 * sum(map(is_value, found)) >= len(found):
                rows.append(row)
        if not rows and sheet.ends_at(top):
            raise cut_short_error(sheet.place(top))
        if rows and sheet.stops_within(rows[-1], after):
            raise cut_short_error(sheet.place(rows[-1]))
        corner = " ".join(filter(None, cells[:first]))
        leads = [sheet.cell(row, 0) if first else "" for row in rows]
        timed = SERIES_AXIS.match(corner) and not corner.lower().startswith("wavel")
        steps = {lead for lead in leads if lead and (timed or _CLOCK.fullmatch(lead))}
        if len(steps) > 1 or sum(not lead or is_number(lead) for lead in leads) > MOST_CHANNELS:
            raise series_error(sheet.place(top))
        for row, lead in zip(rows, leads, strict=True):
            readings = {well: cell for c, well in wells.items() if (cell := sheet.cell(row, c))}
            label = "" if timed or _BOOKKEEPING.fullmatch(cells[0]) else lead
            span = range(top, rows[-1] + 1)
            patches.append(Patch(sheet, span, range(after), readings, label, corner))
    return patches


def _wells_along(cells: list[str]) -> dict[int, str]:
    wells = {
        c: well for c, cell in enumerate(cells) if len(cell) < 6 and (well := well_label(cell))
    }
    adjacent = len(wells) >= 3 and max(wells) - min(wells) < len(wells)
    return wells if adjacent and len(set(wells.values())) == len(wells) else {}


def find_well_columns(sheet: Sheet, taken: set[int]) -> list[Patch]:
    """Columns of readings beside a column of well names, or beside a row and a column number."""
    patches: list[Patch] = []
    row = 0
    while row < len(sheet.rows):
        if row in taken or not (start := _list_start(sheet, row)):
            row += 1
            continue
        top, keys, well_of = start
        wells = dict(_entries(sheet, row, top, well_of, taken))
        if len(wells) > 1 or _WELL.match(sheet.cell(top, keys[0])):
            patches.extend(_columns(sheet, top, keys, wells))
        row = max(wells) + 1
    return patches


_Start = tuple[int, tuple[int, ...], Callable[[int], str | None]]


def _list_start(sheet: Sheet, row: int) -> _Start | None:
    """The header's row (or -1), the columns that name the wells, and a row's well."""
    cells = sheet.rows[row]
    named = [c for c, cell in enumerate(cells) if len(cell) < 6 and well_label(cell)]
    if not named and not any(cell.upper() in ROW_LETTERS or cell == "1" for cell in cells):
        return None
    above = [r for r in range(row - 1, max(row - 7, -1), -1) if any(sheet.rows[r])][:3]
    for top in above:
        titles = sheet.rows[top]
        if headed := [c for c in named if _WELL.match(sheet.cell(top, c))]:
            # A sample's name, such as S1 under `Well ID`, can pass for a well's.
            named = sorted(headed, key=lambda c: titles[c].lower().endswith("id"))
            break
        down = next((c for c, title in enumerate(titles) if _ROW.fullmatch(title)), None)
        along = next((c for c, title in enumerate(titles) if _COLUMN.fullmatch(title)), None)
        if down is not None and along is not None:
            well_of = partial(_split_well, sheet, down, along)
            return (top, (down, along), well_of) if well_of(row) else None
    else:
        if not named:
            return None
        ahead = range(row, row + 24)
        named.sort(key=lambda c: -len({well_label(sheet.cell(r, c)) for r in ahead}))
        top = above[0] if above and sum(map(bool, sheet.rows[above[0]][1:])) else -1
        if top >= 0 and row - top > 2:
            top = -1
    return top, (named[0],), lambda row: well_label(sheet.cell(row, named[0]))


def _split_well(sheet: Sheet, down: int, along: int, row: int) -> str | None:
    letter, number = sheet.cell(row, down), whole_number(sheet.cell(row, along))
    if (index := whole_number(letter)) is not None:
        if index == 0 or number == 0:
            raise ExportError(f"{sheet.place(row)}: rows and columns must count from 1, not 0")
        letter = ROW_LETTERS[index - 1] if index <= len(ROW_LETTERS) else ""
    return well_label(f"{letter}{number}")


def _entries(
    sheet: Sheet, start: int, top: int, well_of: Callable[[int], str | None], taken: set[int]
) -> Iterator[tuple[int, str]]:
    """Rows and their wells. Empty rows, and rows of averages, may stand between them."""
    titles = sheet.rows[top] if top >= 0 else None
    for row in range(start, len(sheet.rows)):
        cells = sheet.rows[row]
        if row in taken or cells == titles:
            return
        if well := well_of(row):
            yield row, well
        elif any(cells) and not (sum(map(bool, cells)) > 1 and any(map(is_number, cells))):
            return


def _columns(sheet: Sheet, top: int, keys: tuple[int, ...], wells: dict[int, str]) -> list[Patch]:
    rows = list(wells)
    width = max(len(sheet.rows[row]) for row in rows)
    titles = [sheet.cell(top, column) for column in range(width)]
    if sheet.stops_within(rows[-1], min(len(sheet.rows[row]) for row in rows[:-1] or rows)):
        raise cut_short_error(sheet.place(rows[-1]))
    beyond = (cell for row in rows for cell in sheet.rows[row][len(sheet.rows[top]) :])
    if top >= 0 and sheet.separator == "," and any(map(is_number, beyond)):
        raise ExportError(
            f"{sheet.place(top)}: rows have more numbers than the list has headers; if they "
            "have decimal commas, export the file with semicolons or tabs"
        )
    plates = [c for c, title in enumerate(titles) if _PLATE.fullmatch(title)]
    plates = [c for c in plates if sheet.cell(rows[0], c)]
    plates.sort(
        key=lambda c: (is_number(sheet.cell(rows[0], c)), "barcode" not in titles[c].lower())
    )
    channels = [c for c, title in enumerate(titles) if _CHANNEL.fullmatch(title)]
    values = [
        column
        for column, title in enumerate(titles)
        if column not in (*keys, *plates, *channels)
        if not _BOOKKEEPING.fullmatch(title)
        if any(is_number(sheet.cell(row, column)) for row in rows) or title.lower() == "value"
    ]
    if values and _is_series(sheet, top, rows[0], values):
        raise series_error(sheet.place(max(top, 0)))

    groups: dict[tuple[str, str], list[int]] = {}
    plate = ""
    for row in rows:
        plate = (sheet.cell(row, plates[0]) if plates else "") or plate
        channel = " ".join(filter(None, (sheet.cell(row, column) for column in channels)))
        groups.setdefault((plate, channel), []).append(row)
    patches = []
    span = range(top if top >= 0 else rows[0], rows[-1] + 1)
    for (plate, channel), members in groups.items():
        well, count = Counter(wells[row] for row in members).most_common(1)[0]
        if count > 1 and values:
            if any(SERIES_AXIS.match(title) for title in titles):
                raise series_error(sheet.place(span.start))
            raise ExportError(
                f"{sheet.place(span.start)}: well {well} is listed {count} times; add a `plate` or "
                "`channel` column that tells the readings apart, or export one time point"
            )
        for column in values:
            cells = {wells[row]: cell for row in members if (cell := sheet.cell(row, column))}
            label = f"{titles[column]} {channel}" if len(values) > 1 else channel or titles[column]
            patch = Patch(
                sheet, span, range(width), cells, label.strip(), plate=str(plate), listed=True
            )
            patches.append(patch)
    return patches


def _is_series(sheet: Sheet, top: int, first: int, values: list[int]) -> bool:
    """Whether the rows over a list give each column a time, a cycle or a step in wavelength."""
    for row in range(max(min(top, first - 3), 0), first):
        steps = [sheet.cell(row, column) for column in values]
        numbered = len(set(steps)) > 1 and all(is_number(s) or _CLOCK.fullmatch(s) for s in steps)
        axis = next(filter(None, map(SERIES_AXIS.match, sheet.rows[row][: values[0]])), None)
        if numbered and (
            (axis and not axis[0].lower().startswith("w"))
            or all(map(_CLOCK.fullmatch, steps))
            or len(steps) > MOST_CHANNELS
        ):
            return True
    return False
