"""Checks a whole plan before anything moves. Robots and their simulators check far less."""

from collections import defaultdict
from collections.abc import Mapping

from occamlab_drivers.interfaces import InstrumentError, OutOfTipsError
from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location

MIX_CYCLES = 3
ROUNDING_UL = 1e-6


def place(location: Location) -> str:
    return f"{location.labware} {location.well}"


def starting_volumes(plan: DilutionPlan) -> dict[Location, float]:
    volumes = {Location(labware=ASSAY, well=w.well): plan.start_ul for w in plan.layout.wells}
    return volumes | {reagent.location: reagent.needed_ul for reagent in plan.reagents}


def check_volumes(plan: DilutionPlan, step_ul: float | None = None) -> dict[Location, float]:
    """Refuse a plan that cannot be pipetted as written; return the most that each well holds.

    ``step_ul`` is the finest volume that the instrument can be told. Rounding to it would change
    the doses without the record showing it, so a volume between two steps is refused.
    """
    pipettes = {pipette.name: pipette for pipette in plan.pipettes}
    held = defaultdict(float, starting_volumes(plan))
    peaks = dict(held)
    previous = None
    for number, transfer in enumerate(plan.transfers, 1):
        volume_ul, source, destination = transfer.volume_ul, transfer.source, transfer.destination
        what = f"transfer {number} ({volume_ul:g} µL, {place(source)} to {place(destination)})"
        pipette = pipettes.get(transfer.pipette)
        if pipette is None:
            raise InstrumentError(f"{what} needs the unknown pipette {transfer.pipette!r}")
        for moved_ul in (volume_ul, transfer.mix_ul or volume_ul):
            # Some robots take a volume of zero to mean a full tip.
            lowest_ul = max(pipette.min_ul - ROUNDING_UL, ROUNDING_UL)
            if not lowest_ul <= moved_ul <= pipette.max_ul + ROUNDING_UL:
                raise InstrumentError(
                    f"{what} draws {moved_ul:g} µL, but {pipette.name!r} works from "
                    f"{pipette.min_ul:g} to {pipette.max_ul:g} µL and cannot draw nothing"
                )
        if step_ul and abs(volume_ul - round(volume_ul / step_ul) * step_ul) > ROUNDING_UL:
            raise InstrumentError(
                f"{what} falls between this instrument's steps of {step_ul:g} µL; "
                f"make the step_ul of {pipette.name!r} a multiple of that"
            )
        if pipette.tips and not transfer.new_tip and previous != transfer.pipette:
            raise InstrumentError(f"{what} keeps a tip, but {pipette.name!r} holds none")
        if volume_ul > held[source] + ROUNDING_UL:
            raise InstrumentError(f"{what} finds only {held[source]:g} µL in its source")
        held[source] -= volume_ul
        held[destination] += volume_ul
        if transfer.mix_ul > held[destination] + ROUNDING_UL:
            raise InstrumentError(
                f"{what} mixes with {transfer.mix_ul:g} µL in a well of {held[destination]:g} µL"
            )
        peaks[destination] = max(peaks.get(destination, 0.0), held[destination])
        previous = transfer.pipette
    return peaks


def check_tips(plan: DilutionPlan, tips_used: Mapping[str, int]) -> None:
    needed = plan.tips()
    for pipette in plan.pipettes:
        left = max(pipette.tips - tips_used.get(pipette.name, 0), 0)
        if needed[pipette.name] > left:
            raise OutOfTipsError(
                f"the plate needs {needed[pipette.name]} tips for {pipette.name!r} and {left} "
                f"of {pipette.tips} are left; refill the racks or add more"
            )


def require_tips(plan: DilutionPlan) -> None:
    """For robots that pipette with tips: ``tips = 0`` describes a dispenser that needs none."""
    for pipette in plan.pipettes:
        if not pipette.tips:
            raise InstrumentError(
                f"{pipette.name!r} has tips = 0, but this robot needs tips; correct the lab file"
            )


def keeps_tip(plan: DilutionPlan, index: int) -> bool:
    """Whether the tip stays on after this transfer, for the next one."""
    return index + 1 < len(plan.transfers) and not plan.transfers[index + 1].new_tip
