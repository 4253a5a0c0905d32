"""The lab file's keys for instruments driven through PyLabRobot. Does not import it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from occamlab_drivers.labware import Handling
from occamlab_protocols.transfers import ASSAY, DILUENT, DILUTIONS, DOSING, STOCKS
from occamlab_protocols.values import Value

Name = Annotated[str, Field(min_length=1)]
Wavelength = Annotated[int, Field(ge=190, le=1100)]
Ot2Pipette = Literal[
    "p20_single_gen2", "p300_single_gen2", "p1000_single_gen2", "p20_multi_gen2", "p300_multi_gen2"
]

DEEP_WELLS = "cor_96_wellplate_2mL_Vb"
TROUGH = "nest_12_troughplate_15000uL_Vb"
DOSING_WELLS = "eppendorf_96_wellplate_500ul_Vb"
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
    """A STAR's carrier of tip racks, and the rail at which it stands."""

    rails: int = Field(ge=1)
    sites: tuple[Annotated[int, Field(ge=0)], ...] = Field(default=(0, 1, 2, 3, 4), min_length=1)


class PlacedLabware(Handling):
    """A robot whose lab file says where each piece of labware stands."""

    stocks: Place
    diluent: Place
    dilutions: Place
    assay: Place
    dosing: Place | None = None

    def open_sites(self) -> list[int]:
        """List the sites that can take a plate and hold no tips."""
        raise NotImplementedError

    def places(self, size: int) -> dict[str, Place]:
        """Give each piece of labware its place. The dosing plate takes a free site, if any."""
        places = {role: getattr(self, role) for role in (STOCKS, DILUENT, DILUTIONS, ASSAY)}
        free = [site for site in self.open_sites() if all(p.site != site for p in places.values())]
        if self.dosing or free:
            labware = DOSING_WELLS if size == 96 else self.assay.labware
            places[DOSING] = self.dosing or Place(labware=labware, site=free[0])
        return places


class StarSettings(PlacedLabware):
    """A Hamilton STAR or STARlet. ``liquid_classes`` names Hamilton's classes, by pipette.

    ``head_tips`` are the racks of its 96 head, which then doses all the cells at once.
    """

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
    head_tips: TipCarrier | None = None
    liquid_classes: dict[str, Name] = Field(default_factory=dict)

    def open_sites(self) -> list[int]:
        """List the sites of the plate carrier."""
        return list(range(5))


class Ot2Settings(PlacedLabware):
    """An OT-2 on the network."""

    host: Name
    port: int = Field(31950, ge=1, le=65535)
    left: Ot2Pipette = "p300_single_gen2"
    right: Ot2Pipette = "p20_single_gen2"
    stocks: Place = Place(labware=DEEP_WELLS, site=1)
    diluent: Place = Place(labware=TROUGH, site=2)
    dilutions: Place = Place(labware=DEEP_WELLS, site=3)
    assay: Place = Place(labware=FLAT_WELLS, site=4)
    tips: tuple[TipRacks, ...] = (
        TipRacks(labware="opentrons_96_filtertiprack_20ul", sites=(5, 6, 7)),
        TipRacks(labware="opentrons_96_filtertiprack_200ul", sites=(9, 10, 11)),
    )

    @property
    def mounted(self) -> dict[str, str]:
        """The model of pipette on each mount."""
        return {"left": self.left, "right": self.right}

    def open_sites(self) -> list[int]:
        """List the deck's slots that hold no tips."""
        return [
            slot for slot in range(1, 12) if all(slot not in racks.sites for racks in self.tips)
        ]


class Backend(Value):
    """A PyLabRobot back end's class name, and the arguments that build it."""

    backend: Name
    options: dict[str, Any] = Field(default_factory=dict)


class HandlerSettings(Backend, Handling):
    """Any of PyLabRobot's liquid handlers, with a deck that it has saved."""

    deck_file: Path


AnyHandler = StarSettings | Ot2Settings | HandlerSettings


class ChannelSettings(Value):
    """One measurement that a reader makes of every well."""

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
    """Any of PyLabRobot's plate readers."""

    channels: dict[str, ChannelSettings] = Field(min_length=1)
    focal_height_mm: float | None = Field(None, ge=0, le=50)
    labware: Name | None = None


class SpectraMaxSettings(Value):
    """A SpectraMax on a serial port."""

    port: Name
    model: Literal["m5", "gemini_em"] = "m5"
    channels: dict[str, ChannelSettings] = Field(min_length=1)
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
    """Any of PyLabRobot's incubators, and its racks."""

    racks: tuple[Name, ...] = Field(min_length=1)
