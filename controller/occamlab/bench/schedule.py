"""When a plate is read, and what a lab must have to read a campaign's times and readouts."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from occamlab.bench.clock import spoken_s, spoken_times
from occamlab.campaign.schema import Campaign
from occamlab.data.readings.channels import ChannelNames, Channels, NoChannelError, find_channels
from occamlab.errors import Problem, place
from occamlab.lab import Lab
from occamlab.lab.schema import FOLDER, Assay
from occamlab_protocols.parts import minutes
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.transfers import DilutionPlan

# These handlers are given a whole plate at once, and do not report when each well was dosed.
_WORKLIST_DRIVERS = ("hand", "opentrons", "tecan", "echo")


@dataclass(frozen=True)
class Schedule:
    """A plate's planned reads, in seconds from the end of its dosing, numbered from zero."""

    times_s: Sequence[float]
    assay: Assay

    @cached_property
    def visits(self) -> list[range]:
        """The runs of reads that lie so close together that the plate stays in the reader."""
        gaps = enumerate(pairwise(self.times_s), start=1)
        starts = [n for n, (a, b) in gaps if b - a > 60 * self.assay.stay_in_reader_minutes]
        return [range(a, b) for a, b in pairwise([0, *starts, len(self.times_s)])]

    @property
    def starts_in_reader(self) -> bool:
        """Whether the first read is so soon that the plate goes from the deck to the reader."""
        return self.times_s[0] <= 60 * self.assay.stay_in_reader_minutes

    def visit(self, number: int) -> range:
        """Give the visit to the reader that holds this read; past the last read, the last visit."""
        return next((visit for visit in self.visits if number in visit), self.visits[-1])

    def nearest(self, time_s: float) -> int:
        """Give the number of the read that is planned nearest to a time."""
        after = min(bisect_left(self.times_s, time_s), len(self.times_s) - 1)
        return min(max(after - 1, 0), after, key=lambda n: abs(self.times_s[n] - time_s))

    def leeway_s(self, number: int) -> float:
        """Give how far from its time a read is on time: at most half the way to its neighbour."""
        around = self.times_s[max(number - 1, 0) : number + 2]
        return min(
            [60 * max(self.assay.late_minutes, 1), *((b - a) / 2 for a, b in pairwise(around))]
        )

    def between(self, start_s: float, end_s: float) -> range:
        """Give the reads that a run from one time to another holds; at least the nearest one."""
        first, last = self.nearest(start_s), self.nearest(end_s)
        first += self.times_s[first] < start_s - self.leeway_s(first) / 2
        last -= self.times_s[last] > end_s + self.leeway_s(last) / 2
        nearest = self.nearest(start_s)
        return range(first, last + 1) or range(nearest, nearest + 1)

    def spoken(self, numbers: Iterable[int] | None = None) -> str:
        """List the times of these reads, or of all, in words."""
        return spoken_times(self.times_s if numbers is None else (self.times_s[n] for n in numbers))


def lab_channels(readouts: Sequence[str], assay: Assay, channels: Sequence[str]) -> Channels:
    """Find the readouts' channels by the lab file's names. Raises ExportError if one has none."""
    names = ChannelNames(assay.channel, assay.reference_channel, assay.readouts)
    try:
        return find_channels(readouts, names, channels)
    except NoChannelError as error:
        raise ExportError(
            f"{error}; name its channel in the lab file, as in "
            f'[assay] readouts = {{ {error.readout} = "{channels[0]}" }}'
        ) from None


def read_problems(campaign: Campaign, lab: Lab) -> Iterator[Problem]:
    """List why the lab cannot read the campaign's times or its readouts."""
    if campaign.time and not campaign.time.reads:
        yield Problem(
            "reader",
            "the campaign does not say when its plates are read; give its [time] table the times "
            "since dosing, as in reads = [2, 5, 10, 20]",
        )
    if campaign.readouts and (channels := getattr(lab.reader.settings, "channels", None)):
        try:
            lab_channels(campaign.readouts, lab.assay, list(channels))
        except ExportError as error:
            yield Problem(place("assay", "readouts"), str(error))


def read_notes(campaign: Campaign, lab: Lab, plan: DilutionPlan) -> Iterator[str]:
    """Say when plates will be read, and warn if slow dosing would blur the times."""
    if not (clock := campaign.time):
        return
    schedule = Schedule([time * clock.unit_s for time in sorted(set(clock.reads))], lab.assay)
    some = f"{clock.choose} of these times, as its design chooses: " if clock.choose else ""
    yield (
        f"Each plate is read at {some}{schedule.spoken()} after dosing. It waits in the reader "
        f"where the next read is within {lab.assay.stay_in_reader_minutes:g} min."
    )
    if lab.reader.driver == FOLDER and campaign.readouts:
        named = (f"{n} in {lab.assay.readouts.get(n, n)!r}" for n in campaign.readouts)
        yield f"An export's channels are taken as: {', '.join(named)}; see [assay] readouts."
    dosing_s = 60 * minutes(plan, plan.cells_from)
    first_s = next((time_s for time_s in schedule.times_s if time_s), 0)
    if lab.handler.driver in _WORKLIST_DRIVERS and dosing_s > first_s / 10:
        yield (
            f"Dosing takes about {spoken_s(round(dosing_s, -1))}, which is long beside a read at "
            f"{spoken_s(first_s)}, since all of a worklist's wells are timed from its end. Dose "
            "more wells at a stroke, use fewer wells, or read later."
        )
