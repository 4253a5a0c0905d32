"""A plan in a person's words: its sections, and what to do at its start, its pauses and its end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from occamlab_drivers.plan_checks import place
from occamlab_protocols.parts import refills
from occamlab_protocols.transfers import ASSAY, DILUTIONS, DOSING, DilutionPlan, Location, Transfer


@dataclass
class Section:
    """Strokes with one purpose. ``pause`` says what a person must do first, if anything.

    ``refilled`` names the pipettes whose racks are replaced in that pause.
    """

    title: str
    pause: str = ""
    refilled: list[str] = field(default_factory=list)
    strokes: list[tuple[Transfer, ...]] = field(default_factory=list)


def sections(plan: DilutionPlan, plate: str, tips_used: Mapping[str, int]) -> list[Section]:
    """Divide a plan's strokes by purpose, and at each pause."""
    holds: dict[Location, str] = {reagent.location: reagent.name for reagent in plan.reagents}
    refilled, cells_from = refills(plan, tips_used), plan.cells_from
    found: list[Section] = []
    for stroke in plan.strokes():
        transfers = plan.transfers[stroke.start : stroke.stop]
        first, names = transfers[0], refilled.get(stroke.start, [])
        holds |= {t.destination: holds.get(t.source, "") for t in transfers}
        if first.destination.labware == DOSING and not first.only_mixes:
            title = f"Add {holds[first.source]} to the dosing plate"
        elif plan.layout.series and first.source.labware != DILUTIONS:
            title = f"Add {holds[first.source]} to the dilutions plate"
        else:
            title = _TITLES[first.destination.labware]
        asks = [replace_racks(name) for name in names]
        asks += [bring_cells(plan, plate)] * (0 < stroke.start == cells_from)
        if asks or not found or found[-1].title != title:
            found.append(Section(title, " ".join(asks), names))
        found[-1].strokes.append(transfers)
    return found


_TITLES = {
    DILUTIONS: "Make the serial dilutions",
    DOSING: "Mix the dosing plate",
    ASSAY: "Dose the cells",
}


def replace_racks(pipette: str) -> str:
    """Ask for full racks of one pipette's tips."""
    return f"Replace every {pipette} tip rack with a full one."


def bring_cells(plan: DilutionPlan, plate: str, origin: str = "the incubator") -> str:
    """Ask for the assay plate, once the mixtures are ready for it."""
    lid = ", and take off its lid" * plan.lid
    return f"Take {plate} from {origin} to the assay plate's place{lid}."


def finish(plan: DilutionPlan) -> str:
    """Say what to do with the assay plate when the last transfer is made."""
    mixed = {
        t.destination.well for t in plan.transfers if t.destination.labware == ASSAY and t.mix_ul
    }
    steps = ["Put its lid on."] * plan.lid
    steps += ["Rock it gently to mix its wells."] * any(
        w.well not in mixed for w in plan.layout.wells
    )
    return " ".join(steps)


def how_to_start(plan: DilutionPlan, plate: str) -> str:
    """Say whether the assay plate is needed at the start."""
    if plan.cells_from:
        return f"Leave {plate} in the incubator until it is asked for."
    return bring_cells(plan, plate)


def how_to_load(
    plan: DilutionPlan,
    plate: str,
    labware: Mapping[str, str],
    strengths: Mapping[str, str],
    tips_used: Mapping[str, int],
) -> str:
    """List what goes on the deck, or the bench, before the first transfer.

    ``labware`` describes each piece, by role. ``strengths`` are the stocks' as on their tubes.
    """
    unused = [role for role in (DILUTIONS, DOSING) if not plan.uses(role)]
    items = [f"a clean {role} plate" for role in (DILUTIONS, DOSING) if role not in unused]
    for r in plan.reagents:
        strength = f" at {strengths[r.name]}" if r.concentrations and r.name in strengths else ""
        volume_ul = math.ceil(round(r.needed_ul, 6))
        items.append(f"at least {volume_ul} µL of {r.name}{strength} in {place(r.location)}")
    for name in (name for name, needed in plan.tips().items() if needed):
        gone = tips_used.get(name, 0)
        items.append(f"the {name} tips {f'as they are, {gone} used' if gone else 'in full racks'}")
    named = [f"- {role}: {text}" for role, text in labware.items() if role not in unused]
    lines = ["Clear away any other plate, and set out:", *(f"- {item}" for item in items)]
    lines += ["The labware is:", *named] if named else []
    return "\n".join([*lines, how_to_start(plan, plate)])
