"""A stretch of a sheet that gives wells one cell each, before anything is known of its meaning."""

import re
from dataclasses import dataclass
from string import ascii_uppercase

from occamlab_drivers.exports.cells import is_number, is_saturated, is_value
from occamlab_drivers.exports.errors import ExportError
from occamlab_drivers.exports.sheets import Sheet

# The rows of a 1536-well plate, so that one is recognised and refused, not read in part.
ROW_LETTERS = (*ascii_uppercase, "AA", "AB", "AC", "AD", "AE", "AF")
SERIES_AXIS = re.compile(r"(cycles?|time|wavel(ength)?|kinetic|wl)\b(?!\s*:)", re.IGNORECASE)


@dataclass(frozen=True)
class Patch:
    """``rows`` and ``columns`` span it with its headers; ``cells`` is keyed by well.

    ``label`` and ``plate`` are what its own rows or columns call it. A ``listed`` patch is a
    column of a well list, which beside grids is usually a summary of them.
    """

    sheet: Sheet
    rows: range
    columns: range
    cells: dict[str, str]
    label: str = ""
    corner: str = ""
    plate: str = ""
    listed: bool = False
    note: str = ""

    @property
    def place(self) -> str:
        return self.sheet.place(self.rows.start)

    @property
    def holds_readings(self) -> bool:
        """Layouts have the same shape as readings, but hold names."""
        cells = self.cells.values()
        measured = any(is_number(cell) or is_saturated(cell) for cell in cells)
        return measured and 2 * sum(map(is_value, cells)) >= len(cells)


def unplaced(sheet: Sheet, rows: range, why: str) -> Patch:
    """Numbers whose wells are unknown. Beside a sound grid they are usually someone's sums."""
    return Patch(sheet, rows, range(0), {}, note=why)


def series_error(place: str) -> ExportError:
    return ExportError(
        f"{place}: this is a kinetic run, a spectrum or a well scan, and only endpoint reads are "
        "understood; export one time point or wavelength"
    )


def cut_short_error(place: str) -> ExportError:
    return ExportError(
        f"{place}: the file is cut short within a plate; let the export finish, or copy it again"
    )
