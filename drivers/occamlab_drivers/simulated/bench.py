"""Simulated instruments. The cells respond to what landed in their well."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from occamlab_drivers.interfaces import Clock, InstrumentError
from occamlab_drivers.plan_checks import check_tips
from occamlab_drivers.simulated.cells import Cells, Respond, Sample, Truth, cells_on
from occamlab_drivers.simulated.clock import VirtualClock
from occamlab_drivers.simulated.draws import keyed_random
from occamlab_drivers.simulated.liquids import VEHICLE, TransferReplay
from occamlab_drivers.simulated.record import Record
from occamlab_drivers.simulated.settings import BenchSettings
from occamlab_drivers.simulated.variation import expected_readings
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout
from occamlab_protocols.parts import stroke_seconds
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.readings import Reading
from occamlab_protocols.transfers import DilutionPlan, Transfer


class SimulatedBench:
    """A simulated ``handler``, ``incubator``, ``reader`` and ``clock`` that work together.

    ``respond`` says what the cells do. With a ``folder``, the bench's state outlives the process.
    """

    def __init__(
        self,
        respond: Truth | Respond,
        settings: BenchSettings,
        seed: int,
        folder: Path | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._respond, self._settings, self._seed = respond, settings, seed
        self._random = partial(keyed_random, seed)
        self._record = Record(folder)
        self.clock = clock or VirtualClock(file=folder / "clock.txt" if folder else None)
        self.handler = _Handler(self._record, self.clock, settings.transfer_seconds)
        self.incubator = _Incubator(self._record.folder)
        self.reader = _Reader(self._read)

    def executed(self, plate: str) -> list[Transfer]:
        """List every transfer made for the plate, in order, repeats included."""
        return [plan.transfers[i] for plan, done in self._record.runs(plate) for i in done]

    def contents(self, plate: str, layout: Layout) -> list[Condition]:
        """Give what each well of the layout really holds."""
        samples = self._samples(plate, layout)[0]
        return [Condition(doses=held.doses, cell_line=held.cell_line) for held in samples]

    def _samples(self, plate: str, layout: Layout) -> tuple[list[Sample], list[float]]:
        """Each well's doses and the time since it got them, and its share of vehicle."""
        now, ends = self.clock.now(), self._record.times(plate) or [None]
        liquids = TransferReplay(plate, self._record.runs(plate), self._settings, self._seed)
        samples, vehicle = [], []
        for placed in layout.wells:
            doses = dict.fromkeys(placed.condition.doses, 0.0) | liquids.held(placed.well)
            vehicle.append(doses.pop(VEHICLE, 0.0))
            # A well that got no factor is timed from the plate's last transfer.
            dosed_at = ends[liquids.dosed_by.get(placed.well, -1)] or now
            time_s = max((now - dosed_at).total_seconds(), 0.0)
            samples.append(Sample(doses=doses, cell_line=placed.condition.cell_line, time_s=time_s))
        return samples, vehicle

    def _read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        (samples, vehicle), cells = self._samples(plate, layout), cells_on(plate, self._respond)
        readouts: tuple[str | None, ...] = cells.readouts or (None,)
        readings: list[Reading] = []
        for readout in readouts:
            in_readout = [held.model_copy(update={"readout": readout}) for held in samples]
            readings += self._read_channel(plate, layout, cells, in_readout, vehicle)
        return tuple(readings)

    def _read_channel(
        self,
        plate: str,
        layout: Layout,
        cells: Cells,
        samples: Sequence[Sample],
        vehicle: Sequence[float],
    ) -> Iterator[Reading]:
        settings, shape = self._settings, FORMATS[layout.size]
        means = expected_readings(plate, layout, samples, cells, settings, self._seed)
        seen = {
            shape.read_as(placed.well, settings.orientation): float(mean)
            * math.exp(settings.vehicle_effect * share)
            for placed, mean, share in zip(layout.wells, means, vehicle, strict=True)
        }
        for placed, held in zip(layout.wells, samples, strict=True):
            which = [held.readout] * bool(held.readout) + [round(held.time_s)] * cells.timed
            rng = self._random(plate, "well", placed.well, *which)
            error = rng.gauss(0, settings.readout_sigma.get(held.readout or "", settings.sigma))
            value = seen.get(placed.well, 0.0)
            value = value * math.exp(error) if settings.noise == "lognormal" else value + error
            if rng.random() < settings.outlier_share:
                value *= settings.outlier_fold ** rng.choice((-1, 1))
            if not math.isfinite(value):
                raise InstrumentError(f"the simulated truth gives {value} in {plate} {placed.well}")
            if ceiling := settings.reader_ceiling:
                value = ceiling * math.tanh(value / ceiling)
            over = settings.saturation is not None and value > settings.saturation
            yield Reading(
                well=placed.well,
                channel=held.readout or settings.channel,
                value=None if over else value,
                marker="OVRFLW" if over else None,
                saturated=over,
            )


class _Instrument:
    def connect(self) -> None:
        """There is nothing to open."""

    def close(self) -> None:
        """There is nothing to release."""


class _Handler(_Instrument):
    def __init__(self, record: Record, clock: Clock, transfer_seconds: float | None) -> None:
        self._record, self._clock, self._transfer_seconds = record, clock, transfer_seconds
        self._plate = ""
        self._plan: DilutionPlan | None = None

    def prepare(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int]
    ) -> list[list[int]]:
        check_tips(plan, tips_used)
        self._record.append(plate, plan)
        self._plate, self._plan = plate, plan
        return [list(stroke) for stroke in plan.strokes()]

    def transfer(self, step: Sequence[int]) -> None:
        plan, seconds = self._plan, self._transfer_seconds
        if plan is None or not all(0 <= index < len(plan.transfers) for index in step):
            raise InstrumentError(f"the simulated handler has no prepared transfers {list(step)}")
        self._clock.sleep(stroke_seconds(plan, step[0]) if seconds is None else seconds)
        for index in step:
            self._record.append(self._plate, plan.first + index, self._clock.now())


class _Incubator(_Instrument):
    """Refuses a slot that holds another plate."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def store(self, plate: str, slot: int) -> None:
        file = self._slot(plate, slot)
        self._folder.mkdir(parents=True, exist_ok=True)
        file.write_text(plate, encoding="utf-8")

    def fetch(self, plate: str, slot: int) -> None:
        self._slot(plate, slot).unlink(missing_ok=True)

    def _slot(self, plate: str, slot: int) -> Path:
        file = self._folder / f"slot-{slot}.txt"
        held = file.read_text(encoding="utf-8") if file.exists() else ""
        if held not in ("", plate):
            raise InstrumentError(
                f"slot {slot} of the simulated incubator holds {held}, not {plate}"
            )
        return file


class _Reader(_Instrument):
    def __init__(self, read: Callable[[str, Layout], tuple[Reading, ...]]) -> None:
        self._read = read

    def read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        return self._read(plate, layout)
