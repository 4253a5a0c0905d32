"""Checks a whole plan before anything moves. Robots and their simulators check far less."""

from collections import defaultdict
from collections.abc import Mapping

from occamlab_drivers.interfaces import InstrumentError, OutOfTipsError
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location

ROUNDING_UL = 1e-6
_GROUPS = [
    group for shape in FORMATS.values() for group in (*shape.channel_groups(), *shape.head_groups())
]


def place(location: Location) -> str:
    """Name a well with its labware, as in ``stocks A1``."""
    return f"{location.labware} {location.well}"


def starting_volumes(plan: DilutionPlan) -> dict[Location, float]:
    """Give the volume in every well that holds anything before the first transfer."""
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
    _check_columns(plan)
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


def _check_columns(plan: DilutionPlan) -> None:
    """A multichannel pipette is told only of its first channel, so the others must follow it."""
    for stroke in (stroke for stroke in plan.strokes() if len(stroke) > 1):
        transfers = plan.transfers[stroke.start : stroke.stop]
        sources, targets = (
            [t.source.well for t in transfers],
            [t.destination.well for t in transfers],
        )
        alike = {
            (t.source.labware, t.destination.labware, t.pipette, t.volume_ul) for t in transfers
        }
        channels = _channels(targets, transfers[0].channels)
        in_line = channels and (
            len(set(sources)) == 1 or channels & _channels(sources, transfers[0].channels)
        )
        if len(alike) > 1 or not in_line:
            raise InstrumentError(
                f"transfers {stroke.start + 1} to {stroke.stop} are one stroke of "
                f"{transfers[0].pipette!r}, and do not move one volume into one column"
            )


def _channels(wells: list[str], count: int | None) -> set[tuple[int, ...]]:
    """Each set of channels with which a pipette reaches these wells at once."""
    return {
        tuple(map(group.index, wells))
        for group in _GROUPS
        if [well for well in group if well in wells] == wells
        and len(wells) == (count or len(group))
    }


def check_tips(plan: DilutionPlan, tips_used: Mapping[str, int]) -> None:
    """Raise OutOfTipsError unless the racks last until the plan's first pause."""
    needed = plan.tips(plan.parts()[0])
    for pipette in plan.pipettes:
        left = max(pipette.tips - tips_used.get(pipette.name, 0), 0)
        if needed[pipette.name] > left:
            raise OutOfTipsError(
                f"the plate needs {needed[pipette.name]} tips for {pipette.name!r} and {left} "
                f"of {pipette.tips} are left; refill the racks or add more"
            )


def require_tips(plan: DilutionPlan) -> None:
    """Refuse a pipette with ``tips = 0``, which describes a dispenser, on a robot with tips."""
    for pipette in plan.pipettes:
        if not pipette.tips:
            raise InstrumentError(
                f"{pipette.name!r} has tips = 0, but this robot needs tips; correct the lab file"
            )


def keeps_tip(plan: DilutionPlan, index: int) -> bool:
    """Tell whether the tip stays on after this transfer, for the next one."""
    return index + 1 < len(plan.transfers) and not plan.transfers[index + 1].new_tip
