"""Writes a .gwl worklist for Tecan's EVOware and FluentControl."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from occamlab_drivers.interfaces import InstrumentError, Worklist
from occamlab_drivers.plan_checks import MIX_CYCLES, check_volumes, keeps_tip, place, require_tips
from occamlab_drivers.worklists.files import loading, safe_name, save, save_reagents
from occamlab_protocols.plates import FORMATS, well_position
from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location
from occamlab_protocols.values import Value

_STEP_UL = 0.01


class Settings(Value):
    # Printable Latin-1, less the semicolon that separates fields.
    liquid_class: str = Field("", pattern=r"^[ -:<-~¡-ÿ]*$")
    stocks_rows: int = Field(8, ge=1)
    diluent_rows: int = Field(1, ge=1)
    dilutions_rows: int = Field(8, ge=1)


class Writer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        check_volumes(plan, _STEP_UL)
        require_tips(plan)
        lines = [f"C;{safe_name(plate)}"]
        filled: set[Location] = set()
        drawn: set[Location] = set()
        for index, transfer in enumerate(plan.transfers):
            source, destination = transfer.source, transfer.destination
            # The robot spreads records over its tips; a break makes it finish those before.
            if source in filled or destination in drawn:
                lines.append("B;")
                filled, drawn = set(), set()
            drawn.add(source)
            filled.add(destination)
            strokes = [(source, transfer.volume_ul)]
            if transfer.mix_ul:
                strokes += [(destination, transfer.mix_ul)] * MIX_CYCLES
                drawn.add(destination)
            for origin, volume_ul in strokes:
                lines.append(self._record("A", origin, volume_ul, plan))
                lines.append(self._record("D", destination, volume_ul, plan))
            if not keeps_tip(plan, index):
                lines.append("W1;")
        worklist = save(folder, plate, "worklist.gwl", "\r\n".join(lines) + "\r\n", "latin-1")
        reagents = save_reagents(folder, plate, plan.reagents)
        return Worklist(
            (worklist, reagents),
            f"Label the worktable's labware stocks (rows: {self._settings.stocks_rows}), "
            f"diluent (rows: {self._settings.diluent_rows}), "
            f"dilutions (rows: {self._settings.dilutions_rows}) and assay. "
            f"{loading(plan, reagents)} Run {worklist.name} once.",
        )

    def _record(self, action: str, at: Location, volume_ul: float, plan: DilutionPlan) -> str:
        key = f"{at.labware}_rows"
        assay = at.labware == ASSAY
        rows = FORMATS[plan.layout.size].rows if assay else getattr(self._settings, key)
        row, column = well_position(at.well)
        if row >= rows:
            raise InstrumentError(f"the plan uses {place(at)}, but {key} is {rows}; correct it")
        position = column * rows + row + 1
        return (
            f"{action};{at.labware};;;{position};;{volume_ul:.2f};{self._settings.liquid_class};;;"
        )
