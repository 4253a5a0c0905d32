"""Simulated instruments. The cells respond to what landed in their well."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from occamlab_drivers.interfaces import Clock, InstrumentError
from occamlab_drivers.plan_checks import check_tips
from occamlab_drivers.simulated.cells import Respond, Truth, cells_on
from occamlab_drivers.simulated.clock import VirtualClock
from occamlab_drivers.simulated.draws import keyed_random
from occamlab_drivers.simulated.liquids import VEHICLE, Liquids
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
        return self._contents(plate, layout)[0]

    def _contents(self, plate: str, layout: Layout) -> tuple[list[Condition], list[float]]:
        """Each well's doses, and its share of vehicle."""
        liquids = Liquids(plate, self._record.runs(plate), self._settings, self._seed)
        conditions, vehicle = [], []
        for placed in layout.wells:
            doses = dict.fromkeys(placed.condition.doses, 0.0) | liquids.held(placed.well)
            vehicle.append(doses.pop(VEHICLE, 0.0))
            conditions.append(Condition(doses=doses, cell_line=placed.condition.cell_line))
        return conditions, vehicle

    def _read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        settings, shape = self._settings, FORMATS[layout.size]
        (contents, vehicle), cells = self._contents(plate, layout), cells_on(plate, self._respond)
        means = expected_readings(plate, layout, contents, cells, settings, self._seed)
        seen = {
            shape.read_as(placed.well, settings.orientation): float(mean)
            * math.exp(settings.vehicle_effect * share)
            for placed, mean, share in zip(layout.wells, means, vehicle, strict=True)
        }
        readings = []
        for placed in layout.wells:
            rng = self._random(plate, "well", placed.well)
            error, value = rng.gauss(0, settings.sigma), seen.get(placed.well, 0.0)
            value = value * math.exp(error) if settings.noise == "lognormal" else value + error
            if rng.random() < settings.outlier_share:
                value *= settings.outlier_fold ** rng.choice((-1, 1))
            if not math.isfinite(value):
                raise InstrumentError(f"the simulated truth gives {value} in {plate} {placed.well}")
            if ceiling := settings.reader_ceiling:
                value = ceiling * math.tanh(value / ceiling)
            over = settings.saturation is not None and value > settings.saturation
            readings.append(
                Reading(
                    well=placed.well,
                    channel=settings.channel,
                    value=None if over else value,
                    marker="OVRFLW" if over else None,
                    saturated=over,
                )
            )
        return tuple(readings)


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
        for index in step:
            self._record.append(self._plate, plan.first + index)
        self._clock.sleep(stroke_seconds(plan, step[0]) if seconds is None else seconds)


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
