"""What the columns of a list of wells hold: channels, times, or descriptions of each row."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from occamlab_drivers.exports.patches import (
    Patch,
    Point,
    cut_short_error,
    decimal_comma_error,
    row_index,
    spectrum_error,
)
from occamlab_drivers.exports.series import PLATE, WAVELENGTH, Axis, clock_of, series_patches
from occamlab_protocols.spreadsheets.cells import is_measured, is_number, well_label, whole_number
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.limits import MAX_CHANNELS
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import (
    is_repeat_title,
    is_time,
    is_time_title,
    split_step,
)

BOOKKEEPING = re.compile(
    r"(well|plate)?[\s_]?(row|col(umn)?|index|id|no\.?|nr\.?|n|#|number|repeat|group|round|type"
    r"|sample( ?(id|no\.?|name))?|content|replicates?|scan ?[xy]|flashes.*|time.*|meastime.*"
    r"|temp(\b|erature).*|t[°∞º].*|cycle.*|loop.*|(ex|em)\w* ?(wl|wavelength).*|\d+;\d+)",
    re.IGNORECASE,
)
_CHANNEL = re.compile(
    r"(channel|label|read(out)?|filter|wavelength(\(s\))?)( ?[(\[]nm[)\]])?", re.IGNORECASE
)
_HEADER_ROWS = 8


@dataclass(frozen=True)
class WellList:
    """A list's header row or -1, the columns that name wells, all columns, and each row's well."""

    sheet: Sheet
    top: int
    keys: tuple[int, ...]
    columns: range
    wells: dict[int, str]

    @cached_property
    def rows(self) -> list[int]:
        """The rows that name a well."""
        return list(self.wells)

    @cached_property
    def titles(self) -> dict[int, str]:
        """The header of each column but those that name the wells."""
        return {c: self.sheet.cell(self.top, c) for c in self.columns if c not in self.keys}

    def cells(self, column: int, rows: list[int] | None = None) -> list[str]:
        """Return a column's cell in each of the rows, by default in all of them."""
        lines = map(self.sheet.rows.__getitem__, rows or self.rows)
        return [line[column] if column < len(line) else "" for line in lines]


def list_patches(found: WellList) -> list[Patch]:
    """Return a patch for each plate and channel of a list."""
    sheet, titles, rows = found.sheet, found.titles, found.rows
    _check_rows(found)
    plates = [c for c, title in titles.items() if PLATE.fullmatch(title) and sheet.cell(rows[0], c)]
    plates.sort(
        key=lambda c: (is_number(sheet.cell(rows[0], c)), "barcode" not in titles[c].lower())
    )
    times = [c for c in titles if _holds_times(found, c)]
    counts = _count_columns(found, bool(times))
    channels = [c for c, title in titles.items() if _CHANNEL.fullmatch(title) and c not in counts]
    wavelengths = [c for c, title in titles.items() if WAVELENGTH.fullmatch(title)]
    if any(len(set(found.cells(column))) > 1 for column in wavelengths):
        channels = sorted({*channels, *wavelengths})
    numeric = [
        c
        for c, title in titles.items()
        if c not in (*plates, *channels, *wavelengths, *times, *counts)
        if title.lower() == "value" or any(is_measured(sheet.cell(row, c)) for row in rows)
    ]
    values = [c for c in numeric if not BOOKKEEPING.fullmatch(titles[c])]
    reads = [c for c in numeric if c in values or split_step(titles[c]).rest != titles[c]]
    axes = [] if times else _axes(found, reads)
    start = min([rows[0] if found.top < 0 else found.top, *(row for row, _ in axes)])
    span = range(start, rows[-1] + 1)

    # Each channel may have a column of times of its own beside it.
    paired = len(times) == len(values) and all(time + 1 not in times for time in times)
    patches = []
    for (plate, channel), members in _groups(found, plates[:1], channels).items():
        frame = Patch(sheet, span, found.columns, label=channel, plate=plate, shape="list")
        wells = [found.wells[row] for row in members]
        well, most = Counter(wells).most_common(1)[0]
        if most > 1 and values and not times and not counts:
            raise ExportError(
                f"{frame.place}: well {well} is listed {most} times; add a `plate`, `channel` or "
                "`time` column that tells the readings apart"
            )
        lines = {c: found.cells(c, members) for c in reads} if axes and most == 1 else {}
        if lines and (series := series_patches(frame, [axis for _, axis in axes], wells, lines)):
            patches += series
            continue
        for index, column in enumerate(values):
            label = f"{titles[column]} {channel}" if len(values) > 1 else channel or titles[column]
            patch = replace(frame, label=label.strip())
            column_times = [times[index]] if paired else times
            patches.append(_column_patch(found, patch, members, column, column_times, counts))
    return _with_skipped_rows(found, patches)


