"""The instruments that a lab file names: real, simulated, or stand-ins for a dry run."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from occamlab.bench import truth
from occamlab.bench.clock import SystemClock, Timekeeper, steady_s
from occamlab.bench.workers import explain
from occamlab.errors import InputError, Problem
from occamlab.lab import Lab
from occamlab.lab.schema import FOLDER, MANUAL, SIMULATED
from occamlab.store.database import Store
from occamlab.store.states import Mode, TaskKind
from occamlab.store.tables import FolderRow
from occamlab_drivers.interfaces import (
    Incubator,
    Instrument,
    InstrumentError,
    LiquidHandler,
    PlateReader,
    Worklist,
    WorklistWriter,
)
from occamlab_drivers.registry import Driver, Kind, find_driver
from occamlab_drivers.simulated import Respond, SimulatedBench, VirtualClock
from occamlab_protocols.layout import Layout
from occamlab_protocols.readings import Reading
from occamlab_protocols.transfers import DilutionPlan

_KINDS: tuple[Kind, ...] = ("handler", "incubator", "reader")


@dataclass(frozen=True)
class Bench:
    """A lab's instruments and its clock.

    No ``incubator`` means a manual one, and no ``reader`` that exports arrive in ``inbox``.
    Tasks of the kinds in ``stand_in_does`` are answered without a person. ``taken_by_hand`` tells a
    simulated incubator that a person has emptied a slot.
    """

    mode: Mode
    time: Timekeeper
    handler: LiquidHandler | WorklistWriter
    incubator: Incubator | None
    reader: PlateReader | None
    inbox: Path | None = None
    stand_in_does: Collection[TaskKind] = ()
    taken_by_hand: Callable[[str, int], None] = lambda plate, slot: None

    @property
    def real(self) -> bool:
        """Whether the plates are real ones."""
        return self.mode == Mode.REAL


def mode_of(lab: Lab, dry_run: bool) -> Mode:
    """Tell whether a run on this lab makes real plates, simulated ones, or is a dry run."""
    return Mode.SIMULATED if lab.simulated else Mode.DRY_RUN if dry_run else Mode.REAL


def build_bench(
    lab: Lab, store: Store, *, dry_run: bool = False, respond: Respond | None = None
) -> Bench:
    """Build the lab's bench, opening nothing. ``respond`` replaces the simulated truth."""
    mode = mode_of(lab, dry_run)
    handler, incubator, reader = instruments(lab, dry_run=dry_run)
    if mode == Mode.REAL:
        inbox = None if reader else lab.reader.settings.path or store.folder / "inbox"
        return Bench(mode, Timekeeper(SystemClock(), steady_s), handler, incubator, reader, inbox)

    with store.reading() as db:
        clock = VirtualClock(db.get_one(FolderRow, 1).virtual_now)
    simulated = SimulatedBench(
        respond or truth.RecordedTruth(store),
        lab.simulation,
        lab.simulation.seed,
        store.folder / "simulated-bench",
        clock,
    )
    tasks = set(TaskKind)
    if mode == Mode.SIMULATED:
        handler, reader = simulated.handler, simulated.reader
        incubator = None if lab.incubator.driver == MANUAL else simulated.incubator
        if not dry_run:
            tasks = tasks - {TaskKind.APPROVE} if lab.simulation.operator else set()
    else:
        handler, reader = shadowed(handler, reader, simulated)

    def taken_by_hand(plate: str, slot: int) -> None:
        with suppress(InstrumentError):
            simulated.incubator.fetch(plate, slot)

    return Bench(mode, Timekeeper(clock), handler, incubator, reader, None, tasks, taken_by_hand)


def instruments(lab: Lab, *, dry_run: bool) -> list[Any]:
    """Build the handler, incubator and reader; None for those that need no driver."""
    built: list[Any] = []
    problems = []
    for kind in _KINDS:
        try:
            driver = _driver(lab, kind)
            built.append(driver and driver.build(getattr(lab, kind).settings, dry_run=dry_run))
        except Exception as error:
            problems.append(Problem(kind, explain(error)))
    if problems:
        raise InputError(str(lab.path), problems)
    return built


def missing_installs(lab: Lab) -> list[Problem]:
    """List the optional installs that the lab's real instruments need and that are absent."""
    return [
        Problem(kind, f'it needs an extra that is not installed; run: pip install "{requirement}"')
        for kind in _KINDS
        if (driver := _driver(lab, kind)) and driver.missing
        for requirement in driver.missing(getattr(lab, kind).settings)
    ]


def _driver(lab: Lab, kind: Kind) -> Driver | None:
    name = getattr(lab, kind).driver
    return None if name in (SIMULATED, MANUAL, FOLDER) else find_driver(kind, name)


def shadowed(handler: Any, reader: Any, simulated: SimulatedBench) -> tuple[Any, Any]:
    """Have the simulated bench follow the stand-ins of a handler and a reader, for a dry run."""
    follower = _ShadowedWriter if isinstance(handler, WorklistWriter) else _ShadowedHandler
    return follower(handler, simulated), _ShadowedReader(reader, simulated)


class _Shadowed:
    """A driver's stand-in, with the simulated bench following it to give the values."""

    def __init__(self, stand_in: Any, simulated: SimulatedBench) -> None:
        self._stand_in, self._simulated = stand_in, simulated

    def connect(self) -> None:
        if isinstance(self._stand_in, Instrument):
            self._stand_in.connect()

    def close(self) -> None:
        if isinstance(self._stand_in, Instrument):
            self._stand_in.close()


class _ShadowedHandler(_Shadowed):
    def prepare(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int]
    ) -> list[list[int]]:
        self._simulated.handler.prepare(plate, plan, {})
        return self._stand_in.prepare(plate, plan, tips_used)

    def transfer(self, step: Sequence[int]) -> None:
        self._stand_in.transfer(step)
        self._simulated.handler.transfer(step)


class _ShadowedWriter(_Shadowed):
    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        worklist = self._stand_in.write(plate, plan, tips_used, folder)
        done = len(self._simulated.executed(plate))
        for step in self._simulated.handler.prepare(plate, plan, {}):
            if left := [index for index in step if index >= done]:
                self._simulated.handler.transfer(left)
        return worklist


class _ShadowedReader(_Shadowed):
    def read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        if self._stand_in:
            self._stand_in.read(plate, layout)
        return self._simulated.reader.read(plate, layout)
