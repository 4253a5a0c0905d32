"""A plate's transfers, one well's history, and the residuals of its wells."""

import math
from datetime import datetime
from statistics import fmean

from sqlmodel import Session

from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.results.report_data import ReportData
from occamlab.rounds.corrections.conversion import unusable
from occamlab.store import queries, reports
from occamlab.store.queries import campaign_of
from occamlab.store.summary import Well
from occamlab.store.tables import CampaignRow, Document, PlanRow, PlateRow, ResultRow
from occamlab.store.wells import corrected, plate_groups, with_common_groups
from occamlab_protocols.deck import Deck
from occamlab_protocols.readings import Reading
from occamlab_protocols.transfers import ASSAY, Reagent
from occamlab_protocols.values import Value


class Transfer(Value):
    """One transfer. ``carried`` is the concentration of each factor in the liquid moved.

    Without times, the transfer is only planned, or was made by a robot that is not connected.
    """

    source: str
    destination: str
    volume_ul: float
    pipette: str
    carried: dict[str, float]
    begun_at: datetime | None
    finished_at: datetime | None


class RawRead(Value):
    """One well's readings in every channel, and where they came from."""

    at: datetime
    source: str
    readings: list[Reading]


class WellHistory(Value):
    """A well's stocks, transfers and readings. ``excluded`` says if it alone is excluded.

    ``measurements`` has an entry for each time and readout, and ``well`` is the last of them.
    So is ``read`` the last of the ``reads``.
    """

    well: Well
    measurements: list[Well]
    excluded: bool
    units: dict[str, str | None]
    stocks: list[Reagent]
    transfers: list[Transfer]
    read: RawRead | None
    reads: list[RawRead]


def excluded_wells(db: Session, plate: PlateRow) -> set[str | None]:
    """Find the plate's excluded wells. None among them stands for the whole plate."""
    return {e.well for e in queries.exclusions(db, plate.campaign_id) if e.plate_id == plate.id}


def transfer_log(db: Session, plate: PlateRow) -> tuple[list[Reagent], list[Transfer]]:
    """List the plate's reagents and transfers. Data that came as a table have none."""
    if db.get(PlanRow, plate.id) is None:
        return [], []
    plan = queries.plan_of(db, plate)
    calls = {index: step for step in queries.steps(db, plate) for index in step.transfers}
    deck, log = Deck(plan), []
    for index, transfer in enumerate(plan.transfers):
        call = calls.get(index)
        log.append(
            Transfer(
                source=f"{transfer.source.labware} {transfer.source.well}",
                destination=f"{transfer.destination.labware} {transfer.destination.well}",
                volume_ul=transfer.volume_ul,
                pipette=transfer.pipette,
                carried=deck.concentrations[transfer.source],
                begun_at=call.begun_at if call else None,
                finished_at=call.finished_at if call else None,
            )
        )
        deck.move(transfer.source, transfer.destination, transfer.volume_ul)
    return list(plan.reagents), log


def well_history(db: Session, plate_name: str, name: str) -> WellHistory:
    """Trace a well from the stocks, through every transfer that fed it, to its raw reading."""
    plate = queries.plate_named(db, plate_name)
    measurements = [
        well for well in reports.plate_report(db, plate_name).contents if well.well == name
    ]
    if not measurements:
        raise OccamlabError(f"{plate_name} has nothing in the well {name!r}")
    reads = [
        RawRead(
            at=row.at,
            source=row.source,
            readings=[Reading.model_validate(r) for r in row.readings if r["well"] == name],
        )
        for row in queries.reads(db, plate)
    ]
    reagents, log = transfer_log(db, plate)
    upstream, feeding = {f"{ASSAY} {name}"}, []
    for transfer in reversed(log):
        if transfer.destination in upstream:
            upstream.add(transfer.source)
            feeding.append(transfer)
    return WellHistory(
        well=measurements[-1],
        measurements=measurements,
        excluded=name in excluded_wells(db, plate),
        units=campaign_of(db.get_one(CampaignRow, plate.campaign_id)).units,
        stocks=[r for r in reagents if f"{r.location.labware} {r.location.well}" in upstream],
        transfers=feeding[::-1],
        read=reads[-1] if reads else None,
        reads=reads,
    )


def plate_residuals(db: Session, plate_name: str, data: ReportData) -> dict[str, float]:
    """Give each well's distance from the best model in sigmas, averaged over the well's readings.

    The random effects are found from all of the campaign's wells, which ``data`` holds. A plate
    that does not count, because it is held or excluded, is added to them for this purpose.
    """
    wells = data.observations
    if not any(well.plate == plate_name for well in wells):
        uncounted = _uncounted_wells(db, queries.plate_named(db, plate_name))
        together = with_common_groups([*map(dict, wells), *uncounted], data.campaign)
        wells = [Observation.model_validate(well) for well in together]
        if not uncounted or unusable(data.campaign, {plate_name: wells}):
            return {}
        data = ReportData(data.campaign, data.analysis, wells)
    if not data.analysis.wells:
        return {}
    by_well: dict[str, list[float]] = {}
    for well, error in zip(wells, data.fitted(data.analysis.best_model).errors, strict=True):
        if well.plate == plate_name and well.well and math.isfinite(error) and not well.censored:
            by_well.setdefault(well.well, []).append(error)
    return {name: fmean(errors) for name, errors in by_well.items()}


def _uncounted_wells(db: Session, plate: PlateRow) -> list[Document]:
    result, stated = db.get(ResultRow, plate.id), queries.plate_corrections(db, plate)
    left_out = excluded_wells(db, plate) | {None}
    groups = plate_groups([plate], {plate.id: stated}).get(plate.id, {})
    return [
        corrected(well, stated) | {"groups": well.get("groups", {}) | groups}
        for well in (result.observations if result else ())
        if well["well"] not in left_out
    ]
