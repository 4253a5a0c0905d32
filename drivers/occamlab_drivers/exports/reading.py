"""From an export's bytes to blocks of readings."""

import re
from collections import Counter
from collections.abc import Iterator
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
    doubts: list[str] = []
    for each in chosen_sheets(data, decimal, sheet):
        found += _find(each, doubts)
    notes = [f"{patch.place}: {patch.note}" for patch, _ in found if patch.note]
    if any(not patch.listed and not labels.calculated for patch, labels in found):
        found = [
            (p, replace(labels, calculated=True) if p.listed else labels) for p, labels in found
        ]
        notes += [f"left out, at {doubt}" for doubt in doubts]
    elif doubts:
        raise ExportError(doubts[0])
    if not found:
        raise ExportError(
            "no readings were found; the file needs a grid with column numbers and row letters, "
            "or a list with a well and a number on each row"
        )
    if all(labels.calculated for _, labels in found):
        found = [(patch, labels) for patch, labels in found if not patch.listed] or found
        notes.append("every block looks calculated, not measured; export the raw data if you can")
    return Export(_blocks(_with_plates(found)), tuple(dict.fromkeys(notes)))


def _find(sheet: Sheet, doubts: list[str]) -> _Found:
    """A sheet's patches of readings. What looks like more but cannot be read joins ``doubts``."""
    refuse_declared_series(sheet)
    _refuse_open_section(sheet)
    patches = grids.find_grids(sheet) or grids.find_turned_grids(sheet)

    def taken() -> set[int]:
        return {row for span in {patch.rows for patch in patches} for row in span}

    patches += lists.find_well_rows(sheet, taken())
    try:
        patches += lists.find_well_columns(sheet, taken())
    except ExportError as error:
        doubts.append(str(error))
    else:
        patches += grids.find_bare_grids(sheet, taken())
    check_size(len(patches), MAX_BLOCKS, "grids and lists")
    patches.sort(key=lambda patch: patch.rows.start)
    doubts += [
        f"{patch.place}: {patch.note}" for patch in patches if patch.note and not patch.cells
    ]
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


def _with_plates(found: _Found) -> _Found:
    """Sheets that each hold readings of an unnamed plate are so many plates."""
    sheets = {p.sheet.name for p, labels in found if not labels.names and not labels.calculated}
    if len(sheets) < 2:
        return found
    return [(p, replace(labels, names=labels.names or (p.sheet.name,))) for p, labels in found]


def _blocks(found: _Found) -> tuple[Block, ...]:
    plates: dict[str, list[int]] = {}
    for index, (_, labels) in enumerate(found):
        plates.setdefault(labels.names[0] if labels.names else "1", []).append(index)
    any_measured = not all(labels.calculated for _, labels in found)
    blocks = {}
    for plate, indices in plates.items():
        own = [found[index][1] for index in indices]
        steps = {labels.time_point for labels in own if labels.time_point}
        measured = {labels.channel for labels in own if not labels.calculated}
        if len(steps) > 1 or len(measured) > lists.MOST_CHANNELS:
            raise series_error(found[indices[0]][0].place)
        for index, channel in zip(indices, _distinct_channels(own, measured), strict=True):
            patch, labels = found[index]
            try:
                readings = _readings(patch, channel)
            except ExportError:
                # A fault in a calculated block is no reason to withhold the measured ones.
                if labels.calculated and any_measured:
                    continue
                raise
            blocks[index] = Block(
                plate, channel, readings, labels.names, labels.calculated, patch.place
            )
    return tuple(blocks[index] for index in sorted(blocks))


def _distinct_channels(plate: list[Labels], measured: set[str]) -> Iterator[str]:
    """One plate's channels, numbered where the file gives several the same name."""
    stems = [
        (labels.channel or "Signal")
        + " (calculated)" * (labels.calculated and labels.channel in measured)
        for labels in plate
    ]
    counts = Counter(stems)
    numbers: Counter[str] = Counter()
    for stem in stems:
        channel = stem
        while counts[channel] > (channel == stem):
            numbers[stem] += 1
            channel = f"{stem} {numbers[stem]}"
        yield channel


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
