"""Lays out the deck of an OT-2 or a Flex, and writes its protocol for the Opentrons App."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from occamlab_drivers.interfaces import InstrumentError, Worklist
from occamlab_drivers.labware import Handling, on_labware
from occamlab_drivers.opentrons_hardware import LABWARE, MODELS, RACK_TIPS, mounts_for, pipettes_of
from occamlab_drivers.plan_checks import check_tips, check_volumes, require_tips
from occamlab_drivers.worklists import flex_head
from occamlab_drivers.worklists.files import save, save_reagents
from occamlab_drivers.worklists.opentrons_protocol import DeckMap, Mount, protocol_text
from occamlab_protocols.dilution import DilutionSettings
from occamlab_protocols.transfers import (
    ASSAY,
    DILUENT,
    DILUTIONS,
    DOSING,
    STOCKS,
    DilutionPlan,
    Pipette,
)

_MOUNTS = {
    "ot2": {"left": "p300_single_gen2", "right": "p20_single_gen2"},
    "flex": {"left": "flex_1channel_1000", "right": "flex_1channel_50"},
}
_SLOTS = {
    "ot2": ["1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11"],
    "flex": ["D1", "D2", "D3", "C1", "C2", "C3", "B1", "B2", "B3", "A1", "A2"],
}
_ASSAY_PLATES = {96: "corning_96_wellplate_360ul_flat", 384: "corning_384_wellplate_112ul_flat"}
_DOSING_PLATES = {
    96: "opentrons_96_wellplate_200ul_pcr_full_skirt",
    384: "greiner_384_wellplate_240ul",
}


class Settings(Handling):
    """The robot, its mounted pipettes, and the load names of its labware."""

    robot: Literal["ot2", "flex"] = "ot2"
    left: str | None = None
    right: str | None = None
    filter_tips: bool = True
    stocks: str = "nest_96_wellplate_2ml_deep"
    diluent: str = "nest_12_reservoir_15ml"
    dilutions: str = "nest_96_wellplate_2ml_deep"
    dosing: str | None = None
    assay: str | None = None

    @model_validator(mode="after")
    def _pipettes_suit_the_robot(self) -> Self:
        models = [*MODELS, *flex_head.HEADS]
        known = [model for model in models if model.startswith("flex") == (self.robot == "flex")]
        for model in (self.left, self.right):
            if model is not None and model not in known:
                raise ValueError(f"{model!r} is not one of this robot's {', '.join(known)}")
        if self.head and self.left and self.right:
            raise ValueError(f"{self.head} takes up both mounts; give it alone")
        return self

    @property
    def head(self) -> str | None:
        """The model of the 96-channel pipette, if one is mounted."""
        return next((model for model in (self.left, self.right) if model in flex_head.HEADS), None)

    @property
    def mounted(self) -> dict[str, str]:
        """The model of pipette on each mount."""
        return {
            mount: getattr(self, mount) or default for mount, default in _MOUNTS[self.robot].items()
        }

    def labware(self, size: int, dosing_plate: bool) -> dict[str, tuple[str, str]]:
        """Give each piece of labware its load name and its slot."""
        names = {
            STOCKS: self.stocks,
            DILUENT: self.diluent,
            DILUTIONS: self.dilutions,
            ASSAY: self.assay or _ASSAY_PLATES[size],
        }
        slots = _SLOTS[self.robot]
        placed = {role: (name, slots[n]) for n, (role, name) in enumerate(names.items())}
        if dosing_plate:
            # The last slot, so that the racks stand in the same places with or without it.
            placed[DOSING] = (self.dosing or _DOSING_PLATES[size], slots[-1])
        if self.head:
            return {
                role: (name, flex_head.LABWARE_SLOTS[role]) for role, (name, _) in placed.items()
            }
        return placed

    def rack_slots(self, dosing_plate: bool) -> list[str]:
        """List the slots that the labware leaves free."""
        return _SLOTS[self.robot][4 : -1 if dosing_plate else None]


def _racks(model: str, filtered: bool) -> dict[float, str]:
    """The load names of the tip racks that a model takes, by their tips' volume."""
    top_ul, kind = MODELS[model].max_ul, "filtertiprack" if filtered else "tiprack"
    if model.startswith("flex"):
        return {ul: f"opentrons_flex_96_{kind}_{ul}ul" for ul in (50, 200, 1000) if ul <= top_ul}
    tip_ul = 200 if filtered and top_ul == 300 else top_ul
    return {tip_ul: f"opentrons_96_{kind}_{tip_ul}ul"}


