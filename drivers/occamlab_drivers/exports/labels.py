"""What a patch is, going by the text around it: its plate, channel and read, raw or calculated."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from occamlab_drivers.exports.headings import (
    NEAR_ROWS,
    counts_in,
    plate_names,
    settings_in,
    step_above,
    titles_above,
)
from occamlab_drivers.exports.patches import Patch
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.spreadsheets.times import ReadHeading, split_step


def _pattern(expression: str) -> re.Pattern[str]:
    return re.compile(expression, re.IGNORECASE)


_CHANNEL_KEY = _pattern(r"label|channel|name")
# `Blank` alone can be a plate or a sample. With a verb or a read's name, it is a subtraction.
_BLANKED = (
    r"blanked|blank(ing|\W*(adj|remov|sub|corr))|(minus|less|without|[\w)] ?[-−–]) ?blank\b"
    r"|\bblank\W+(\S*\d{3}\b|[^:]+:|lum|read|raw|data)"
)
_DERIVED = _pattern(
    rf"{_BLANKED}|correct|subtract|calc(?!ein|ium)|\bratio|\bconc|normali[sz]|\bnorm\b|delta"
    r"|differen|average|\bavg|\bmean|median|\bs\.?d\b|std?\.? ?dev|\bcv\b|%|curve|\bfit(ted)?\b"
    r"|residual|dilution|\bdil\b|reduc|pathlength|\[(test|ref)\]|layout|plate ?map|based on"
    r"|\blog\d*\b|\bfold\b|polari[sz]ation$|anisotropy$|\bcount$|\bgroup: |[nuµμm]g/[uµμm]l"
)
_NAMES_A_PLATE = _pattern(
    r"(?!.*(correct|subtract|normali|\bwell|\bfull))[^\W\d][\w .-]* plate( ?\d+)?"
)
_PLAIN_LABELS = ("value", "mean", "signal", "result")
_READ_NAME = _pattern(r"(.*:)?\s*(\d{3}[\d/, ]*|lum\w*|alpha)(\[\d+\])?")


@dataclass(frozen=True)
class Labels:
    """A patch's plate names and channel, and whether the reader's software calculated it.

    ``as_read`` holds what applies in their place if the patch proves to be one read of several:
    the read's time and number, and the channel's name without them.
    """

    names: tuple[str, ...]
    channel: str
    calculated: bool
    as_read: tuple[ReadHeading, bool] | None = None


def label_patches(sheet: Sheet, patches: list[Patch], taken: set[int]) -> list[Labels]:
    """Label one sheet's patches, which are in order. ``taken`` rows hold no labels."""
    at_top: dict[int, list[Patch]] = {}
    for patch in patches:
        at_top.setdefault(patch.rows.start, []).append(patch)
    gaps = [
        [row for row in range(start, stop) if row not in taken and any(sheet.rows[row])]
        for start, stop in zip([0, *at_top], [*at_top, len(sheet.rows)], strict=True)
    ]
    named = [plate_names(sheet, gap) for gap in gaps]
    # Where nothing above the first grid names a plate, each plate's details may follow it.
    trailing = not named[0] and bool(named[-1]) and (all(named[1:]) or not any(named[:-1]))
    if trailing and not all(named[1:]):
        named = [(), *[named[-1]] * len(at_top)]
    counts = _read_numbers(sheet, gaps)[trailing:]
    formulas = _formula_labels(sheet, patches)
    labels: list[Labels] = []
    titles: list[str] = []
    names: tuple[str, ...] = ()
    section: list[str] = []
    for beside, gap, patch_names, count in zip(
        at_top.values(), gaps, named[trailing:], counts, strict=False
    ):
        names = patch_names or names
        section = _plate_section(sheet, gap, section)
        apart = len({patch.columns for patch in beside}) > 1
        averaged = _has_other_readings(beside)
        for index, patch in enumerate(beside):
            span = patch.columns if apart else range(patch.columns.stop)
            titles.append(next(titles_above(patch, gap[-1:], span), ""))
            found = _label(patch, gap, span, count)
            if section and not patch.listed:
                channel, calculated = _section_channel(section, patch, index, len(beside))
                found = Labels((), channel, calculated)
            elif patch.label in formulas or (averaged and patch.label.lower() == "mean"):
                found = Labels((), found.channel, calculated=True)
            above = plate_names(sheet, gap, span) if apart else ()
            labels.append(replace(found, names=(patch.plate,) if patch.plate else above or names))
    return _carried_on(patches, _with_titled_plates(patches, labels, titles))


def _label(patch: Patch, gap: list[int], span: range, count: int | None) -> Labels:
    """A patch's channel and kind, both on its own and as one read of a kinetic run."""
    titles = list(titles_above(patch, gap, span))
    near = list(titles_above(patch, gap[-NEAR_ROWS:], span))
    channel = _channel(patch, gap, patch.label, next(iter(titles), ""))
    if not channel and patch.courses:
        channel = re.sub(r"^(.*\bT[°∞º] (?=\w)|.*)", "", patch.corner)
    elif not channel and re.search(r"\w", patch.corner):
        channel = patch.corner
    calculated = _is_calculated(patch, next(iter(near), ""))
    if patch.courses and patch.shape != "list":
        return Labels((), channel, calculated)
    step = step_above(patch, gap, span)
    stems, near = ([s for t in each if (s := split_step(t).rest)] for each in (titles, near))
    stem = _channel(patch, gap, split_step(patch.label).rest, next(iter(stems), ""))
    step = ReadHeading(step.time, count if step.repeat is None or count else step.repeat, stem)
    return Labels((), channel, calculated, (step, _is_calculated(patch, next(iter(near), ""))))


