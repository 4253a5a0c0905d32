"""A person with pipettes: their usual bench, and the files that they work from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import Field

from occamlab_drivers.interfaces import Worklist
from occamlab_drivers.labware import require_channels, with_defaults, with_dosing_plate
from occamlab_drivers.plan_checks import check_volumes
from occamlab_drivers.worklists.files import save, save_reagents
from occamlab_drivers.worklists.hand_sheet import sheet_html
from occamlab_protocols.dilution import DilutionSettings
from occamlab_protocols.transfers import DilutionPlan, Pipette
from occamlab_protocols.values import Value

_PIPETTES = (
    *DilutionSettings().pipettes,
    Pipette(name="p1000", min_ul=100, max_ul=1000, step_ul=1, tips=960),
    Pipette(name="8-channel", min_ul=20, max_ul=200, step_ul=1, tips=960, channels=8),
)


class Settings(Value):
    """Whether plates are designed as serial dilutions or well by well, and limits on the work."""

    design: Literal["series", "free"] = "series"
    max_actions: int | None = Field(default=None, ge=1)
    max_settings: int | None = Field(default=None, ge=1)


def planning(settings: Settings, given: DilutionSettings, size: int) -> DilutionSettings:
    """Take an ordinary lab's pipettes, 2 mL deep wells and 50 mL troughs as the defaults."""
    require_channels(given, 8)
    given = with_defaults(
        given,
        pipettes=_PIPETTES,
        stock_wells=96,
        dilution_capacity_ul=1600,
        diluent_capacity_ul=50_000,
    )
    return with_dosing_plate(given)


class Writer:
    """Writes ``PLATE-sheet.html`` and the list of reagents."""

    def __init__(self, settings: Settings) -> None:
        pass

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        """Write the files that make the plate, and say how to use them."""
        peaks_ul = check_volumes(plan)
        sheet = save(folder, plate, "sheet.html", sheet_html(plate, plan, tips_used, peaks_ul))
        return Worklist(
            (sheet, save_reagents(folder, plate, plan)),
            f"Print {sheet.name}, and pipette in order, ticking each step.",
        )
