"""What the text around a patch says: its plate, its channel, and whether it was measured."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from occamlab_drivers.exports.cells import is_number
from occamlab_drivers.exports.patches import Patch, series_error
from occamlab_drivers.exports.sheets import Sheet


def _pattern(expression: str) -> re.Pattern[str]:
    return re.compile(expression, re.IGNORECASE)


# The keys that name a plate, from the most to the least particular.
_PLATE_KEYS = (
    _pattern(r"(plate[ _]?)?bar ?code"),
    _pattern(r"plate[ _-]?id( \(.*\))?|id1"),
    _pattern(r"plate[ _]?name"),
    _pattern(r"plate[ _]?(number|no\.?|#)|plate"),
    _pattern(r"id[23]"),
)
_PLATE_TITLE = _pattern(r"plate([ _#-]*\w{0,12}\d[\w.-]*|[ _-][a-z])")
_CHANNEL_KEY = _pattern(r"label|channel|name")
_NOT_A_TITLE = _pattern(r".*(temperature|information$)|(start |end )?(time|date)\b ?:|~end|##|sep=")
_DERIVED = _pattern(
    r"blank|correct|subtract|calc(?!ein|ium)|\bratio|\bconc|normali[sz]|\bnorm\b|delta|differen"
    r"|average|\bavg|\bmean|median|\bs\.?d\b|std?\.? ?dev|\bcv\b|%|curve|\bfit(ted)?\b|residual"
    r"|dilution|\bdil\b|reduc|pathlength|\[(test|ref)\]|layout|plate ?map|based on|\blog\d*\b"
    r"|\bfold\b|polari[sz]ation$|anisotropy$|\bcount$|\bgroup: |[nuµμm]g/[uµμm]l"
)
_PLAIN_LABELS = ("value", "mean", "signal", "result")
_TITLE_WITHIN_ROWS = 6
_READ_NAME = _pattern(r"(.*:)?\s*(\d{3}[\d/, ]*|lum\w*|alpha)(\[\d+\])?")
_SERIES_READ = _pattern(r"kinetic|spectrum|well ?scan|(start kinetic|\w+ (spectrum|area scan))\b.*")
_STEP_TITLE = _pattern(r"(?:.*\b(?:cycle|read ?#)|time|interval)(?: nr\.?| \[s\])?:? ?(\d+)\b.*")
_STEP_KEY = _pattern(r"(cycle( nr\.?)?|repeat|reading):?")


@dataclass(frozen=True)
class Labels:
    names: tuple[str, ...]
    channel: str
    calculated: bool
    time_point: str | None


def label_patches(sheet: Sheet, patches: list[Patch], taken: set[int]) -> list[Labels]:
    """The labels of one sheet's patches, which are in order. ``taken`` rows hold no labels."""
    tops = sorted({patch.rows.start for patch in patches})
    gaps = [
        [row for row in range(start, stop) if row not in taken and any(sheet.rows[row])]
        for start, stop in zip([0, *tops], [*tops, len(sheet.rows)], strict=True)
    ]
    named = [_plate_names(sheet, gap) for gap in gaps]
    # Where nothing above the first grid names a plate, each plate's details may follow it.
    trailing = not named[0] and bool(named[-1]) and (all(named[1:]) or not any(named[:-1]))
    if trailing and not all(named[1:]):
        named = [(), *[named[-1]] * len(tops)]
    reads = [p.label for p in patches if not p.listed and _READ_NAME.fullmatch(p.label)]
    has_steps = any(cells[:1] == ["Read"] for cells in sheet.rows)
    has_reads = any(has_steps or ":" in label for label in reads)
    labels: list[Labels] = []
    names: tuple[str, ...] = ()
    section: list[str] = []
    for top, gap, own in zip(tops, gaps, named[trailing:], strict=False):
        names = own or names
        section = _plate_section(sheet, gap, section)
        settings = _settings(sheet, [*gap, top])
        cycle = next((v for k, v in settings if _STEP_KEY.fullmatch(k) and v.isdigit()), None)
        beside = [patch for patch in patches if patch.rows.start == top]
        for index, patch in enumerate(beside):
            span = patch.columns if any(o.columns != patch.columns for o in beside) else None
            over = span or range(patch.columns.stop)
            title = _title(sheet, gap, over)
            if section and not patch.listed:
                channel, calculated = _section_channel(section, patch, index, len(beside))
            else:
                channel = _channel(patch, gap, title)
                calculated = _is_calculated(patch, _title(sheet, gap[-_TITLE_WITHIN_ROWS:], over))
                # Beside reads named by their wavelengths, any other name is a formula's.
                if patch.label and has_reads and not patch.listed:
                    calculated |= ":" not in patch.label and patch.label not in reads
            step = _STEP_TITLE.fullmatch(title) or _STEP_TITLE.fullmatch(patch.label)
            above = _plate_names(sheet, gap, span) if span else ()
            own_names = (patch.plate,) if patch.plate else above or names
            labels.append(Labels(own_names, str(channel), calculated, step[1] if step else cycle))
    return labels


