"""The liquids, labware and pipettes that a plan may use."""

import math
from typing import Self

from pydantic import Field, model_validator

from occamlab_protocols.transfers import Pipette
from occamlab_protocols.values import Value

SLACK_UL = 1e-6


def on_step(volume_ul: float, step_ul: float) -> bool:
    """Tell whether a volume is a whole number of steps."""
    return abs(volume_ul - round(volume_ul / step_ul) * step_ul) < SLACK_UL


def round_down(volume_ul: float, step_ul: float) -> float:
    """Round a volume down to a whole number of steps."""
    return round(math.floor((volume_ul + SLACK_UL) / step_ul) * step_ul, 9)


def round_up(volume_ul: float, step_ul: float) -> float:
    """Round a volume up to a whole number of steps."""
    return abs(round_down(-volume_ul, step_ul))


class Stock(Value):
    """A factor's stock solution, whose ``concentration`` is in ``unit``.

    A ``cost`` above 1 lets the first dilution draw that many times less than ``accurate_ul``.
    ``vehicle`` names the solvent. Left out, the stock has a buffer of its own; ``"diluent"`` says
    that it is made up in the diluent.
    """

    concentration: float = Field(gt=0)
    unit: str | None = None
    volume_ul: float = Field(default=1000.0, gt=0)
    dead_ul: float = Field(default=20.0, ge=0)
    cost: float = Field(default=1.0, gt=0)
    vehicle: str | None = Field(default=None, min_length=1, max_length=100)


