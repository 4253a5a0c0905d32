"""The planner's settings for a connected liquid handler, from the deck that it really has."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.decks import (
    HEAD,
    build_deck,
    head_tips,
    labware_on,
    shape_of,
    tips_by_volume,
)
from occamlab_drivers.labrobot.settings import (
    AnyHandler,
    HandlerSettings,
    Ot2Settings,
    StarSettings,
    TipCarrier,
)
from occamlab_drivers.labware import on_labware, require_channels, require_pipettes
from occamlab_drivers.opentrons_hardware import MODELS, mounts_for, pipettes_of
from occamlab_protocols.dilution import DilutionSettings
from occamlab_protocols.transfers import Pipette

# The tips that each OT-2 pipette takes, by its largest volume.
_OT2_TIPS_UL = {20.0: (20,), 300.0: (200, 300), 1000.0: (1000,)}
# The least that a Hamilton channel pipettes with each tip, and the name that it goes by.
_STAR_PIPETTES = {10: ("p10", 0.5), 50: ("p20", 1), 300: ("p300", 20), 1000: ("p1000", 50)}


def planning(settings: AnyHandler, given: DilutionSettings, size: int) -> DilutionSettings:
    """Fit the planner's settings to the deck's labware and tip racks."""
    saved = isinstance(settings, HandlerSettings)
    deck = build_deck(settings) if saved else _deck(type(settings), settings.model_dump_json())
    spots, pipettes = tips_by_volume(deck), given.pipettes
    if not isinstance(settings, Ot2Settings):
        require_channels(given)
    if "pipettes" not in given.model_fields_set:
        pipettes = _own_pipettes(settings, spots) or pipettes
    tip_ul = choose_tips(settings, pipettes, spots)
    pipettes = tuple(
        p.model_copy(
            update={
                "tips": min(p.tips, len(spots[tip_ul[p.name]])),
                "max_ul": min(p.max_ul, tip_ul[p.name]),
            }
        )
        for p in pipettes
    )
    if head := head_tips(deck):
        tip_size_ul = head[0].make_tip().nominal_volume
        least_ul = _STAR_PIPETTES[tip_size_ul][1]
        pipettes += (
            Pipette(
                name=HEAD,
                min_ul=least_ul,
                max_ul=tip_size_ul,
                step_ul=0.1,
                tips=len(head),
                channels=96,
            ),
        )
    labware, described = labware_on(deck), {}
    if not isinstance(settings, HandlerSettings):
        where = "on site" if isinstance(settings, StarSettings) else "in slot"
        places = settings.places(labware["assay"].num_items)
        described = {
            role: f"{placed.labware} {where} {placed.site}" for role, placed in places.items()
        }
        racks = (
            f"{racks.labware} {where} {', '.join(map(str, racks.sites))}"
            + (f" at rail {racks.rails}" if isinstance(racks, TipCarrier) else "")
            for racks in (*settings.tips, getattr(settings, "head_tips", None))
            if racks
        )
        described["tips"] = " and ".join(racks)
    if isinstance(settings, StarSettings):
        require_pipettes("liquid_classes", settings.liquid_classes, pipettes)
    given = given.model_copy(update={"pipettes": pipettes, "labware": described | given.labware})
    return on_labware(
        given, size, {role: shape_of(item) for role, item in labware.items()}, settings
    )


@lru_cache(maxsize=4)
def _deck(kind: type[AnyHandler], settings: str) -> Any:
    """A deck that is only looked at. Building one takes about a second."""
    return build_deck(kind.model_validate_json(settings))


def _own_pipettes(
    settings: AnyHandler, spots: Mapping[float, Sequence[Any]]
) -> tuple[Pipette, ...]:
    """One pipette for each mount of an OT-2, or for each kind of tip on a STAR."""
    if isinstance(settings, Ot2Settings):
        return pipettes_of(settings.mounted, 1000, sum(map(len, spots.values())))
    if isinstance(settings, HandlerSettings):
        return ()
    return tuple(
        Pipette(name=name, min_ul=least_ul, max_ul=tip_ul, step_ul=0.1, tips=len(spots[tip_ul]))
        for tip_ul, (name, least_ul) in _STAR_PIPETTES.items()
        if tip_ul in spots
    )


def choose_tips(
    settings: AnyHandler, pipettes: tuple[Pipette, ...], spots: Mapping[float, Sequence[Any]]
) -> dict[str, float]:
    """Give each pipette the volume of its tips: the smallest that hold its largest stroke.

    An OT-2 pipette takes the largest tips on the deck that fit it.
    """
    chosen: dict[str, float] = {}
    mounts = mounts_for(pipettes, settings.mounted) if isinstance(settings, Ot2Settings) else {}
    for pipette in pipettes:
        fitting = sorted(tip_ul for tip_ul in spots if tip_ul >= pipette.max_ul)
        if isinstance(settings, Ot2Settings):
            top_ul = MODELS[settings.mounted[mounts[pipette.name]]].max_ul
            fitting = [tip_ul for tip_ul in reversed(_OT2_TIPS_UL[top_ul]) if tip_ul in spots]
        if not (fitting := [tip_ul for tip_ul in fitting if tip_ul not in chosen.values()]):
            raise InstrumentError(
                f"{pipette.name!r} needs racks of its own, with tips that hold "
                f"{pipette.max_ul:g} µL; add them to the handler's tips"
            )
        chosen[pipette.name] = fitting[0]
    return chosen
