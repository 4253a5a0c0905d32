"""The simulations that a likelihood is learnt from, and where they are made."""

from dataclasses import dataclass
from itertools import cycle
from typing import Self

import numpy as np

from occamlab.data.observations import Measurement
from occamlab.errors import OccamlabError
from occamlab.inference.engines.request import Request
from occamlab.likelihood.predictor import Readout
from occamlab.models.protocol import Model, Points
from occamlab.models.simulator.emulator import emulator_inputs
from occamlab.numerics.batching import Floats

WELLS_A_CALL = 16
_RANDOM_CONDITIONS = 384


@dataclass(frozen=True)
class Simulations:
    """Calls are on the last axis: the model's parameters, inputs by wells, and signals by wells."""

    parameters: Floats
    inputs: Floats
    signals: Floats

    def __len__(self) -> int:
        return self.signals.shape[1]

    def __getitem__(self, calls: slice) -> Self:
        return type(self)(*(array[..., calls] for array in vars(self).values()))

    def __add__(self, later: Self) -> Self:
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return type(self)(*(np.concatenate(pair, axis=-1) for pair in pairs))


def simulate(request: Request, simulator: Model, normals: Floats) -> Simulations:
    """A call for each row of ``normals``. Half of its wells are like those observed, for the
    evidence, and the rest lie anywhere that a later plate might go."""
    campaign, rng = request.campaign, request.rng
    conditions = [*_anywhere(request), *request.observations]
    picks = rng.integers(_RANDOM_CONDITIONS, size=(WELLS_A_CALL, len(normals)))
    if request.observations:
        observed = picks[: WELLS_A_CALL // 2]
        observed[:] = rng.integers(_RANDOM_CONDITIONS, len(conditions), observed.shape)
    whole = request.parameters.from_normals(normals.T)
    table = whole[: len(campaign.models[request.name].priors)]
    varied = Readout(campaign, request.name, conditions).inputs
    constants = varied.overrides(whole, None)
    signals = simulator.simulate(table, varied.points, rng, constants, picks)
    if not (defined := np.isfinite(signals).all(axis=0)).all():
        names, values = campaign.models[request.name].priors, table[:, defined.argmin()].tolist()
        raise OccamlabError(
            f"the model {request.name} is undefined at {dict(zip(names, values, strict=True))}, "
            'and its likelihood cannot be learnt there; narrow its priors, or use engine = "exact"'
        )
    inputs, series = emulator_inputs(campaign, varied.points)[:, picks], varied.points.series[picks]
    for row, name in enumerate(campaign.uncertain_constants, -len(campaign.uncertain_constants)):
        inputs[row] = np.take_along_axis(constants[name], series, 0)
    return Simulations(table, inputs, signals)


def around(draws: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Posterior draws spread somewhat wider, so that the tails are learnt too."""
    centres, first, second = draws[rng.integers(len(draws), size=(3, count))]
    return centres + 1.5 * rng.random((count, 1)) ** 2 * (first - second)


def is_stochastic(request: Request, simulator: Model, made: Simulations) -> bool:
    """Whether a call, made again with another seed, gives other values."""
    conditions = _anywhere(request)[:WELLS_A_CALL]
    table = np.repeat(made.parameters[:, :32], 2, axis=1)
    signals = simulator.simulate(table, Points.of(conditions), request.rng)
    return not np.allclose(signals[:, ::2], signals[:, 1::2], rtol=1e-7, atol=0)


def time_range(request: Request) -> tuple[float, ...]:
    """The first time after zero and the last, among those planned or observed; none without time.

    The first is at least a thousandth of the last.
    """
    if not request.campaign.time:
        return ()
    times = [time for time in _known_times(request) if time > 0] or [1.0]
    return max(times[0], 1e-3 * times[-1]), times[-1]


def _known_times(request: Request) -> list[float]:
    planned = request.campaign.time.reads if request.campaign.time else ()
    return sorted(
        {*planned, *(well.time for well in request.observations if well.time is not None)}
    )


def _any_times(request: Request) -> list[float] | list[None]:
    """Half are times that are planned or observed, and the rest lie between, for drawing curves."""
    if not request.campaign.time:
        return [None] * _RANDOM_CONDITIONS
    rng, half = request.rng, _RANDOM_CONDITIONS // 2
    between = time_range(request)[1] * rng.random(half) ** 2
    times = np.append(rng.choice(_known_times(request) or [0.0], half), between)
    return [float(time) for time in rng.permutation(times)]


def _anywhere(request: Request) -> list[Measurement]:
    """Mostly few factors at once, with extra weight on the ends of their ranges, as in designs."""
    campaign, rng = request.campaign, request.rng
    low, high = np.array([factor.range for factor in campaign.factors.values()]).T
    shape = (_RANDOM_CONDITIONS, len(low))
    fractions = np.clip(rng.uniform(-0.05, 1.05, shape), 0, 1)
    doses = high * (np.where(low > 0, low / high, 1e-3)) ** (1 - fractions)
    doses = np.where((low == 0) & (rng.random(shape) < 0.5), high * fractions, doses)
    present = rng.geometric(0.35, (shape[0], 1)) * (rng.random((shape[0], 1)) > 0.04)
    doses *= rng.random(shape).argsort(axis=1) < present
    lines: list[str | None] = [*campaign.cell_lines] or [None]
    chosen = rng.integers(len(lines), size=shape[0])
    return [
        Measurement(
            doses=dict(zip(campaign.factors, row, strict=True)),
            cell_line=lines[line],
            time=time,
            readout=readout,
        )
        for row, line, time, readout in zip(
            doses.tolist(), chosen, _any_times(request), cycle(campaign.readouts or [None])
        )
    ]