class DilutionSettings(Value):
    """The pipettes and labware of a bench, and how to use them. docs/plates.md lists the keys.

    A pipette with ``tips = 0`` is a dispenser that touches no liquid. Without ``mix`` no
    intermediate dilution is made, since an unmixed one has no known strength. ``margin`` is the
    share added to what is drawn from a source, for losses and pipetting bias. With no
    ``diluent_wells``, the diluent stands among the stocks. ``labware`` describes each piece to the
    person who loads it.
    """

    pipettes: tuple[Pipette, ...] = (
        Pipette(name="p20", min_ul=1, max_ul=20, step_ul=0.1, tips=384),
        Pipette(name="p300", min_ul=20, max_ul=300, step_ul=0.1, tips=288),
    )
    start_ul: float = Field(default=100.0, ge=0)
    final_ul: float = Field(default=200.0, gt=0)
    well_capacity_ul: float = Field(default=300.0, gt=0)
    dosing_plate: bool = False
    dosing_capacity_ul: float = Field(default=500.0, gt=0)
    dosing_dead_ul: float = Field(default=15.0, ge=0)
    pauses: bool = False
    lid: bool = True
    labware: dict[str, str] = Field(default_factory=dict)
    dilution_size: int = Field(default=96, ge=1, le=384)
    dilution_rows: int | None = Field(default=None, ge=1, le=16)
    dilution_capacity_ul: float = Field(default=1000.0, gt=0)
    dilution_dead_ul: float = Field(default=30.0, ge=0)
    diluent_wells: int = Field(default=12, ge=0, le=384)
    diluent_rows: int = Field(default=1, ge=1, le=16)
    diluent_capacity_ul: float = Field(default=15_000.0, gt=0)
    diluent_dead_ul: float = Field(default=1500.0, ge=0)
    stock_wells: int = Field(default=24, ge=1, le=384)
    stock_rows: int = Field(default=4, ge=1, le=16)
    stock_capacity_ul: float | None = Field(default=None, gt=0)
    stock_dead_ul: float = Field(default=0.0, ge=0)
    accurate_ul: float = Field(default=8.0, gt=0)
    fold: int = Field(default=10, ge=2)
    max_dilutions: int = Field(default=16, ge=0, le=100)
    margin: float = Field(default=0.2, ge=0, le=0.5)
    mix: bool = True
    mix_turnovers: float = Field(default=3.0, ge=1, le=20)
    cell_mix_ul: float | None = Field(default=None, ge=0)

    @property
    def singles(self) -> list[Pipette]:
        """The single-channel pipettes, from the smallest to the largest."""
        return sorted((p for p in self.pipettes if p.channels == 1), key=lambda p: p.max_ul)

    @property
    def multichannel(self) -> Pipette | None:
        """The largest pipette with eight channels, if there is one."""
        several = (p for p in self.pipettes if p.channels == 8)
        return max(several, key=lambda pipette: pipette.max_ul, default=None)

    @property
    def doser(self) -> Pipette | None:
        """The pipette with the most channels that can move a mixture onto cells, if any can."""
        several = [*(p for p in self.pipettes if p.channels == 96), self.multichannel]
        able = (
            p
            for p in several
            if p and self.room_ul >= p.min_ul and on_step(self.room_ul, p.step_ul)
        )
        return next(able, None)

    @property
    def finest(self) -> Pipette:
        """The single-channel pipette that takes the smallest volumes."""
        return min(self.singles, key=lambda pipette: (pipette.min_ul, pipette.step_ul))

    @property
    def room_ul(self) -> float:
        """The volume that dosing adds to an assay well."""
        return round(self.final_ul - self.start_ul, 9)

    @property
    def mixture_ul(self) -> float:
        """The volume of one well's mixture: what the cells get, and what stays behind."""
        spare_ul = self.dosing_dead_ul if self.dosing_plate else 0.0
        return round(self.room_ul + round_up(spare_ul, self.finest.step_ul), 9)

    @property
    def diluted_to_ul(self) -> float:
        """The volume by which the amount in a mixture is divided to give the cells' dose."""
        return self.final_ul * self.mixture_ul / self.room_ul

    @property
    def directly(self) -> Self:
        """The same settings with no dosing plate."""
        return self.model_copy(update={"dosing_plate": False})

    @property
    def rows_of_dilutions(self) -> int:
        """The rows of the dilution labware; by default those of a plate of its size."""
        return self.dilution_rows or (16 if self.dilution_size > 96 else 8)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.pipettes or len({p.name for p in self.pipettes}) < len(self.pipettes):
            raise ValueError("give at least one pipette, and each a name of its own")
        if not self.singles:
            raise ValueError("one pipette must have a single channel, to make each well's mixture")
        for p in self.pipettes:
            if not 0 < p.step_ul <= p.min_ul <= p.max_ul / 2 or p.tips < 0:
                raise ValueError(f"{p.name} needs 0 < step_ul ≤ min_ul ≤ max_ul / 2 and tips ≥ 0")
        finest = self.finest
        for p in self.pipettes:
            if not (on_step(p.min_ul, p.step_ul) and on_step(p.max_ul, p.step_ul)):
                raise ValueError(f"{p.name}: min_ul and max_ul must be multiples of step_ul")
            if not on_step(p.step_ul, finest.step_ul):
                raise ValueError(f"{p.name}: step_ul must be a multiple of {finest.name}'s")
        if self.final_ul > self.well_capacity_ul:
            raise ValueError(
                f"final_ul is {self.final_ul:g}, above well_capacity_ul, {self.well_capacity_ul:g}"
            )
        if self.room_ul < 2 * finest.min_ul or not on_step(self.room_ul, finest.step_ul):
            raise ValueError(
                f"final_ul - start_ul is {self.room_ul:g}; it must be at least "
                f"{2 * finest.min_ul:g}, and a multiple of {finest.step_ul:g}"
            )
        if self.dilution_dead_ul >= self.dilution_capacity_ul:
            raise ValueError("dilution_dead_ul must be below dilution_capacity_ul")
        if self.diluent_dead_ul >= self.diluent_capacity_ul:
            raise ValueError("diluent_dead_ul must be below diluent_capacity_ul")
        if self.stock_dead_ul >= (self.stock_capacity_ul or math.inf):
            raise ValueError("stock_dead_ul must be below stock_capacity_ul")
        if self.dosing_plate and self.mixture_ul > self.dosing_capacity_ul:
            raise ValueError(
                f"a well's mixture is {self.mixture_ul:g} µL with its dead volume, and a dosing "
                f"well takes {self.dosing_capacity_ul:g}; use a larger dosing plate"
            )
        return self
