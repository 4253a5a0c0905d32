"""The parts of a plan, between its pauses: what each needs, and how long it takes."""

from collections.abc import Mapping

from occamlab_protocols.deck import Deck
from occamlab_protocols.transfers import ASSAY, DilutionPlan, Reagent

# Fitted to the duration estimator of Opentrons 9.0.0, for an OT-2.
_TIP_CHANGE_S = 15.5
_APPROACH_S = 1.1
_CELL_FLOW_UL_S = 50.0
_FULL_STROKE_S = 2.6


def part_of(plan: DilutionPlan, start: int) -> DilutionPlan:
    """Make a plan of the part that begins at transfer ``start``, which a handler can run alone.

    Its reagents are all that the deck holds by then, dilutions and mixtures included.
    """
    (part,) = (part for part in plan.parts() if part.start == start)
    changes: dict[str, object] = {"transfers": plan.transfers[start : part.stop], "pauses": ()}
    if start:
        deck = Deck(plan)
        for transfer in plan.transfers[:start]:
            deck.move(transfer.source, transfer.destination, transfer.volume_ul)
        names = {reagent.location: reagent.name for reagent in plan.reagents}
        changes["first"] = start
        changes["reagents"] = tuple(
            Reagent(
                name=names.get(well, well.labware),
                location=well,
                concentrations=deck.concentrations[well],
                used_ul=0,
                needed_ul=round(volume_ul, 6),
            )
            for well, volume_ul in list(deck.volume_ul.items())
            if well.labware != ASSAY
        )
    return plan.model_copy(update=changes)


def refills(plan: DilutionPlan, tips_used: Mapping[str, int]) -> dict[int, list[str]]:
    """Give, for each pause, the pipettes whose racks must be replaced with full ones there."""
    used = {pipette.name: tips_used.get(pipette.name, 0) for pipette in plan.pipettes}
    replaced = {}
    for part in plan.parts():
        needed = plan.tips(part)
        short = [
            p.name
            for p in plan.pipettes
            if needed[p.name] and used[p.name] + needed[p.name] > p.tips
        ]
        used = {name: needed[name] + (0 if name in short else n) for name, n in used.items()}
        if part.start:
            replaced[part.start] = short
    return replaced


def stroke_seconds(plan: DilutionPlan, index: int) -> float:
    """Estimate how long a robot takes over the stroke that makes one transfer.

    That is a change of tips, if there is one, and for each aspirate and dispense the approach and
    the plunger's travel, which is slower on cells.
    """
    transfer = plan.transfers[index]
    pipette = next(p for p in plan.pipettes if p.name == transfer.pipette)
    flow_ul_s = pipette.max_ul / _FULL_STROKE_S
    if transfer.destination.labware == ASSAY:
        flow_ul_s = min(flow_ul_s, _CELL_FLOW_UL_S)
    volumes_ul = [
        transfer.volume_ul,
        *[transfer.mix_ul] * (transfer.mix_cycles * bool(transfer.mix_ul)),
    ]
    plunger_s = sum(2 * (_APPROACH_S + volume_ul / flow_ul_s) for volume_ul in volumes_ul)
    return plunger_s + _TIP_CHANGE_S * transfer.new_tip


def minutes(plan: DilutionPlan, start: int = 0) -> float:
    """Estimate a robot's time for the transfers from ``start`` on, one stroke at a time."""
    return sum(stroke_seconds(plan, s.start) for s in plan.strokes() if s.start >= start) / 60
