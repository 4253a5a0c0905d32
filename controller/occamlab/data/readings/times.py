"""The times of a plate's reads on the instrument's own clock."""

from collections.abc import Iterable, Sequence

from occamlab.campaign.schema import Campaign
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError


def check_time_options(
    campaign: Campaign, first_read_s: float | None, interval_s: float | None
) -> None:
    """Raise ExportError if times are stated for a campaign that has none."""
    if campaign.time is None and (first_read_s, interval_s) != (None, None):
        both = compose(Action.FIRST_READ, " and ", Action.INTERVAL)
        raise ExportError(compose("the campaign has no [time]; leave out ", both))


def is_kinetic(readings: Iterable[Reading]) -> bool:
    """Tell whether the readings hold a kinetic run, in which each read has a number."""
    return any(reading.repeat is not None for reading in readings)


def first_time_s(readings: Iterable[Reading]) -> float:
    """Give the instrument's time of the first read in any channel, or zero if it gives none."""
    return min((r.time_s for r in readings if r.time_s is not None), default=0.0)


def with_times(
    readings: Sequence[Reading], interval_s: float | None, planned_s: Sequence[float] = ()
) -> Sequence[Reading]:
    """Give times, from zero, to a run whose reads have only numbers. Other readings are returned.

    The reads lie ``interval_s`` apart, or else as in ``planned_s`` if that has as many. Raises
    ExportError if neither settles it, or if an interval is given that is not needed.
    """
    cycles = sorted({reading.repeat for reading in readings if reading.repeat is not None})
    if not cycles or any(reading.time_s is not None for reading in readings):
        if interval_s is not None:
            raise ExportError(compose(Action.INTERVAL, " is for reads without times; leave it out"))
        return readings
    if interval_s is not None:
        times_s = {cycle: (cycle - cycles[0]) * interval_s for cycle in cycles}
    elif len(planned_s) == len(cycles):
        times_s = {cycle: at - planned_s[0] for cycle, at in zip(cycles, planned_s, strict=True)}
    else:
        planned = f", and {len(planned_s)} were planned" if planned_s else ""
        cause = f"its {len(cycles)} reads have numbers but no times{planned}"
        raise ExportError(compose(cause, "; give the time between them with ", Action.INTERVAL))
    return [
        r if r.repeat is None else r.model_copy(update={"time_s": float(times_s[r.repeat])})
        for r in readings
    ]
