"""Where a study's readings come from: the campaign's own noise model, or a lab's bench."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from occamlab.bench.schedule import read_problems
from occamlab.bench.truth import ModelTruth, effect_problems
from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Measurement, Observation
from occamlab.data.planned import planned_measurements
from occamlab.errors import InputError, OccamlabError, Problem
from occamlab.lab import Lab
from occamlab.lab.constraints import lab_constraints
from occamlab.likelihood.predictor import Readout
from occamlab.models.parameters import Parameters, model_priors, noise_name
from occamlab.models.registry import build_model
from occamlab.numerics.batching import Floats
from occamlab.store.wells import lot_groups
from occamlab.study.plan import Plan
from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.simulated import SimulatedBench
from occamlab_drivers.simulated.settings import BenchVariation
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dose_times import head_starts_s
from occamlab_protocols.layout import Layout
from occamlab_protocols.placement import PlateSettings, lay_out
from occamlab_protocols.plates import PlateSize
from occamlab_protocols.series_plates.recipe import SeriesPlate
from occamlab_protocols.transfers import DilutionPlan
from occamlab_protocols.well_values import WellValue, well_signals

Streams = Callable[[str], np.random.Generator]
"""From a purpose to a run's generator for it, which begins afresh at each call."""


@dataclass(frozen=True)
class ReadPlate:
    """What each well of a plate held, what was read, and the µL taken of each factor's stock."""

    wells: Sequence[Condition]
    observations: Sequence[Observation]
    stock_ul: Mapping[str, float] = field(default_factory=dict)


class StudyBench(Protocol):
    """One run's truth, whose values are in ``parameters`` once a plate has been read."""

    parameters: dict[str, float]

    def read(
        self,
        designed: Sequence[Condition],
        number: int,
        times: Sequence[float] = (),
        series: SeriesPlate | None = None,
    ) -> ReadPlate:
        """Make the plate of round ``number``, and read it at ``times``, or once without any."""


def bench_for(plan: Plan, campaign: Campaign, truth: str, streams: Streams) -> StudyBench:
    """The lab's bench if its ``[simulation]`` describes one, and else the campaign's noise."""
    lab = plan.parsed_lab()
    if lab and describes_bench(lab):
        return LabBench(plan, campaign, truth, streams, lab)
    return CampaignNoise(plan, campaign, truth, streams, lab)


def describes_bench(lab: Lab) -> bool:
    """Whether the lab's ``[simulation]`` names a bench or gives the size of any of its effects."""
    return bool(lab.simulation.model_fields_set & BenchVariation.model_fields.keys())


def check_bench(campaign: Campaign, lab: Lab, fixed: Collection[str]) -> None:
    """Raise InputError unless the lab's bench can serve a study with these ``fixed`` values."""
    problems = [*effect_problems(campaign, lab), *read_problems(campaign, lab)]
    drawn = {name for model in campaign.models for name in _bench_priors(campaign, model)}
    for name in (name for name in fixed if name not in drawn):
        message = f"the bench sets its own noise and effects, so {name} cannot be fixed"
        problems.append(Problem("simulation", f"{message}; give its size in this table"))
    if problems:
        raise InputError(str(lab.path), problems)


