"""From a plate's raw readings to observations that count, by way of its checks.

The daemon checks each plate as it is read, and a correction checks it again at once.
"""

from collections.abc import Sequence
from contextlib import suppress

from occamlab.data.observations import Observation
from occamlab.data.readings.values import ReadoutValues, observation_of
from occamlab.rounds import comparability, timetable
from occamlab.rounds.ingest import signals
from occamlab.rounds.transitions import data_changed, enter, hold
from occamlab.store import queries, wells
from occamlab.store.database import Transaction
from occamlab.store.states import CorrectionKind, PlateState
from occamlab.store.tables import CampaignRow, LabRow, PlateRow, ReadRow, ResultRow
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.messages import Action, compose, join
from occamlab_protocols.mixups import Mixup, find_mixup, rules_out
from occamlab_protocols.qc import QcReport, QcSettings, check_plate, combine_reports
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.well_values import TimeCourses

KEPT, POOLED = "kept though it failed its checks", "pooled though it is unlike earlier plates"
# A wrong file is nearly always a recent one.
_PLATES_COMPARED = 40


def check(db: Transaction, plate: PlateRow) -> None:
    """Make the plate's observations afresh, and then count the plate or hold it for a person."""
    if plate.state == PlateState.DONE:
        data_changed(db.get_one(CampaignRow, plate.campaign_id))
    plate.flags = [flag for flag in plate.flags if not flag.startswith((KEPT, POOLED))]
    if reasons := make_result(db, plate):
        hold(db, plate, PlateState.FAILED_QC, join(" ", reasons).removesuffix("."))
    else:
        accept(db, plate, f"{plate.name} passes its checks.")


def accept(db: Transaction, plate: PlateRow, message: str) -> None:
    """Count a plate whose readings are sound, unless it is unlike the plates before it."""
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    for other in queries.plates(db, plate.campaign_id):
        if other.state == PlateState.DONE and other.round and not other.assay:
            _complete_old_record(db, other)
    # A later change of the lab file must not change which channels this plate is judged by.
    for read in queries.reads(db, plate):
        with suppress(ExportError):
            found = signals.channels_of(db, read, campaign, comparability.assay_in_force(db))
            read.channel, read.reference = found.by_readout.get(None), found.reference
            read.readouts = read.readouts | found.named
    if difference := comparability.unlike(db, plate, campaign):
        hold(db, plate, PlateState.UNLIKE, difference)
    else:
        count(db, plate, message)


def count(db: Transaction, plate: PlateRow, message: str) -> None:
    """Finish a plate, so that its wells enter the evidence."""
    row = db.get_one(CampaignRow, plate.campaign_id)
    row.data_version, row.setbacks = row.data_version + 1, 0
    plate.counted_version = plate.counted_version or row.data_version
    plate.due_at, plate.trouble = None, ""
    enter(db, plate, PlateState.DONE, message)


def make_result(db: Transaction, plate: PlateRow) -> list[str]:
    """Store the observations that the plate's reads give. Returns the reasons to doubt them.

    A time course is checked by each well's mean over its reads, one readout at a time.
    """
    lab, reads = queries.last_lab(db), queries.reads(db, plate)
    assert lab and reads, "a plate is checked only once it is read"
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    if not plate.assay:
        comparability.record_dosing(db, plate, db.get_one(LabRow, plate.lab_id or lab.id))
    layout, left_out = _as_dosed(db, plate)
    used = [placed.well for placed in layout.wells]
    try:
        for read in reversed(reads):
            found = signals.channels_of(db, read, campaign, comparability.assay_of(lab))
            comparability.record_reading(plate, lab, found.by_readout, found.reference)
        values = signals.joined(signals.read_signals(db, plate, read, used) for read in reads)
        if not values:
            raise ExportError("It was read in none of the campaign's readouts")
    except ExportError as error:
        db.merge(ResultRow(plate_id=plate.id, observations=[], left_out={}, qc=None, mixup=None))
        mend = "; set the channel under [assay] in the lab file, and restart"
        return [compose(error, mend * (not campaign.readouts and "channel" in str(error)))]
    settings = QcSettings.model_validate(lab.settings.get("qc", {}))
    report = combine_reports(
        {n: _checked(layout, courses, settings) for n, courses in values.items()}
    )
    mixup = mixup_in(db, plate, layout, reads)
    observations, reasons = _observations(db, plate, values, left_out)
    db.merge(
        ResultRow(
            plate_id=plate.id,
            observations=[well.model_dump(mode="json") for well in observations],
            left_out=left_out,
            qc=report.model_dump(mode="json"),
            mixup=mixup.model_dump(mode="json") if mixup else None,
        )
    )
    _list_wells(db, plate, left_out, report.flags)
    # A mix-up makes every other check fail, for the wrong reason.
    return [str(mixup)] if mixup else [*report.reasons, *reasons]


