"""Makes a plate of dye and water on the lab's own handler, and reads it on its own reader."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from occamlab.bench.clock import SystemClock
from occamlab.bench.instruments import instruments, missing_installs, shadowed
from occamlab.bench.workers import TimedInstrument, explain
from occamlab.errors import InputError, OccamlabError, Problem
from occamlab.lab import Lab
from occamlab.lab.hardware import planner_settings
from occamlab_drivers import instructions
from occamlab_drivers.exports import read_export
from occamlab_drivers.interfaces import InstrumentError, WorklistWriter
from occamlab_drivers.simulated import BenchSettings, SimulatedBench
from occamlab_drivers.worklists.files import csv_text, save
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dye_analysis import DyeResult, analyse_dye
from occamlab_protocols.dye_plate import DYE, dye_plan
from occamlab_protocols.layout import PlacedWell
from occamlab_protocols.parts import part_of, refills
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name
from occamlab_protocols.spreadsheets.sheets import as_text
from occamlab_protocols.transfers import DilutionPlan
from occamlab_protocols.values import PlanError, Value
from occamlab_protocols.well_values import well_signals

PLATE = "dye-test"
# The simulated dye, in absorbance units: the top dose's signal, and a blank's.
_SIMULATED_TOP, _SIMULATED_BLANK = 2.0, 0.04
# The settings of the simulated bench that belong to its instruments, and not to cells.
_INSTRUMENT_KEYS = {
    *("pipetting_error", "pipette_bias", "dilution_bias", "mixing_error", "carry_over"),
    *("orientation", "reader_ceiling", "saturation", "channel"),
}
_MIN_DOSE_ERROR, _MAX_BIAS_SE = 0.01, 0.1


class DyeReport(Value):
    """A dye plate's measurements, its faults by kind, and the settings that follow from them.

    ``lab_settings`` and ``campaign_settings`` are TOML, to paste into those files.
    """

    sound: bool
    channel: str
    result: DyeResult
    faults: dict[str, list[str]]
    lab_settings: str
    campaign_settings: str


class DyeTest:
    """One dye plate, whose plan and readings are kept in ``worklists/dye-test`` of the folder.

    ``ask`` shows a person what to do, and returns once it is done.
    """

    def __init__(self, lab: Lab, folder: Path, ask: Callable[[str], None], dry_run: bool) -> None:
        self._lab, self._folder = lab, folder / "worklists" / PLATE
        self.real = not (lab.simulated or dry_run)
        self._ask = ask if self.real else lambda _: None
        self._settings = planner_settings(lab)
        try:
            self._plan = dye_plan(self._settings, lab.plate.size)
        except PlanError as error:
            problem = Problem("dilution", f"the dye plate cannot be made: {error}")
            raise InputError(str(lab.path), [problem]) from None
        self._handler, _, self._reader = instruments(lab, dry_run=dry_run)
        if not self.real:
            bench = self._simulated_bench()
            simulated = (bench.handler, bench.reader)
            self._handler, self._reader = (
                simulated if lab.simulated else shadowed(self._handler, self._reader, bench)
            )

    @property
    def reads_itself(self) -> bool:
        """Whether the reader is connected, so that no export is needed."""
        return self._reader is not None

    def _simulated_bench(self) -> SimulatedBench:
        simulation = self._lab.simulation
        settings = BenchSettings(
            **simulation.model_dump(include=_INSTRUMENT_KEYS), sigma=simulation.dye_sigma
        )
        gain = _SIMULATED_TOP / max(doses[DYE] for doses in self._plan.reached.values())

        def absorbance(plate: str, wells: Sequence[Condition]) -> list[float]:
            return [_SIMULATED_BLANK + gain * well.doses[DYE] for well in wells]

        return SimulatedBench(absorbance, settings, simulation.seed)

    def make(self) -> str:
        """Pipette the plate, or write its worklist. Returns what a person must then do."""
        plan, handler = self._plan, self._handler
        self._require_installs("handler")
        self._folder.mkdir(parents=True, exist_ok=True)
        if self.real:
            (self._folder / "plan.json").write_text(plan.model_dump_json(), encoding="utf-8")
        dilution = 1 / max(doses[DYE] for doses in plan.reached.values())
        load = (
            f"Use no cells: fill every well of a plate labelled {PLATE} with {plan.start_ul:g} µL "
            f"of water, and use water as the diluent. The dye, diluted {dilution:.0f} times, "
            "should read near the top of the reader's range.\n"
            + instructions.how_to_load(plan, PLATE, self._settings.labware, {}, {})
        )
        if isinstance(handler, WorklistWriter):
            with _reported("the worklist cannot be written"):
                worklist = handler.write(PLATE, plan, {}, self._folder)
            files = "".join(f"\n- {file}" for file in worklist.files)
            return f"{load}\n{worklist.instructions}{files}\n{instructions.finish(plan)}".rstrip()
        self._pipette(load)
        return instructions.finish(plan)

    def _pipette(self, load: str) -> None:
        plan, handler, timeouts = self._plan, self._handler, self._lab.timeouts
        replaced, used = refills(plan, {}), dict.fromkeys(plan.tips(), 0)
        self._ask(f"{load}\nThen stand clear: the robot will move.")
        with self._connected("handler", handler) as robot:
            for part in plan.parts():
                asks = [instructions.replace_racks(name) for name in replaced.get(part.start, ())]
                asks += [instructions.bring_cells(plan, PLATE)] * (
                    0 < part.start == plan.cells_from
                )
                if asks:
                    self._ask(" ".join(asks))
                used |= dict.fromkeys(replaced.get(part.start, ()), 0)
                prepare = partial(handler.prepare, PLATE, part_of(plan, part.start), used)
                for step in robot.retried(prepare, timeouts.connect_s):
                    robot.once(partial(handler.transfer, step), timeouts.transfer_s)
                used = {name: used[name] + count for name, count in plan.tips(part).items()}

    def read(self, before: str = "") -> Sequence[Reading]:
        """Read every well on the connected reader, once a person has done ``before``."""
        self._require_installs("reader")
        self._ask(f"{before}\nPut the plate in the reader as you would an assay plate.".strip())
        # A plate that lies the wrong way has dye in wells that the plan leaves empty.
        layout, empty = self._plan.layout, Condition(doses={DYE: 0})
        wells = [
            PlacedWell(well=w, role="blank", condition=empty) for w in FORMATS[layout.size].wells()
        ]
        read = partial(self._reader.read, PLATE, layout.model_copy(update={"wells": tuple(wells)}))
        with self._connected("reader", self._reader) as reader:
            readings: Sequence[Reading] = reader.retried(read, self._lab.timeouts.read_s)
        if self.real:
            rows = [["Well", "Channel", "Value"]]
            rows += ([r.well, as_text(r.channel), r.marker or str(r.value)] for r in readings)
            save(self._folder, PLATE, "readings.csv", csv_text(rows))
        return readings

    def exported(self, file: Path) -> Sequence[Reading]:
        """Take the readings from a reader's export."""
        try:
            export = read_export(file.read_bytes(), decimal=self._lab.assay.decimal)
            blocks = export.on_plate(PLATE if len(export.plates) > 1 else None).raw
            return [reading for block in blocks for reading in block.readings]
        except (OSError, ExportError) as error:
            raise OccamlabError(f"{file}: {getattr(error, 'strerror', None) or error}") from None

    def report(self, readings: Sequence[Reading], channel: str | None) -> DyeReport:
        """Analyse the readings in one channel; by default the assay's, or the only one."""
        kept, plan = self._folder / "plan.json", self._plan
        if self.real and kept.exists():
            plan = DilutionPlan.model_validate_json(kept.read_text(encoding="utf-8"))
        names = list(dict.fromkeys(reading.channel for reading in readings))
        try:
            wanted = channel or (self._lab.assay.channel if len(names) > 1 else None)
            channel = match_name(wanted, names, "channel")
            values = {
                well: math.inf if signal.censored else signal.value
                for well, signal in well_signals(readings, channel).items()
                if signal.value is not None
            }
            result = analyse_dye(plan, values)
        except (ExportError, PlanError) as error:
            raise OccamlabError(f"the dye plate cannot be analysed: {error}") from None
        faults: dict[str, list[str]] = {}
        for kind, advice in result.faults():
            faults.setdefault(kind, []).append(advice)
        return DyeReport(
            sound=not faults,
            channel=channel,
            result=result,
            faults=faults,
            lab_settings="\n".join(self._lab_settings(result, channel, "scatter" in faults)),
            campaign_settings=_campaign_settings(result),
        )

    def _lab_settings(self, result: DyeResult, channel: str, scattered: bool) -> Iterator[str]:
        if result.linear_range.limited:
            limit = f"{json.dumps(channel, ensure_ascii=False)} = {result.linear_range.high:.3g}"
            yield from ("[assay]", f"linear_max = {{ {limit} }}")
        if scattered:
            yield from (
                "[dilution]",
                f"mix_turnovers = {min(2 * self._settings.mix_turnovers, 20):g}",
            )

    def _require_installs(self, kind: str) -> None:
        if self.real and (absent := [p for p in missing_installs(self._lab) if p.place == kind]):
            raise InputError(str(self._lab.path), absent)

    @contextmanager
    def _connected(self, name: str, instrument: Any) -> Iterator[TimedInstrument]:
        timed = TimedInstrument(name, instrument, self._lab.timeouts, SystemClock())
        with closing(timed), _reported("the dye test has stopped"):
            yield timed


@contextmanager
def _reported(what: str) -> Iterator[None]:
    try:
        yield
    except InstrumentError as error:
        raise OccamlabError(f"{what}: {explain(error)}") from None


def _campaign_settings(result: DyeResult) -> str:
    """The likelihood's error of one dilution is the root mean square of those measured."""
    logs = [
        math.log1p(dilution.bias.value)
        for dilution in result.dilutions
        if dilution.bias and dilution.bias.se < _MAX_BIAS_SE
    ]
    if not logs:
        return ""
    error = math.sqrt(sum(value**2 for value in logs) / len(logs))
    return f"dose_error = {max(error, _MIN_DOSE_ERROR):.2g}"
