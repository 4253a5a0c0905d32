"""Replay a plan against the limits of the bench, knowing nothing of how it was made."""

import math
from collections.abc import Iterator, Mapping

from occamlab_protocols.deck import Deck
from occamlab_protocols.dilution.settings import SLACK_UL, DilutionSettings, Stock, on_step
from occamlab_protocols.transfers import ASSAY, DILUTIONS, STOCKS, DilutionPlan, Location
from occamlab_protocols.values import PlanError

_MOST_SHOWN = 10


def check_plan(plan: DilutionPlan, stocks: Mapping[str, Stock], settings: DilutionSettings) -> None:
    """Raise PlanError with the limits that the plan breaks."""
    faults = [*_supply_faults(plan, stocks, settings), *_replay_faults(plan, stocks, settings)]
    if faults:
        more = f"; and {len(faults) - _MOST_SHOWN} more" if len(faults) > _MOST_SHOWN else ""
        raise PlanError("; ".join(faults[:_MOST_SHOWN]) + more)


def _supply_faults(
    plan: DilutionPlan, stocks: Mapping[str, Stock], settings: DilutionSettings
) -> Iterator[str]:
    for reagent in plan.reagents:
        is_stock = reagent.location.labware == STOCKS
        there_ul = stocks[reagent.name].volume_ul if is_stock else settings.diluent_capacity_ul
        if reagent.needed_ul > there_ul + SLACK_UL:
            yield (
                f"the plate needs {reagent.needed_ul:g} µL of {reagent.name}, with dead volume "
                f"and margin, and there is {there_ul:g} µL"
            )
    used = plan.tips()
    for p in settings.pipettes:
        if used.get(p.name, 0) > p.tips:
            yield f"the plate needs {used[p.name]} tips for {p.name}, and the deck holds {p.tips}"


def _replay_faults(
    plan: DilutionPlan, stocks: Mapping[str, Stock], settings: DilutionSettings
) -> Iterator[str]:
    deck = Deck(plan)
    pipettes = {pipette.name: pipette for pipette in settings.pipettes}
    dead_ul = {
        r.location: stocks[r.name].dead_ul if r.concentrations else settings.diluent_dead_ul
        for r in plan.reagents
    }
    capacity_ul = {ASSAY: settings.well_capacity_ul, DILUTIONS: settings.dilution_capacity_ul}
    clean_tip_on = None
    for number, transfer in enumerate(plan.transfers, 1):
        source, target, volume_ul = transfer.source, transfer.destination, transfer.volume_ul
        pipette = pipettes[transfer.pipette]
        what = f"transfer {number} of {volume_ul:g} µL"
        if not (
            pipette.min_ul <= volume_ul <= pipette.max_ul and on_step(volume_ul, pipette.step_ul)
        ):
            yield f"{what} is outside the range or the steps of {pipette.name}"
        if pipette.tips and not transfer.new_tip and clean_tip_on != pipette.name:
            yield f"{what} has no clean tip"
        spare_ul = deck.volume_ul[source] - dead_ul.get(source, settings.dilution_dead_ul)
        if volume_ul > spare_ul + SLACK_UL:
            yield f"{what} finds {spare_ul:g} µL to draw in {source.labware} {source.well}"
        deck.move(source, target, volume_ul)
        if deck.volume_ul[target] > capacity_ul.get(target.labware, 0.0) + SLACK_UL:
            yield f"{what} overfills {target.labware} {target.well}"
        soiled = target.labware == ASSAY or deck.concentrations[target]
        clean_tip_on = None if soiled else pipette.name
    for placed in plan.layout.wells:
        well = Location(labware=ASSAY, well=placed.well)
        if abs(deck.volume_ul[well] - settings.final_ul) > SLACK_UL:
            yield f"{well.well} ends at {deck.volume_ul[well]:g} µL, not {settings.final_ul:g}"
        held, stated = deck.concentrations[well], plan.reached[well.well]
        for name in held | stated:
            if not math.isclose(held.get(name, 0.0), stated.get(name, 0.0), rel_tol=1e-6):
                yield f"{well.well} holds {held.get(name, 0):g} of {name}; the plan says otherwise"