class CampaignNoise:
    """Readings that follow the campaign's own likelihood, with every unknown from its prior."""

    def __init__(
        self, plan: Plan, campaign: Campaign, truth: str, streams: Streams, lab: Lab | None
    ) -> None:
        self._plan, self._campaign, self._truth = plan, campaign, truth
        self._streams, self._lab = streams, lab
        self.parameters: dict[str, float] = {}

    def read(
        self,
        designed: Sequence[Condition],
        number: int,
        times: Sequence[float] = (),
        series: SeriesPlate | None = None,
    ) -> ReadPlate:
        """Make the plate of round ``number``, and read it at ``times``, or once without any."""
        campaign, wells = self._campaign, self._wells(designed, number, series)
        measurements = planned_measurements(campaign, wells, times)
        readout = Readout(campaign, self._truth, measurements)
        table = _draw(readout.parameters, self._plan.fixed, self._streams("truth"))
        self.parameters = _by_name(readout.parameters, table)
        model = build_model(campaign, self._truth)
        # Keyed by its label, an effect that spans plates keeps its value from one to the next.
        normals = [self._streams(f"effect {label}").normal() for label in readout.effects.labels]
        latents = readout.effects.sizes(table) * np.reshape(normals, (-1, 1))
        signals = readout.signals(model, table, self._streams(f"cells {number}"), latents)
        values = readout.read(table, signals, self._streams(f"noise {number}"), latents)[:, 0]
        values = np.exp(values) if campaign.noise.on_log_scale else values
        if not np.isfinite(values).all():
            raise _undefined(self._truth, self.parameters)
        pairs = zip(measurements, values, strict=True)
        return ReadPlate(wells, [Observation(**dict(read), value=value) for read, value in pairs])

    def _wells(
        self, designed: Sequence[Condition], number: int, series: SeriesPlate | None
    ) -> list[Measurement]:
        """Only ``[variation]`` and serial dilutions have any use for the wells' positions."""
        campaign, plate = self._campaign, self._plan.plate
        if campaign.variation is not None or series:
            layout = self._layout(designed, _seed(self._streams, f"layout {number}"), series)
            placed: list[tuple[str | None, Condition]] = [
                (placed_well.well, placed_well.condition) for placed_well in layout.wells
            ]
        else:
            line = {"cell_line": designed[0].cell_line} if plate.one_line else {}
            controls = [control.model_copy(update=line) for control in plate.controls]
            placed = [
                (None, condition) for condition in [*controls, *list(designed) * plate.replicates]
            ]
        shared = _plate_fields(campaign, self._lab, number)
        return [Measurement(**dict(condition) | shared, well=well) for well, condition in placed]

    def _layout(
        self, designed: Sequence[Condition], seed: int, series: SeriesPlate | None
    ) -> Layout:
        if self._lab:
            return lab_constraints(self._campaign, self._lab).plan(designed, seed, series).layout
        size: PlateSize = 96 if len(designed) <= 96 else 384
        bare = PlateSettings(size=size, blanks=0, references=0, replicates=1, seeding="any")
        return lay_out(designed, bare, designed[0], seed)


class LabBench:
    """Plates that are laid out, pipetted and read on the lab's simulated bench, as in the loop."""

    def __init__(
        self, plan: Plan, campaign: Campaign, truth: str, streams: Streams, lab: Lab
    ) -> None:
        self._campaign, self._lab, self._streams = campaign, lab, streams
        self._truth, self._constraints = truth, lab_constraints(campaign, lab)
        unknowns = Parameters(_bench_priors(campaign, truth))
        self.parameters = _by_name(unknowns, _draw(unknowns, plan.fixed, streams("truth")))
        by_line, by_readout = (
            {key: self.parameters[name] for key, name in names.items() if name in self.parameters}
            for names in _backgrounds(campaign)
        )
        backgrounds = dict.fromkeys([None, *campaign.cell_lines], 0.0) | by_line
        numbers, seed = range(1, plan.rounds + 1), _seed(streams, "bench")
        groups = {_plate_name(n): _groups(campaign, lab, n) | {"round": str(n)} for n in numbers}
        cells = ModelTruth(campaign, truth, self.parameters, backgrounds, seed, groups, by_readout)
        self._bench = SimulatedBench(cells, lab.simulation, seed)

    def read(
        self,
        designed: Sequence[Condition],
        number: int,
        times: Sequence[float] = (),
        series: SeriesPlate | None = None,
    ) -> ReadPlate:
        """Make the plate of round ``number``, and read it at ``times``, or once without any."""
        campaign, name = self._campaign, _plate_name(number)
        plan = self._constraints.plan(designed, _seed(self._streams, f"layout {number}"), series)
        shared = _plate_fields(campaign, self._lab, number)
        wells = {
            placed.well: Measurement(
                doses=dict.fromkeys(campaign.factors, 0.0) | plan.reached.get(placed.well, {}),
                cell_line=placed.condition.cell_line,
                well=placed.well,
                routes=plan.routes.get(placed.well, {}),
                **shared,
            )
            for placed in plan.layout.wells
        }
        # As in the loop, a reading is left out if the campaign's noise cannot give it.
        observations = [
            Observation(
                **dict(wells[well]) | {"time": time, "readout": readout},
                value=read.value,
                censored=read.censored,
            )
            for well, time, readout, read in self._dose_and_read(name, plan, times)
            if read.value is not None and (read.value > 0 or not campaign.noise.on_log_scale)
        ]
        stock_ul = {
            factor: sum(r.used_ul for r in plan.reagents if factor in r.concentrations)
            for factor in campaign.factors
        }
        return ReadPlate(list(wells.values()), observations, stock_ul)

    def _dose_and_read(
        self, name: str, plan: DilutionPlan, times: Sequence[float]
    ) -> Iterator[tuple[str, float | None, str | None, WellValue]]:
        """Each reading, with its well, the time since that well was dosed, and its readout."""
        bench = self._bench
        finished_at: dict[int, datetime] = {}
        for step in bench.handler.prepare(name, plan, {}):
            bench.handler.transfer(step)
            finished_at |= dict.fromkeys(step, bench.clock.now())
        ahead_s, clock = head_starts_s(plan, finished_at), self._campaign.time
        readouts: Sequence[str | None] = self._campaign.readouts or [None]
        unit_s, elapsed_s = clock.unit_s if clock else 0.0, 0.0
        for time_s in [time * unit_s for time in times] or [0.0]:
            bench.clock.sleep(time_s - elapsed_s)
            elapsed_s = time_s
            try:
                readings = bench.reader.read(name, plan.layout)
            except InstrumentError:
                raise _undefined(self._truth, self.parameters) from None
            for readout in readouts:
                for well, read in well_signals(readings, readout).items():
                    since_s = time_s + ahead_s.get(well, 0)
                    yield well, since_s / unit_s if clock else None, readout, read


