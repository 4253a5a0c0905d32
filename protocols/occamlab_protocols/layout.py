"""Where each condition and control sits on a plate."""

from typing import Literal

from occamlab_protocols.conditions import Condition
from occamlab_protocols.plates import PlateSize
from occamlab_protocols.values import Value

Role = Literal["sample", "blank", "reference"]


class PlacedWell(Value):
    """A blank has cells and no ligand; a reference has the same condition on every plate."""

    well: str
    role: Role
    condition: Condition


class Layout(Value):
    size: PlateSize
    wells: tuple[PlacedWell, ...]
