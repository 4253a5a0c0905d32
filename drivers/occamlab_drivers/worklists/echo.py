"""Writes picklists for an Echo acoustic dispenser."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from pydantic import Field, field_validator

from occamlab_drivers.interfaces import InstrumentError, Worklist
from occamlab_drivers.plan_checks import ROUNDING_UL, check_volumes, place
from occamlab_drivers.worklists.files import (
    csv_text,
    loading,
    microlitres,
    safe_name,
    save,
    save_reagents,
)
from occamlab_protocols.transfers import ASSAY, DILUTIONS, DilutionPlan, Location
from occamlab_protocols.values import Value

_HEADER = [
    "Source Plate Name",
    "Source Well",
    "Destination Plate Name",
    "Destination Well",
    "Transfer Volume",
]


class Settings(Value):
    drop_nl: float = 2.5
    source_min_ul: float = Field(15, ge=0)
    source_max_ul: float = Field(65, gt=0)

    @field_validator("drop_nl")
    @classmethod
    def _known_drop(cls, drop_nl: float) -> float:
        if drop_nl not in (2.5, 25):
            raise ValueError("an Echo's drops are 2.5 or 25 nL")
        return drop_nl


class Writer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        plan = self._within_working_range(plan)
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
            lists[destination.labware].append(
                [source.labware, source.well, target, destination.well, volume_nl]
            )
        picklists = [
            save(folder, plate, f"{name}-picklist.csv", csv_text([_HEADER, *rows]))
            for name, rows in lists.items()
            if rows
        ]
        reagents = save_reagents(folder, plate, plan.reagents)
        runs = " Seal, mix and spin the dilutions plate. ".join(
            f"Run {path.name} once." for path in picklists
        )
        return Worklist((*picklists, reagents), f"{loading(plan, reagents)} {runs}")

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
