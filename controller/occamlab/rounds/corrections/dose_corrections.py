"""Stating what a plate's wells really got: one well's doses, another stock, or another time."""

import math
import re
from collections.abc import Mapping

from occamlab.bench.clock import spoken_s
from occamlab.campaign.expressions import NUMBER
from occamlab.campaign.schema import Campaign
from occamlab.campaign.units import UnitError, convert
from occamlab.errors import OccamlabError, suggest
from occamlab.rounds import timetable
from occamlab.rounds.actions import well_named
from occamlab.rounds.corrections import read_corrections
from occamlab.rounds.corrections.read_corrections import Corrected
from occamlab.store import queries, reports
from occamlab.store.database import Store, Transaction
from occamlab.store.states import CorrectionKind, PlateState
from occamlab.store.tables import CampaignRow, LabRow, PlateRow
from occamlab_protocols.messages import Action, compose

_QUANTITY = re.compile(rf"({NUMBER})\s*([^\d\s.,].*)?")


def state_dose(
    store: Store,
    plate: str,
    well: str,
    doses: Mapping[str, str | float],
    reason: str,
    by: str,
    *,
    cell_line: str | None = None,
) -> Corrected:
    """Record what one well really got. What is not stated stays as it was planned.

    A dose is a number in the campaign's unit, or text with a unit of its own, such as ``"5 nM"``.
    """
    with store.writing() as db:
        row, campaign = _dosed_plate(db, plate, reason)
        well = well_named(well)
        planned = {w.well: w for w in reports.plate_report(db, plate).contents}.get(well)
        if planned is None:
            mend = compose(Action.SEE_PLATE(plate=plate), " shows its wells")
            raise OccamlabError(compose(f"{plate} has nothing in {well}; ", mend))
        if not doses and cell_line is None:
            example = f"{next(iter(campaign.factors))}=5"
            raise OccamlabError(
                compose(f"say what {well} got, as in {example}, or ", Action.GIVE_CELL_LINE)
            )
        if cell_line is not None and cell_line not in campaign.cell_lines:
            hint = suggest(cell_line, campaign.cell_lines)
            raise OccamlabError(f"{campaign.name} has no cell line {cell_line!r}{hint}")
        stated = {name: _concentration(campaign, name, given) for name, given in doses.items()}
        missing = [name for name in campaign.factors if name not in stated]
        if missing and row.dosed_at and well in queries.incomplete_wells(db, row):
            raise OccamlabError(f"{well} was not fully dosed; state {', '.join(missing)} too")
        said = [
            f"{_amount(campaign, name, dose)} of {name}, not {planned.doses[name]:.4g}"
            for name, dose in stated.items()
        ]
        said += [f"{cell_line} cells, not {planned.cell_line}"] if cell_line else []
        details = {"well": well, "doses": stated, "cell_line": cell_line}
        summary = f"{plate} {well} got {'; '.join(said)}."
        message = read_corrections.add(db, row, CorrectionKind.DOSE, summary, details, reason, by)
        read_corrections.wells_changed(db, row)
        return read_corrections.outcome(db, message, [row])


def state_stock(
    store: Store,
    plate: str,
    factor: str,
    reason: str,
    by: str,
    *,
    concentration: str | float | None = None,
    lot: str | None = None,
) -> Corrected:
    """Record that a plate was made from another stock than its plan assumed.

    Every dose of the factor changes in proportion to ``concentration``, given as a dose is.
    """
    with store.writing() as db:
        row, campaign = _dosed_plate(db, plate, reason)
        if concentration is None and not lot:
            raise OccamlabError(compose("say how the stock differed, ", Action.GIVE_STOCK))
        strength = (
            None if concentration is None else _concentration(campaign, factor, concentration)
        )
        message = add_stock(db, row, factor, strength, lot, reason, by)
        read_corrections.wells_changed(db, row)
        return read_corrections.outcome(db, message, [row])


