"""The liquids, labware and pipettes that a plan may use."""

from typing import Self

from pydantic import Field, model_validator

from occamlab_protocols.plates import PlateSize
from occamlab_protocols.transfers import Pipette
from occamlab_protocols.values import Value

SLACK_UL = 1e-6


def on_step(volume_ul: float, step_ul: float) -> bool:
    return abs(volume_ul - round(volume_ul / step_ul) * step_ul) < SLACK_UL


class Stock(Value):
    """``concentration`` is in the campaign's unit for the factor.

    A ``cost`` above 1 lets the first dilution draw that many times less than ``accurate_ul``.
    """

    concentration: float = Field(gt=0)
    volume_ul: float = Field(1000.0, gt=0)
    dead_ul: float = Field(20.0, ge=0)
    cost: float = Field(1.0, gt=0)


class DilutionSettings(Value):
    """A pipette with ``tips = 0`` is a dispenser that touches no liquid.

    Without ``mix`` no intermediate dilution is made, since an unmixed one has no known strength.
    ``margin`` is the share added to what is drawn from a source, for losses and pipetting bias.
    """

    pipettes: tuple[Pipette, ...] = (
        Pipette(name="p20", min_ul=1, max_ul=20, step_ul=0.1, tips=384),
        Pipette(name="p300", min_ul=20, max_ul=300, step_ul=0.1, tips=288),
    )
    start_ul: float = Field(100.0, ge=0)
    final_ul: float = Field(200.0, gt=0)
    well_capacity_ul: float = Field(300.0, gt=0)
    dilution_size: PlateSize = 96
    dilution_capacity_ul: float = Field(1000.0, gt=0)
    dilution_dead_ul: float = Field(30.0, ge=0)
    diluent_wells: int = Field(12, ge=1, le=24)
    diluent_capacity_ul: float = Field(15_000.0, gt=0)
    diluent_dead_ul: float = Field(1500.0, ge=0)
    accurate_ul: float = Field(8.0, gt=0)
    fold: int = Field(10, ge=2)
    max_dilutions: int = Field(16, ge=0, le=100)
    margin: float = Field(0.2, ge=0, le=0.5)
    mix: bool = True

    @property
    def finest(self) -> Pipette:
        return min(self.pipettes, key=lambda pipette: (pipette.min_ul, pipette.step_ul))

    @property
    def room_ul(self) -> float:
        return self.final_ul - self.start_ul

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.pipettes or len({p.name for p in self.pipettes}) < len(self.pipettes):
            raise ValueError("give at least one pipette, and each a name of its own")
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
        return self
