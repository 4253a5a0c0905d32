"""Writes picklists for an Echo acoustic dispenser."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from pydantic import Field, field_validator

from occamlab_drivers.instructions import bring_cells
from occamlab_drivers.interfaces import InstrumentError, Worklist
from occamlab_drivers.labware import require_channels, with_defaults
from occamlab_drivers.plan_checks import ROUNDING_UL, check_volumes, place
from occamlab_drivers.worklists.files import (
    csv_text,
    microlitres,
    safe_name,
    save,
    save_reagents,
)
from occamlab_protocols.dilution import DilutionSettings
from occamlab_protocols.spreadsheets.sheets import as_text
from occamlab_protocols.transfers import ASSAY, DILUTIONS, STOCKS, DilutionPlan, Location, Pipette
from occamlab_protocols.values import Value

_HEADER = [
    "Source Plate Name",
    "Source Plate Type",
    "Source Well",
    "Destination Plate Name",
    "Destination Plate Type",
    "Destination Well",
    "Transfer Volume",
]


_ASSAY_PLATES = {96: "", 384: "Corning_384PS_Black"}


class Settings(Value):
    """The drop, the source plate, and the plate types as the Echo's software names them.

    ``inverted_max_ul`` is the most that stays in an assay well when the plate is upside down.
    """

    drop_nl: float = 2.5
    source_min_ul: float = Field(15, ge=0)
    source_max_ul: float = Field(65, gt=0)
    source_plate_type: str = Field("384PP_AQ_BP", min_length=1)
    dilutions_plate_type: str = Field("384PP_Dest", min_length=1)
    assay_plate_type: str | None = Field(None, min_length=1)
    inverted_max_ul: float = Field(50, gt=0)

    @field_validator("drop_nl")
    @classmethod
    def _known_drop(cls, drop_nl: float) -> float:
        if drop_nl not in (2.5, 25):
            raise ValueError("an Echo's drops are 2.5 or 25 nL")
        return drop_nl


def planning(settings: Settings, given: DilutionSettings, size: int) -> DilutionSettings:
    """Fit the planner's settings to an Echo with one source plate and one plate of dilutions."""
    require_channels(given)
    if given.dosing_plate:
        raise InstrumentError("an Echo doses the wells directly; remove dosing_plate")
    drop_ul, least_ul, most_ul = (
        settings.drop_nl / 1000,
        settings.source_min_ul,
        settings.source_max_ul,
    )
    stated = given.model_fields_set
    final_ul = given.start_ul / 0.9 if "start_ul" in stated else settings.inverted_max_ul
    final_ul = given.final_ul if "final_ul" in stated else round(final_ul, 1)
    fitted = with_defaults(
        given,
        pipettes=(Pipette(name="echo", min_ul=drop_ul, max_ul=10, step_ul=drop_ul, tips=0),),
        start_ul=round(0.9 * final_ul, 1),
        final_ul=final_ul,
        pauses=True,
        accurate_ul=10 * drop_ul,
        fold=100,
        max_dilutions=1,
        margin=0.05,
        dilution_size=384,
        diluent_wells=0,
        stock_wells=384,
        stock_rows=16,
        labware=dict.fromkeys((STOCKS, DILUTIONS), settings.source_plate_type),
        **{f"{role}_capacity_ul": most_ul for role in ("stock", "diluent", "dilution")},
        **{f"{role}_dead_ul": least_ul for role in ("stock", "diluent", "dilution")},
    )
    if fitted.start_ul > settings.inverted_max_ul:
        raise InstrumentError(
            f"an Echo turns the assay plate upside down, and {fitted.start_ul:g} µL a well would "
            f"run out; lower start_ul to {settings.inverted_max_ul:g} or less, or raise "
            "inverted_max_ul if you have tried your plates"
        )
    return fitted


class Writer:
    """Writes a picklist for the dilutions, one for the assay plate, and the list of reagents."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        """Write the files that make the plate, and say how to use them."""
        plan, settings = self._within_working_range(plan), self._settings
        types = {
            DILUTIONS: settings.dilutions_plate_type,
            ASSAY: settings.assay_plate_type or _ASSAY_PLATES[plan.layout.size],
        }
        # The Echo reorders a picklist and cannot mix, so dilutions get a list of their own.
        lists: dict[str, list[list[str]]] = {DILUTIONS: [], ASSAY: []}
        for transfer in plan.transfers:
            source, destination = transfer.source, transfer.destination
            if source.labware in (destination.labware, ASSAY):
                raise InstrumentError(
                    f"an Echo cannot move {place(source)} to {place(destination)}; narrow the "
                    "dose range or use weaker stocks, so that one dilution is enough"
                )
            target = safe_name(plate) if destination.labware == ASSAY else destination.labware
            volume_nl = microlitres(transfer.volume_ul * 1000)
            origin = [source.labware, as_text(settings.source_plate_type), source.well]
            goal = [target, as_text(types[destination.labware]), destination.well]
            lists[destination.labware].append([*origin, *goal, volume_nl])
        picklists = [
            save(folder, plate, f"{name}-picklist.csv", csv_text([_HEADER, *rows]))
            for name, rows in lists.items()
            if rows
        ]
        between = ["Seal, mix and spin the dilutions plate."]
        between += [bring_cells(plan, plate)] * bool(plan.cells_from)
        runs = f" {' '.join(between)} ".join(f"Run {path.name}." for path in picklists)
        return Worklist((*picklists, save_reagents(folder, plate, plan)), runs)

    def _within_working_range(self, plan: DilutionPlan) -> DilutionPlan:
        """Top reagents up so that they end above the least depth from which drops can be fired."""
        least_ul, most_ul = self._settings.source_min_ul, self._settings.source_max_ul
        drawn: dict[Location, float] = defaultdict(float)
        for transfer in plan.transfers:
            drawn[transfer.source] += transfer.volume_ul
        reagents = tuple(
            r.model_copy(update={"needed_ul": max(r.needed_ul, drawn[r.location] + least_ul)})
            for r in plan.reagents
        )
        plan = plan.model_copy(update={"reagents": reagents})
        peaks = check_volumes(plan, self._settings.drop_nl / 1000)
        for source, drawn_ul in drawn.items():
            full_ul = peaks[source]
            if full_ul > most_ul + ROUNDING_UL or full_ul - drawn_ul < least_ul - ROUNDING_UL:
                raise InstrumentError(
                    f"{place(source)} would go from {full_ul:g} to {full_ul - drawn_ul:g} µL, but "
                    f"a source works from {most_ul:g} down to {least_ul:g} µL; change the "
                    "volumes in the lab file"
                )
        return plan
