"""Builds a liquid handler's deck from the lab file, with no download."""

import math
from collections.abc import Iterator
from typing import Any

from pylabrobot import resources

from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.session import look_up, reporting
from occamlab_drivers.labrobot.settings import AnyHandler, Ot2Settings, Place, StarSettings
from occamlab_drivers.labware import Labware
from occamlab_protocols.transfers import ASSAY, DILUENT, DILUTIONS, DOSING, STOCKS

# What a plan calls a STAR's 96 head, and how the names of its racks begin.
HEAD = "head96"
_REQUIRED = (STOCKS, DILUENT, DILUTIONS, ASSAY)

# PyLabRobot would download these. Volume in µL, then in mm: the rack's height, and the tip's
# height above the deck, diameter, length and overlap with the nozzle.
OPENTRONS_TIPS = {
    "opentrons_96_tiprack_20ul": (20, 64.69, 25.49, 3.27, 39.2, 8.25),
    "opentrons_96_tiprack_300ul": (300, 64.49, 5.39, 5.23, 59.3, 7.47),
    "opentrons_96_tiprack_1000ul": (1000, 97.47, 9.47, 7.23, 88, 7.95),
    "opentrons_96_filtertiprack_20ul": (20, 64.69, 25.49, 3.27, 39.2, 3.29),
    "opentrons_96_filtertiprack_200ul": (200, 64.49, 5.39, 5.23, 59.3, 7.47),
    "opentrons_96_filtertiprack_1000ul": (1000, 97.47, 9.47, 7.23, 88, 7.95),
}


def build_deck(settings: AnyHandler) -> Any:
    """Build the deck that the settings describe, or load the one that they name."""
    with reporting("the deck in the lab file cannot be built"):
        if isinstance(settings, StarSettings):
            return _star_deck(settings)
        if isinstance(settings, Ot2Settings):
            return _ot2_deck(settings)
        deck = resources.Deck.load_from_json_file(str(settings.deck_file))
        for name in _REQUIRED:
            deck.get_resource(name)
        return deck


def labware_on(deck: Any) -> dict[str, Any]:
    """Give the deck's labware by role. It may have no dosing plate."""
    return {
        name: deck.get_resource(name) for name in (*_REQUIRED, DOSING) if deck.has_resource(name)
    }


def shape_of(labware: Any) -> Labware:
    """Describe the wells of one of PyLabRobot's plates."""
    well = labware.get_item(0)
    bottom = getattr(getattr(well, "bottom_type", None), "value", "").lower()
    rectangular = getattr(getattr(well, "cross_section_type", None), "value", "") == "rectangle"
    return Labware(
        labware.num_items_y,
        labware.num_items_x,
        well.max_volume,
        "u" if bottom == "u" else "v" if bottom == "v" else "flat",
        well.get_size_x(),
        well.get_size_y() if rectangular else None,
    )


def tips_by_volume(deck: Any) -> dict[float, list[Any]]:
    """List the tip spots by the tip's volume in µL: racks in name order, each down its columns."""
    racks = [child for child in deck.get_all_children() if isinstance(child, resources.TipRack)]
    spots: dict[float, list[Any]] = {}
    for rack in sorted(racks, key=lambda rack: rack.name):
        # A STAR's deck carries a small rack of needles for calibration.
        if "teaching" not in rack.name and not rack.name.startswith(HEAD):
            volume_ul = rack.get_item(0).make_tip().nominal_volume
            spots.setdefault(volume_ul, []).extend(rack.get_all_items())
    return spots


def head_tips(deck: Any) -> list[Any]:
    """List the tip spots of a STAR's 96 head, rack by rack."""
    racks = [child for child in deck.get_all_children() if isinstance(child, resources.TipRack)]
    head_racks = sorted(
        (rack for rack in racks if rack.name.startswith(HEAD)), key=lambda rack: rack.name
    )
    return [spot for rack in head_racks for spot in rack.get_all_items()]


def _plates(settings: StarSettings | Ot2Settings) -> Iterator[tuple[Any, int]]:
    def make(name: str, place: Place) -> Any:
        return look_up(place.labware, "resources")(name)

    for name, place in settings.places(make(ASSAY, settings.assay).num_items).items():
        yield make(name, place), place.site


def _star_deck(settings: StarSettings) -> Any:
    deck = resources.STARDeck() if settings.deck == "star" else resources.STARLetDeck()
    plates = resources.PLT_CAR_L5AC_A00("plates")
    for plate, site in _plates(settings):
        plates[site] = plate
    deck.assign_child_resource(plates, rails=settings.plate_rails)
    carriers = {f"tips_{number:02}": tips for number, tips in enumerate(settings.tips)}
    for name, tips in (
        carriers | ({HEAD: settings.head_tips} if settings.head_tips else {})
    ).items():
        carrier = resources.TIP_CAR_480_A00(f"carrier_of_{name}")
        for order, site in enumerate(tips.sites):
            carrier[site] = look_up(tips.labware, "resources")(f"{name}_{order:02}")
        deck.assign_child_resource(carrier, rails=tips.rails)
    return deck


def _ot2_deck(settings: Ot2Settings) -> Any:
    deck = resources.OTDeck()
    for plate, site in _plates(settings):
        deck.assign_child_at_slot(plate, site)
    for number, tips in enumerate(settings.tips):
        for order, site in enumerate(tips.sites):
            rack = _opentrons_rack(tips.labware, f"tips_{number:02}_{order:02}")
            deck.assign_child_at_slot(rack, site)
    return deck


def _opentrons_rack(labware: str, name: str) -> Any:
    if labware not in OPENTRONS_TIPS:
        raise InstrumentError(f"{labware!r} is not one of the racks {', '.join(OPENTRONS_TIPS)}")
    volume_ul, height_mm, z_mm, diameter_mm, length_mm, overlap_mm = OPENTRONS_TIPS[labware]
    side_mm = diameter_mm / math.sqrt(2)

    def make_tip(name: str) -> Any:
        return resources.Tip(
            name=name,
            has_filter="filter" in labware,
            total_tip_length=length_mm,
            maximal_volume=volume_ul,
            fitting_depth=overlap_mm,
        )

    spots = resources.create_ordered_items_2d(
        resources.TipSpot,
        num_items_x=12,
        num_items_y=8,
        dx=14.38 - side_mm / 2,
        dy=11.24 - side_mm / 2,
        dz=z_mm,
        item_dx=9,
        item_dy=9,
        size_x=side_mm,
        size_y=side_mm,
        make_tip=make_tip,
    )
    return resources.TipRack(name, 127.76, 85.48, height_mm, ordered_items=spots, model=labware)
