"""From an export's bytes to blocks of readings."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from occamlab_drivers.exports.bare_grids import find_bare_grids
from occamlab_drivers.exports.blocks import Block, Export
from occamlab_drivers.exports.channels import ChannelReads, Found, join_patches
from occamlab_drivers.exports.copies import drop_copies
from occamlab_drivers.exports.grids import find_grids, find_turned_grids
from occamlab_drivers.exports.labels import label_patches
from occamlab_drivers.exports.lists import find_well_columns
from occamlab_drivers.exports.patches import cut_short_error, spectrum_error
from occamlab_drivers.exports.summaries import without_summaries
from occamlab_drivers.exports.well_blocks import find_well_blocks
from occamlab_drivers.exports.well_rows import find_well_rows
from occamlab_protocols.messages import compose
from occamlab_protocols.spreadsheets import limits
from occamlab_protocols.spreadsheets.cells import DecimalMark
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.sheets import Sheet, chosen_sheets

_KINETIC = re.compile(r"kinetic|start kinetic\b.*", re.IGNORECASE)
_SCAN = re.compile(r"spectrum|well ?scan|\w+ (spectrum|area scan)\b.*", re.IGNORECASE)
# What a reader's software calculates from a time course.
_OF_A_COURSE = re.compile(
    r"\b(v?m(ax|in)|slope|rate|r.?squared?|r2|lag\w*|onset|integral|area|auc|sum|results?)\b"
    r"|\[.*\]",
    re.IGNORECASE,
)


def read_export(
    data: bytes,
    *,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    time_unit: str | None = None,
) -> Export:
    """Find the endpoint and kinetic readings in a plate reader's export by their shape.

    ``decimal`` settles numbers such as 1,234, and ``sheet`` keeps to one sheet of a workbook.
    ``time_unit`` (``ms``, ``s``, ``min``, ``h`` or ``d``) is the unit of times that state none.
    Raises ExportError where the file holds no readings, or holds them ambiguously.
    """
    found: Found = []
    doubts: list[str] = []
    declared = ""
    for each in chosen_sheets(data, decimal, sheet):
        declared = _declared_kinetic(each) or declared
        found += _find(replace(each, time_unit=time_unit), doubts)
    channels = join_patches(found)
    count = sum(len(course) for channel in channels for course in channel.courses.values())
    limits.check_size(count, limits.MAX_READINGS, "readings")
    _mark_summaries(channels)
    raw = [channel for channel in channels if not channel.calculated]
    if doubts and not any(c.kinetic or not (c.patch.listed or declared) for c in raw):
        raise ExportError(doubts[0])
    if declared and channels and not any(channel.kinetic for channel in channels):
        raise ExportError(
            f"{declared}: the settings are those of a kinetic run, but the file has one number for "
            "each well, such as a slope; export the readings at each time"
        )
    if not channels:
        raise ExportError(
            "no readings were found; the file needs a grid with column numbers and row letters, "
            "a list with a well and a number on each row, or a row of wells above their readings"
        )
    unused = {id(channel.patch) for channel in channels if channel.calculated and raw}
    notes = [compose(f"{p.place}: ", p.note) for p, _ in found if p.note and id(p) not in unused]
    notes += [compose("left out, at ", doubt) for doubt in doubts]
    if not raw:
        channels = [c for c in channels if c.kinetic or not c.patch.listed] or channels
        notes.append("every block looks calculated, not measured; export the raw data if you can")
    channels, copies = drop_copies(channels)
    _name_plates_by_sheet(channels)
    blocks = _blocks(channels)
    assumed = (note for channel in channels for note in channel.patch.sheet.numbers.notes)
    return Export(blocks, tuple(dict.fromkeys([*notes, *copies, *assumed])))


def _find(sheet: Sheet, doubts: list[str]) -> Found:
    """A sheet's patches of readings. What looks like more but cannot be read joins ``doubts``."""
    _refuse_open_section(sheet)
    patches = find_grids(sheet) or find_turned_grids(sheet)

    def taken() -> set[int]:
        return {row for span in {patch.rows for patch in patches} for row in span}

    for find in (find_well_blocks, find_well_rows, find_well_columns, find_bare_grids):
        patches += find(sheet, taken())
    limits.check_size(len(patches), limits.MAX_BLOCKS, "grids and lists")
    patches = without_summaries(sorted(patches, key=lambda patch: patch.rows.start))
    doubts += [patch.note for patch in patches if patch.is_unread]
    labelled = zip(patches, label_patches(sheet, patches, taken()), strict=True)
    return [(patch, labels) for patch, labels in labelled if patch.holds_readings]


