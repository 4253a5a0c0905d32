"""Where each condition and control sits on a plate."""

from typing import Literal

from pydantic import Field

from occamlab_protocols.conditions import Condition
from occamlab_protocols.plates import PlateSize, well_ranges
from occamlab_protocols.series_plates.recipe import SeriesPlate
from occamlab_protocols.values import Value

Role = Literal["sample", "blank", "reference"]


class PlacedWell(Value):
    """One well's condition and role.

    A blank has cells and no ligand; a reference has the same condition on every plate.
    """

    well: str
    role: Role
    condition: Condition


class Layout(Value):
    """The wells of a plate that are used.

    ``seeding`` gives each cell line's block of wells, where the lines are seeded in blocks.
    ``series`` gives the serial dilutions that make the wells, on a plate that is designed so.
    """

    size: PlateSize
    wells: tuple[PlacedWell, ...]
    seeding: dict[str, str] = Field(default_factory=dict, exclude_if=lambda value: not value)
    series: SeriesPlate | None = Field(default=None, exclude_if=lambda value: value is None)

    def seeded(self) -> dict[str | None, str]:
        """Give the wells to seed with each cell line, as ranges; under None if there is no line."""
        wells: dict[str | None, list[str]] = {}
        for placed in self.wells:
            wells.setdefault(placed.condition.cell_line, []).append(placed.well)
        return {
            line: self.seeding.get(line or "") or well_ranges(line_wells)
            for line, line_wells in wells.items()
        }
