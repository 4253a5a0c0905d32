"""Plate formats and the names of wells."""

import re
from collections.abc import Iterable
from string import ascii_uppercase
from typing import Literal

from occamlab_protocols.values import Value

_WELL = re.compile(r"([A-Pa-p])\s*0*([1-9][0-9]?)")


Orientation = Literal["upright", "turned", "rows_reversed", "columns_reversed"]
"""How readings lie against the plate. A plate put in the wrong way round is ``turned``."""


class PlateFormat(Value):
    """The rows and columns of a plate."""

    rows: int
    columns: int

    def wells(self, *, edges: bool = True) -> tuple[str, ...]:
        """List the wells in reading order, with or without the outer ring."""
        margin = 0 if edges else 1
        return tuple(
            well_name(row, column)
            for row in range(margin, self.rows - margin)
            for column in range(margin, self.columns - margin)
        )

    def read_as(self, well: str, orientation: Orientation) -> str:
        """Give the name under which a well is read. Each orientation is its own inverse."""
        row, column = well_position(well)
        return well_name(
            self.rows - 1 - row if orientation in ("turned", "rows_reversed") else row,
            self.columns - 1 - column if orientation in ("turned", "columns_reversed") else column,
        )

    def channel_groups(self) -> list[list[str]]:
        """List the sets of wells that eight channels reach together, column by column."""
        stride = self.rows // 8
        return [
            [well_name(row, column) for row in range(first, self.rows, stride)]
            for column in range(self.columns)
            for first in range(stride)
        ]

    def head_groups(self) -> list[list[str]]:
        """List the sets of wells that a 96 head reaches together, each column by column."""
        columns, stride = self.channel_groups(), self.rows // 8
        return [
            [well for column in columns[first :: stride**2] for well in column]
            for first in range(stride**2)
        ]


PlateSize = Literal[96, 384]
FORMATS: dict[int, PlateFormat] = {
    96: PlateFormat(rows=8, columns=12),
    384: PlateFormat(rows=16, columns=24),
}


def well_name(row: int, column: int) -> str:
    """Name the well at a row and column, counted from zero: ``(1, 2)`` is ``B3``."""
    return f"{ascii_uppercase[row]}{column + 1}"


def well_position(name: str) -> tuple[int, int]:
    """Give the row and column, from zero, of a name such as ``B3``, ``b3`` or ``B03``."""
    match = _WELL.fullmatch(name.strip())
    if match is None or int(match[2]) > FORMATS[384].columns:
        raise ValueError(f"{name!r} is not a well; wells run from A1 to P24")
    return ascii_uppercase.index(match[1].upper()), int(match[2]) - 1


def well_ranges(wells: Iterable[str]) -> str:
    """Describe a set of wells briefly, as rectangles such as ``A1:H4, A5:C5, G5``."""
    left = {well_position(well)[::-1] for well in wells}
    parts = []
    while left:
        first, top = last, bottom = min(left)
        while (first, bottom + 1) in left:
            bottom += 1
        while all((last + 1, row) in left for row in range(top, bottom + 1)):
            last += 1
        left -= {(c, r) for c in range(first, last + 1) for r in range(top, bottom + 1)}
        parts.append(":".join(dict.fromkeys([well_name(top, first), well_name(bottom, last)])))
    return ", ".join(parts)