def _declared_kinetic(sheet: Sheet) -> str:
    """Where the settings say that the read is kinetic. Refuses a read that they call a scan."""
    place = ""
    for row, cells in enumerate(sheet.rows):
        if not cells or cells[0] not in ("Plate:", "", "Read", "Start Kinetic"):
            continue
        declared = [cell for cell in cells[:2] if " " in cell and cell.lower() != "well scan"]
        declared = cells[2:6] if cells[0] == "Plate:" else declared
        if any(map(_SCAN.fullmatch, declared)):
            raise spectrum_error(sheet.place(row))
        if any(map(_KINETIC.fullmatch, declared)):
            place = sheet.place(row)
    return place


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


def _mark_summaries(channels: list[ChannelReads]) -> None:
    """Mark as calculated what only sums up or describes the raw readings elsewhere in the file."""
    raw = [channel for channel in channels if not channel.calculated]
    for channel in (channel for channel in raw if channel.name.lower().startswith("blank")):
        channel.calculated = any(_is_blanked(channel, other) for other in raw[:50])
    raw = [channel for channel in raw if not channel.calculated]
    grids = sum(not c.kinetic and not c.patch.listed for c in raw)
    for channel in raw:
        if channel.kinetic:
            # A few reads of each well, beside as many grids, are those grids well by well.
            channel.calculated = channel.patch.shape == "well blocks" and channel.reads <= grids
    courses = any(channel.kinetic and not channel.calculated for channel in raw)
    for channel in (channel for channel in raw if not channel.kinetic):
        if channel.patch.listed:
            channel.calculated = courses or grids > 0
        elif courses:
            channel.calculated = not channel.name or bool(_OF_A_COURSE.search(channel.name))


def _is_blanked(channel: ChannelReads, other: ChannelReads) -> bool:
    """Whether a channel called `Blank`, or `Blank` and the other's name, is derived from that."""
    if channel is other or channel.name.lower() != "blank":
        return channel.name.lower() == f"blank {other.name.lower()}"
    pairs = (
        (course[0], other.values.get(well, [""])[0]) for well, course in channel.values.items()
    )
    numbers = [(a, b) for a, b in pairs if isinstance(a, float) and isinstance(b, float)]
    blanks, readings = [b - a for a, b in numbers], [b for _, b in numbers]
    return len(numbers) > 2 and max(blanks) - min(blanks) < (max(readings) - min(readings)) / 20


def _name_plates_by_sheet(channels: list[ChannelReads]) -> None:
    """Sheets that each hold readings of an unnamed plate are so many plates.

    A kinetic run is the exception, if each sheet holds a channel with a name of its own.
    """
    unnamed = [channel for channel in channels if not channel.names and not channel.calculated]
    one_run = len({c.name for c in unnamed if c.kinetic and c.name}) == len(unnamed)
    if len({channel.patch.sheet.name for channel in unnamed}) > 1 and not one_run:
        for channel in channels:
            channel.names = channel.names or (channel.patch.sheet.name,)


def _blocks(channels: list[ChannelReads]) -> tuple[Block, ...]:
    plates: dict[str, list[ChannelReads]] = {}
    for channel in channels:
        plates.setdefault(channel.names[0] if channel.names else "1", []).append(channel)
    any_measured = not all(channel.calculated for channel in channels)
    blocks = {}
    for plate, on_plate in plates.items():
        measured = {channel.name for channel in on_plate if not channel.calculated}
        if len(measured) > limits.MAX_CHANNELS:
            raise ExportError(
                f"{on_plate[0].patch.place}: the plate has {len(measured)} differently named "
                "channels, as a spectrum would; export the ones that you need, or, if they are "
                "times, head each with its time, as in `5 min`"
            )
        for channel, name in zip(on_plate, _distinct_names(on_plate, measured), strict=True):
            try:
                readings = channel.readings(name)
            except ExportError:
                # A fault in a calculated block is no reason to withhold the measured ones.
                if channel.calculated and any_measured:
                    continue
                raise
            blocks[id(channel)] = Block(
                plate, name, readings, channel.names, channel.calculated, channel.patch.place
            )
    return tuple(blocks[id(channel)] for channel in channels if id(channel) in blocks)


def _distinct_names(plate: list[ChannelReads], measured: set[str]) -> Iterator[str]:
    """The names of one plate's channels, numbered where the file gives several the same."""
    stems = [
        (channel.name or "Signal")
        + " (calculated)" * (channel.calculated and channel.name in measured)
        for channel in plate
    ]
    counts = Counter(stems)
    numbers: Counter[str] = Counter()
    for stem in stems:
        name = stem
        while counts[name] > (name == stem):
            numbers[stem] += 1
            name = f"{stem} {numbers[stem]}"
        yield name
