"""The lab file's keys for instruments driven through PyLabRobot. Does not import it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from occamlab_protocols.values import Value

Name = Annotated[str, Field(min_length=1)]
Wavelength = Annotated[int, Field(ge=190, le=1100)]
Ot2Pipette = Literal["p20_single_gen2", "p300_single_gen2", "p1000_single_gen2"]

DEEP_WELLS = "cor_96_wellplate_2mL_Vb"
TROUGH = "nest_1_troughplate_195000uL_Vb"
FLAT_WELLS = "cor_96_wellplate_360uL_Fb"


class Place(Value):
    """A PyLabRobot labware definition, on a carrier's site or in a deck slot."""

    labware: Name
    site: int = Field(ge=0)


class TipRacks(Value):
    """Racks of one kind of tip, in the order in which they are used."""

    labware: Name
    sites: tuple[Annotated[int, Field(ge=0)], ...] = Field(min_length=1)


class TipCarrier(TipRacks):
    rails: int = Field(ge=1)
    sites: tuple[Annotated[int, Field(ge=0)], ...] = Field(default=(0, 1, 2, 3, 4), min_length=1)


class StarSettings(Value):
    deck: Literal["starlet", "star"] = "starlet"
    channels: int = Field(8, ge=1, le=16)
    serial_number: str | None = None
    plate_rails: int = Field(13, ge=1)
    stocks: Place = Place(labware=DEEP_WELLS, site=0)
    diluent: Place = Place(labware=TROUGH, site=1)
    dilutions: Place = Place(labware=DEEP_WELLS, site=2)
    assay: Place = Place(labware=FLAT_WELLS, site=3)
    tips: tuple[TipCarrier, ...] = (
        TipCarrier(labware="hamilton_96_tiprack_50uL_filter", rails=1),
        TipCarrier(labware="hamilton_96_tiprack_300uL_filter", rails=7),
    )


class Ot2Settings(Value):
    host: Name
    port: int = Field(31950, ge=1, le=65535)
    left: Ot2Pipette = "p300_single_gen2"
    right: Ot2Pipette = "p20_single_gen2"
    stocks: Place = Place(labware=DEEP_WELLS, site=1)
    diluent: Place = Place(labware=TROUGH, site=2)
    dilutions: Place = Place(labware=DEEP_WELLS, site=3)
    assay: Place = Place(labware=FLAT_WELLS, site=4)
    tips: tuple[TipRacks, ...] = (
        TipRacks(labware="opentrons_96_tiprack_20ul", sites=(5, 6, 7, 8)),
        TipRacks(labware="opentrons_96_tiprack_300ul", sites=(9, 10, 11)),
    )


class Backend(Value):
    """A PyLabRobot back end's class name, and the arguments that build it."""

    backend: Name
    options: dict[str, Any] = Field(default_factory=dict)


class HandlerSettings(Backend):
    deck_file: Path


class Channel(Value):
    mode: Literal["absorbance", "fluorescence", "luminescence"]
    wavelength_nm: Wavelength | None = None
    excitation_nm: Wavelength | None = None
    emission_nm: Wavelength | None = None
    gain: Literal["low", "medium", "high"] | Annotated[int, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_mode(self) -> Self:
        needed, unused = {
            "absorbance": (["wavelength_nm"], ["excitation_nm", "emission_nm", "gain"]),
            "fluorescence": (["excitation_nm", "emission_nm"], ["wavelength_nm"]),
            "luminescence": ([], ["wavelength_nm", "excitation_nm", "emission_nm"]),
        }[self.mode]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"{self.mode} needs {' and '.join(missing)}")
        if extra := [key for key in unused if getattr(self, key) is not None]:
            raise ValueError(f"{self.mode} takes no {' or '.join(extra)}; remove it")
        return self


class ReaderSettings(Backend):
    channels: dict[str, Channel] = Field(min_length=1)
    focal_height_mm: float = Field(7.5, ge=0)
    labware: Name | None = None


class SpectraMaxSettings(Value):
    port: Name
    model: Literal["m5", "gemini_em"] = "m5"
    channels: dict[str, Channel] = Field(min_length=1)
    labware: Name | None = None
    reply_timeout_s: float = Field(30, gt=0, le=60)

    @model_validator(mode="after")
    def _channels_suit_the_reader(self) -> Self:
        for name, channel in self.channels.items():
            if channel.mode != "absorbance" and channel.gain is None:
                raise ValueError(
                    f'channel {name!r} needs a gain, such as "medium": '
                    "plates read at automatic gain cannot be compared"
                )
            if channel.mode == "absorbance" and self.model == "gemini_em":
                raise ValueError(f"channel {name!r}: a Gemini EM cannot read absorbance")
        return self


class IncubatorSettings(Backend):
    racks: tuple[Name, ...] = Field(min_length=1)