def _checked(layout: Layout, courses: TimeCourses, settings: QcSettings) -> QcReport:
    levels = signals.levels(courses)
    saturated = [well for well, level in levels.items() if level.censored]
    return check_plate(layout, {w: level.value for w, level in levels.items()}, settings, saturated)


def mixup_in(
    db: Transaction, plate: PlateRow, layout: Layout, reads: Sequence[ReadRow]
) -> Mixup | None:
    """Whether these reads look like another plate's, or like this one's turned or shifted.

    Each file, and each of the plate's visits to a connected reader, is judged on its own.
    """
    others, schedule = queries.dosed_layouts(db, _PLATES_COMPARED), timetable.schedule_of(db, plate)
    others.pop(plate.name, None)
    parts: dict[tuple[str, range], list[ReadRow]] = {}
    for read in reads:
        parts.setdefault((read.source, schedule.visit(read.number)), []).append(read)
    patterns = [_patterns(db, plate, part) for part in parts.values()]
    found = (find_mixup(layout, values, others) for by_readout in patterns for values in by_readout)
    if (mixup := next(filter(None, found), None)) is None:
        return None
    alike = [
        read
        for part, by_readout in zip(parts.values(), patterns, strict=True)
        if len(parts) == 1
        or not any(rules_out(layout, values, mixup, others) for values in by_readout)
        for read in part
    ]
    numbers = () if len(alike) == len(reads) else sorted({read.number + 1 for read in alike})
    return mixup.model_copy(update={"reads": tuple(numbers)}) if alike else None


def _patterns(db: Transaction, plate: PlateRow, reads: Sequence[ReadRow]) -> list[dict[str, float]]:
    """For each readout, the mean of every well that was read, used or not."""
    whole = signals.joined(signals.read_signals(db, plate, read) for read in reads)
    return [
        {
            well: level.value
            for well, level in signals.levels(courses).items()
            if level.value is not None
        }
        for courses in whole.values()
    ]


def _as_dosed(db: Transaction, plate: PlateRow) -> tuple[Layout, dict[str, str]]:
    """The layout with the doses that people have stated, less the wells of unknown dose."""
    layout = queries.plan_of(db, plate).layout
    stated = [c for c in queries.plate_corrections(db, plate) if c.kind == CorrectionKind.DOSE]
    known = {c.details["well"] for c in stated}
    unknown = sorted(queries.incomplete_wells(db, plate) - known)

    def restated(placed: PlacedWell) -> PlacedWell:
        well = wells.corrected({"well": placed.well, **dict(placed.condition)}, stated)
        condition = Condition(doses=well["doses"], cell_line=well["cell_line"])
        return PlacedWell(well=placed.well, role="sample", condition=condition)

    dosed = tuple(
        restated(p) if p.well in known else p for p in layout.wells if p.well not in unknown
    )
    return layout.model_copy(update={"wells": dosed}), dict.fromkeys(unknown, "was not fully dosed")


