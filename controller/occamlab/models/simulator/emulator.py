"""A simulator's signal as networks have learnt it. Using them needs neither it nor torch.

A network maps parameters and a condition to a mixture of normal distributions over
``asinh(signal / knee)``, which is linear below the knee and logarithmic above it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.models.inputs import input_names, input_values
from occamlab.models.protocol import NO_OVERRIDES, Evaluate, Overrides, Points, Signals
from occamlab.models.simulator.layers import Layers
from occamlab.numerics.batching import Floats, block_size_for
from occamlab.numerics.checkpoint import Arrays, section_of
from occamlab_protocols.conditions import Condition

_TILE = 1024
_NUDGE = 1e-6


@dataclass(frozen=True)
class Emulator:
    """An ensemble of networks. As a signal function, it uses the first of them."""

    campaign: Campaign
    name: str
    knee: float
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
        return 1e-3 * self.knee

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
        return partial(self._evaluate, points, emulator_inputs(self.campaign, points.conditions))

    def _evaluate(
        self,
        points: Points,
        inputs: Floats,
        parameters: Floats,
        overrides: Overrides = NO_OVERRIDES,
        slopes: Sequence[str] = (),
    ) -> Signals:
        own = tuple(self.campaign.models[self.name].priors)
        names = (*own, *_input_names(self.campaign))
        values = dict(zip(names, (*parameters[:, None], *inputs[:, :, None]), strict=True))
        values |= {name: given for name, given in overrides.items() if name in values}

        def rows_of(named: Mapping[str, Floats]) -> list[Floats]:
            rows = list(named.values())
            return self._feature_rows(rows[: len(own)], rows[len(own) :])

        rows, shape = rows_of(values), (inputs.shape[1], parameters.shape[1])
        features = np.stack([np.broadcast_to(r, shape) for r in rows], axis=-1, dtype=np.float32)
        outputs = self._apply(_compiled().describe, features).astype(float)
        levels, shares = np.split(outputs, [-self.components])
        results = np.concatenate([self.knee * np.sinh(levels), shares])

        @cache
        def by_features() -> Floats:
            return self._apply(_compiled().slopes, features) * np.hypot(results[0], self.knee)

        def slope(name: str) -> Floats:
            nudged = rows_of(values | {name: values[name] * np.exp(_NUDGE)})
            parts = zip(by_features(), nudged, rows, strict=True)
            return sum(by * (new - old) / _NUDGE for by, new, old in parts)

        def pull_back(by_signal: Floats) -> Floats:
            steepness = [
                _standardise(p, v)[1] for p, v in zip(self._priors, parameters, strict=True)
            ]
            kept = np.array([name not in overrides for name in own])[:, None]
            by_series = points.summing @ by_signal
            pulls = np.einsum("ksd,sd->kd", by_features()[: len(own)], by_series)
            return pulls * np.reshape(steepness, pulls.shape) * kept

        by_name = np.reshape([slope(name) for name in slopes], (len(slopes), *shape))
        scatter = results[1:].reshape(3, self.components, *shape)
        if not self.campaign.noise.on_log_scale:
            scatter[:2] = _matching_variance(scatter[:2], levels[1:].reshape(scatter[:2].shape))
        series = points.series
        return Signals(results[0, series], by_name[:, series], pull_back, scatter[:, :, series])

    def _apply(self, function: Any, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """Rows by conditions by draws. Tiles of one size need one compilation."""
        flat = features.reshape(-1, features.shape[2])
        padded = np.pad(flat, ((0, -len(flat) % _TILE), (0, 0)))
        tiles = [function(self._first, tile) for tile in np.split(padded, len(padded) // _TILE)]
        return np.hstack(tiles)[:, : len(flat)].reshape(-1, *features.shape[:2])

    @cached_property
    def _first(self) -> Layers:
        return _compiled().on_device([(weights[0], biases[0]) for weights, biases in self.layers])

    def arrays(self) -> Arrays:
        """What ``load_emulator`` takes from the section ``emulator``."""
        return {
            "knee": np.array(self.knee),
            **{f"weights{i}": weights for i, (weights, _) in enumerate(self.layers)},
            **{f"biases{i}": biases for i, (_, biases) in enumerate(self.layers)},
        }

    @property
    def _priors(self) -> list[Prior | float]:
        return list(self.campaign.models[self.name].priors.values())

    def _feature_rows(self, parameters: Sequence[Floats], inputs: Sequence[Floats]) -> list[Floats]:
        """The standardised parameters; each dose on a log scale, on a linear one, and whether it
        is absent; the cell lines' indicators; and each uncertain constant, standardised on its
        line."""
        rows = [_standardise(p, v)[0] for p, v in zip(self._priors, parameters, strict=True)]
        for dose, factor in zip(inputs, self.campaign.factors.values(), strict=False):
            low, top = factor.range
            faint = (low or 1e-3 * top) / 10
            logs = 6 * np.log1p(dose / faint) / np.log1p(top / faint) - 3
            rows += [logs, dose / top, 1.0 * (dose == 0)]
        lines, constants = self.campaign.cell_lines, self.campaign.uncertain_constants
        marks = inputs[len(self.campaign.factors) :][: len(lines)]
        rows += marks
        for name, values in zip(constants, inputs[len(inputs) - len(constants) :], strict=True):
            with np.errstate(all="ignore"):
                by_line = [_standardise(own.get(name, 0.0), values)[0] for own in lines.values()]
            rows.append(reduce(np.add, map(np.where, marks, by_line, [0] * len(lines))))
        return rows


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
        *campaign.uncertain_constants,
    ]


def emulator_inputs(campaign: Campaign, conditions: Sequence[Condition]) -> Floats:
    """Doses, an indicator of each cell line, and the uncertain constants at their medians.

    There is a column for each condition.
    """
    doses = [[c.doses[name] for c in conditions] for name in campaign.factors]
    marks = [[c.cell_line == line for c in conditions] for line in campaign.cell_lines]
    given = dict(zip(input_names(campaign), input_values(campaign, conditions), strict=True))
    return np.array(
        [*doses, *marks, *(given[name] for name in campaign.uncertain_constants)], dtype=float
    )


def load_emulator(campaign: Campaign, name: str, checkpoint: bytes) -> Emulator | None:
    """The emulator that an engine left in a model's checkpoint, if it did."""
    if not (arrays := section_of(checkpoint, "emulator")):
        return None
    layers = [(arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(len(arrays) // 2)]
    return Emulator(campaign, name, float(arrays["knee"]), layers)


def _compiled() -> Any:
    """Every analysis looks for an emulator, and only one that finds it should wait for JAX."""
    from occamlab.models.simulator import compiled

    return compiled
