"""Simulated instruments. The cells respond to what landed in their well."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from occamlab_drivers.interfaces import Clock, InstrumentError
from occamlab_drivers.plan_checks import check_tips
from occamlab_drivers.simulated.cells import Respond, Truth, cells_on
from occamlab_drivers.simulated.clock import VirtualClock
from occamlab_drivers.simulated.draws import keyed_random
from occamlab_drivers.simulated.record import Record
from occamlab_drivers.simulated.settings import BenchSettings
from occamlab_drivers.simulated.variation import expected_readings
from occamlab_protocols.conditions import Condition
from occamlab_protocols.deck import Deck
from occamlab_protocols.layout import Layout
from occamlab_protocols.readings import Reading
from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location, Transfer

# Volumes in µL, systematic errors and CVs, from Opentrons' figures for the OT-2 P20 and P300.
_SMALL_PIPETTE = ((1, 10, 20), (0.15, 0.02, 0.015), (0.05, 0.01, 0.008))
_LARGE_PIPETTE = ((20, 150, 300), (0.04, 0.01, 0.006), (0.025, 0.004, 0.003))
_LARGE_FROM_UL = 20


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
        """Every transfer made for the plate, in order, repeats included."""
        return [plan.transfers[i] for plan, done in self._record.runs(plate) for i in done]

    def contents(self, plate: str, layout: Layout) -> list[Condition]:
        """What each well of the layout really holds."""
        deck = None
        for plan, done in self._record.runs(plate):
            earlier, deck = deck, Deck(plan)
            if earlier:
                for well in (w for w in earlier.volume_ul if w.labware == ASSAY):
                    deck.volume_ul[well] = earlier.volume_ul[well]
                    deck.concentrations[well] = earlier.concentrations[well]
            repeats: Counter[int] = Counter()
            for index in done:
                repeats[index] += 1
                transfer = plan.transfers[index]
                scatter = self._random(plate, "transfer", index, repeats[index]).gauss()
                landed_ul = self._landed_ul(plate, plan, transfer, scatter)
                deck.move(transfer.source, transfer.destination, landed_ul)
        conditions = []
        for placed in layout.wells:
            held = deck.concentrations[Location(labware=ASSAY, well=placed.well)] if deck else {}
            doses = dict.fromkeys(placed.condition.doses, 0.0) | held
            conditions.append(Condition(doses=doses, cell_line=placed.condition.cell_line))
        return conditions

    def _landed_ul(
        self, plate: str, plan: DilutionPlan, transfer: Transfer, scatter: float
    ) -> float:
        pipette = next(p for p in plan.pipettes if p.name == transfer.pipette)
        volumes_ul, biases, cvs = (
            _LARGE_PIPETTE if pipette.min_ul >= _LARGE_FROM_UL else _SMALL_PIPETTE
        )
        # A dispenser that goes below 1 µL is taken to match a P20, minimum for minimum.
        at = math.log(transfer.volume_ul / min(pipette.min_ul, 1.0))
        bias, cv = (float(np.interp(at, np.log(volumes_ul), errors)) for errors in (biases, cvs))
        # The maker's figure bounds the bias, whose sign and size hold for a plate.
        lean = self._random(plate, "pipette", pipette.name).uniform(-1, 1)
        return transfer.volume_ul * (
            1 + self._settings.pipetting_error * (lean * bias + scatter * cv)
        )

    def _read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        settings = self._settings
        contents, cells = self.contents(plate, layout), cells_on(plate, self._respond)
        means = expected_readings(plate, layout, contents, cells, settings, self._seed)
        readings = []
        for placed, mean in zip(layout.wells, means, strict=True):
            rng = self._random(plate, "well", placed.well)
            error, value = rng.gauss(0, settings.sigma), float(mean)
            value = value * math.exp(error) if settings.noise == "lognormal" else value + error
            if rng.random() < settings.outlier_share:
                value *= settings.outlier_fold ** rng.choice((-1, 1))
            if not math.isfinite(value):
                raise InstrumentError(f"the simulated truth gives {value} in {plate} {placed.well}")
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
    def __init__(self, record: Record, clock: Clock, transfer_seconds: float) -> None:
        self._record, self._clock, self._transfer_seconds = record, clock, transfer_seconds
        self._plate = ""
        self._transfers = 0

    def prepare(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int]
    ) -> list[list[int]]:
        check_tips(plan, tips_used)
        self._record.append(plate, plan)
        self._plate, self._transfers = plate, len(plan.transfers)
        return [[index] for index in range(self._transfers)]

    def transfer(self, step: Sequence[int]) -> None:
        if not all(0 <= index < self._transfers for index in step):
            raise InstrumentError(f"the simulated handler has no prepared transfers {list(step)}")
        for index in step:
            self._record.append(self._plate, index)
        self._clock.sleep(self._transfer_seconds)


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
