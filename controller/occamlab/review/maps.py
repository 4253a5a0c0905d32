"""Plate maps: each well's colour class and label, for the page and the report to lay out."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from string import ascii_uppercase

from occamlab.data.observations import Measurement
from occamlab.data.positions import positions_of
from occamlab.review.rendering import number
from occamlab.store.summary import PlateReport, Well
from occamlab_protocols.plates import FORMATS

# The style sheet has this many shades, seq0 to seq8 and div0 to div8.
_SHADES = 9
_LARGEST_RESIDUAL = 4.5
_ROWS = (*ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF"))
# Marks repeat what colours say, for readers who cannot tell the colours apart.
_FLAG_MARKS = {"outlier": "!", "saturated": "▲", "missing": "?", "excluded": "×"}
_ROLE_MARKS = {"blank": "B", "reference": "R"}


@dataclass(frozen=True)
class DrawnWell:
    """How one well is drawn: its colour's class, its label and any mark."""

    shade: str
    label: str
    mark: str = ""


@dataclass(frozen=True)
class PlateMap:
    """One view of a plate. ``rows`` lists well names; those absent from ``cells`` are unused."""

    title: str
    rows: list[list[str]]
    cells: dict[str, DrawnWell]
    legend: list[DrawnWell]


def _map(
    plate: PlateReport,
    title: str,
    cell: Callable[[Well], DrawnWell],
    legend: list[DrawnWell],
    wells: Sequence[Well] = (),
) -> PlateMap:
    """A map of ``wells``, or else of all. A table's plate is the smallest that has its wells."""
    if plate.size:
        height, width = FORMATS[plate.size].rows, FORMATS[plate.size].columns
    else:
        names = {well.well for well in plate.contents}
        height, width = positions_of([Measurement(doses={}, well=name) for name in names]).shape
    rows = [[f"{row}{column + 1}" for column in range(width)] for row in _ROWS[:height]]
    cells = {well.well: cell(well) for well in wells or plate.contents if well.well}
    return PlateMap(title, rows, cells, legend)


def _amounts(
    plate: PlateReport,
    title: str,
    amount: Callable[[Well], float | None],
    wells: Sequence[Well] = (),
) -> PlateMap:
    """Shaded on a log scale, unless some amount is negative. A well shows its last entry."""
    wells = [*{well.well: well for well in wells or plate.contents}.values()]
    values = [value for well in wells if (value := amount(well))]
    scale: Callable[[float], float] = math.log if min(values, default=0) > 0 else float
    low, high = min(values, default=0), max(values, default=0)

    def cell(well: Well) -> DrawnWell:
        value = amount(well)
        if not value:
            return DrawnWell("none", "no value" if value is None else "0")
        share = (scale(value) - scale(low)) / (scale(high) - scale(low) or 1)
        return DrawnWell(f"seq{round(share * (_SHADES - 1))}", number(value))

    labels = {0: number(low), _SHADES - 1: number(high)}
    legend = [DrawnWell(f"seq{i}", labels.get(i, "")) for i in range(_SHADES) if values]
    return _map(plate, title, cell, legend, wells)


def _reading_maps(plate: PlateReport) -> Iterator[PlateMap]:
    """A map for each readout, of each well's last read."""
    in_order = sorted(plate.contents, key=lambda well: well.time or 0)
    for readout in dict.fromkeys(well.readout for well in plate.contents):
        of_readout = tuple(well for well in in_order if well.readout == readout)
        title = "Reading" if of_readout[-1].time is None else "Last reading"
        title += f" of {readout}" if readout else ""
        yield _amounts(plate, title, lambda well: well.value, of_readout)


def plate_maps(plate: PlateReport, units: Mapping[str, str | None]) -> list[PlateMap]:
    """Map each factor's dose, the cell lines, the readings and the flags, if wells are named."""
    if not any(well.well for well in plate.contents):
        return []

    def dose_map(factor: str, unit: str | None) -> PlateMap:
        return _amounts(plate, f"{factor} ({unit})" if unit else factor, lambda w: w.doses[factor])

    maps = [dose_map(factor, unit) for factor, unit in units.items()]
    if names := sorted({well.cell_line for well in plate.contents if well.cell_line}):
        lines = {n: DrawnWell(f"cat{i % 6}", n, str(i + 1)) for i, n in enumerate(names)}
        maps.append(_map(plate, "Cell line", lambda w: lines[str(w.cell_line)], [*lines.values()]))
    flags = {flag: DrawnWell("flagged", flag, mark) for flag, mark in _FLAG_MARKS.items()}
    roles = {role: DrawnWell("plain", role, mark) for role, mark in _ROLE_MARKS.items()}

    def flag(well: Well) -> DrawnWell:
        word = "saturated" if well.censored else well.note
        if well.note.startswith("excluded"):
            word = "excluded"
        elif well.note and well.value is None:
            word = "missing"
        return flags.get(word) or roles.get(well.role) or DrawnWell("plain", well.role)

    maps += _reading_maps(plate)
    return [*maps, _map(plate, "Controls and QC flags", flag, [*roles.values(), *flags.values()])]


def residual_map(plate: PlateReport, residuals: Mapping[str, float]) -> PlateMap:
    """Map each well's distance from the best model, in sigmas."""

    def cell(well: Well) -> DrawnWell:
        if (error := residuals.get(well.well or "")) is None:
            return DrawnWell("none", "no residual")
        shade = min(max(int(error + _LARGEST_RESIDUAL), 0), _SHADES - 1)
        return DrawnWell(
            f"div{shade}", f"{error:+.1f}", f"{error:+}"[0] if abs(error) > 2.5 else ""
        )

    labels = {0: "−4", _SHADES - 1: "+4"}
    legend = [DrawnWell(f"div{i}", labels.get(i, "")) for i in range(_SHADES)]
    named = [well.well for well in plate.contents if well.well]
    unit = "sigmas, mean of each well" if len(set(named)) < len(named) else "sigmas"
    return _map(plate, f"Residual from the best model ({unit})", cell, legend)