def state_dosing_time(
    store: Store, plate: str, earlier_s: float, reason: str, by: str
) -> Corrected:
    """Record that a plate was dosed this many seconds earlier than was recorded; later if negative.

    It moves the reads that were timed by the clock, and not those whose times were given.
    """
    with store.writing() as db:
        row, campaign = _dosed_plate(db, plate, reason)
        reads = queries.reads(db, row)
        if campaign.time is None or row.dosed_at is None:
            raise OccamlabError(f"{plate} has no times that count from a recorded dosing")
        by_clock = [timetable.start_s(row, read) for read in reads if read.first_read_s is None]
        if reads and not by_clock:
            raise OccamlabError(
                compose(
                    f"the times of {plate} come from its export; ",
                    Action.INGEST,
                    " the file again with ",
                    Action.IN_PLACE,
                    " and ",
                    Action.FIRST_READ,
                )
            )
        if min([*by_clock, *row.schedule_s[row.next_read :], math.inf]) + earlier_s < 0:
            raise OccamlabError(f"{plate} would then be read before it was dosed")
        way = "earlier" if earlier_s > 0 else "later"
        summary = f"{plate} was dosed {spoken_s(abs(earlier_s))} {way} than was recorded."
        details = {"earlier_s": earlier_s}
        message = read_corrections.add(db, row, CorrectionKind.TIME, summary, details, reason, by)
        read_corrections.wells_changed(db, row)
        return read_corrections.outcome(db, message, [row])


def add_stock(
    db: Transaction,
    plate: PlateRow,
    factor: str,
    strength: float | None,
    lot: str | None,
    reason: str,
    by: str,
) -> str:
    """Store the correction for a stock. ``strength`` is in the campaign's unit for the factor."""
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    _check_factor(campaign, factor)
    if plate.lab_id is None or factor not in db.get_one(LabRow, plate.lab_id).settings["stocks"]:
        raise OccamlabError(f"{plate.name} was not made from a stock of {factor} in the lab file")
    said, scale = [f"of lot {lot!r}"] if lot else [], None
    if strength is not None:
        planned = stock_strength(campaign, db.get_one(LabRow, plate.lab_id), factor)
        scale = strength / planned
        said.append(f"at {_amount(campaign, factor, strength)}, not {planned:.4g}")
    summary = f"{plate.name} was made from a stock of {factor} {' and '.join(said)}."
    details = {"factor": factor, "scale": scale, "lot": lot}
    return read_corrections.add(db, plate, CorrectionKind.STOCK, summary, details, reason, by)


def stock_strength(campaign: Campaign, lab: LabRow, factor: str) -> float:
    """The concentration of a recorded lab file's stock, in the campaign's unit for the factor."""
    stock, declared = lab.settings["stocks"][factor], campaign.factors[factor]
    return convert(
        stock["concentration"], stock.get("unit", declared.unit), declared.unit, declared.molar_mass
    )


def _dosed_plate(db: Transaction, name: str, reason: str) -> tuple[PlateRow, Campaign]:
    plate = read_corrections.correctable(db, name, reason)
    if plate.state == PlateState.DISCARDED:
        raise OccamlabError(compose(f"{name} was discarded; ", Action.RESTORE_FIRST))
    if plate.round and not plate.dosing_begun:
        raise OccamlabError(f"{name} has not been dosed yet")
    return plate, queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))


def _check_factor(campaign: Campaign, name: str) -> None:
    if name not in campaign.factors:
        hint = suggest(name, campaign.factors) or f"; its factors are {', '.join(campaign.factors)}"
        raise OccamlabError(f"{campaign.name} has no factor {name!r}{hint}")


def _concentration(campaign: Campaign, name: str, given: str | float) -> float:
    _check_factor(campaign, name)
    factor, match = campaign.factors[name], _QUANTITY.fullmatch(str(given).strip())
    if match is None or not math.isfinite(float(match[1])):
        raise OccamlabError(
            f"{name}: {given!r} is not a concentration; write a number from zero up, with a "
            "decimal point and perhaps a unit"
        )
    try:
        return convert(float(match[1]), match[2] or factor.unit, factor.unit, factor.molar_mass)
    except UnitError as error:
        raise OccamlabError(f"{name}: {error}") from None


def _amount(campaign: Campaign, name: str, value: float) -> str:
    return f"{value:.4g} {campaign.factors[name].unit or ''}".rstrip()
