"""From a plate's stored reads to each well's values, by readout and time since its dose."""

from collections.abc import Iterable, Sequence
from statistics import fmean

from occamlab.bench.schedule import lab_channels
from occamlab.campaign.schema import Campaign
from occamlab.data.readings.channels import Channels
from occamlab.data.readings.values import ReadoutValues, readout_values
from occamlab.lab.schema import Assay
from occamlab.rounds import comparability, timetable
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import CorrectionKind, Mode
from occamlab.store.tables import CampaignRow, FolderRow, PlateRow, ReadRow
from occamlab_protocols.dose_times import head_starts_s
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.well_values import TimeCourses, WellValue


def channels_of(db: Transaction, read: ReadRow, campaign: Campaign, assay: Assay) -> Channels:
    """Find the channels that a read is judged by. Raises ExportError if they are not clear."""
    # The simulated reader has its own channels, whatever the lab's own reader calls its own.
    if db.get_one(FolderRow, 1).mode != Mode.REAL:
        assay = Assay()
    if read.channel or read.reference or read.readouts:
        chosen = {"channel": read.channel, "reference_channel": read.reference}
        assay = assay.model_copy(update=chosen | {"readouts": assay.readouts | read.readouts})
    wanted = [name for name in campaign.readouts if name in (read.readouts or [name])]
    if campaign.readouts and not wanted:
        return Channels({}, read.reference)
    return lab_channels(wanted, assay, [reading["channel"] for reading in read.readings])


def read_signals(
    db: Transaction, plate: PlateRow, read: ReadRow, wells: Sequence[str] | None = None
) -> ReadoutValues:
    """Give one read's values, timed from the end of the plate's dosing if the campaign has times.

    With ``wells``, exactly those are given, read or not. Raises ExportError if the read does not
    suit the campaign.
    """
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    assay = comparability.assay_in_force(db)
    readings = [Reading.model_validate(reading) for reading in read.readings]
    # A dry run's readings are not in the units of the lab's own reader.
    if db.get_one(FolderRow, 1).mode != Mode.DRY_RUN:
        readings = assay.within_range(readings)
    channels = channels_of(db, read, campaign, assay)
    if campaign.time is None:
        return readout_values(readings, channels, None, wells)
    began_s = timetable.start_s(plate, read)
    if read.first_read_s is None:
        stated = [c for c in queries.plate_corrections(db, plate) if c.kind == CorrectionKind.TIME]
        began_s += stated[-1].details["earlier_s"] if stated else 0
    if began_s < 0:
        raise ExportError(f"a read is timed before {plate.name} was dosed")
    return readout_values(readings, channels, round(began_s, 3), wells)


def joined(parts: Iterable[ReadoutValues]) -> ReadoutValues:
    """Put the values of several reads together, in the order given."""
    whole: ReadoutValues = {}
    for part in parts:
        for name, courses in part.items():
            for well, values in courses.items():
                whole.setdefault(name, {}).setdefault(well, []).extend(values)
    return whole


def levels(courses: TimeCourses) -> dict[str, WellValue]:
    """Sum up each well by its mean value, which is censored if most of its reads are."""
    found = {}
    for well, course in courses.items():
        values = [read.value for read in course if read.value is not None]
        censored = 2 * sum(read.censored for read in course) > len(values)
        found[well] = WellValue(fmean(values), censored) if values else course[0]
    return found


def dosing_head_starts_s(db: Transaction, plate: PlateRow) -> dict[str, float]:
    """Give, by well, how long before the end of the plate's dosing it got its dose."""
    ends = {
        index: step.finished_at
        for step in queries.steps(db, plate)
        for index in step.transfers
        if step.finished_at
    }
    return head_starts_s(queries.plan_of(db, plate), ends)