def _check_rows(found: WellList) -> None:
    sheet, rows = found.sheet, found.rows
    if sheet.stops_within(rows[-1], min(len(sheet.rows[row]) for row in rows[:-1] or rows)):
        raise cut_short_error(sheet.place(rows[-1]))
    if found.top >= 0 and sheet.separator == ",":
        width = max(map(len, sheet.rows[found.top : rows[0]]))
        for row in rows:
            if any(map(is_number, sheet.rows[row][width:])):
                raise decimal_comma_error(sheet.place(row))


def _holds_times(found: WellList, column: int) -> bool:
    first = found.sheet.cell(found.rows[0], column)
    if is_time_title(found.titles[column]):
        # Over an empty column, the word is the header of the times that follow it in its row.
        after = found.sheet.cell(found.top, column + 1)
        return is_number(first) or is_time(first) or not (is_number(after) or is_time(after))
    return is_time(first) and ":" in first


def _count_columns(found: WellList, timed: bool) -> list[int]:
    """The columns that number the reads. ``Reading`` may also be the header of the readings."""
    counts = []
    repeated = len(set(found.wells.values())) < len(found.rows)
    for column, title in found.titles.items() if repeated else ():
        word = title.lower()
        if not is_repeat_title(title) and word != "read":
            continue
        cells = set(found.cells(column))
        numbers = {number for cell in cells if (number := whole_number(cell)) is not None}
        if len(numbers) < max(len(cells), 2):
            continue
        if word == "reading" and (max(numbers) > len(numbers) or len(found.titles) < 2):
            continue
        # A few numbered reads without times are channels.
        if word != "read" or timed or len(numbers) > MAX_CHANNELS:
            counts.append(column)
    return counts


def _groups(
    found: WellList, plates: list[int], channels: list[int]
) -> dict[tuple[str, str], list[int]]:
    """The rows of each plate and channel."""
    wavelengths = all(WAVELENGTH.fullmatch(found.titles[column]) for column in channels)
    join = ("/" if wavelengths else " ").join
    groups: dict[tuple[str, str], list[int]] = {}
    plate, cell = "", found.sheet.cell
    for row in found.rows:
        plate = (cell(row, plates[0]) if plates else "") or plate
        channel = join([name for column in channels if (name := cell(row, column))])
        groups.setdefault((str(plate), channel), []).append(row)
    if wavelengths and len({channel for _, channel in groups}) > MAX_CHANNELS:
        raise spectrum_error(found.sheet.place(found.rows[0]))
    return groups


