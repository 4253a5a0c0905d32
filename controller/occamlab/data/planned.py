"""The measurements that a campaign plans to take of each well."""

from collections.abc import Iterable, Sequence

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Measurement
from occamlab_protocols.conditions import Condition


def planned_measurements(
    campaign: Campaign, conditions: Iterable[Condition], times: Sequence[float] | None = None
) -> list[Measurement]:
    """One measurement for each condition, read and readout, with the readout changing fastest.

    The reads are at ``times``, or else at the ``reads`` of the campaign's ``[time]``. A campaign
    with neither reads nor named readouts gives one measurement for each condition. Where a
    condition is itself a measurement, its plate, well, routes and groups are kept.
    """
    if times is None:
        times = campaign.time.reads if campaign.time else ()
    reads: list[float | None] = [*times] or [None]
    readouts: list[str | None] = [*campaign.readouts] or [None]
    wells = (
        Measurement(**{key: value for key, value in condition if key in Measurement.model_fields})
        for condition in conditions
    )
    return [
        well.model_copy(update={"time": time, "readout": readout})
        for well in wells
        for time in reads
        for readout in readouts
    ]
