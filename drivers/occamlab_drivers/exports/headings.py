"""The text above a patch: its titles, its settings, its plate's names and the time of its read."""

import re
from collections.abc import Iterator

from occamlab_drivers.exports.patches import Patch
from occamlab_protocols.spreadsheets.cells import is_number
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import (
    ReadHeading,
    is_repeat_title,
    is_time_title,
    split_step,
)

# The keys that name a plate, from the most to the least particular.
_PLATE_KEYS = tuple(
    re.compile(key, re.IGNORECASE)
    for key in (
        r"(plate[ _]?)?bar ?code",
        r"plate[ _-]?id( \(.*\))?|id1",
        r"plate[ _]?name",
        r"plate[ _]?(number|no\.?|#)|plate",
        r"id[23]",
    )
)
_PLATE_TITLE = re.compile(r"plate([ _#-]*\w{0,12}\d[\w.-]*|[ _-][a-z])", re.IGNORECASE)
_NOT_A_TITLE = re.compile(
    r".*(temperature|information$|[°∞º] ?C\b)|(start |end )?(time|date)\b ?:|~end|##|sep="
    r"|cycles? ?/|\d+;\d+$",
    re.IGNORECASE,
)
# A title or a time that stands further above a patch than this belongs to something else.
NEAR_ROWS = 6


def settings_in(
    sheet: Sheet, gap: list[int], span: range | None = None
) -> Iterator[tuple[str, str]]:
    """Yield keys and values: in one cell with a colon, side by side, or as a header over a row."""
    inside = set(gap)
    for row in gap:
        cells = [
            (column, part)
            for column, cell in enumerate(sheet.rows[row][:200])
            if cell and (span is None or column in span)
            for part in (re.split(r" - (?=[A-Z]\w+: )", cell) if ": " in cell else [cell])
        ]
        is_header = len(cells) > 2 and not any(":" in cell or is_number(cell) for _, cell in cells)
        for index, (column, cell) in enumerate(cells):
            key, colon, value = (part.strip() for part in cell.partition(":"))
            if is_header:
                below = next((r for r in (row + 1, row + 2) if r in inside), -1)
                value = sheet.cell(below, column)
            elif index == 0 and _PLATE_TITLE.fullmatch(cell):
                key, value = "plate:", cell
            elif not value and (index == 0 or colon) and index + 1 < len(cells):
                value = cells[index + 1][1]
                value = "" if re.match(r"[A-Za-z][\w ]*:( |$)", value) else value
            if value:
                yield key + colon, str(value)


def plate_names(sheet: Sheet, gap: list[int], span: range | None = None) -> tuple[str, ...]:
    """Return the barcodes, names and numbers that the rows give a plate, the most telling first."""
    found: dict[tuple[int, str], str] = {}
    for key, value in settings_in(sheet, gap, span):
        rank = next((i for i, k in enumerate(_PLATE_KEYS) if k.fullmatch(key.rstrip(":"))), None)
        # `Plate` alone, with a long description, gives the labware.
        labware = key.lower() == "plate" and " " in value and not _PLATE_TITLE.fullmatch(value)
        if rank is not None and not labware and value.upper() not in ("N/A", "-"):
            found[rank, key.lower().rstrip(":")] = value
    return tuple(dict.fromkeys(found[key] for key in sorted(found)))


def titles_above(patch: Patch, gap: list[int], span: range) -> Iterator[str]:
    """Yield each text that stands alone in one of the rows, from the nearest upwards."""
    sheet = patch.sheet
    for row in reversed(gap):
        cells = _cells(sheet, row, span)
        if sheet.separator == " " or (sheet.separator == "," and row == gap[-1] and _joins(cells)):
            cells = [sheet.separator.join(cells)] if cells else []
        if len(cells) != 1 or _NOT_A_TITLE.match(cells[0]) or plate_names(sheet, [row], span):
            continue
        # Between a title and a grid without headers, a number is the background of the read.
        under_title = row - 1 in gap[-NEAR_ROWS:] and len(_cells(sheet, row - 1, span)) == 1
        if not (patch.shape == "bare grid" and under_title and is_number(cells[0])):
            yield cells[0]


def titles_of(patch: Patch) -> list[str]:
    """Return the texts in the few rows above a patch, the nearest first."""
    above = range(max(patch.rows.start - 3, 0), patch.rows.start)
    return list(titles_above(patch, list(above), patch.columns))


def step_above(patch: Patch, gap: list[int], span: range) -> ReadHeading:
    """Return the time and the number that a patch's own label or the rows above give its read."""
    sheet = patch.sheet
    steps = [split_step(patch.label), split_step(patch.corner)]
    for row in reversed(gap[-NEAR_ROWS:]):
        cells = _cells(sheet, row, span)
        # The time of day at which a plate was read stands beside the date.
        near = (cell for line in sheet.rows[max(row - 1, 0) : row + 2] for cell in line[:9])
        dated = any(cell.lower().startswith("date") for cell in near)
        key = cells[0].partition(":")[0] if cells else ""
        keyed = is_time_title(key) or is_repeat_title(key)
        step = split_step(" ".join(cells))
        alone = len(cells) == 1 or sheet.separator == " " or _joins(cells) or not step.rest
        if not re.search(r"(?i)\d ?[AP]M\b|^(start|end) ", " ".join(cells)) and (keyed or alone):
            steps.append(step._replace(time="") if dated and is_time_title(key) else step)
    counts = [step.repeat for step in steps if step.repeat is not None]
    return ReadHeading(
        next((step.time for step in steps if step.time), ""), counts[0] if counts else None
    )


def counts_in(sheet: Sheet, gap: list[int]) -> dict[str, int]:
    """Return the settings that number a read, such as its repeat or its loop."""
    settings = settings_in(sheet, gap)
    return {k: int(v) for k, v in settings if is_repeat_title(k) and v.isdecimal() and len(v) < 9}


def _cells(sheet: Sheet, row: int, span: range) -> list[str]:
    return [cell for cell in sheet.rows[row][span.start : span.stop] if cell]


def _joins(cells: list[str]) -> bool:
    """Whether commas within a title's brackets have split it, as in ``Raw Data (485,520)``."""
    return len(cells) > 1 and "(" in cells[0] and ")" not in cells[0] and ")" in cells[-1]
