"""From the times that a plate reader gives to times since dosing."""

from occamlab.campaign.schema import Campaign
from occamlab_drivers.exports import Export
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.well_values import WellValue


class Timing:
    """Gives the reads of one plate their times since dosing, in the campaign's unit.

    ``first_read_s`` is the time from dosing to the plate's first read in any channel. Without it,
    the instrument's own times are taken as they stand. ``interval_s`` is the time between reads
    that only have numbers. What was assumed gathers in ``notes``.
    """

    def __init__(
        self,
        plate: Export,
        campaign: Campaign,
        first_read_s: float | None,
        interval_s: float | None,
    ) -> None:
        self.notes: dict[str, None] = {}
        self._time, self._first_read_s, self._interval_s = campaign.time, first_read_s, interval_s
        readings = [
            reading for block in plate.blocks if block.kinetic for reading in block.readings
        ]
        self._start_s = min((r.time_s for r in readings if r.time_s is not None), default=None)
        self._first_repeat = min((r.repeat or 0 for r in readings), default=0)
        if self._time is None and (first_read_s, interval_s) != (None, None):
            raise ExportError("the campaign has no [time]; drop --first-read and --interval")
        if interval_s is not None and (self._start_s is not None or not readings):
            raise ExportError("--interval is for reads without times; leave it out")

    def of(self, read: WellValue, mapped: float | None) -> float | None:
        """Return a read's time. ``mapped`` is the time that the map gives the well, if any."""
        kinetic = read.repeat is not None
        if self._time is None:
            if kinetic:
                raise ExportError(
                    "this is a kinetic run, and the campaign has no [time]; add that table to the "
                    "campaign, or choose one read with --at"
                )
            return None
        if mapped is not None:
            if kinetic or self._first_read_s is not None:
                other = "the export" if kinetic else "--first-read"
                raise ExportError(f"both the map and {other} give times; take them out of the map")
            return mapped
        return float(f"{self._seconds(read) / self._time.unit_s:.12g}")

    def _seconds(self, read: WellValue) -> float:
        if read.repeat is None:
            if self._first_read_s is None or self._start_s is not None:
                raise ExportError(
                    "the read has no time, and the campaign needs one; give the map a `time` "
                    "column, or the time from dosing to an endpoint read with --first-read"
                )
            return self._first_read_s
        if read.time_s is not None and self._start_s is not None:
            start_s, since_start_s = self._start_s, read.time_s - self._start_s
        elif self._interval_s is not None:
            start_s, since_start_s = 0, (read.repeat - self._first_repeat) * self._interval_s
        else:
            raise ExportError(
                "the reads have numbers but no times; give the time between them with --interval"
            )
        if self._first_read_s is not None:
            return self._first_read_s + since_start_s
        if start_s < 0:
            raise ExportError("the times start below 0; give that of the first with --first-read")
        note = (
            f"the first read is taken as {start_s:g} s after dosing; correct it with --first-read"
        )
        self.notes[note] = None
        return start_s + since_start_s
