"""From a plate's raw readings to observations that count, by way of its checks.

The daemon checks each plate as it is read, and a correction checks it again at once.
"""

from collections.abc import Iterable, Sequence

from occamlab.data.observations import Observation
from occamlab.lab.schema import Assay
from occamlab.rounds import likeness
from occamlab.rounds.transitions import data_changed, enter, hold
from occamlab.store import queries, wells
from occamlab.store.database import Transaction
from occamlab.store.states import CorrectionKind, Mode, PlateState
from occamlab.store.tables import CampaignRow, FolderRow, LabRow, PlateRow, ReadRow, ResultRow
from occamlab_drivers.exports import ExportError, WellValue, well_signals
from occamlab_drivers.exports.names import match_name
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.mixups import Mixup, find_mixup
from occamlab_protocols.qc import QcSettings, check_plate
from occamlab_protocols.readings import Reading

KEPT, POOLED = "kept though it failed its checks", "pooled though it is unlike earlier plates"
# A wrong file is nearly always a recent one.
_PLATES_COMPARED = 40


def check(db: Transaction, plate: PlateRow) -> None:
    """Make the plate's observations afresh, and then count the plate or hold it for a person."""
    if plate.state == PlateState.DONE:
        data_changed(db.get_one(CampaignRow, plate.campaign_id))
    plate.flags = [flag for flag in plate.flags if not flag.startswith((KEPT, POOLED))]
    if reasons := make_result(db, plate):
        hold(db, plate, PlateState.FAILED_QC, " ".join(reasons).rstrip("."))
    else:
        accept(db, plate, f"{plate.name} passes its checks.")


def accept(db: Transaction, plate: PlateRow, message: str) -> None:
    """Count a plate whose readings are sound, unless it is unlike the plates before it."""
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    for other in queries.plates(db, plate.campaign_id):
        if other.state == PlateState.DONE and other.round and not other.assay:
            _complete_old_record(db, other)
    if difference := likeness.unlike(db, plate, campaign):
        hold(db, plate, PlateState.UNLIKE, difference)
    else:
        count(db, plate, message)


def count(db: Transaction, plate: PlateRow, message: str) -> None:
    """Finish a plate, so that its wells enter the evidence."""
    row = db.get_one(CampaignRow, plate.campaign_id)
    row.data_version, row.setbacks = row.data_version + 1, 0
    plate.counted_version = plate.counted_version or row.data_version
    plate.due_at, plate.trouble = None, ""
    # A later change of the lab file must not change which channel this plate is judged by.
    for read in queries.reads(db, plate) if "channel" in plate.assay else ():
        read.channel, read.reference = plate.assay["channel"], plate.assay["reference_channel"]
    enter(db, plate, PlateState.DONE, message)


def make_result(db: Transaction, plate: PlateRow) -> list[str]:
    """Store the observations that the plate's read gives. Returns the reasons to doubt them."""
    lab, read = queries.last_lab(db), queries.last_read(db, plate)
    assert lab and read, "a plate is checked only once it is read"
    if not plate.assay:
        likeness.record_dosing(db, plate, db.get_one(LabRow, plate.lab_id or lab.id))
    layout, left_out = _as_dosed(db, plate)
    readings = [Reading.model_validate(reading) for reading in read.readings]
    try:
        # A dry run's readings are not in the units of the lab's own reader.
        if db.get_one(FolderRow, 1).mode != Mode.DRY_RUN:
            readings = likeness.assay_of(lab).within_range(readings)
        channels = _channels(db, read, likeness.assay_of(lab))
        signals = well_signals(readings, *channels, wells=[placed.well for placed in layout.wells])
    except ExportError as error:
        db.merge(ResultRow(plate_id=plate.id, observations=[], left_out={}, qc=None, mixup=None))
        return [f"{error}; set the channel under [assay] in the lab file, and restart"]
    likeness.record_reading(plate, lab, *channels)
    report = check_plate(
        layout,
        {well: signal.value for well, signal in signals.items()},
        QcSettings.model_validate(lab.settings.get("qc", {})),
        saturated=[well for well, signal in signals.items() if signal.censored],
    )
    mixup = mixup_in(db, plate, layout, well_signals(readings, *channels).items())
    observations, reasons = _observations(db, plate, signals, left_out)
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


def mixup_in(
    db: Transaction, plate: PlateRow, layout: Layout, signals: Iterable[tuple[str, WellValue]]
) -> Mixup | None:
    """Whether these signals look like another plate's, or like this one's turned or shifted."""
    others = queries.dosed_layouts(db, _PLATES_COMPARED)
    others.pop(plate.name, None)
    values = {well: signal.value for well, signal in signals if signal.value is not None}
    return find_mixup(layout, values, others)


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


def _channels(db: Transaction, read: ReadRow, assay: Assay) -> tuple[str, str | None]:
    """The read's own names for the signal's channel, and for any channel that it is divided by."""
    # The simulated reader has one channel, whatever the lab's own reader calls its own.
    chosen = read.channel or read.reference or db.get_one(FolderRow, 1).mode != Mode.REAL
    above, below = (
        (read.channel, read.reference) if chosen else (assay.channel, assay.reference_channel)
    )
    names = list(dict.fromkeys(reading["channel"] for reading in read.readings))
    below = below and match_name(below, names, "channel")
    rest = [name for name in names if name != below]
    return match_name(above, rest if rest and above is None else names, "channel"), below


def _observations(
    db: Transaction, plate: PlateRow, signals: dict[str, WellValue], left_out: dict[str, str]
) -> tuple[list[Observation], list[str]]:
    """The wells that give a usable value, and any doubts. The others are added to ``left_out``."""
    plan = queries.plan_of(db, plate)
    noise = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id)).noise
    observations, not_positive = [], []
    for placed in (placed for placed in plan.layout.wells if placed.well in signals):
        well, signal = placed.well, signals[placed.well]
        if signal.value is None:
            left_out[well] = signal.reason
        elif noise.on_log_scale and signal.value <= 0:
            left_out[well] = f"reads {signal.value:g}, which {noise.kind} noise cannot give"
            not_positive.append(well)
        else:
            observations.append(
                Observation(
                    doses=dict.fromkeys(placed.condition.doses, 0.0) | plan.reached.get(well, {}),
                    cell_line=placed.condition.cell_line,
                    value=signal.value,
                    censored=signal.censored,
                    plate=plate.name,
                    well=well,
                    round=plate.round,
                    routes=plan.routes.get(well, {}),
                )
            )
    reasons = [] if observations else ["No well gives a value."]
    if not_positive:
        reasons.append(
            f"Zero or less was read in {' '.join(not_positive)}, and {noise.kind} noise takes the "
            "log of every value. Most often a blank was subtracted: `ingest` the raw values. If "
            'the signal can truly be negative, `amend` the campaign to kind = "normal". Keeping '
            "the plate leaves those wells out, which biases low signals upwards."
        )
    return observations, reasons


def _complete_old_record(db: Transaction, plate: PlateRow) -> None:
    """A plate stored without its assay settings has those of the lab file it was planned for."""
    lab, read = db.get_one(LabRow, plate.lab_id), queries.last_read(db, plate)
    assert read is not None
    likeness.record_dosing(db, plate, lab)
    try:
        likeness.record_reading(plate, lab, *_channels(db, read, likeness.assay_of(lab)))
    except ExportError:
        # Its channel was named only after the plate was read.
        latest = queries.last_lab(db) or lab
        assay = likeness.assay_of(latest)
        likeness.record_reading(plate, lab, assay.channel or "", assay.reference_channel)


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
