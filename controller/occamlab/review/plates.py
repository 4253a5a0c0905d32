"""A plate's transfers, one well's history, and the residuals of its wells."""

import math
from datetime import datetime

from sqlmodel import Session

from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis
from occamlab.rounds.conversion import unusable
from occamlab.store import queries, reports
from occamlab.store.queries import campaign_of
from occamlab.store.summary import Well
from occamlab.store.tables import CampaignRow, PlanRow, PlateRow, ResultRow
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
    """A well's stocks, transfers and reading. ``excluded`` says if it alone is excluded."""

    well: Well
    excluded: bool
    units: dict[str, str | None]
    stocks: list[Reagent]
    transfers: list[Transfer]
    read: RawRead | None


def excluded_wells(db: Session, plate: PlateRow) -> set[str | None]:
    """The plate's excluded wells. None among them stands for the whole plate."""
    return {e.well for e in queries.exclusions(db, plate.campaign_id) if e.plate_id == plate.id}


def transfer_log(db: Session, plate: PlateRow) -> tuple[list[Reagent], list[Transfer]]:
    """The plate's reagents and transfers; none for data that came as a table."""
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
    wells = {well.well: well for well in reports.plate_report(db, plate_name).contents}
    if name not in wells:
        raise OccamlabError(f"{plate_name} has nothing in the well {name!r}")
    read = None
    if row := queries.last_read(db, plate):
        readings = [Reading.model_validate(r) for r in row.readings if r["well"] == name]
        read = RawRead(at=row.at, source=row.source, readings=readings)
    reagents, log = transfer_log(db, plate)
    upstream, feeding = {f"{ASSAY} {name}"}, []
    for transfer in reversed(log):
        if transfer.destination in upstream:
            upstream.add(transfer.source)
            feeding.append(transfer)
    return WellHistory(
        well=wells[name],
        excluded=name in excluded_wells(db, plate),
        units=campaign_of(db.get_one(CampaignRow, plate.campaign_id)).units,
        stocks=[r for r in reagents if f"{r.location.labware} {r.location.well}" in upstream],
        transfers=feeding[::-1],
        read=read,
    )


def plate_residuals(
    db: Session, plate_name: str, analysis: Analysis | None = None
) -> dict[str, float]:
    """Each well's distance from the best model, in sigmas. Computing it loads the models."""
    plate = queries.plate_named(db, plate_name)
    row, result = db.get_one(CampaignRow, plate.campaign_id), db.get(ResultRow, plate.id)
    left_out = excluded_wells(db, plate) | {None}
    stated = queries.plate_corrections(db, plate)
    stored = [corrected(well, stated) for well in (result.observations if result else ())]
    groups = plate_groups([plate], {plate.id: stated}).get(plate.id, {})
    kept = [
        w | {"groups": w.get("groups", {}) | groups} for w in stored if w["well"] not in left_out
    ]
    wells = [Observation.model_validate(w) for w in with_common_groups(kept, campaign_of(row))]
    analysis = analysis or queries.analysis(db, row, draws=True)
    if (
        not wells
        or unusable(campaign_of(row), {plate_name: wells})
        or not analysis
        or not analysis.wells
    ):
        return {}

    from occamlab.review.predictions import residuals

    errors = residuals(campaign_of(row), analysis, analysis.best_model, wells).errors
    pairs = zip(wells, errors.tolist(), strict=True)
    return {str(w.well): error for w, error in pairs if math.isfinite(error) and not w.censored}