def _undefined(truth: str, parameters: Mapping[str, float]) -> OccamlabError:
    values = ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())
    return OccamlabError(
        f"the true model, {truth}, gives no finite reading at {values}; narrow its priors, or "
        "change the fixed values, to where it is defined"
    )


def _bench_priors(campaign: Campaign, model: str) -> dict[str, Prior | float]:
    """The priors of the values that a lab's bench does not set: the model's and the background."""
    priors = model_priors(campaign, model)
    backgrounds = (name for names in _backgrounds(campaign) for name in names.values())
    names = [*campaign.models[model].priors, *backgrounds]
    return {name: priors[name] for name in names if name in priors}


def _backgrounds(campaign: Campaign) -> tuple[dict[str | None, str], dict[str | None, str]]:
    """The parameter that is each cell line's background, and each readout's that has its own."""
    lines: list[str | None] = [*campaign.cell_lines] or [None]
    with_background = (
        name for name, noise in campaign.noise.readouts.items() if noise.background is not None
    )
    return (
        {line: noise_name(campaign, "background", line) for line in lines},
        {
            readout: noise_name(campaign, "background", readout=readout)
            for readout in with_background
        },
    )


def _draw(parameters: Parameters, fixed: Mapping[str, float], rng: np.random.Generator) -> Floats:
    """A table of one column, drawn from the priors wherever a value is not ``fixed``."""
    table = parameters.from_normals(rng.standard_normal((len(parameters.unknown), 1)))
    for name in fixed.keys() & parameters.rows.keys():
        table[parameters.rows[name]] = fixed[name]
    return table


def _by_name(parameters: Parameters, table: Floats) -> dict[str, float]:
    return {name: float(table[row, 0]) for name, row in parameters.rows.items()}


def _seed(streams: Streams, purpose: str) -> int:
    return int(streams(purpose).integers(2**31))


def _plate_name(number: int) -> str:
    return f"r{number}"


def _groups(campaign: Campaign, lab: Lab | None, number: int) -> dict[str, str]:
    """All plates share the lots. Each has a day of its own, and its own of any other column."""
    lots = lot_groups({name: lab.stocks[name].lot if lab else None for name in campaign.factors})
    return dict.fromkeys(("day", *campaign.group_columns), str(number)) | lots


def _plate_fields(campaign: Campaign, lab: Lab | None, number: int) -> dict[str, Any]:
    """The fields that all of a plate's measurements share."""
    groups = _groups(campaign, lab, number)
    kept = {name: groups[name] for name in campaign.group_columns}
    return {"plate": _plate_name(number), "round": number, "groups": kept}