def refuse_declared_series(sheet: Sheet) -> None:
    """Refuse a read whose settings say that it is no endpoint, even if it exports one grid."""
    for row, cells in enumerate(sheet.rows):
        if cells and cells[0] == "Plate:":
            declared = cells[2:6]
        else:
            declared = [cell for cell in cells[:2] if " " in cell and cell.lower() != "well scan"]
            declared = declared if sheet.cell(row, 0) in ("", "Read", "Start Kinetic") else []
        if any(_SERIES_READ.fullmatch(cell) for cell in declared):
            raise series_error(sheet.place(row))


def title_of(patch: Patch) -> str:
    """The text nearest above a patch."""
    above = range(max(patch.rows.start - 3, 0), patch.rows.start)
    return _title(patch.sheet, list(above), patch.columns)


def _settings(sheet: Sheet, gap: list[int], span: range | None = None) -> Iterator[tuple[str, str]]:
    """Keys and values: in one cell with a colon, side by side, or as a header over a row."""
    inside = set(gap)
    for row in gap:
        cells = [(c, cell) for c, cell in enumerate(sheet.rows[row]) if cell]
        cells = [(c, cell) for c, cell in cells if span is None or c in span]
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


def _plate_names(sheet: Sheet, gap: list[int], span: range | None = None) -> tuple[str, ...]:
    found: dict[tuple[int, str], str] = {}
    for key, value in _settings(sheet, gap, span):
        rank = next((i for i, k in enumerate(_PLATE_KEYS) if k.fullmatch(key.rstrip(":"))), None)
        # `Plate` alone, with a long description, gives the labware.
        labware = key.lower() == "plate" and " " in value and not _PLATE_TITLE.fullmatch(value)
        if rank is not None and not labware and value.upper() not in ("N/A", "-"):
            found[rank, key.lower().rstrip(":")] = value
    return tuple(dict.fromkeys(found[key] for key in sorted(found)))


def _channel(patch: Patch, gap: list[int], title: str) -> str:
    """The most telling of a patch's own label, its title, and the read's name in the settings."""
    if patch.label and patch.label.lower() not in _PLAIN_LABELS:
        return patch.label
    settings = _settings(patch.sheet, gap)
    named = [value for key, value in settings if _CHANNEL_KEY.fullmatch(key.rstrip(":"))]
    if named and not title.lower().startswith(("result", "calc", "raw")):
        return named[-1]
    corner = patch.corner if re.search(r"\w", patch.corner) else ""
    return patch.label or title or corner


def _is_calculated(patch: Patch, title: str) -> bool:
    # The mean of several spots in one well is that well's reading.
    label = "" if patch.label.lower() in _PLAIN_LABELS else patch.label
    around = "" if "raw" in label.lower() else f"{patch.sheet.name} {title} {patch.corner}"
    return bool(_DERIVED.search(f"{around} {label}".strip()))


def _title(sheet: Sheet, gap: list[int], span: range) -> str:
    for row in reversed(gap):
        cells = [c for i, c in enumerate(sheet.rows[row]) if c and i in span]
        if sheet.separator == " " or (sheet.separator == "," and row in gap[-1:] and _joins(cells)):
            cells = [sheet.separator.join(cells)] if cells else []
        alone = len(cells) == 1 and not _NOT_A_TITLE.match(cells[0])
        if alone and not _plate_names(sheet, [row], span):
            return cells[0]
    return ""


def _joins(cells: list[str]) -> bool:
    """Whether commas within a title's brackets have split it, as in ``Raw Data (485,520)``."""
    return len(cells) > 1 and "(" in cells[0] and ")" not in cells[0] and ")" in cells[-1]


def _plate_section(sheet: Sheet, gap: list[int], current: list[str]) -> list[str]:
    """The one-line summary that opens a plate's section, in exports that have sections."""
    for row in gap:
        cells = sheet.rows[row]
        if cells[0] == "Plate:" and any(cell.endswith("Format") for cell in cells[2:5]):
            current = cells
        elif cells[0].startswith("~End"):
            current = []
    return current


def _section_channel(section: list[str], patch: Patch, index: int, count: int) -> tuple[str, bool]:
    """In a section, measured values come with a temperature; the reduced ones follow without."""
    mode = next((cell for cell in section[4:] if cell.endswith(("ance", "ence"))), "Signal")
    if "temp" not in patch.corner.lower():
        return f"{mode} reduced", True
    for cell in section[5:]:
        if re.fullmatch(rf"([2-9]\d\d ?){{{count}}}", cell) and cell != "384":
            return f"{mode} {cell.split()[index]}", False
    return mode, False
