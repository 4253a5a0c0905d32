"""From an export's bytes to blocks of readings."""

import re
from collections import Counter
from dataclasses import replace

from occamlab_drivers.exports import grids, lists
from occamlab_drivers.exports.blocks import Block, Export
from occamlab_drivers.exports.cells import DecimalMark, is_saturated, stated_limit
from occamlab_drivers.exports.errors import ExportError
from occamlab_drivers.exports.labels import Labels, label_patches, refuse_declared_series
from occamlab_drivers.exports.limits import MAX_BLOCKS, check_size
from occamlab_drivers.exports.patches import Patch, cut_short_error, series_error
from occamlab_drivers.exports.sheets import Sheet, chosen_sheets
from occamlab_protocols.plates import well_position
from occamlab_protocols.readings import Reading

_Found = list[tuple[Patch, Labels]]


def read_export(
    data: bytes, *, decimal: DecimalMark | None = None, sheet: str | None = None
) -> Export:
    """The endpoint readings in a plate reader's export, found by their shape.

    ``decimal`` settles numbers such as 1,234, and ``sheet`` keeps to one sheet of a workbook.
    Raises ExportError where the file holds no readings, or holds them ambiguously.
    """
    found: _Found = []
    unread_lists: list[ExportError] = []
    for each in chosen_sheets(data, decimal, sheet):
        found += _find(each, unread_lists)
    notes = [f"{patch.place}: {patch.note}" for patch, _ in found if patch.note]
    if any(not patch.listed and not labels.calculated for patch, labels in found):
        found = [
            (p, replace(labels, calculated=True) if p.listed else labels) for p, labels in found
        ]
        notes += [f"a list of wells is left out; {error}" for error in unread_lists]
    elif unread_lists:
        raise unread_lists[0]
    if not found:
        raise ExportError(
            "no readings were found; the file needs a grid with column numbers and row letters, "
            "or a list with a well and a number on each row"
        )
    blocks = _blocks(found)
    if all(block.calculated for block in blocks):
        notes.append("every block looks calculated, not measured; export the raw data if you can")
    return Export(blocks, tuple(dict.fromkeys(notes)))


def _find(sheet: Sheet, unread_lists: list[ExportError]) -> _Found:
    refuse_declared_series(sheet)
    _refuse_open_section(sheet)
    patches = grids.find_grids(sheet) or grids.find_turned_grids(sheet)

    def taken() -> set[int]:
        return {row for span in {patch.rows for patch in patches} for row in span}

    patches += lists.find_well_rows(sheet, taken())
    try:
        patches += lists.find_well_columns(sheet, taken())
    except ExportError as error:
        unread_lists.append(error)
    else:
        patches += grids.find_bare_grids(sheet, taken())
    check_size(len(patches), MAX_BLOCKS, "grids and lists")
    patches.sort(key=lambda patch: patch.rows.start)
    labelled = zip(patches, label_patches(sheet, patches, taken()), strict=True)
    return [(patch, labels) for patch, labels in labelled if patch.holds_readings]


def _refuse_open_section(sheet: Sheet) -> None:
    """Exports that count their sections at the top close each with an end mark."""
    if declared := re.fullmatch(r"##BLOCKS=\s*(\d+)", " ".join(sheet.rows[0]).strip()):
        starts = [
            cells[0] for cells in sheet.rows if cells and cells[0].startswith(("Plate:", "~"))
        ]
        closed = sum(start.startswith("~End") for start in starts)
        unsigned = not any("Original Filename" in "".join(cells[:1]) for cells in sheet.rows[-5:])
        if closed < int(declared[1]) and unsigned and closed <= starts.count("Plate:"):
            raise cut_short_error(sheet.place(len(sheet.rows) - 1))


def _blocks(found: _Found) -> tuple[Block, ...]:
    # Sheets that each hold readings of an unnamed plate are so many plates.
    sheets = {p.sheet.name for p, labels in found if not labels.names and not labels.calculated}
    keys = []
    for patch, labels in found:
        names = labels.names or ((patch.sheet.name,) if len(sheets) > 1 else ())
        keys.append((names[0] if names else "1", labels.channel or "Signal", names))
    for plate in {plate for plate, _, _ in keys}:
        own = [pair for pair, key in zip(found, keys, strict=True) if key[0] == plate]
        steps = {labels.time_point for _, labels in own if labels.time_point}
        titled = {labels.channel for _, labels in own if not labels.calculated}
        if len(steps) > 1 or len(titled) > lists.MOST_CHANNELS:
            raise series_error(own[0][0].place)

    counts = Counter(key[:2] for key in keys)
    used: set[tuple[str, str]] = set()
    blocks = []
    for (patch, labels), (plate, stem, names) in zip(found, keys, strict=True):
        channel, number = stem, 0
        while (plate, channel) in used or counts[plate, channel] > (channel == stem):
            number += 1
            channel = f"{stem} {number}"
        used.add((plate, channel))
        try:
            readings = _readings(patch, channel)
        except ExportError:
            if labels.calculated and not all(other.calculated for _, other in found):
                continue
            raise
        blocks.append(Block(str(plate), channel, readings, names, labels.calculated, patch.place))
    return tuple(blocks)


def _readings(patch: Patch, channel: str) -> tuple[Reading, ...]:
    parse = patch.sheet.numbers.among(list(patch.cells.values()))
    readings = []
    for well, cell in patch.cells.items():
        try:
            well_position(well)
            value = parse(cell)
            # A limit is kept in a spelling that can be read without knowing the file's locale.
            limit = stated_limit(cell)
            if limit and not (re.fullmatch(r"\d+\.?\d*", limit) and parse(limit) == float(limit)):
                cell = f">{parse(limit)!r}"
        except ValueError as error:
            raise ExportError(f"{patch.place}, well {well}: {error}") from None
        if value is not None:
            readings.append(Reading(well=well, channel=channel, value=value))
        elif cell.strip("-–—"):
            saturated = is_saturated(cell)
            readings.append(
                Reading(well=well, channel=channel, value=None, marker=cell, saturated=saturated)
            )
    return tuple(readings)
