"""Plate maps: each well's colour class and label, for the page and the report to lay out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from occamlab.review.rendering import number
from occamlab.store.summary import PlateReport, Well
from occamlab_protocols.plates import FORMATS, well_name

# The style sheet has this many shades, seq0 to seq8 and div0 to div8.
_SHADES = 9
_LARGEST_RESIDUAL = 4.5
# Marks repeat what colours say, for readers who cannot tell the colours apart.
_FLAG_MARKS = {"outlier": "!", "saturated": "▲", "missing": "?", "excluded": "×"}
_ROLE_MARKS = {"blank": "B", "reference": "R"}


@dataclass(frozen=True)
class Cell:
    """How one well is drawn: its colour's class, its label and any mark."""

    shade: str
    label: str
    mark: str = ""


@dataclass(frozen=True)
class PlateMap:
    """One view of a plate. ``rows`` lists well names; those absent from ``cells`` are unused."""

    title: str
    rows: list[list[str]]
    cells: dict[str, Cell]
    legend: list[Cell]


def _map(
    plate: PlateReport, title: str, cell: Callable[[Well], Cell], legend: list[Cell]
) -> PlateMap:
    used = {well.well for well in plate.contents if well.well}
    shape = FORMATS[plate.size or (96 if used <= set(FORMATS[96].wells()) else 384)]
    rows = [[well_name(r, c) for c in range(shape.columns)] for r in range(shape.rows)]
    return PlateMap(
        title, rows, {well.well: cell(well) for well in plate.contents if well.well}, legend
    )


def _amounts(plate: PlateReport, title: str, amount: Callable[[Well], float | None]) -> PlateMap:
    """Shaded on a log scale, unless some amount is negative."""
    values = [value for well in plate.contents if (value := amount(well))]
    scale: Callable[[float], float] = math.log if min(values, default=0) > 0 else float
    low, high = min(values, default=0), max(values, default=0)

    def cell(well: Well) -> Cell:
        value = amount(well)
        if not value:
            return Cell("none", "no value" if value is None else "0")
        share = (scale(value) - scale(low)) / (scale(high) - scale(low) or 1)
        return Cell(f"seq{round(share * (_SHADES - 1))}", number(value))

    labels = {0: number(low), _SHADES - 1: number(high)}
    legend = [Cell(f"seq{i}", labels.get(i, "")) for i in range(_SHADES) if values]
    return _map(plate, title, cell, legend)


def plate_maps(plate: PlateReport, units: Mapping[str, str | None]) -> list[PlateMap]:
    """Each factor's dose, the cell lines, the reading and the flags; none without named wells."""
    if not any(well.well for well in plate.contents):
        return []

    def dose_map(factor: str, unit: str | None) -> PlateMap:
        return _amounts(plate, f"{factor} ({unit})" if unit else factor, lambda w: w.doses[factor])

    maps = [dose_map(factor, unit) for factor, unit in units.items()]
    if names := sorted({well.cell_line for well in plate.contents if well.cell_line}):
        lines = {n: Cell(f"cat{i % 6}", n, str(i + 1)) for i, n in enumerate(names)}
        maps.append(_map(plate, "Cell line", lambda w: lines[str(w.cell_line)], [*lines.values()]))
    flags = {flag: Cell("flagged", flag, mark) for flag, mark in _FLAG_MARKS.items()}
    roles = {role: Cell("plain", role, mark) for role, mark in _ROLE_MARKS.items()}

    def flag(well: Well) -> Cell:
        word = "saturated" if well.censored else well.note
        if well.note.startswith("excluded"):
            word = "excluded"
        elif well.note and well.value is None:
            word = "missing"
        return flags.get(word) or roles.get(well.role) or Cell("plain", well.role)

    maps.append(_amounts(plate, "Reading", lambda well: well.value))
    return [*maps, _map(plate, "Controls and QC flags", flag, [*roles.values(), *flags.values()])]


def residual_map(plate: PlateReport, residuals: Mapping[str, float]) -> PlateMap:
    """A map of each well's distance from the best model, in sigmas."""

    def cell(well: Well) -> Cell:
        if (error := residuals.get(well.well or "")) is None:
            return Cell("none", "no residual")
        shade = min(max(int(error + _LARGEST_RESIDUAL), 0), _SHADES - 1)
        return Cell(f"div{shade}", f"{error:+.1f}", f"{error:+}"[0] if abs(error) > 2.5 else "")

    labels = {0: "−4", _SHADES - 1: "+4"}
    legend = [Cell(f"div{i}", labels.get(i, "")) for i in range(_SHADES)]
    return _map(plate, "Residual from the best model (sigmas)", cell, legend)
