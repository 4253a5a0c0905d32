"""Serial dilutions, made only as deep and as full as a plate needs."""

from collections.abc import Sequence

from occamlab_protocols.dilution.liquids import Liquids
from occamlab_protocols.dilution.mixtures import Draw, Strategy, Vessel
from occamlab_protocols.dilution.settings import DilutionSettings, round_up
from occamlab_protocols.dilution.volumes import dilution_yield_ul
from occamlab_protocols.plates import well_name
from occamlab_protocols.transfers import DILUTIONS, Location
from occamlab_protocols.values import PlanError


def dilution_series(
    draws: Sequence[Draw], liquids: Liquids, settings: DilutionSettings, strategy: Strategy
) -> list[list[Vessel]]:
    """Make the dilution wells that supply the draws, and return them from the strongest down.

    They come in batches that are filled and mixed together: one well each or, ``by_column``, up to
    a column of wells of one level and one volume.
    """
    rows = settings.rows_of_dilutions
    size = rows if strategy.by_column else 1
    waiting = list(draws)
    batches: list[list[Vessel]] = []
    for level in range(max((draw.level for draw in draws), default=0), 0, -1):
        vessels = _vessels([d for d in waiting if d.level == level], liquids, settings, strategy)
        level_batches = [vessels[start : start + size] for start in range(0, len(vessels), size)]
        for batch in level_batches:
            carry_ul = max(_carry_ul(vessel, settings, strategy) for vessel in batch)
            for vessel in batch:
                vessel.carry.volume_ul = carry_ul
                waiting.append(vessel.carry)
        batches = level_batches + batches
    if len(batches) * size > settings.dilution_size:
        raise PlanError(
            f"the dilutions need {len(batches) * size} wells, and their labware has "
            f"{settings.dilution_size}; raise the lowest doses, or use weaker stocks"
        )
    for number, batch in enumerate(batches):
        for index, vessel in enumerate(batch, number * size):
            well = well_name(index % rows, index // rows)
            vessel.location = Location(labware=DILUTIONS, well=well)
    return batches


def _vessels(
    draws: Sequence[Draw], liquids: Liquids, settings: DilutionSettings, strategy: Strategy
) -> list[Vessel]:
    """Share the draws of one level among as few wells as will hold them."""
    usable_ul = dilution_yield_ul(settings, strategy.fold)
    vessels: list[Vessel] = []
    for liquid in (*liquids.stocks.values(), *liquids.vehicles.values()):
        vessel = None
        for draw in (draw for draw in draws if draw.liquid is liquid):
            if draw.volume_ul > usable_ul:
                raise PlanError(
                    f"{draw.volume_ul:g} µL of diluted {liquid.name} is needed at once, and a "
                    f"dilution well yields {usable_ul:.3g} µL; use larger labware"
                )
            if vessel is None or vessel.used_ul + draw.volume_ul > usable_ul:
                vessels.append(vessel := Vessel(Draw(liquid, draw.level - 1, 0.0)))
            draw.vessel = vessel
            vessel.used_ul += draw.volume_ul
    return vessels


def _carry_ul(vessel: Vessel, settings: DilutionSettings, strategy: Strategy) -> float:
    fold, finest, carry = strategy.fold, settings.finest, vessel.carry
    total_ul = vessel.used_ul * (1 + settings.margin) + settings.dilution_dead_ul
    # Each step's error passes to all below it, so carry an accurate volume.
    accurate_ul = strategy.accurate_ul / (carry.liquid.cost if carry.level == 0 else 1)
    accurate_ul = min(accurate_ul, dilution_yield_ul(settings, fold) / fold)
    return round_up(max(total_ul / fold, accurate_ul, finest.min_ul), finest.step_ul)
