"""A simulator's signal as networks have learnt it. Using them needs neither it nor torch.

A network maps parameters and a condition to a mixture of normal distributions over
``asinh(signal / knee)``, which is linear below the knee and logarithmic above it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.models.equilibrium.signal import COMPILER_OPTIONS, PullBack, tile_for
from occamlab.numerics.batching import Floats
from occamlab.numerics.checkpoint import Arrays, section_of
from occamlab_protocols.conditions import Condition

_TILE = 1024
_NUDGE = 1e-6

# Weights, networks by inputs by outputs, and biases, networks by one by outputs.
Layers = list[tuple[Any, Any]]


@dataclass(frozen=True)
class Emulator:
    """Has the methods of a Signal, for which it uses the first of the networks in ``layers``."""

    campaign: Campaign
    name: str
    knee: float
    layers: Layers

    @property
    def block_size(self) -> int:
        return tile_for(len(self.campaign.models[self.name].priors))[0]

    @property
    def components(self) -> int:
        return self.layers[-1][0].shape[2] // 3

    @property
    def faintest(self) -> float:
        """The networks cannot tell a smaller signal from none."""
        return 1e-3 * self.knee

    def each_network(self) -> list[Self]:
        return [
            replace(self, layers=[(w[i : i + 1], b[i : i + 1]) for w, b in self.layers])
            for i in range(len(self.layers[0][0]))
        ]

    def inputs(self, conditions: Sequence[Condition]) -> Floats:
        return emulator_inputs(self.campaign, conditions)

    def features(self, parameters: Floats, inputs: Floats) -> NDArray[np.float32]:
        """What a network takes, on the last axis, from arrays of rows that broadcast together."""
        rows = [*self._standardised(parameters)[0], *self._of_conditions(inputs)]
        return np.stack(np.broadcast_arrays(*rows), axis=-1, dtype=np.float32)

    def block(
        self, parameters: Floats, inputs: Floats, slopes: bool = False
    ) -> tuple[Floats, PullBack]:
        """The central signal, and any slopes in each log dose. Then the components' signals one
        standard deviation down, those one up, and their shares."""
        features = self.features(parameters[:, None, :], inputs[:, :, None])
        own = len(parameters)
        outputs = self._apply(_describe, features).astype(float)
        results = np.concatenate(
            [self.knee * np.sinh(outputs[: -self.components]), outputs[-self.components :]]
        )

        def by_features() -> Floats:
            return self._apply(_slopes, features) * np.hypot(results[0], self.knee)

        def pull_back(by_signal: Floats) -> Floats:
            steepness = self._standardised(parameters)[1]
            return np.einsum("kcp,cp->kp", by_features()[:own], by_signal) * steepness

        if not slopes:
            return results, pull_back
        factors = len(self.campaign.factors)
        nudged = inputs * np.exp(_NUDGE * (np.arange(len(inputs)) < factors))[:, None]
        change = np.subtract(self._of_conditions(nudged), self._of_conditions(inputs)) / _NUDGE
        parts = (by_features()[own:] * change[:, :, None])[: 3 * factors]
        by_dose = parts.reshape(factors, 3, *parts.shape[1:]).sum(axis=1)
        return np.concatenate([results[:1], by_dose, results[1:]]), pull_back

    def _apply(self, function: Any, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """Rows by conditions by draws. Tiles of one size need one compilation."""
        flat = features.reshape(-1, features.shape[2])
        padded = np.pad(flat, ((0, -len(flat) % _TILE), (0, 0)))
        tiles = [function(self._first, tile) for tile in np.split(padded, len(padded) // _TILE)]
        return np.hstack(tiles)[:, : len(flat)].reshape(-1, *features.shape[:2])

    @cached_property
    def _first(self) -> Layers:
        return jax.device_put([(weights[0], biases[0]) for weights, biases in self.layers])

    def arrays(self) -> Arrays:
        """What ``load_emulator`` takes from the section ``emulator``."""
        return {
            "knee": np.array(self.knee),
            **{f"weights{i}": weights for i, (weights, _) in enumerate(self.layers)},
            **{f"biases{i}": biases for i, (_, biases) in enumerate(self.layers)},
        }

    def _standardised(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Each parameter in its prior's standard deviations, and the slope of that."""
        scaled, steepness = np.zeros((2, *parameters.shape))
        for row, prior in enumerate(self.campaign.models[self.name].priors.values()):
            if not isinstance(prior, Prior):
                continue
            centre, spread = prior.first, prior.second
            if prior.bounded:
                low, high = np.log([centre, spread]) if prior.logarithmic else (centre, spread)
                centre, spread = (low + high) / 2, (high - low) / np.sqrt(12)
            values = parameters[row]
            scaled[row] = ((np.log(values) if prior.logarithmic else values) - centre) / spread
            steepness[row] = 1 / (spread * values) if prior.logarithmic else 1 / spread
        return scaled, steepness

    def _of_conditions(self, inputs: Floats) -> list[Floats]:
        """Each dose on a log scale, on a linear one, and whether it is absent; then the marks."""
        rows = []
        for dose, factor in zip(inputs, self.campaign.factors.values(), strict=False):
            low, top = factor.range
            faint = (low or 1e-3 * top) / 10
            rows += [6 * np.log1p(dose / faint) / np.log1p(top / faint) - 3, dose / top, dose == 0]
        return [*rows, *inputs[len(self.campaign.factors) :]]


def emulator_inputs(campaign: Campaign, conditions: Sequence[Condition]) -> Floats:
    """Doses, then a mark for each cell line, with a column for each condition."""
    doses = [[c.doses[name] for c in conditions] for name in campaign.factors]
    marks = [[c.cell_line == line for c in conditions] for line in campaign.cell_lines]
    return np.array([*doses, *marks], dtype=float)


def load_emulator(campaign: Campaign, name: str, checkpoint: bytes) -> Emulator | None:
    """The emulator that an engine left in a model's memory, if it did."""
    if not (arrays := section_of(checkpoint, "emulator")):
        return None
    layers = [(arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(len(arrays) // 2)]
    return Emulator(campaign, name, float(arrays["knee"]), layers)


def forward(layers: Layers, features: Any, activation: Any) -> Any:
    """Each component's logit, then each mean, then each log spread; in JAX or in torch."""
    for weights, biases in layers[:-1]:
        features = activation(features @ weights + biases)
    return features @ layers[-1][0] + layers[-1][1]


def _levels(layers: Layers, features: Array) -> Array:
    logits, means, log_spreads = jnp.split(forward(layers, features, jax.nn.silu).T, 3)
    shares, spreads = jax.nn.softmax(logits, axis=0), jnp.exp(jnp.minimum(log_spreads, 2))
    levels = [(shares * means).sum(axis=0, keepdims=True), means - spreads, means + spreads]
    return jnp.concatenate([jnp.clip(jnp.concatenate(levels), -60, 60), shares + 1e-12])


_describe = jax.jit(_levels, compiler_options=COMPILER_OPTIONS)


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def _slopes(layers: Layers, features: Array) -> Array:
    """Of the central level, in each feature."""
    return jax.grad(lambda given: _levels(layers, given)[0].sum())(features).T
