"""Replacing a campaign's text while keeping its plates."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from sqlmodel import col, delete

from occamlab.bench.model_checks import check_deadline, simulator_notes
from occamlab.bench.preflight import HANDLER_UNTRIED, preflight
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.schema import Campaign
from occamlab.errors import InputError, OccamlabError, Problem, place
from occamlab.lab import Lab
from occamlab.rounds import admission, evidence
from occamlab.rounds.corrections.changes import changed_models, list_changes
from occamlab.rounds.corrections.conversion import (
    Conversion,
    by_plate,
    conversion,
    convert_plate,
    unusable,
)
from occamlab.rounds.ingest import checks
from occamlab.rounds.transitions import data_changed, withdraw
from occamlab.steps import Methods
from occamlab.store import queries, reports, texts, wells
from occamlab.store.database import Store, Transaction
from occamlab.store.states import CLOSED, CampaignState, PlateState
from occamlab.store.summary import Amendment
from occamlab.store.tables import CampaignRow, CheckpointRow, PlateRow, ResultRow, TextRow
from occamlab_protocols.messages import Action, compose


class CheckedAmendment(Amendment):
    """An amendment, with ``notes`` on what there was no time to check."""

    notes: tuple[str, ...]


def amend(
    store: Store,
    text: str,
    by: str,
    *,
    reason: str = "",
    source: str = "the campaign",
    code: Mapping[str, str] | None = None,
    folder: Path | None = None,
    dry_run: bool = False,
    edited_from: int | None = None,
) -> CheckedAmendment | None:
    """Make ``text`` the next version of the campaign that it names.

    It returns the amendment, or None if only comments or layout differ. The
    evidence is left to be recomputed by the daemon or by a ``Refresher``. ``source`` names the
    text in messages, and ``code`` and ``folder`` are as for ``parse_campaign``.
    With ``dry_run`` everything is checked and nothing is changed. ``edited_from`` is the version
    that the person began with, so that someone else's amendment is never undone unseen.
    """
    deadline = check_deadline()
    given = parse_campaign(text, source, code=code, folder=folder)
    with store.reading() as db:
        row = _amendable(db, given.name)
        if edited_from not in (None, row.text_version):
            raise OccamlabError(
                f"{row.name} has been amended since version {edited_from}; make your changes "
                f"again in version {row.text_version}"
            )
        new, lab = _with_options(given, row, folder), admission.recorded_lab(db)
        if not list_changes(queries.campaign_of(row), new):
            return None
        version, for_bench = row.text_version, admission.with_true_models(db, row, new)
    notes = simulator_notes(new, Methods())
    if lab and HANDLER_UNTRIED in preflight(for_bench, lab, dry_run=True, deadline=deadline):
        notes.append(HANDLER_UNTRIED)
    with store.writing() as db:
        row = _amendable(db, new.name)
        if row.text_version != version:
            raise OccamlabError(f"{row.name} has just been amended by someone else; try again")
        done = reports.amendment(_apply(db, row, new, lab, source, reason, by))
        if dry_run:
            db.rollback()
    return CheckedAmendment(**dict(done), notes=tuple(notes))


def _amendable(db: Transaction, name: str) -> CampaignRow:
    row = queries.campaign_named(db, name)
    if row.state == CampaignState.CANCELLED:
        mend = compose(Action.EXPORT, " its wells, and start from them anew")
        raise OccamlabError(compose(f"{name} is cancelled; ", mend))
    return row


def _with_options(new: Campaign, row: CampaignRow, folder: Path | None) -> Campaign:
    """A seed or an engine that was given as an option stays, unless the text changes that key."""
    was, now = tomllib.loads(row.text), tomllib.loads(new.text)
    kept = {key: getattr(row, key) for key in ("seed", "engine") if was.get(key) == now.get(key)}
    return new.model_copy(update=kept | {"folder": folder or Path(row.folder or "")})


def _apply(
    db: Transaction,
    row: CampaignRow,
    new: Campaign,
    lab: Lab | None,
    source: str,
    reason: str,
    by: str,
) -> TextRow:
    old, plates = queries.campaign_of(row), queries.plates(db, row.id)
    problems: list[Problem] = []
    converting = conversion(old, new, problems if plates else [])
    gains_time = new.time is not None and old.time is None
    problems += _well_problems(db, row, new, plates, gains_time)
    problems += _read_problems(db, row, new, plates)
    problems += _unit_problems(row, converting, plates, lab)
    if problems:
        raise InputError(source, problems)

    earlier = db.get_one(TextRow, (row.id, row.text_version)).dose_scales
    version = TextRow(
        campaign_id=row.id,
        version=row.text_version + 1,
        text=new.text,
        code=new.code,
        at=db.now,
        by=by,
        reason=reason,
        changes=[*list_changes(old, new), *(_conversions(old, new, converting) if plates else ())],
        changed_models=changed_models(old, new),
        plates_seen=[p.name for p in plates if p.read_at or db.get(ResultRow, p.id)],
        dose_scales=earlier | {n: earlier.get(n, 1.0) * s for n, s in converting.scales.items()},
    )
    db.add(version)
    row.text, row.code, row.text_version = new.text, new.code, version.version
    row.seed, row.engine, row.folder = new.seed, new.engine, str(new.folder.absolute())
    if row.state in (CampaignState.FINISHED, CampaignState.HELD):
        row.state, row.setbacks = CampaignState.ACTIVE, 0
    data_changed(row)
    db.exec(delete(CheckpointRow).where(col(CheckpointRow.campaign_id) == row.id))
    why = f" ({reason})" if reason else ""
    message = f"{row.name} is amended to version {version.version}{why}"
    db.note(row, "amended", f"{message}: {'; '.join(version.changes)}.", by=by)

    for plate in plates:
        convert_plate(db, plate, converting)
        # Wells that read zero or less were left out, and noise on a linear scale can take them.
        linear_now = old.noise.on_log_scale and not new.noise.on_log_scale
        if (linear_now or gains_time) and plate.round and plate.state == PlateState.DONE:
            checks.make_result(db, plate)
    _withdraw_unwanted(db, new, plates)
    checks.check_held(db, plates)
    return version


def _well_problems(
    db: Transaction, row: CampaignRow, new: Campaign, plates: Sequence[PlateRow], gains_time: bool
) -> Iterator[Problem]:
    """Where the new text cannot describe the wells that count, or those on their way to it."""
    observations = queries.observations(db, row.id)
    if gains_time:
        # The record knows when its own plates were dosed and read, so these will get their times.
        made = {plate.name for plate in plates if plate.round}
        observations = [
            well.model_copy(update={"time": 0.0}) if well.plate in made else well
            for well in observations
        ]
    under_way = {
        plate.name: queries.plan_of(db, plate).layout
        for plate in plates
        if plate.state not in CLOSED and plate.dosing_begun
    }
    for problem in unusable(new, {**by_plate(observations), **under_way}):
        mend = compose("leave that as it was, or ", Action.EXCLUDE, " those wells first")
        yield Problem(problem.place, compose(problem.message, "; ", mend))
    recorded = {"assay", *wells.lot_groups(dict.fromkeys(new.factors))}
    recorded.update(*(well.groups for well in observations))
    for column in new.variation.required_columns if new.variation and observations else ():
        if column not in recorded:
            message = f"the stored wells have no column {column!r}; group by another"
            yield Problem(place("variation", "effects"), message)


def _read_problems(
    db: Transaction, row: CampaignRow, new: Campaign, plates: Sequence[PlateRow]
) -> Iterator[Problem]:
    """Where the new text could not take the reads that are still to come."""
    for plate in plates if new.time is None else ():
        if plate.schedule_s and plate.state not in CLOSED:
            yield Problem(
                "time", f"{plate.name} is in the middle of a time course; keep this table"
            )
    simulated = texts.truth_campaign(db, row).readouts if row.truth else new.readouts
    if not set(new.readouts or [None]) <= set(simulated or [None]):
        gives = ", ".join(simulated) or "one unnamed signal"
        yield Problem("models", f"the simulated cells give only {gives}; keep to that")


def _unit_problems(
    row: CampaignRow, converting: Conversion, plates: Sequence[PlateRow], lab: Lab | None
) -> Iterator[Problem]:
    """Where a change of unit would alter the meaning of the lab file, or of a plate being dosed."""
    for name in (name for name, scale in converting.scales.items() if scale != 1):
        at, unit = place("factors", name, "unit"), queries.campaign_of(row).factors[name].unit
        if lab and name in lab.stocks and lab.stocks[name].unit is None:
            yield Problem(
                at,
                compose(
                    f"the lab file's stock of {name} has no unit, so it would be read in the new "
                    f'one; give it unit = "{unit}", and ',
                    Action.START,
                    " once before amending",
                ),
            )
        if lab and name in lab.reference.doses:
            yield Problem(
                at,
                compose(
                    f"the lab file's reference dose of {name} would be read in the new unit; "
                    "take it out and ",
                    Action.START,
                    " once, amend, and then put it back converted",
                ),
            )
        # A simulated bench keeps its own account of a plate's liquids, in one unit.
        for plate in (p for p in plates if row.truth and p.state not in CLOSED and not p.dosed_at):
            if plate.dosing_begun or plate.state == PlateState.DISPENSING:
                yield Problem(at, f"{plate.name} is being dosed; change the unit once that is done")


def _conversions(old: Campaign, new: Campaign, converting: Conversion) -> Iterator[str]:
    for name, scale in converting.scales.items():
        if name not in old.factors:
            yield f"the stored wells are taken to hold no {name}"
        elif scale != 1:
            yield (
                f"the stored doses of {name} are multiplied by {scale:g}, and its range and priors "
                f"are read as they are written, in {new.factors[name].unit}"
            )
    if new.time and not old.time:
        yield "the stored wells get the times that passed from their dosing to their read"
    if converting.time_scale != 1:
        yield f"the stored times are multiplied by {converting.time_scale:g}"


def _withdraw_unwanted(db: Transaction, new: Campaign, plates: Sequence[PlateRow]) -> None:
    """Undosed plates stay, since their cells may be seeded, unless the new text rules them out."""
    for plate in reversed(plates):
        if plate.state in CLOSED or plate.dosing_begun:
            continue
        rounds, used = evidence.committed(plates)
        if rounds > new.most_rounds or used > (new.budget.wells or used):
            withdraw(db, plate, "the amended budget has no room for it")
        elif unusable(new, {plate.name: queries.plan_of(db, plate).layout}):
            withdraw(db, plate, "the amended campaign does not describe its wells")