def planning(settings: Settings, given: DilutionSettings, size: int) -> DilutionSettings:
    """Fit the planner's settings to the mounted pipettes, the labware and the free slots."""
    dosing_plate = given.dosing_plate or "dosing_plate" not in given.model_fields_set
    labware, free = settings.labware(size, dosing_plate), len(settings.rack_slots(dosing_plate))
    if settings.head and "pipettes" in given.model_fields_set:
        raise InstrumentError(f"{settings.head} is the only pipette; remove dilution.pipettes")
    pipettes = flex_head.PIPETTES if settings.head else _pipettes(settings, given, size, free)
    described = {role: f"{name} in slot {slot}" for role, (name, slot) in labware.items()}
    given = given.model_copy(update={"pipettes": pipettes, "labware": described | given.labware})
    shapes = {role: LABWARE.get(name) for role, (name, _) in labware.items()}
    return on_labware(given, size, shapes, settings)


def _pipettes(
    settings: Settings, given: DilutionSettings, size: int, free: int
) -> tuple[Pipette, ...]:
    """The mounted pipettes, with their racks in so many ``free`` slots."""
    mounted, pipettes = settings.mounted, given.pipettes
    if "pipettes" not in given.model_fields_set:
        # A Flex's 1000 µL tips are less accurate at the volumes that dose a well.
        tip_ul = 200 if settings.robot == "flex" else 1000
        pipettes = pipettes_of(mounted, tip_ul, 4 * RACK_TIPS)
    # Racks go from the pipette with most, but eight channels keep enough to dose without a pause.
    counts = [math.ceil(pipette.tips / RACK_TIPS) for pipette in pipettes]
    least = [size // RACK_TIPS if pipette.channels > 1 else 1 for pipette in pipettes]
    while sum(counts) > free:
        index = max(reversed(range(len(counts))), key=lambda i: (counts[i] > least[i], counts[i]))
        counts[index] -= 1
    mounts = mounts_for(pipettes, mounted)
    return tuple(
        p.model_copy(
            update={
                "tips": min(p.tips, count * RACK_TIPS),
                "max_ul": min(p.max_ul, max(_racks(mounted[mounts[p.name]], settings.filter_tips))),
            }
        )
        for p, count in zip(pipettes, counts, strict=True)
    )


class Writer:
    """Writes ``PLATE-protocol.py`` and the list of reagents."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        """Write the files that make the plate, and say how to use them."""
        peaks = check_volumes(plan)
        require_tips(plan)
        check_tips(plan, tips_used)
        text = protocol_text(plate, plan, tips_used, peaks, self._deck_map(plan), self._settings)
        protocol = save(folder, plate, "protocol.py", text)
        return Worklist(
            (protocol, save_reagents(folder, plate, plan)),
            f"Import {protocol.name} into the Opentrons App, lay out the deck as it shows, and run "
            "it. The robot pauses whenever it needs you.",
        )

    def _deck_map(self, plan: DilutionPlan) -> DeckMap:
        settings = self._settings
        labware = settings.labware(plan.layout.size, plan.uses(DOSING))
        if head := settings.head:
            if plan.pipettes != flex_head.PIPETTES:
                raise InstrumentError(f"the plan is for other pipettes than {head}")
            rack = f"opentrons_flex_96_{'filter' * settings.filter_tips}tiprack_200ul"
            racks = {
                p.name: Mount("left", head, rack, flex_head.RACK_SLOTS[p.channels])
                for p in plan.pipettes
            }
            return DeckMap(True, labware, racks, head)
        slots = settings.rack_slots(DOSING in labware)
        sides, mounts = mounts_for(plan.pipettes, settings.mounted), {}
        for pipette in plan.pipettes:
            count, model = (
                math.ceil(pipette.tips / RACK_TIPS),
                settings.mounted[sides[pipette.name]],
            )
            if count > len(slots):
                raise InstrumentError(
                    f"{pipette.name!r} needs {count} racks for its {pipette.tips} tips and "
                    f"{len(slots)} slots are free; lower its tips in the lab file"
                )
            rack_slots, slots = slots[:count], slots[count:]
            # A filter takes up some of the tip, so a plan's largest stroke may need plain ones.
            rack = next(
                name
                for filtered in (settings.filter_tips, False)
                for tip_ul, name in _racks(model, filtered).items()
                if tip_ul >= pipette.max_ul
            )
            if plan.tips()[pipette.name]:
                mounts[pipette.name] = Mount(sides[pipette.name], model, rack, rack_slots)
        return DeckMap(settings.robot == "flex", labware, mounts)
