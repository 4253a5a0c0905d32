"""Opentrons' pipettes and standard labware, for the drivers of the OT-2 and the Flex."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labware import Labware
from occamlab_protocols.transfers import Pipette

RACK_TIPS = 96


@dataclass(frozen=True)
class PipetteModel:
    """A model of pipette. ``name`` is what a plan calls it unless the lab file lists pipettes."""

    name: str
    min_ul: float
    max_ul: float
    channels: Literal[1, 8] = 1


MODELS = {
    "p20_single_gen2": PipetteModel("p20", 1, 20),
    "p300_single_gen2": PipetteModel("p300", 20, 300),
    "p1000_single_gen2": PipetteModel("p1000", 100, 1000),
    "p20_multi_gen2": PipetteModel("p20_multi", 1, 20, 8),
    "p300_multi_gen2": PipetteModel("p300_multi", 20, 300, 8),
    "flex_1channel_50": PipetteModel("p50", 1, 50),
    "flex_1channel_1000": PipetteModel("p1000", 5, 1000),
    "flex_8channel_50": PipetteModel("p50_multi", 1, 50, 8),
    "flex_8channel_1000": PipetteModel("p1000_multi", 5, 1000, 8),
}

# By load name, the fields of a Labware.
_LABWARE: dict[str, tuple[Any, ...]] = {
    "agilent_1_reservoir_290ml": (1, 1, 290000, "v", 108, 72),
    "appliedbiosystemsmicroamp_384_wellplate_40ul": (16, 24, 40, "v", 3.17),
    "armadillo_96_wellplate_200ul_pcr_full_skirt": (8, 12, 200, "v", 5.5),
    "axygen_1_reservoir_90ml": (1, 1, 90000, "flat", 106.76, 70.52),
    "axygen_96_wellplate_500ul": (8, 12, 500, "v", 8.5),
    "biorad_384_wellplate_50ul": (16, 24, 50, "v", 3.1),
    "biorad_96_wellplate_200ul_pcr": (8, 12, 200, "v", 5.46),
    "corning_24_wellplate_3.4ml_flat": (4, 6, 3400, "flat", 16.26),
    "corning_384_wellplate_112ul_flat": (16, 24, 112, "flat", 3.63, 3.63),
    "corning_96_wellplate_330ul": (8, 12, 330, "u", 6.86),
    "corning_96_wellplate_360ul_flat": (8, 12, 360, "flat", 6.86),
    "corning_falcon_384_wellplate_130ul_flat": (16, 24, 131, "flat", 3.7, 3.7),
    "costar_96_wellplate_2.2ml": (8, 12, 2200, "v", 8.15, 8.15),
    "eppendorf_384_wellplate_45ul": (16, 24, 45, "u", 3.1),
    "eppendorf_96_wellplate_1000ul": (8, 12, 1000, "v", 7),
    "eppendorf_96_wellplate_150ul": (8, 12, 150, "u", 5.5),
    "eppendorf_96_wellplate_2000ul": (8, 12, 2000, "u", 8.2, 8.2),
    "eppendorf_96_wellplate_2000ul_lobind": (8, 12, 2000, "u", 8.2, 8.2),
    "eppendorf_96_wellplate_350ul_lobind": (8, 12, 350, "v", 7),
    "eppendorf_96_wellplate_500ul": (8, 12, 500, "v", 7),
    "eppendorf_96_wellplate_500ul_lobind": (8, 12, 500, "v", 7),
    "greiner_384_wellplate_240ul": (16, 24, 240, "v", 3.8, 3.8),
    "greiner_96_wellplate_323ul": (8, 12, 323, "u", 6.99),
    "greiner_96_wellplate_340ul_chimney": (8, 12, 340, "flat", 6.96),
    "greiner_96_wellplate_382ul": (8, 12, 382, "flat", 6.96),
    "ibidi_96_square_well_plate_300ul": (8, 12, 300, "flat", 7.4, 7.4),
    "nest_12_reservoir_15ml": (1, 12, 15000, "v", 8.2, 71.2),
    "nest_12_reservoir_22ml": (1, 12, 22000, "v", 8.2, 71.2),
    "nest_1_reservoir_195ml": (1, 1, 195000, "v", 106.8, 71.2),
    "nest_1_reservoir_290ml": (1, 1, 290000, "v", 106.8, 71.2),
    "nest_24_wellplate_10.4ml": (4, 6, 10400, "v", 17, 17),
    "nest_8_reservoir_22ml": (8, 1, 22000, "v", 107.5, 8.2),
    "nest_96_wellplate_100ul_pcr_full_skirt": (8, 12, 100, "v", 5.34),
    "nest_96_wellplate_200ul_flat": (8, 12, 200, "flat", 6.85),
    "nest_96_wellplate_2ml_deep": (8, 12, 2000, "v", 8.2, 8.2),
    "nunc_384_wellplate_100ul": (16, 24, 100, "flat", 3.7, 3.7),
    "nunc_96_wellplate_450ul": (8, 12, 450, "v", 8.5),
    "opentrons_15_tuberack_eppendorf_15ml_conical": (3, 5, 15000, "flat", 15.2),
    "opentrons_15_tuberack_falcon_15ml_conical": (3, 5, 15000, "v", 14.9),
    "opentrons_15_tuberack_nest_15ml_conical": (3, 5, 15000, "v", 15.5),
    "opentrons_24_aluminumblock_generic_2ml_screwcap": (4, 6, 2000, "v", 8.5),
    "opentrons_24_aluminumblock_nest_0.5ml_screwcap": (4, 6, 500, "v", 8.69),
    "opentrons_24_aluminumblock_nest_1.5ml_screwcap": (4, 6, 1500, "v", 8.69),
    "opentrons_24_aluminumblock_nest_1.5ml_snapcap": (4, 6, 1500, "v", 10.2),
    "opentrons_24_aluminumblock_nest_2ml_screwcap": (4, 6, 2000, "v", 8.69),
    "opentrons_24_aluminumblock_nest_2ml_snapcap": (4, 6, 2000, "u", 10.18),
    "opentrons_24_tuberack_eppendorf_1.5ml_safelock_snapcap": (4, 6, 1500, "v", 8.7),
    "opentrons_24_tuberack_eppendorf_2ml_safelock_snapcap": (4, 6, 2000, "u", 8.8),
    "opentrons_24_tuberack_generic_2ml_screwcap": (4, 6, 2000, "v", 8.5),
    "opentrons_24_tuberack_nest_0.5ml_screwcap": (4, 6, 500, "v", 8.69),
    "opentrons_24_tuberack_nest_1.5ml_screwcap": (4, 6, 1500, "v", 8.69),
    "opentrons_24_tuberack_nest_1.5ml_snapcap": (4, 6, 1500, "v", 10.2),
    "opentrons_24_tuberack_nest_2ml_screwcap": (4, 6, 2000, "v", 8.69),
    "opentrons_24_tuberack_nest_2ml_snapcap": (4, 6, 2000, "u", 10.18),
    "opentrons_6_tuberack_falcon_50ml_conical": (2, 3, 50000, "v", 27.81),
    "opentrons_6_tuberack_nest_50ml_conical": (2, 3, 50000, "v", 27.95),
    "opentrons_96_wellplate_200ul_pcr_full_skirt": (8, 12, 200, "v", 5.5),
    "opentrons_tough_12_reservoir_22ml": (1, 12, 22000, "v", 8.2, 70.7),
    "opentrons_tough_1_reservoir_300ml": (1, 1, 300000, "v", 108.7, 70.7),
    "opentrons_tough_4_reservoir_72ml": (1, 4, 72000, "v", 26.43, 70.7),
    "thermoscientific_96_wellplate_800ul": (8, 12, 800, "v", 7),
    "thermoscientific_abgene_96_wellplate_1.2ml": (8, 12, 1200, "u", 8.4, 8.4),
    "thermoscientificnunc_96_wellplate_1300ul": (8, 12, 1300, "u", 8.4),
    "thermoscientificnunc_96_wellplate_2000ul": (8, 12, 2000, "u", 8.5),
    "usascientific_12_reservoir_22ml": (1, 12, 22000, "v", 8.33, 71.88),
    "usascientific_96_wellplate_2.4ml_deep": (8, 12, 2400, "u", 8.2, 8.2),
}
LABWARE = {name: Labware(*fields) for name, fields in _LABWARE.items()}


def pipettes_of(mounted: Mapping[str, str], tip_ul: float, tips: int) -> tuple[Pipette, ...]:
    """Describe the mounted pipettes to the planner, with so many tips of at most this volume."""
    models = sorted({MODELS[name] for name in mounted.values()}, key=lambda m: (m.max_ul, m.name))
    return tuple(
        Pipette(**asdict(model) | {"max_ul": min(model.max_ul, tip_ul)}, step_ul=0.1, tips=tips)
        for model in models
    )


def mounts_for(pipettes: tuple[Pipette, ...], mounted: Mapping[str, str]) -> dict[str, str]:
    """Give each pipette of a plan the mount of the smallest model that covers its range."""
    free = sorted(mounted, key=lambda mount: MODELS[mounted[mount]].max_ul)
    mounts = {}
    for pipette in sorted(pipettes, key=lambda pipette: pipette.max_ul):
        for mount in free:
            model = MODELS[mounted[mount]]
            covers = model.min_ul <= pipette.min_ul and pipette.max_ul <= model.max_ul
            if covers and model.channels == pipette.channels:
                mounts[pipette.name] = mount
                free.remove(mount)
                break
        else:
            raise InstrumentError(
                f"no mounted pipette is left to cover {pipette.min_ul:g} to {pipette.max_ul:g} µL "
                f"with channels = {pipette.channels} for {pipette.name!r}; correct the pipette, "
                "or left and right, in the lab file"
            )
    return mounts
