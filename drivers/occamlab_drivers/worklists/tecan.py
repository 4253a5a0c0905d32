"""Writes .gwl worklists for Tecan's EVOware and FluentControl."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

from pydantic import Field

from occamlab_drivers.instructions import bring_cells, replace_racks
from occamlab_drivers.interfaces import InstrumentError, Worklist
from occamlab_drivers.labware import require_channels, require_pipettes, with_defaults
from occamlab_drivers.plan_checks import check_volumes, keeps_tip, place, require_tips
from occamlab_drivers.worklists.files import safe_name, save, save_reagents
from occamlab_protocols.dilution import DilutionSettings
from occamlab_protocols.parts import refills
from occamlab_protocols.plates import FORMATS, well_position
from occamlab_protocols.transfers import (
    ASSAY,
    DILUENT,
    DILUTIONS,
    DOSING,
    STOCKS,
    DilutionPlan,
    Location,
    Transfer,
)
from occamlab_protocols.values import Value

_STEP_UL = 0.01

# Printable Latin-1, less the semicolon that separates fields.
LiquidClass = Annotated[str, Field(pattern=r"^[ -:<-~¡-ÿ]*$")]


class Settings(Value):
    """The script's liquid classes and tip types, and the rows of its labware.

    ``liquid_classes`` and ``tip_types`` are by pipette. An empty class is the script's own.
    """

    liquid_class: LiquidClass = ""
    liquid_classes: dict[str, LiquidClass] = Field(default_factory=dict)
    mix_liquid_class: LiquidClass = ""
    cell_liquid_class: LiquidClass = ""
    tip_types: dict[str, Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    stocks_rows: int = Field(8, ge=1)
    diluent_rows: int = Field(1, ge=1)
    dilutions_rows: int = Field(8, ge=1)


def planning(settings: Settings, given: DilutionSettings, size: int) -> DilutionSettings:
    """Fit the planner's settings to the worktable, which has a dosing plate only on request."""
    require_channels(given)
    names = [pipette.name for pipette in given.pipettes]
    for key in ("liquid_classes", "tip_types"):
        require_pipettes(key, getattr(settings, key), given.pipettes)
    if settings.tip_types and (untyped := [n for n in names if n not in settings.tip_types]):
        raise InstrumentError(f"tip_types lacks {untyped}; give every pipette its type of tip")
    rows = min(settings.dilutions_rows, 16)
    return with_defaults(
        given,
        pauses=given.dosing_plate,
        stock_rows=min(settings.stocks_rows, 4),
        stock_wells=min(settings.stocks_rows, 4) * min(settings.stocks_rows * 3 // 2, 24),
        dilution_rows=rows,
        dilution_size=min(given.dilution_size, rows * rows * 3 // 2),
    )


class Writer:
    """Writes one worklist for each part of a plan, since a worklist cannot pause."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        """Write the files that make the plate, and say how to use them."""
        check_volumes(plan, _STEP_UL)
        require_tips(plan)
        texts = [
            "\r\n".join([f"C;{safe_name(plate)}", *self._records(plan, part), ""])
            for part in plan.parts()
        ]
        rows = [f"{role} (rows: {n})" for role, n in self._rows(plan).items() if plan.uses(role)]
        steps, files = [f"Label the worktable's labware {', '.join(rows)}."], []
        refilled = refills(plan, tips_used)
        for number, (part, text) in enumerate(zip(plan.parts(), texts, strict=True), 1):
            ending = f"worklist-{number}.gwl" if plan.pauses else "worklist.gwl"
            files.append(save(folder, plate, ending, text, "latin-1"))
            steps += map(replace_racks, refilled.get(part.start, ()))
            steps += [bring_cells(plan, plate)] * (0 < part.start == plan.cells_from)
            steps.append(f"Run {files[-1].name}.")
        return Worklist((*files, save_reagents(folder, plate, plan)), " ".join(steps))

    def _rows(self, plan: DilutionPlan) -> dict[str, int]:
        settings, rows = self._settings, FORMATS[plan.layout.size].rows
        return {
            STOCKS: settings.stocks_rows,
            DILUENT: settings.diluent_rows,
            DILUTIONS: settings.dilutions_rows,
            DOSING: rows,
            ASSAY: rows,
        }

    def _records(self, plan: DilutionPlan, part: range) -> Iterator[str]:
        filled: set[Location] = set()
        drawn: set[Location] = set()
        tip_type = None
        for index in part:
            transfer = plan.transfers[index]
            source, destination = transfer.source, transfer.destination
            wanted = self._settings.tip_types.get(transfer.pipette)
            # The robot spreads records over its tips; a break makes it finish those before. It also
            # resets the type of tip, which can be set only straight after one.
            if source in filled or destination in drawn or wanted != tip_type:
                yield "B;"
                yield from [f"S;{wanted}"] * (wanted is not None)
                filled, drawn, tip_type = set(), set(), wanted
            drawn.add(source)
            filled.add(destination)
            strokes = [(source, transfer.volume_ul)]
            if transfer.mix_ul:
                strokes += [(destination, transfer.mix_ul)] * transfer.mix_cycles
                drawn.add(destination)
            for origin, volume_ul in strokes:
                liquid_class = self._liquid_class(transfer, mixing=origin == destination)
                for action, at in (("A", origin), ("D", destination)):
                    position = self._position(at, plan)
                    yield f"{action};{at.labware};;;{position};;{volume_ul:.2f};{liquid_class};;;"
            if not keeps_tip(plan, index):
                yield "W1;"

    def _liquid_class(self, transfer: Transfer, mixing: bool) -> str:
        settings = self._settings
        return (
            (settings.cell_liquid_class if transfer.destination.labware == ASSAY else "")
            or (settings.mix_liquid_class if mixing else "")
            or settings.liquid_classes.get(transfer.pipette, settings.liquid_class)
        )

    def _position(self, at: Location, plan: DilutionPlan) -> int:
        rows, (row, column) = self._rows(plan)[at.labware], well_position(at.well)
        if row >= rows:
            raise InstrumentError(
                f"the plan uses {place(at)}, but {at.labware}_rows is {rows}; correct it"
            )
        return column * rows + row + 1
