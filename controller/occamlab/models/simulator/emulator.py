"""A simulator's signal as networks have learnt it. Using them needs neither it nor torch.

A network maps parameters, a condition, a time and a readout to a mixture of normal distributions
over ``asinh(signal / knee)``, which is linear below the knee and logarithmic above it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from occamlab import extras
from occamlab.campaign.expressions import TIME
from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.models.inputs import input_names, input_values
from occamlab.models.protocol import NO_OVERRIDES, Evaluate, Overrides, Points, Signals
from occamlab.models.simulator.layers import Layers
from occamlab.numerics.batching import Floats, Indices, block_size_for
from occamlab.numerics.checkpoint import Arrays, section_of

_ROWS_PER_CALL = 1024
_DIFFERENCE_STEP = 1e-6
_READOUT = "readout index"


@dataclass(frozen=True)
class Emulator:
    """An ensemble of networks. As a signal function, it uses the first of them.

    ``knees`` has an element for each readout. With ``[time]``, ``time_range`` holds the first time
    after zero and the last one, by which the networks' times are scaled.
    """

    campaign: Campaign
    name: str
    knees: Floats
    time_range: tuple[float, ...]
    layers: Layers

    @property
    def block_size(self) -> int:
        """How many draws one evaluation takes."""
        return block_size_for(len(self._priors), self.campaign.variation is not None)

    @property
    def components(self) -> int:
        """The number of normal distributions in the mixture."""
        return self.layers[-1][0].shape[2] // 3

    @property
    def faintest(self) -> float:
        """The networks cannot tell a smaller signal from none."""
        return 1e-3 * float(self.knees.min())

    def knee_at(self, inputs: Floats) -> Floats:
        """The knee of each measurement's readout, from ``emulator_inputs``."""
        return self.knees[readouts_in(self.campaign, inputs)]

    def each_network(self) -> list[Self]:
        """An emulator for each network of the ensemble."""
        return [
            replace(self, layers=[(w[i : i + 1], b[i : i + 1]) for w, b in self.layers])
            for i in range(len(self.layers[0][0]))
        ]

    def features(
        self, parameters: Iterable[Floats], inputs: Iterable[Floats]
    ) -> NDArray[np.float32]:
        """What a network takes, on the last axis, from rows of arrays that broadcast together."""
        rows = self._feature_rows([*parameters], [*inputs])
        return np.stack(np.broadcast_arrays(*rows), axis=-1, dtype=np.float32)

    def bind(self, points: Points) -> Evaluate:
        """Prepare to evaluate at ``points``."""
        inputs = emulator_inputs(self.campaign, points)
        # The networks are asked once for each series, time and readout.
        _, firsts, places = np.unique(
            np.vstack([points.series, inputs]), axis=1, return_index=True, return_inverse=True
        )
        series = points.series[firsts]
        conditions = tuple(points.conditions[index] for index in series)
        reads = replace(points, conditions=conditions, series=places.ravel())
        return partial(self._evaluate, reads, series, inputs[:, firsts])

    def _evaluate(
        self,
        reads: Points,
        series: Indices,
        inputs: Floats,
        parameters: Floats,
        overrides: Overrides = NO_OVERRIDES,
        slopes: Sequence[str] = (),
    ) -> Signals:
        parameter_names = tuple(self.campaign.models[self.name].priors)
        names = (*parameter_names, *_input_names(self.campaign))
        values = dict(zip(names, (*parameters[:, None], *inputs[:, :, None]), strict=True))
        values |= {name: given[series] for name, given in overrides.items() if name in values}

        def rows_of(named: Mapping[str, Floats]) -> list[Floats]:
            rows = list(named.values())
            return self._feature_rows(rows[: len(parameter_names)], rows[len(parameter_names) :])

        rows, shape = rows_of(values), (inputs.shape[1], parameters.shape[1])
        features = np.stack([np.broadcast_to(r, shape) for r in rows], axis=-1, dtype=np.float32)
        outputs = self._apply(_compiled().describe, features).astype(float)
        levels, shares = np.split(outputs, [-self.components])
        knee = self.knee_at(inputs)[:, None]
        results = np.concatenate([knee * np.sinh(levels), shares])

        @cache
        def by_features() -> Floats:
            return self._apply(_compiled().slopes, features) * np.hypot(results[0], knee)

        def slope(name: str) -> Floats:
            nudged = rows_of(values | {name: values[name] * np.exp(_DIFFERENCE_STEP)})
            parts = zip(by_features(), nudged, rows, strict=True)
            return sum(by * (new - old) / _DIFFERENCE_STEP for by, new, old in parts)

        def pull_back(by_signal: Floats) -> Floats:
            steepness = [
                _standardise(p, v)[1] for p, v in zip(self._priors, parameters, strict=True)
            ]
            kept = np.array([name not in overrides for name in parameter_names])[:, None]
            by_read = reads.summing @ by_signal
            pulls = np.einsum("ksd,sd->kd", by_features()[: len(parameter_names)], by_read)
            return pulls * np.reshape(steepness, pulls.shape) * kept

        by_name = np.reshape([slope(name) for name in slopes], (len(slopes), *shape))
        scatter = results[1:].reshape(3, self.components, *shape)
        if not self.campaign.noise.on_log_scale:
            scatter[:2] = _matching_variance(scatter[:2], levels[1:].reshape(scatter[:2].shape))
        places = reads.series
        return Signals(results[0, places], by_name[:, places], pull_back, scatter[:, :, places])

    def _apply(self, function: Any, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """Rows by conditions by draws. Tiles of one size need one compilation."""
        flat = features.reshape(-1, features.shape[2])
        padded = np.pad(flat, ((0, -len(flat) % _ROWS_PER_CALL), (0, 0)))
        tiles = [
            function(self._first, tile) for tile in np.split(padded, len(padded) // _ROWS_PER_CALL)
        ]
        return np.hstack(tiles)[:, : len(flat)].reshape(-1, *features.shape[:2])

    @cached_property
    def _first(self) -> Layers:
        return _compiled().on_device([(weights[0], biases[0]) for weights, biases in self.layers])

    def arrays(self) -> Arrays:
        """What ``load_emulator`` takes from the section ``emulator``."""
        return {
            "knee": self.knees.squeeze(),
            **({"time_range": np.array(self.time_range)} if self.time_range else {}),
            **{f"weights{i}": weights for i, (weights, _) in enumerate(self.layers)},
            **{f"biases{i}": biases for i, (_, biases) in enumerate(self.layers)},
        }

    @property
    def _priors(self) -> list[Prior | float]:
        return list(self.campaign.models[self.name].priors.values())

    def _feature_rows(self, parameters: Sequence[Floats], inputs: Sequence[Floats]) -> list[Floats]:
        """The standardised parameters; each dose; the cell lines' indicators; the time; the
        readouts' indicators; and each uncertain constant, standardised on its line."""
        campaign, lines = self.campaign, self.campaign.cell_lines
        named = dict(zip(_input_names(campaign), inputs, strict=True))
        rows = [_standardise(p, v)[0] for p, v in zip(self._priors, parameters, strict=True)]
        for name, factor in campaign.factors.items():
            rows += _on_three_scales(named[name], *factor.range)
        marks = inputs[len(campaign.factors) :][: len(lines)]
        rows += marks
        if campaign.time:
            rows += _on_three_scales(named[TIME], *self.time_range)
        if _READOUT in named:
            rows += [1.0 * (named[_READOUT] == index) for index in range(len(campaign.readouts))]
        for name in campaign.uncertain_constants:
            with np.errstate(all="ignore"):
                by_line = [
                    _standardise(constants.get(name, 0.0), named[name])[0]
                    for constants in lines.values()
                ]
            rows.append(reduce(np.add, map(np.where, marks, by_line, [0] * len(lines))))
        return rows


def _on_three_scales(values: Floats, low: float, top: float) -> list[Floats]:
    """Doses or times on a log scale and on a linear one, and whether they are zero."""
    faint = (low or 1e-3 * top) / 10
    logs = 6 * np.log1p(values / faint) / np.log1p(top / faint) - 3
    return [logs, values / top, 1.0 * (values == 0)]


def _matching_variance(ends: Floats, levels: Floats) -> Floats:
    """Move two ``ends`` apart until half their distance is the signal's standard deviation.

    The ends are ``sinh(μ ± τ)``, at the ``levels`` ``μ ± τ``, for a level that is normal. The
    variance of its sinh is ``(exp(τ²) - 1) (exp(τ²) cosh(2μ) + 1) / 2`` (Johnson, 1949).
    """
    middle = levels.mean(axis=0)
    # A wider component is no longer near to normal in the signal, and is stretched no further.
    square = np.clip((levels[1] - middle) ** 2, 1e-12, 1.0)
    excess = np.expm1(square)
    ratio = excess * (1 + excess - excess / (2 * np.cosh(middle) ** 2)) / np.sinh(square**0.5) ** 2
    centre = ends.mean(axis=0)
    return centre + (ends - centre) * np.sqrt(ratio)


def _standardise(prior: Prior | float, values: Floats) -> tuple[Floats, Floats]:
    """Values in their prior's standard deviations from its centre, and the slope of that map."""
    if not isinstance(prior, Prior):
        return np.zeros_like(values), np.zeros_like(values)
    centre, spread = prior.first, prior.second
    if prior.bounded:
        low, high = np.log([centre, spread]) if prior.logarithmic else (centre, spread)
        centre, spread = (low + high) / 2, (high - low) / np.sqrt(12)
    if prior.logarithmic:
        return (np.log(values) - centre) / spread, 1 / (spread * values)
    return (values - centre) / spread, np.full_like(values, 1 / spread)


def _input_names(campaign: Campaign) -> list[str]:
    return [
        *campaign.factors,
        *(f"cell line {line}" for line in campaign.cell_lines),
        *([TIME] if campaign.time else []),
        *([_READOUT] if len(campaign.readouts) > 1 else []),
        *campaign.uncertain_constants,
    ]


def emulator_inputs(campaign: Campaign, points: Points) -> Floats:
    """Doses, an indicator of each cell line, the time, the readout's index, and the uncertain
    constants at their medians, as far as the campaign has them.

    There is a column for each measurement.
    """
    values = input_values(campaign, points.conditions)[:, points.series]
    named = dict(zip(input_names(campaign), values, strict=True))
    for line in campaign.cell_lines:
        marks = np.array([well.cell_line == line for well in points.conditions])
        named[f"cell line {line}"] = marks[points.series]
    if campaign.time:
        named[TIME] = points.required_times()
    if len(campaign.readouts) > 1:
        named[_READOUT] = points.readout_indices(campaign.readouts)
    return np.array([named[name] for name in _input_names(campaign)], dtype=float)


def readouts_in(campaign: Campaign, inputs: Floats) -> Indices:
    """The index of each measurement's readout, from ``emulator_inputs``."""
    named = dict(zip(_input_names(campaign), inputs, strict=True))
    return np.asarray(named.get(_READOUT, np.zeros(inputs.shape[1:])), dtype=np.intp)


def load_emulator(campaign: Campaign, name: str, checkpoint: bytes) -> Emulator | None:
    """The emulator that an engine left in a model's checkpoint, if it did."""
    if not (arrays := section_of(checkpoint, "emulator")):
        return None
    knees, time_range = np.atleast_1d(arrays.pop("knee")), tuple(arrays.pop("time_range", ()))
    layers = [(arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(len(arrays) // 2)]
    return Emulator(campaign, name, knees.astype(float), time_range, layers)


def _compiled() -> Any:
    """Every analysis looks for an emulator, and only one that finds it needs JAX."""
    try:
        from occamlab.models.simulator import compiled
    except ModuleNotFoundError:
        extras.require("sbi", "a likelihood that was learnt from a simulator")
        raise

    return compiled
