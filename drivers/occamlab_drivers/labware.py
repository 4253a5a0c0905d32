"""Labware's geometry, how a robot pipettes in it, and the planner's settings that follow."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from occamlab_drivers.interfaces import InstrumentError
from occamlab_protocols.dilution import DilutionSettings
from occamlab_protocols.dilution.settings import round_down
from occamlab_protocols.transfers import ASSAY, DILUENT, DILUTIONS, DOSING, STOCKS, Pipette
from occamlab_protocols.values import Value

CHANNEL_PITCH_MM = 9.0
# A tip must stay this far under the surface, or it draws air.
_IMMERSION_MM = 1.0
# Near the floor, a well holds this share of what a flat one would.
_FLOOR_SHARES = {"flat": 1.0, "u": 0.5, "v": 1 / 3}
# A tip displaces liquid, so a well is not filled to its brim.
_MAX_FILL_SHARE = 0.8


class Handling(Value):
    """The heights and speeds at which a robot pipettes. Heights are above the floor of the well.

    ``cell_offset_mm`` is the distance from the well's centre; by default a quarter of its width.
    """

    aspirate_height_mm: float = Field(1.0, ge=0.2, le=10)
    flow_ul_s: float = Field(150.0, gt=0, le=1000)
    blow_out: bool = True
    cell_height_mm: float = Field(2.0, ge=0.2, le=10)
    cell_offset_mm: float | None = Field(None, ge=0, le=10)
    cell_flow_ul_s: float = Field(50.0, gt=0, le=1000)


@dataclass(frozen=True)
class Labware:
    """A grid of equal wells. A round well has a ``width_mm`` and no ``length_mm``."""

    rows: int
    columns: int
    capacity_ul: float
    bottom: Literal["flat", "u", "v"]
    width_mm: float
    length_mm: float | None = None

    @property
    def wells(self) -> int:
        """The number of wells."""
        return self.rows * self.columns

    @property
    def area_mm2(self) -> float:
        """The cross-section of a well, which is also its µL for each mm of depth."""
        return self.width_mm * (self.length_mm or math.pi * self.width_mm / 4)

    @property
    def takes_eight_channels(self) -> bool:
        """Whether a well is a trough into which eight channels fit side by side."""
        return (self.length_mm or 0) > 7 * CHANNEL_PITCH_MM

    @property
    def ridge_offset_mm(self) -> float:
        """How far from a well's centre to pipette: a grooved reservoir has a ridge there."""
        return CHANNEL_PITCH_MM / 2 if self.wells == 1 and self.bottom != "flat" else 0.0

    def dead_ul(self, height_mm: float) -> float:
        """Give the volume that keeps a tip at this height under the surface."""
        # Troughs and the wells of a 384-well plate taper little, whatever their floor is called.
        share = _FLOOR_SHARES[self.bottom] if 15 <= self.wells <= 96 else 1.0
        return math.ceil(self.area_mm2 * (height_mm + _IMMERSION_MM) * share - 0.5)


def cell_offset_mm(handling: Handling, width_mm: float) -> float:
    """Give the distance from an assay well's centre at which a tip meets the cells."""
    offset_mm = width_mm / 4 if handling.cell_offset_mm is None else handling.cell_offset_mm
    if offset_mm > width_mm / 2 - 0.5:
        raise InstrumentError(
            f"cell_offset_mm is {offset_mm:g}, which puts the tip into the wall of a well "
            f"{width_mm:g} mm wide; lower it"
        )
    return round(offset_mm, 2)


def with_defaults(given: DilutionSettings, **defaults: Any) -> DilutionSettings:
    """Fill in the keys that the lab file leaves out. The result is not yet validated."""
    unset = {key: value for key, value in defaults.items() if key not in given.model_fields_set}
    return given.model_copy(update=unset)


def with_dosing_plate(given: DilutionSettings) -> DilutionSettings:
    """Default to pauses, and to a dosing plate if a well's mixture fits in one."""
    fits = given.room_ul + given.dosing_dead_ul < given.dosing_capacity_ul
    return with_defaults(given, dosing_plate=fits, pauses=True)


