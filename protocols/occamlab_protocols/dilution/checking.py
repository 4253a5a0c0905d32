"""Replays a plan against the limits of the bench, knowing nothing of how it was made."""

import math
from collections.abc import Iterator, Mapping

from occamlab_protocols.deck import Deck
from occamlab_protocols.dilution.settings import SLACK_UL, DilutionSettings, Stock, on_step
from occamlab_protocols.transfers import ASSAY, DILUENT, DILUTIONS, DOSING, DilutionPlan, Location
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
    for name, needed_ul in plan.stocks_needed_ul().items():
        if needed_ul > stocks[name].volume_ul + SLACK_UL:
            yield (
                f"the plate needs {needed_ul:g} µL of {name}, with dead volume and margin, and "
                f"there is {stocks[name].volume_ul:g} µL"
            )
    used = [plan.tips(part) for part in plan.parts()]
    for p in settings.pipettes:
        if (most := max(counts.get(p.name, 0) for counts in used)) > p.tips:
            yield f"the plate needs {most} tips for {p.name}, and the deck holds {p.tips}"


def _replay_faults(
    plan: DilutionPlan, stocks: Mapping[str, Stock], settings: DilutionSettings
) -> Iterator[str]:
    deck = Deck(plan)
    pipettes = {pipette.name: pipette for pipette in settings.pipettes}
    dead_ul = {
        DILUENT: settings.diluent_dead_ul,
        DILUTIONS: settings.dilution_dead_ul,
        DOSING: settings.dosing_dead_ul,
    }
    stock_dead_ul = {r.location: stocks[r.name].dead_ul for r in plan.reagents if r.concentrations}
    capacity_ul = {
        ASSAY: settings.well_capacity_ul,
        DILUTIONS: settings.dilution_capacity_ul,
        DOSING: settings.dosing_capacity_ul,
    }
    clean_tips_on = None
    for stroke in plan.strokes():
        soiled = False
        for index in stroke:
            transfer = plan.transfers[index]
            source, target, volume_ul = transfer.source, transfer.destination, transfer.volume_ul
            p, what = pipettes[transfer.pipette], f"transfer {index + 1} of {volume_ul:g} µL"
            if not (p.min_ul <= volume_ul <= p.max_ul and on_step(volume_ul, p.step_ul)):
                yield f"{what} is outside the range or the steps of {p.name}"
            if p.tips and not transfer.new_tip and clean_tips_on != p.name:
                yield f"{what} has no clean tip"
            kept_ul = dead_ul.get(source.labware, settings.stock_dead_ul)
            kept_ul = 0 if transfer.only_mixes else max(kept_ul, stock_dead_ul.get(source, 0))
            if volume_ul > (spare_ul := deck.volume_ul[source] - kept_ul) + SLACK_UL:
                yield f"{what} finds {spare_ul:g} µL to draw in {source.labware} {source.well}"
            deck.move(source, target, volume_ul)
            if deck.volume_ul[target] > capacity_ul.get(target.labware, 0.0) + SLACK_UL:
                yield f"{what} overfills {target.labware} {target.well}"
            soiled = soiled or target.labware == ASSAY or bool(deck.concentrations[target])
        clean_tips_on = None if soiled else plan.transfers[stroke.start].pipette
    for placed in plan.layout.wells:
        well = Location(labware=ASSAY, well=placed.well)
        if abs(deck.volume_ul[well] - settings.final_ul) > SLACK_UL:
            yield f"{well.well} ends at {deck.volume_ul[well]:g} µL, not {settings.final_ul:g}"
        held, stated = deck.concentrations[well], plan.reached[well.well]
        for name in held | stated:
            if not math.isclose(held.get(name, 0.0), stated.get(name, 0.0), rel_tol=1e-6):
                yield f"{well.well} holds {held.get(name, 0):g} of {name}; the plan says otherwise"
