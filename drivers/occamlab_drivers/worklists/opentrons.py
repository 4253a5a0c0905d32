"""Writes a Python protocol for the Opentrons App, for an OT-2 or a Flex."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from occamlab_drivers.interfaces import InstrumentError, Worklist
from occamlab_drivers.plan_checks import (
    MIX_CYCLES,
    check_tips,
    check_volumes,
    keeps_tip,
    require_tips,
)
from occamlab_drivers.worklists.files import loading, safe_name, save, save_reagents
from occamlab_protocols.transfers import ASSAY, DILUENT, DILUTIONS, STOCKS, DilutionPlan, Pipette
from occamlab_protocols.values import Value

# Least and most µL.
PIPETTES = {
    "p20_single_gen2": (1, 20),
    "p300_single_gen2": (20, 300),
    "p1000_single_gen2": (100, 1000),
    "flex_1channel_50": (1, 50),
    "flex_1channel_1000": (5, 1000),
}
_MOUNTS = {
    "ot2": {"left": "p300_single_gen2", "right": "p20_single_gen2"},
    "flex": {"left": "flex_1channel_1000", "right": "flex_1channel_50"},
}
_SLOTS = {
    "ot2": ["1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11"],
    "flex": ["D1", "D2", "D3", "C1", "C2", "C3", "B1", "B2", "B3", "A1", "A2"],
}
_ASSAY_PLATES = {96: "corning_96_wellplate_360ul_flat", 384: "corning_384_wellplate_112ul_flat"}

_RUN = """

def run(protocol):
    if FLEX:
        protocol.load_trash_bin("A3")
    labware = {name: protocol.load_labware(kind, slot, name) for name, kind, slot in LABWARE}
    for name, well, peak_ul in FULLEST:
        if peak_ul > labware[name][well].max_volume:
            raise ValueError(f"{name} {well} cannot hold {peak_ul} uL; use larger labware")
    pipettes = {}
    for mount, model, rack, slots, used in PIPETTES:
        racks = [protocol.load_labware(rack, slot) for slot in slots]
        pipettes[mount] = protocol.load_instrument(model, mount, tip_racks=racks)
        pipettes[mount].starting_tip = racks[used // 96].wells()[used % 96]
    for mount, source, source_well, target, target_well, volume_ul, mix_ul, keep in TRANSFERS:
        pipette = pipettes[mount]
        if not pipette.has_tip:
            pipette.pick_up_tip()
        if FLEX:
            pipette.configure_for_volume(volume_ul)
        pipette.aspirate(volume_ul, labware[source][source_well])
        pipette.dispense(volume_ul, labware[target][target_well])
        if mix_ul:
            if FLEX:
                pipette.configure_for_volume(mix_ul)
            pipette.mix(MIX_CYCLES, mix_ul, labware[target][target_well])
        if not keep:
            pipette.drop_tip()
"""


class Settings(Value):
    robot: Literal["ot2", "flex"] = "ot2"
    left: str | None = None
    right: str | None = None
    stocks: str = "nest_96_wellplate_2ml_deep"
    diluent: str = "nest_1_reservoir_195ml"
    dilutions: str = "nest_96_wellplate_2ml_deep"
    assay: str | None = None

    @model_validator(mode="after")
    def _pipettes_suit_the_robot(self) -> Self:
        known = [model for model in PIPETTES if model.startswith("flex") == (self.robot == "flex")]
        for model in (self.left, self.right):
            if model is not None and model not in known:
                raise ValueError(f"{model!r} is not one of this robot's {', '.join(known)}")
        return self


def mount_for(pipette: Pipette, mounts: Mapping[str, str]) -> str:
    """The mount with the smallest pipette that covers the whole range."""
    for mount, model in sorted(mounts.items(), key=lambda item: PIPETTES[item[1]][1]):
        least_ul, most_ul = PIPETTES[model]
        if least_ul <= pipette.min_ul and pipette.max_ul <= most_ul:
            return mount
    raise InstrumentError(
        f"no mounted pipette is left to cover {pipette.min_ul:g} to {pipette.max_ul:g} µL for "
        f"{pipette.name!r}; correct its range, or left and right, in the lab file"
    )


def _rack(model: str, pipette: Pipette) -> str:
    if not model.startswith("flex"):
        return f"opentrons_96_tiprack_{PIPETTES[model][1]}ul"
    tip_ul = min(size for size in (50, 200, 1000) if size >= pipette.max_ul)
    return f"opentrons_flex_96_tiprack_{tip_ul}ul"


class Writer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        settings = self._settings
        peaks = check_volumes(plan)
        require_tips(plan)
        check_tips(plan, tips_used)
        slots = list(_SLOTS[settings.robot])
        kinds = {
            STOCKS: settings.stocks,
            DILUENT: settings.diluent,
            DILUTIONS: settings.dilutions,
            ASSAY: settings.assay or _ASSAY_PLATES[plan.layout.size],
        }
        labware = [(name, kind, slots.pop(0)) for name, kind in kinds.items()]
        free = {
            mount: getattr(settings, mount) or default
            for mount, default in _MOUNTS[settings.robot].items()
        }
        mounts, pipettes = {}, []
        for pipette in plan.pipettes:
            mount = mounts[pipette.name] = mount_for(pipette, free)
            model = free.pop(mount)
            count = math.ceil(pipette.tips / 96)
            if count > len(slots):
                raise InstrumentError(
                    f"{pipette.name!r} needs {count} racks for its {pipette.tips} tips and "
                    f"{len(slots)} slots are free; lower its tips in the lab file"
                )
            racks, slots = slots[:count], slots[count:]
            if plan.tips()[pipette.name]:
                used = tips_used.get(pipette.name, 0)
                pipettes.append((mount, model, _rack(model, pipette), racks, used))
        tables: dict[str, list[object]] = {
            "LABWARE": [*labware],
            "PIPETTES": [*pipettes],
            "FULLEST": [(at.labware, at.well, round(ul, 6)) for at, ul in peaks.items()],
            "TRANSFERS": [
                (
                    mounts[t.pipette],
                    *(t.source.labware, t.source.well, t.destination.labware, t.destination.well),
                    *(round(t.volume_ul, 6), round(t.mix_ul, 6), keeps_tip(plan, index)),
                )
                for index, t in enumerate(plan.transfers)
            ],
        }
        flex = settings.robot == "flex"
        requirements = {"robotType": "Flex" if flex else "OT-2", "apiLevel": "2.16"}
        # Everything from outside enters the program as a literal.
        lines = [
            f"metadata = { ({'protocolName': safe_name(plate)})!a}",
            f"requirements = {requirements!a}",
            f"FLEX = {flex}",
            f"MIX_CYCLES = {MIX_CYCLES}",
        ]
        for name, rows in tables.items():
            lines += [f"{name} = [", *(f"    {row!a}," for row in rows), "]"]
        protocol = save(folder, plate, "protocol.py", "\n".join(lines) + "\n" + _RUN)
        reagents = save_reagents(folder, plate, plan.reagents)
        return Worklist(
            (protocol, reagents),
            f"Import {protocol.name} into the Opentrons App and lay out the deck as it shows. "
            f"{loading(plan, reagents)} Run the protocol once.",
        )