def _observations(
    db: Transaction, plate: PlateRow, values: ReadoutValues, left_out: dict[str, str]
) -> tuple[list[Observation], list[str]]:
    """The usable values, and any doubts. A well that has others is added to ``left_out``."""
    plan = queries.plan_of(db, plate)
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    noise = campaign.noise
    head_starts_s = signals.dosing_head_starts_s(db, plate) if campaign.time else {}
    observations: list[Observation] = []
    not_positive: dict[str, None] = {}
    for placed in plan.layout.wells:
        well, faults = placed.well, []
        reads = [(name, read) for name, courses in values.items() for read in courses.get(well, ())]
        for readout, read in sorted(reads, key=lambda pair: pair[1].time_s or 0):
            if read.value is None:
                faults.append(read.reason)
            elif noise.on_log_scale and read.value <= 0:
                faults.append(f"reads {read.value:g}, which {noise.kind} noise cannot give")
                not_positive[well] = None
            else:
                observations.append(
                    observation_of(
                        read,
                        campaign,
                        round(head_starts_s.get(well, 0), 3),
                        doses=dict.fromkeys(placed.condition.doses, 0.0)
                        | plan.reached.get(well, {}),
                        cell_line=placed.condition.cell_line,
                        plate=plate.name,
                        well=well,
                        round=plate.round,
                        routes=plan.routes.get(well, {}),
                        readout=readout,
                    )
                )
        if faults:
            some = f"in {len(faults)} of its {len(reads)} readings: " * (len(faults) < len(reads))
            left_out[well] = some + faults[0]
    reasons = [] if observations else ["No well gives a value."]
    if not_positive:
        reasons.append(
            compose(
                f"Zero or less was read in {' '.join(not_positive)}, and {noise.kind} noise takes "
                "the log of every value. Most often a blank was subtracted: ",
                Action.INGEST,
                " the raw values. If the signal can truly be negative, ",
                Action.AMEND,
                ' the campaign to kind = "normal". Keeping the plate leaves those wells out, which '
                "biases low signals upwards.",
            )
        )
    return observations, reasons


def _complete_old_record(db: Transaction, plate: PlateRow) -> None:
    """A plate stored without its assay settings has those of the lab file it was planned for."""
    lab, (read, *_) = db.get_one(LabRow, plate.lab_id), queries.reads(db, plate)
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    comparability.record_dosing(db, plate, lab)
    try:
        found = signals.channels_of(db, read, campaign, comparability.assay_of(lab))
        comparability.record_reading(plate, lab, found.by_readout, found.reference)
    except ExportError:
        # Its channel was named only after the plate was read.
        assay = comparability.assay_in_force(db)
        comparability.record_reading(
            plate, lab, {None: assay.channel or ""}, assay.reference_channel
        )


def _list_wells(
    db: Transaction, plate: PlateRow, left_out: dict[str, str], flags: dict[str, str]
) -> None:
    fates = {"saturated": "saturated, so counted as a lower bound", "outlier": "outlying, but kept"}
    groups: dict[str, list[str]] = {}
    for well, reason in left_out.items():
        groups.setdefault(f"left out ({reason})", []).append(well)
    for well, flag in flags.items():
        if flag in fates and well not in left_out:
            groups.setdefault(fates[flag], []).append(well)
    for fate, names in groups.items():
        db.note(plate, "wells", f"{plate.name}, {fate}: {' '.join(names)}.")


def check_held(db: Transaction, plates: Sequence[PlateRow]) -> None:
    """Check again the plates that their checks hold, unless a person has already answered."""
    for plate in plates:
        task = queries.open_task(db, plate)
        if task and task.answer:
            continue
        if plate.state == PlateState.FAILED_QC:
            check(db, plate)
        elif plate.state == PlateState.UNLIKE:
            accept(db, plate, f"{plate.name} is counted.")