def _has_other_readings(table: list[Patch]) -> bool:
    """Whether a table's `Mean` is one of replicates. That of a well's spots is its reading."""
    titles = table[0].sheet.rows[table[0].rows.start]
    if any(re.fullmatch(r"\d+;\d+", title) for title in titles):
        return False
    return any(p.label and not _DERIVED.search(p.label) and p.holds_readings for p in table)


def _read_numbers(sheet: Sheet, gaps: list[list[int]]) -> list[int | None]:
    """The number that the settings in each gap give a read, by the first key that changes."""
    counts = [counts_in(sheet, gap) for gap in gaps]
    keys = dict.fromkeys(key for found in counts for key in found)
    key = next((k for k in keys if len({found[k] for found in counts if k in found}) > 1), "")
    return [found.get(key) for found in counts]


def _formula_labels(sheet: Sheet, patches: list[Patch]) -> set[str]:
    """Beside reads that are named by their wavelengths, any other name is a formula's."""
    labels = {patch.label for patch in patches if patch.label and not patch.listed}
    reads = {label for label in labels if _READ_NAME.fullmatch(split_step(label).rest)}
    has_steps = any(cells[:1] == ["Read"] for cells in sheet.rows)
    if not any(has_steps or ":" in split_step(label).rest for label in reads):
        return set()
    return {label for label in labels - reads if ":" not in label}


def _with_titled_plates(
    patches: list[Patch], labels: list[Labels], titles: list[str]
) -> list[Labels]:
    """Grids with titles such as ``Blank plate`` and ``Sample plate`` are so many plates."""
    plates = [title if _NAMES_A_PLATE.fullmatch(title) else "" for title in titles]
    if len(set(plates) - {""}) < 2 or len({each.names for each in labels}) > 1:
        return labels
    for index, (patch, plate) in enumerate(zip(patches, plates, strict=True)):
        if plate:
            above = range(max(patch.rows.start - 3, 0), patch.rows.start)
            read = dict(settings_in(patch.sheet, list(above))).get("Wavelength:", "")
            channel = labels[index].channel.removeprefix(plate) or read.removesuffix(" nm")
            labels[index] = Labels((plate,), channel, labels[index].calculated)
    return labels


def _carried_on(patches: list[Patch], labels: list[Labels]) -> list[Labels]:
    """Let a heading hold for the patches below it until another takes its place.

    A channel is often named only above its first read, and a time only above its first channel.
    """
    last: dict[int, Labels] = {}
    for index, (patch, current) in enumerate(zip(patches, labels, strict=True)):
        if not patch.holds_readings:
            continue
        before = last.get(patch.columns.start, labels[index - 1] if index else current)
        if before.names == current.names and current.as_read and before.as_read:
            (step, calculated), (earlier, was_calculated) = current.as_read, before.as_read
            if not step.time and step.repeat is None:
                step = earlier._replace(rest=step.rest)
            if not step.rest:
                step, calculated = step._replace(rest=earlier.rest), calculated or was_calculated
            current = replace(current, as_read=(step, calculated))
        if before.names == current.names and not current.channel and index:
            # A wide table may go on below or beside itself with further wells.
            further = (
                patch.shape in ("row", "list")
                and not patch.cells.keys() & patches[index - 1].cells.keys()
            )
            if patch.courses or further:
                current = replace(
                    current,
                    channel=before.channel,
                    calculated=current.calculated or before.calculated,
                )
        last[patch.columns.start] = labels[index] = current
    return labels


def _channel(patch: Patch, gap: list[int], label: str, title: str) -> str:
    """The most telling of a patch's own label, its title, and the read's name in the settings."""
    if label and label.lower() not in _PLAIN_LABELS:
        return str(label)
    settings = list(settings_in(patch.sheet, gap))
    named = [value for key, value in settings if _CHANNEL_KEY.fullmatch(key.rstrip(":"))]
    if named and title not in named and not title.lower().startswith(("result", "calc", "raw")):
        return named[-1]
    # A line such as `Plate: P1 - Wavelength: 600` is no title, but names the read.
    for (key, _), (next_key, value) in pairwise(settings):
        if (key, next_key) == ("Plate:", "Wavelength:") and value not in title:
            return value
    return str(label or title)


def _is_calculated(patch: Patch, title: str) -> bool:
    label = "" if patch.label.lower() in _PLAIN_LABELS else patch.label
    label = "" if _NAMES_A_PLATE.fullmatch(label) else label
    texts = [] if "raw" in label.lower() else [patch.sheet.name, title, patch.corner]
    texts = [text for text in texts if not _NAMES_A_PLATE.fullmatch(text)]
    # The header of a kinetic table describes its times, as in `avg. time [s]`.
    texts = [text for text in texts if not (patch.courses and text == patch.corner)]
    derived = any(map(_DERIVED.search, [*texts, label])) or "blank" in label.lower()
    return patch.calculated or derived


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
