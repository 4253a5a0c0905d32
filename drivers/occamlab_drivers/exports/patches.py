"""A region of a sheet whose cells belong to known wells, before its meaning is worked out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Literal, NamedTuple

from occamlab_protocols.spreadsheets.cells import is_measured, is_value
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.sheets import Sheet

ROW_LETTERS = (*ascii_uppercase, "AA", "AB", "AC", "AD", "AE", "AF")
_ROW_INDEX = {letter: index for index, letter in enumerate(ROW_LETTERS)}

# A grid with or without headers, wells along a row, wells down a column, or a block for each well.
Shape = Literal["grid", "bare grid", "row", "list", "well blocks"]


class Point(NamedTuple):
    """The cell of one read of a well, with the time and the number that the file gives the read."""

    cell: str
    time_s: float | None = None
    repeat: int | None = None


@dataclass(frozen=True)
class Patch:
    """The cells of one plate in one channel, and where they stand in the sheet.

    ``rows`` and ``columns`` span the region with its headers. An endpoint read has ``cells``, and a
    kinetic one has ``courses``; both are keyed by well. ``label`` and ``plate`` are what its own
    rows or columns call it. ``calculated`` is set where the cells show that they were derived.
    """

    sheet: Sheet
    rows: range
    columns: range
    cells: dict[str, str] = field(default_factory=dict)
    label: str = ""
    corner: str = ""
    plate: str = ""
    shape: Shape = "grid"
    note: str = ""
    courses: dict[str, list[Point]] = field(default_factory=dict)
    calculated: bool = False

    @property
    def place(self) -> str:
        """Where the region starts, for messages."""
        return self.sheet.place(self.rows.start)

    @property
    def listed(self) -> bool:
        """Whether this is a column of a list of wells, which beside grids is often a summary."""
        return self.shape == "list"

    @property
    def is_unread(self) -> bool:
        """Whether the rows could not be read. ``note`` then gives the place and the cause."""
        return not self.columns

    @property
    def holds_readings(self) -> bool:
        """Whether the cells are readings. A layout has the same shape, but holds names."""
        cells = set(self.filled_cells())
        if all(map(is_value, cells)):
            return any(map(is_measured, cells))
        counted = list(map(is_value, self.filled_cells()))
        return any(map(is_measured, cells)) and 2 * sum(counted) >= len(counted)

    def filled_cells(self) -> Iterator[str]:
        """Yield every cell that is not empty."""
        yield from self.cells.values()
        yield from (p.cell for course in self.courses.values() for p in course if p.cell)


def row_index(cell: str) -> int:
    """Return the row, from zero, that a cell such as ``B`` or ``Row B`` names, or -1."""
    return _ROW_INDEX.get(cell.upper().removeprefix("ROW ").rstrip(":"), -1) if cell > "9" else -1


def unplaced(sheet: Sheet, rows: range, why: str) -> Patch:
    """Mark rows of numbers whose wells are unknown, and say why."""
    return Patch(sheet, rows, range(0), note=f"{sheet.place(rows.start)}: {why}")


def spectrum_error(place: str) -> ExportError:
    """Return the error for a spectrum or a well scan."""
    return ExportError(
        f"{place}: this is a spectrum or a well scan, and only endpoint and kinetic reads are "
        "understood; export the wavelengths that you need, or one value for each well"
    )


def cut_short_error(place: str) -> ExportError:
    """Return the error for a file that ends in the middle of a plate."""
    return ExportError(
        f"{place}: the file is cut short within a plate; let the export finish, or copy it again"
    )


def decimal_comma_error(place: str) -> ExportError:
    """Return the error for a row that has more numbers than headers."""
    return ExportError(
        f"{place}: the row has more numbers than there are headers; if they have decimal commas, "
        "export the file with semicolons or tabs"
    )
