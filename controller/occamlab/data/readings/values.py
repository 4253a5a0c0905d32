"""Each well's values by readout and time since dosing, and the observations that they make."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.readings.channels import Channels
from occamlab.data.readings.times import first_time_s, is_kinetic
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.well_values import TimeCourses, WellValue, endpoints, time_courses

# By readout, which is None where a campaign names none.
ReadoutValues = dict[str | None, TimeCourses]


def readout_values(
    readings: Sequence[Reading],
    channels: Channels,
    first_read_s: float | None,
    wells: Sequence[str] | None = None,
) -> ReadoutValues:
    """Give one plate's values by readout and by well, each with its time since dosing.

    ``first_read_s`` is the time from dosing to the plate's first read in any channel. It is None
    for an endpoint that needs no time, and a kinetic run is then refused. With ``wells``, exactly
    those are given, read or not.
    """
    found = time_courses(readings, channels.by_readout.values(), channels.reference, wells=wells)
    origin_s, kinetic = first_time_s(readings), is_kinetic(readings)

    def timed(courses: TimeCourses, channel: str) -> TimeCourses:
        if first_read_s is None:
            return {well: [value] for well, value in endpoints(courses).items()}
        reads = (read for course in courses.values() for read in course)
        if kinetic and any(read.time_s is None and read.value is not None for read in reads):
            raise ExportError(
                f"the channel {channel!r} has no times, and the others have; export it in a file "
                "of its own"
            )
        return {
            well: [replace(read, time_s=first_read_s + _since_s(origin_s, read)) for read in course]
            for well, course in courses.items()
        }

    return {name: timed(found[channel], channel) for name, channel in channels.by_readout.items()}


def _since_s(origin_s: float, read: WellValue) -> float:
    return 0.0 if read.time_s is None else read.time_s - origin_s


def observation_of(
    read: WellValue, campaign: Campaign, head_start_s: float = 0.0, **fields: Any
) -> Observation:
    """Make an observation of one of ``readout_values``, in the campaign's unit of time.

    The well got its dose ``head_start_s`` before the plate's dosing ended. ``fields`` say where it
    is and what it holds.
    """
    assert read.value is not None, "a read without a value is left out"
    if campaign.time and read.time_s is not None:
        # Sums of seconds leave rounding errors, which would split one read into several times.
        fields["time"] = round(read.time_s + head_start_s, 6) / campaign.time.unit_s
    return Observation(**fields, value=read.value, censored=read.censored)