def require_channels(given: DilutionSettings, most: int = 1) -> None:
    """Refuse a pipette with more channels that work as one than the driver can use."""
    for pipette in (pipette for pipette in given.pipettes if pipette.channels > most):
        raise InstrumentError(
            f"{pipette.name!r} has channels = {pipette.channels}, which this driver does not "
            "use; remove the key"
        )


def require_pipettes(key: str, names: Iterable[str], pipettes: Iterable[Pipette]) -> None:
    """Refuse a table, by pipette, that names one which the lab lacks."""
    known = [pipette.name for pipette in pipettes]
    if unknown := [name for name in names if name not in known]:
        raise InstrumentError(f"{key} names {unknown}, and the pipettes are {known}; correct it")


def on_labware(
    given: DilutionSettings, size: int, labware: Mapping[str, Labware | None], handling: Handling
) -> DilutionSettings:
    """Take the wells, capacities and dead volumes from the labware, by its role.

    Where the lab file gives a figure too, the safer of the two holds. A role that is missing has no
    place on the deck, and one that is None has labware of unknown shape.
    """
    limits: dict[str, Any] = {}

    def safer(pick: Any, key: str, value: float) -> None:
        stated = getattr(given, key) if key in given.model_fields_set else None
        limits[key] = value if stated is None else pick(stated, value)

    roles = {STOCKS: "stock", DILUENT: "diluent", DILUTIONS: "dilution", DOSING: "dosing"}
    for role, prefix in roles.items():
        if vessel := labware.get(role):
            safer(min, f"{prefix}_capacity_ul", math.floor(vessel.capacity_ul * _MAX_FILL_SHARE))
            safer(max, f"{prefix}_dead_ul", vessel.dead_ul(handling.aspirate_height_mm))
    if vessel := labware.get(STOCKS):
        safer(min, "stock_rows", vessel.rows if vessel.wells > 96 else min(vessel.rows, 4))
        safer(min, "stock_wells", limits["stock_rows"] * vessel.columns)
    if vessel := labware.get(DILUENT):
        safer(min, "diluent_wells", vessel.wells)
        limits["diluent_rows"] = vessel.rows
        if given.multichannel and not vessel.takes_eight_channels:
            raise InstrumentError(
                "eight channels do not fit in one well of the diluent labware; name a reservoir "
                "whose troughs run from back to front"
            )
    if vessel := labware.get(DILUTIONS):
        safer(min, "dilution_size", vessel.wells)
        limits["dilution_rows"] = vessel.rows
    for role in (ASSAY, DOSING):
        if (vessel := labware.get(role)) and vessel.wells != size:
            raise InstrumentError(
                f"the plate has {size} wells, but the {role} labware has {vessel.wells}; name "
                f"labware with {size} wells as `{role}`"
            )
    if vessel := labware.get(ASSAY):
        safer(min, "well_capacity_ul", vessel.capacity_ul)
        given = _in_assay_wells(given, vessel, handling)
    if DOSING not in labware:
        if given.dosing_plate:
            raise InstrumentError("the deck has no place for a dosing plate; name one as `dosing`")
        limits["dosing_plate"] = False
    return with_dosing_plate(given.model_copy(update=limits))


def _in_assay_wells(
    given: DilutionSettings, assay: Labware, handling: Handling
) -> DilutionSettings:
    """Default to volumes that the wells hold, and to mixing that keeps the tip submerged."""
    cell_offset_mm(handling, assay.width_mm)
    if given.final_ul > assay.capacity_ul and "start_ul" not in given.model_fields_set:
        final_ul = round_down(0.75 * assay.capacity_ul, 10)
        given = with_defaults(given, start_ul=final_ul / 2, final_ul=final_ul)
    left_ul = assay.area_mm2 * (handling.cell_height_mm + _IMMERSION_MM / 2)
    stroke_ul = math.floor(min(given.final_ul / 2, given.final_ul - left_ul))
    return with_defaults(given, cell_mix_ul=stroke_ul if stroke_ul >= given.final_ul / 5 else 0)
