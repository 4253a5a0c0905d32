"""From a plate's raw readings to observations, by way of its quality checks."""

from occamlab.data.observations import Observation
from occamlab.rounds.context import StepContext
from occamlab.rounds.stages.dispensing import incomplete_wells
from occamlab.rounds.stages.reading import read_again
from occamlab.store import queries
from occamlab.store.queries import campaign_of
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow, ResultRow
from occamlab_drivers.exports import ExportError, Signal, well_signals
from occamlab_protocols.qc import check_plate
from occamlab_protocols.readings import Reading


def checking(context: StepContext, plate: PlateRow) -> None:
    plan, noise = queries.plan_of(context.db, plate), campaign_of(context.campaign).noise
    left_out = dict.fromkeys(sorted(incomplete_wells(context, plate)), "was not fully dosed")
    wells = tuple(placed for placed in plan.layout.wells if placed.well not in left_out)
    try:
        signals = _signals(context, plate, [placed.well for placed in wells])
    except ExportError as error:
        context.db.merge(ResultRow(plate_id=plate.id, observations=[], left_out={}, qc=None))
        mend = "set `channel` under [assay] in the lab file, and restart"
        context.hold(plate, PlateState.FAILED_QC, f"{error}; {mend}")
        return
    report = check_plate(
        plan.layout.model_copy(update={"wells": wells}),
        {well: signal.value for well, signal in signals.items()},
        context.lab.qc,
        saturated=[well for well, signal in signals.items() if signal.censored],
    )
    observations, not_positive = [], []
    for placed in wells:
        well, signal = placed.well, signals[placed.well]
        if signal.value is None:
            left_out[well] = signal.reason
        elif noise.on_log_scale and signal.value <= 0:
            left_out[well] = f"reads {signal.value:g}, which {noise.kind} noise cannot give"
            not_positive.append(well)
        else:
            observation = Observation(
                doses=dict.fromkeys(placed.condition.doses, 0.0) | plan.reached.get(well, {}),
                cell_line=placed.condition.cell_line,
                value=signal.value,
                censored=signal.censored,
                plate=plate.name,
                well=well,
                round=plate.round,
                routes=plan.routes.get(well, {}),
            )
            observations.append(observation.model_dump(mode="json"))
    qc = report.model_dump(mode="json")
    context.db.merge(
        ResultRow(plate_id=plate.id, observations=observations, left_out=left_out, qc=qc)
    )
    _list_wells(context, plate, left_out, report.flags)

    reasons = list(report.reasons)
    if not_positive:
        reasons.append(
            f"Zero or less was read in {' '.join(not_positive)}, and {noise.kind} noise takes the "
            "log of every value. Most often a blank was subtracted: `ingest` the raw values. If "
            'the signal can truly be negative, start a campaign with kind = "normal". Keeping '
            "the plate leaves those wells out, which biases low signals upwards."
        )
    if not observations:
        reasons.append("No well gives a value.")
    if reasons:
        context.hold(plate, PlateState.FAILED_QC, " ".join(reasons).rstrip("."))
    else:
        _count(context, plate, f"{plate.name} passes its checks.")


def failed_qc(context: StepContext, plate: PlateRow) -> None:
    task = context.ask(
        plate,
        TaskKind.QC,
        lambda: (
            f"{plate.name} fails its checks. {plate.trouble}. `status --plate {plate.name}` shows "
            "its wells. Keep it (`exclude` any bad wells first), discard it, or retry the read."
        ),
        ("keep", "discard", "retry"),
    )
    if task is None:
        return
    if task.answer == "retry":
        read_again(context, plate)
    elif task.answer == "keep" and context.db.get_one(ResultRow, plate.id).observations:
        plate.flags = [*plate.flags, f"kept though it failed its checks: {plate.trouble}"]
        _count(context, plate, f"{plate.name} is kept.")
    else:
        context.discard(plate, f"it failed its checks ({plate.trouble})")


def _signals(context: StepContext, plate: PlateRow, wells: list[str]) -> dict[str, Signal]:
    read, assay = queries.last_read(context.db, plate), context.lab.assay
    assert read is not None, "a plate is checked only once it is read"
    # The simulated reader has one channel, whatever the lab's own reader calls its own.
    chosen = read.channel is not None or not context.bench.real
    channels = (
        (read.channel, read.reference) if chosen else (assay.channel, assay.reference_channel)
    )
    return well_signals(map(Reading.model_validate, read.readings), *channels, wells=wells)


def _list_wells(
    context: StepContext, plate: PlateRow, left_out: dict[str, str], flags: dict[str, str]
) -> None:
    fates = {"saturated": "saturated, so counted as a lower bound", "outlier": "outlying, but kept"}
    groups: dict[str, list[str]] = {}
    for well, reason in left_out.items():
        groups.setdefault(f"left out ({reason})", []).append(well)
    for well, flag in flags.items():
        if flag in fates and well not in left_out:
            groups.setdefault(fates[flag], []).append(well)
    for fate, wells in groups.items():
        context.db.note(plate, "wells", f"{plate.name}, {fate}: {' '.join(wells)}.")


def _count(context: StepContext, plate: PlateRow, message: str) -> None:
    plate.due_at = None
    context.campaign.data_version += 1
    context.campaign.setbacks = 0
    context.move(plate, PlateState.DONE, message)
