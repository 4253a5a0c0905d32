"""Plate formats and the names of wells."""

import re
from string import ascii_uppercase
from typing import Literal

from occamlab_protocols.values import Value

_WELL = re.compile(r"([A-Pa-p])\s*0*([1-9][0-9]?)")


class PlateFormat(Value):
    rows: int
    columns: int

    def wells(self, *, edges: bool = True) -> tuple[str, ...]:
        """Well names in reading order, with or without the outer ring."""
        margin = 0 if edges else 1
        return tuple(
            well_name(row, column)
            for row in range(margin, self.rows - margin)
            for column in range(margin, self.columns - margin)
        )


PlateSize = Literal[96, 384]
FORMATS: dict[int, PlateFormat] = {
    96: PlateFormat(rows=8, columns=12),
    384: PlateFormat(rows=16, columns=24),
}


def well_name(row: int, column: int) -> str:
    """``(1, 2)`` is ``B3``."""
    return f"{ascii_uppercase[row]}{column + 1}"


def well_position(name: str) -> tuple[int, int]:
    """Row and column, from zero, of a name such as ``B3``, ``b3`` or ``B03``."""
    match = _WELL.fullmatch(name.strip())
    if match is None or int(match[2]) > FORMATS[384].columns:
        raise ValueError(f"{name!r} is not a well; wells run from A1 to P24")
    return ascii_uppercase.index(match[1].upper()), int(match[2]) - 1
