"""Telling averages and formulas that someone added from the readings around them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean, stdev

from occamlab_drivers.exports.patches import ROW_LETTERS, Patch, Point
from occamlab_protocols.spreadsheets.cells import (
    AmbiguousNumberError,
    Calculated,
    decimals,
    is_number,
    is_rounded,
)

_Numbers = dict[str, float]


def without_summaries(patches: list[Patch]) -> list[Patch]:
    """Take calculated cells out of grids, and mark the patches that hold nothing else."""
    patches = [_without_formulas(patch) for patch in patches]
    tables: dict[tuple[range, range, str], list[Patch]] = {}
    for patch in patches:
        if patch.cells and patch.shape in ("list", "row"):
            tables.setdefault((patch.rows, patch.columns, patch.plate), []).append(patch)
    for index, patch in enumerate(patches):
        if patch.cells and patch.shape == "grid":
            patches[index] = _leave_out(patch, _averages_in_grid(patch), "averages of other wells")
        elif patch.cells:
            others = tables.get((patch.rows, patch.columns, patch.plate), [])[:30]
            if any(_averages_replicates(patch, other) for other in others):
                patches[index] = replace(patch, calculated=True)
    return patches


def _without_formulas(patch: Patch) -> Patch:
    formulas = (
        [isinstance(cell, Calculated) for cell in patch.filled_cells() if is_number(cell)]
        if not patch.sheet.separator
        else []
    )
    if not any(formulas):
        return patch
    if all(formulas):
        return replace(patch, calculated=True)
    wells = [well for well, cell in patch.cells.items() if isinstance(cell, Calculated)]
    wells += [w for w, c in patch.courses.items() if any(isinstance(p.cell, Calculated) for p in c)]
    courses = {
        well: [Point("", *p[1:]) if isinstance(p.cell, Calculated) else p for p in course]
        for well, course in patch.courses.items()
    }
    return _leave_out(replace(patch, courses=courses), wells, "formulas, not readings,")


def _leave_out(patch: Patch, wells: list[str], what: str) -> Patch:
    if not wells:
        return patch
    note = f"cells that hold {what} are left out: {' '.join(wells)}"
    cells = {well: cell for well, cell in patch.cells.items() if well not in wells}
    return replace(patch, cells=cells, note=", and ".join(filter(None, (patch.note, note))))


def _numbers(patch: Patch) -> _Numbers:
    parse = patch.sheet.numbers.among(list(patch.cells.values()))
    try:
        return {w: number for w, cell in patch.cells.items() if (number := parse(cell)) is not None}
    except AmbiguousNumberError:
        return {}  # It is reported when the readings are made.


def _averages_in_grid(patch: Patch) -> list[str]:
    """The wells of columns or rows that, beyond an empty one, hold a statistic of those before."""
    places = [
        (well.rstrip("0123456789"), well.lstrip("".join(ROW_LETTERS))) for well in patch.cells
    ]
    rows = sorted({ROW_LETTERS.index(letter) for letter, _ in places})
    columns = sorted({int(number) for _, number in places})
    found: list[str] = []
    ways: list[tuple[list[int], list[int], Callable[[int, int], str]]] = [
        (columns, rows, lambda column, row: f"{ROW_LETTERS[row]}{column}"),
        (rows, columns, lambda row, column: f"{ROW_LETTERS[row]}{column}"),
    ]
    for lines, across, name in ways:
        gap = next((i for i in range(2, len(lines)) if lines[i] > lines[i - 1] + 1), None)
        numbers = _numbers(patch) if gap else {}
        for line in lines[gap:] if gap else ():
            cells = {
                well: [numbers[w] for earlier in lines[:gap] if (w := name(earlier, at)) in numbers]
                for at in across
                if (well := name(line, at)) in numbers
            }
            if any(_is_statistic(patch, numbers, cells, of) for of in (fmean, stdev)):
                found += cells
    return found


def _averages_replicates(patch: Patch, other: Patch) -> bool:
    """Whether a column gives, on the first row of each set of replicates, their mean in another."""
    if not (2 * len(patch.cells) <= len(other.cells) and patch.cells.keys() <= other.cells.keys()):
        return False
    wells, numbers = list(other.cells), _numbers(other)
    starts = [index for index, well in enumerate(wells) if well in patch.cells]
    sets = {
        wells[start]: [numbers[well] for well in wells[start:stop] if well in numbers]
        for start, stop in pairwise([*starts, len(wells)])
    }
    stated = _numbers(patch)
    return sets.keys() <= stated.keys() and any(
        _is_statistic(patch, stated, sets, of) for of in (fmean, stdev)
    )


def _is_statistic(
    patch: Patch,
    numbers: _Numbers,
    sources: dict[str, list[float]],
    statistic: Callable[[Sequence[float]], float],
) -> bool:
    """Whether each well shows the statistic of its sources, in a way that chance would not."""
    telling = 0
    for well, values in sources.items():
        cell = patch.cells[well]
        if len(values) < 2 or not is_rounded(cell, numbers[well], statistic(values)):
            return False
        telling += max(values) - min(values) > 5 * 10.0 ** -decimals(cell)
    return telling >= 2
