"""A model with rate equations, solved for many series and parameter draws at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from occamlab.campaign.model_specs import KineticSpec
from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.models.inputs import input_names, input_values
from occamlab.models.kinetics.dynamics import Dynamics
from occamlab.models.protocol import (
    NO_OVERRIDES,
    Evaluate,
    ExplicitModel,
    Overrides,
    Points,
    Signals,
    refused_if_too_large,
)
from occamlab.numerics.batching import Floats, Indices, block_size_for
from occamlab.numerics.ode.kernel import FAILED
from occamlab.numerics.ode.program import LANES

_DIFFERENCE_STEP = 1e-5
# The most changed copies of a trajectory that are solved beside it. More would leave lanes empty.
_MOST_VARIANTS = LANES // 2 - 1
_LARGEST_BLOCK = 256
# The most numbers of interpolated states to hold at once (128 MB).
_MOST_STORED = 2**24


@dataclass(frozen=True)
class _Reads:
    """The N distinct reads of S series, sorted by series and then by time.

    Those of series s are ``starts[s]:starts[s + 1]``. Measurement m is the read ``read[m]`` in the
    readout ``readout[m]``. ``inputs`` holds each factor and constant, as (S, 1).
    """

    inputs: dict[str, Floats]
    series: Indices
    times: Floats
    starts: Indices
    read: Indices
    readout: Indices


class KineticModel(ExplicitModel):
    """A model whose signal is a formula of states that follow rate equations.

    The signal is NaN where the model is undefined, and where the solver failed. Derivatives are
    forward differences between trajectories that take the same steps.
    """

    def __init__(self, campaign: Campaign, name: str) -> None:
        spec = campaign.models[name]
        assert isinstance(spec, KineticSpec)
        self._campaign, self._spec = campaign, spec
        self.block_size = min(block_size_for(len(spec.priors), varied=True), _LARGEST_BLOCK)
        scale = (
            campaign.time.unit_s / spec.time_unit_s if campaign.time and spec.time_unit_s else 1.0
        )
        with refused_if_too_large(name):
            self._dynamics = Dynamics(spec, scale)

    def bind(self, points: Points) -> Evaluate:
        """Prepare to evaluate at ``points``."""
        count = len(points.conditions)
        if self._spec.steady_state:
            series, times, read = np.arange(count), np.zeros(count), points.series
        else:
            series, times, read = points.reads()
        rows = input_values(self._campaign, points.conditions)
        inputs = dict(zip(input_names(self._campaign), rows[:, :, None], strict=True))
        starts = np.searchsorted(series, np.arange(count + 1))
        readout = points.readout_indices(self._spec.readouts)
        return partial(self._evaluate, _Reads(inputs, series, times, starts, read, readout))

    def _evaluate(
        self,
        reads: _Reads,
        parameters: Floats,
        overrides: Overrides = NO_OVERRIDES,
        slopes: Sequence[str] = (),
    ) -> Signals:
        priors, count = self._spec.priors, parameters.shape[1]
        values = {
            **reads.inputs,
            **dict(zip(priors, parameters[:, None], strict=True)),
            **overrides,
        }
        results, failed = self._differences(reads, values, {n: values[n] for n in slopes}, count)

        def pull_back(by_signal: Floats) -> Floats:
            gradient = np.zeros(parameters.shape)
            rows = {
                name: row
                for row, (name, prior) in enumerate(priors.items())
                if isinstance(prior, Prior) and name not in overrides
            }
            for names in _batches(list(rows)):
                scales = {name: np.where(values[name] == 0, 1.0, values[name]) for name in names}
                changes = self._differences(reads, values, scales, count)[0][1:]
                for name, change in zip(names, changes, strict=True):
                    gradient[rows[name]] = (
                        np.einsum("md,md->d", by_signal, change) / scales[name][0]
                    )
            return gradient

        return Signals(results[0], results[1:], pull_back, failed=failed)

    def _differences(
        self, reads: _Reads, values: Mapping[str, Floats], scales: Mapping[str, Floats], count: int
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """The signals and then each scale × ∂signal/∂name, (1 + K, M, D); and the failed draws."""
        results = np.empty((1 + len(scales), len(reads.read), count))
        failed = np.zeros(count, dtype=bool)
        per_draw = (
            self._dynamics.observed * len(reads.times) * (1 + min(len(scales), _MOST_VARIANTS))
        )
        size = max(_MOST_STORED // max(per_draw, 1), 1)
        rows = {name: row for row, name in enumerate(scales, start=1)}
        for draws in (np.s_[start : start + size] for start in range(0, count, size)):
            block = {name: _columns(value, draws) for name, value in values.items()}
            for names in _batches(list(scales)):
                nudged = {
                    name: block[name] + _DIFFERENCE_STEP * _columns(scales[name], draws)
                    for name in names
                }
                signals, lost = self._solve(reads, block, nudged)
                results[0, :, draws] = signals[0]
                failed[draws] |= lost
                for name, signal in zip(names, signals[1:], strict=True):
                    change = (signal - signals[0]) / _DIFFERENCE_STEP
                    results[rows[name], :, draws] = np.where(np.isfinite(change), change, 0)
        return results, failed

    def _solve(
        self, reads: _Reads, values: Mapping[str, Floats], nudged: Mapping[str, Floats]
    ) -> tuple[list[Floats], NDArray[np.bool_]]:
        """The signals for ``values`` and with each ``nudged`` one in turn; and the failed draws."""
        dynamics = self._dynamics
        # A name that stands only in the signal needs no trajectory of its own.
        variants = {name: i for i, name in enumerate((n for n in nudged if n in dynamics.names), 1)}
        stacked = dict(values)
        for name, variant in variants.items():
            is_nudged = np.arange(1 + len(variants))[:, None, None] == variant
            stacked[name] = np.where(is_nudged, nudged[name], values[name])
        states, outcomes = dynamics.states(stacked, reads.times, reads.starts)

        def measured(named: Mapping[str, Floats], variant: int) -> Floats:
            by_read = {
                name: named[name][reads.series] if len(named[name]) > 1 else named[name]
                for name in dynamics.signal_names
            }
            trajectories = states[:, min(variant, states.shape[1] - 1)]
            signals = dynamics.signals(by_read, trajectories, reads.times)
            shape = np.broadcast_shapes((len(reads.times), 1), *map(np.shape, signals))
            return np.stack([np.broadcast_to(s, shape) for s in signals])[reads.readout, reads.read]

        changed = (measured({**values, n: new}, variants.get(n, 0)) for n, new in nudged.items())
        return [measured(values, 0), *changed], (outcomes == FAILED).any(axis=0)


def _batches(names: Sequence[str]) -> Iterator[Sequence[str]]:
    """The names in runs that can be solved together; one empty run if there are none."""
    for start in range(0, max(len(names), 1), _MOST_VARIANTS):
        yield names[start : start + _MOST_VARIANTS]


def _columns(values: Floats, draws: slice) -> Floats:
    return values if values.shape[1] == 1 else values[:, draws]