def _axes(found: WellList, columns: list[int]) -> list[tuple[int, Axis]]:
    """The rows above a list that describe its columns, each with its row in the sheet."""
    sheet, first = found.sheet, found.rows[0]
    if len(columns) < 2:
        return []
    axes = []
    filled = [row for row in range(max(first - 2 * _HEADER_ROWS, 0), first) if any(sheet.rows[row])]
    for row in reversed(filled[-_HEADER_ROWS:]):
        cells = {column: sheet.cell(row, column) for column in columns}
        left = [cell for cell in sheet.rows[row][found.columns.start : columns[0]] if cell]
        key = sheet.cell(row, found.keys[0])
        sparse = row != found.top and 2 * sum(map(bool, cells.values())) <= len(cells)
        if well_label(key) or row_index(key) >= 0 or (sparse and not 0 <= found.top < row):
            break  # The row belongs to the list above, or is a title.
        if not sparse:
            axes.append((row, Axis(left[-1] if left else key, cells)))
    if axes and found.top >= 0:
        return axes[::-1]
    # Without a header, a line of text above the list may give the time of each column in turn.
    above = range(max(first - 4 * len(columns) - 20, 0), first)
    steps = {row: split_step(" ".join(filter(None, sheet.rows[row]))) for row in above}
    rows = [row for row, step in steps.items() if step.time][-len(columns) :]
    times = dict(zip(columns, (steps[row].time for row in rows), strict=False))
    return [(rows[0], Axis("", times))] if len(set(times.values())) == len(columns) else []


def _column_patch(
    found: WellList, frame: Patch, rows: list[int], column: int, times: list[int], counts: list[int]
) -> Patch:
    """One column's readings, as time courses if other columns give their times or numbers."""
    cells = found.cells(column, rows)
    places: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        if cells[index]:
            places.setdefault(found.wells[row], []).append(index)
    repeated = any(len(indices) > 1 for indices in places.values())
    seconds = _seconds(found, frame, rows, times, places, needed=repeated and not counts)
    if not repeated and not seconds:
        return replace(frame, cells={well: cells[index] for well, (index,) in places.items()})
    numbers = list(map(whole_number, found.cells(counts[0], rows))) if counts else []
    courses = {}
    for well, indices in places.items():
        # Without times or numbers, the reads are in the order of their rows.
        points = (
            Point(cells[i], seconds.get(i), numbers[i] if numbers else None if seconds else count)
            for count, i in enumerate(indices, 1)
        )
        course = courses[well] = list(dict.fromkeys(points))
        if len({point[1:] for point in course}) < len(course):
            raise ExportError(
                f"{frame.place}: well {well} has different readings at one time; add a `plate` or "
                "`channel` column that tells them apart"
            )
    return replace(frame, courses=courses)


def _seconds(
    found: WellList,
    frame: Patch,
    rows: list[int],
    times: list[int],
    places: dict[str, list[int]],
    *,
    needed: bool,
) -> dict[int, float]:
    """The time of each reading, from the column that tells a well's reads apart best."""
    choices, errors = [], []
    for column in times:
        cells = found.cells(column, rows)
        if not any(cells):
            continue
        clock = clock_of(frame, found.titles[column], cells)
        try:
            seconds = {
                index: time
                for indices in places.values()
                for index, time in zip(
                    indices, clock.series([cells[i] for i in indices]), strict=True
                )
            }
        except ExportError as error:
            errors.append(error)
            continue
        longest = max(places.values(), key=len, default=[])
        distinct = len({seconds[index] for index in longest})
        if needed or distinct > 1 or len(longest) == 1:
            choices.append((distinct, not clock.by_calendar, seconds))
    if errors and not choices and any(len(indices) > 1 for indices in places.values()):
        raise ExportError(f"{frame.place}: {errors[0]}")
    return max(choices, key=lambda choice: choice[:2])[2] if choices else {}


def _with_skipped_rows(found: WellList, patches: list[Patch]) -> list[Patch]:
    """Remark on rows within the list that hold numbers and name no well."""
    sheet, (left, right) = found.sheet, (found.columns.start, found.columns.stop)
    between = (row for row in range(found.rows[0], found.rows[-1]) if row not in found.wells)
    skipped = [row for row in between if any(map(is_number, sheet.rows[row][left:right]))]
    if not skipped or not patches:
        return patches
    note = f"rows that name no well are left out: {len(skipped)}, from {sheet.place(skipped[0])} on"
    return [replace(patches[0], note=note), *patches[1:]]
