"""Where and how fast a connected robot aspirates and dispenses, as PyLabRobot's arguments."""

from collections.abc import Sequence
from typing import Any

from pylabrobot.liquid_handling.liquid_classes.hamilton import (
    HamiltonLiquidClass,
    get_star_liquid_class,
)
from pylabrobot.liquid_handling.standard import Mix
from pylabrobot.resources import Coordinate
from pylabrobot.resources.liquid import Liquid

from occamlab_drivers.labrobot.decks import shape_of
from occamlab_drivers.labrobot.session import look_up
from occamlab_drivers.labrobot.settings import AnyHandler, Ot2Settings, StarSettings
from occamlab_drivers.labware import CHANNEL_PITCH_MM, cell_offset_mm
from occamlab_protocols.transfers import ASSAY, Transfer

# Opentrons' default flow rates in µL/s, by the volume of the tip.
_OT2_FLOWS_UL_S = {20: 7.56, 200: 92.86, 300: 92.86, 1000: 274.7}


def star_liquid_class(name: str) -> Any:
    """Find one of Hamilton's liquid classes by its name in PyLabRobot."""
    return look_up(name, "liquid_handling.liquid_classes.hamilton.star", kind=HamiltonLiquidClass)


def stroke_options(
    settings: AnyHandler,
    transfers: Sequence[Transfer],
    source: Any,
    destination: Any,
    tip: Any,
    ganged: bool,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the keyword arguments of one aspirate and its dispense, for a channel a transfer.

    ``source`` and ``destination`` are the labware. ``ganged`` channels move as one, and the
    coordinates are those of the rearmost.
    """
    first, count = transfers[0], len(transfers)
    on_cells = first.destination.labware == ASSAY
    flows_ul_s = [settings.flow_ul_s, settings.flow_ul_s]
    shared: dict[str, Any] = {}
    if isinstance(settings, Ot2Settings):
        flows_ul_s = [min(settings.flow_ul_s, _OT2_FLOWS_UL_S[tip.maximal_volume])] * 2
    elif isinstance(settings, StarSettings):
        # In a trough, channels at their closest lie over the hollows of a grooved floor.
        shared = {"blow_out": [settings.blow_out] * count, "spread": "tight"}
        if liquid_class := _liquid_class(settings, first.pipette, tip):
            shared["hamilton_liquid_classes"] = [liquid_class] * count
            rates = (liquid_class.aspiration_flow_rate, liquid_class.dispense_flow_rate)
            flows_ul_s = [min(settings.flow_ul_s, rate) for rate in rates]
    height_mm, offset = settings.aspirate_height_mm, _offset(destination, ganged, count)
    if on_cells:
        flows_ul_s[1] = min(flows_ul_s[1], settings.cell_flow_ul_s)
        height_mm = settings.cell_height_mm
        offset = Coordinate(x=cell_offset_mm(settings, shape_of(destination).width_mm))
    mixes = [Mix(t.mix_ul, t.mix_cycles, min(flows_ul_s)) if t.mix_ul else None for t in transfers]
    return (
        shared
        | _at(settings.aspirate_height_mm, _offset(source, ganged, count), flows_ul_s[0], count),
        shared | _at(height_mm, offset, flows_ul_s[1], count) | {"mix": mixes},
    )


def head_options(
    settings: StarSettings, transfer: Transfer, destination: Any, tip: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the keyword arguments of one aspirate and its dispense by a STAR's 96 head."""
    liquid_class = _liquid_class(settings, transfer.pipette, tip, on_head=True)
    shared = {"volume": transfer.volume_ul, "blow_out": settings.blow_out, "hlc": liquid_class}
    rates = (
        [liquid_class.aspiration_flow_rate, liquid_class.dispense_flow_rate] if liquid_class else []
    )
    flow_ul_s = min([settings.flow_ul_s, *rates])
    drawing = shared | {"flow_rate": flow_ul_s, "liquid_height": settings.aspirate_height_mm}
    giving = dict(drawing)
    if transfer.destination.labware == ASSAY:
        flow_ul_s = min(flow_ul_s, settings.cell_flow_ul_s)
        offset = Coordinate(x=cell_offset_mm(settings, shape_of(destination).width_mm))
        giving |= {
            "flow_rate": flow_ul_s,
            "liquid_height": settings.cell_height_mm,
            "offset": offset,
        }
    mix = Mix(transfer.mix_ul, transfer.mix_cycles, flow_ul_s) if transfer.mix_ul else None
    return drawing, giving | {"mix": mix}


def _at(height_mm: float, offset: Any, flow_ul_s: float, count: int) -> dict[str, Any]:
    return {
        "liquid_height": [height_mm] * count,
        "offsets": [offset] * count,
        "flow_rates": [flow_ul_s] * count,
    }


def _offset(labware: Any, ganged: bool, count: int) -> Any:
    shape = shape_of(labware)
    if ganged and shape.takes_eight_channels:
        return Coordinate(x=shape.ridge_offset_mm, y=3.5 * CHANNEL_PITCH_MM)
    return Coordinate(x=shape.ridge_offset_mm, y=shape.ridge_offset_mm * (count % 2))


def _liquid_class(settings: StarSettings, pipette: str, tip: Any, on_head: bool = False) -> Any:
    """By default Hamilton's class for water, which PyLabRobot misses for a 50 µL tip."""
    if pipette in settings.liquid_classes:
        return star_liquid_class(settings.liquid_classes[pipette])
    return get_star_liquid_class(
        tip_volume=tip.nominal_volume,
        is_core=on_head,
        is_tip=True,
        has_filter=tip.has_filter,
        liquid=Liquid.WATER,
        jet=False,
        blow_out=settings.blow_out,
    )
