"""A formula or a binding network, compiled for many conditions and parameter draws at once."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

import occamlab.numerics.jax_settings  # noqa: F401
from occamlab.campaign.model_specs import EquilibriumSpec
from occamlab.campaign.schema import Campaign
from occamlab.models.equilibrium.network import Network
from occamlab.models.equilibrium.reference import EquilibriumError, solve_convex
from occamlab.models.equilibrium.rows import Rows, row_names
from occamlab.models.equilibrium.solver import solve_equilibrium
from occamlab.models.protocol import (
    NO_OVERRIDES,
    Evaluate,
    ExplicitModel,
    Overrides,
    Points,
    Signals,
)
from occamlab.numerics.batching import COMPILER_OPTIONS, Floats, pad, tile_for

_NUDGE = 1e-5
# Stands for a zero dose in a gradient, where a root of the dose would give infinity times zero.
_TRACE = 1e-40


class EquilibriumModel(ExplicitModel):
    """A model whose signal is a formula of its inputs and of any equilibrium that they reach.

    JAX compiles it for one tile of series by draws, so more wells never compile it again. The
    signal is NaN where the model is undefined, as with a negative constant or total.
    """

    def __init__(self, campaign: Campaign, name: str) -> None:
        spec = campaign.models[name]
        assert isinstance(spec, EquilibriumSpec)
        self._campaign, self._name, self._spec = campaign, name, spec
        self._network = Network(spec)
        self._inputs = row_names(campaign, spec)
        self._parameters = tuple(spec.priors)
        self.block_size, self._width = tile_for(len(spec.priors), campaign.variation is not None)
        self._forward = jax.jit(
            self._tile, static_argnames=("slopes",), compiler_options=COMPILER_OPTIONS
        )
        self._backward = jax.jit(self._pull_tile, compiler_options=COMPILER_OPTIONS)

    def bind(self, points: Points) -> Evaluate:
        """Prepare to evaluate at ``points``."""
        rows = Rows.of(self._campaign, self._spec, points)
        count, size = len(rows.row), len(rows.series)
        entries = (np.ones(count), (rows.readout * size + rows.row, np.arange(count)))
        summing = sparse.csr_array(entries, (len(self._spec.signals) * size, count))
        return partial(self._evaluate, rows, summing)

    def _evaluate(
        self,
        rows: Rows,
        summing: sparse.csr_array,
        parameters: Floats,
        overrides: Overrides = NO_OVERRIDES,
        slopes: Sequence[str] = (),
    ) -> Signals:
        series, count = len(rows.series), parameters.shape[1]
        inputs, by_draw = self._apply_overrides(rows, overrides, count)
        draws, padded = jax.device_put(pad(parameters, self.block_size)), pad(inputs, self._width)
        cuts = [np.s_[i : i + self._width] for i in range(0, padded.shape[1], self._width)]
        arguments = [
            (draws, padded[:, cut], {name: own[cut] for name, own in by_draw.items()})
            for cut in cuts
        ]
        tiles = [self._forward(*own, tuple(slopes)) for own in arguments]
        wanted = np.s_[..., :series, :count]
        results, failed = (
            np.concatenate([np.asarray(tile[part]) for tile in tiles], axis=-2)[wanted]
            for part in (0, 1)
        )
        for row, draw in np.argwhere(failed) if failed.any() else ():
            values = self._named(parameters[:, draw], inputs[:, row])
            values |= {name: own[row, draw] for name, own in by_draw.items()}
            results[:, :, row, draw] = self._fall_back(values, slopes)

        def pull_back(by_signal: Floats) -> Floats:
            # The gradient only steers a sampler, and leaves out what the reference solved.
            weights = np.zeros((results.shape[1], padded.shape[1], self.block_size))
            weights[wanted] = np.where(failed, 0, (summing @ by_signal).reshape(-1, series, count))
            parts = [
                self._backward(*own, tile[2], weights[:, cut])
                for cut, own, tile in zip(cuts, arguments, tiles, strict=True)
            ]
            return np.add.reduce([np.asarray(part) for part in parts])[:, :count]

        measured = results[:, rows.readout, rows.row]
        return Signals(measured[0], measured[1:], pull_back)

    def _apply_overrides(
        self, rows: Rows, overrides: Overrides, count: int
    ) -> tuple[Floats, dict[str, Floats]]:
        """The inputs with what is the same for every draw, and the rest padded to whole tiles."""
        inputs, by_draw = rows.inputs.copy(), {}
        for name, by_series in overrides.items():
            values = by_series[rows.series]
            if values.shape[1] == 1 and name in self._inputs:
                inputs[self._inputs.index(name)] = values[:, 0]
            else:
                whole = np.broadcast_to(values, (inputs.shape[1], count))
                by_draw[name] = pad(pad(whole.T, self._width).T, self.block_size)
        return inputs, by_draw

    def _named(self, parameters: Any, inputs: Any) -> dict[str, Any]:
        names = (*self._parameters, *self._inputs)
        return dict(zip(names, (*parameters, *inputs), strict=True))

    def _solve_free(
        self, values: dict[str, Array], known: list[Array] | None
    ) -> tuple[list[Array], Array, Array]:
        """The free levels, where the problem has a solution, and where the solver found it."""
        weights, totals, physical = self._network.problem(values, jnp)
        free: list[Array] = []
        balanced = jnp.asarray(True)
        if totals:
            # A negative weight has no solution, and must not keep the tile's other wells waiting.
            weights = [jnp.abs(weight) for weight in weights]
            free, balanced = solve_equilibrium(self._network.composition, weights, totals, known)
        return free, physical, balanced

    def _solve(
        self, values: dict[str, Array], shape: tuple[int, ...], known: list[Array] | None = None
    ) -> tuple[Array, Array, list[Array]]:
        """Each readout's signal, where the solver failed on a soluble problem, and free levels."""
        free, physical, balanced = self._solve_free(values, known)
        signals = self._network.signals(values, free, jnp)
        signal = jnp.stack([jnp.broadcast_to(own, shape) for own in signals])
        signal = signal if known else jnp.where(physical, signal, jnp.nan)
        return signal, jnp.broadcast_to(physical & ~balanced, shape), free

    def _tile(
        self, draws: Array, inputs: Array, by_draw: dict[str, Array], slopes: tuple[str, ...]
    ) -> tuple[Array, Array, list[Array]]:
        shape = (inputs.shape[1], draws.shape[1])
        values = self._named(draws, inputs[:, :, None]) | by_draw
        signal, failed, free = self._solve(values, shape)
        if not slopes:
            return signal[None], failed, free

        def total(copies: dict[str, Array], readout: int) -> Array:
            own = self._solve_free(values | copies, free)[0]
            signals = self._network.signals(values | copies, own, jnp)
            return jnp.broadcast_to(signals[readout], shape).sum()

        # With a copy of each value for every series and draw, one reverse pass for each readout
        # gives all of its slopes.
        copies = {name: jnp.broadcast_to(values[name], shape) for name in slopes}
        gradients = [jax.grad(total)(copies, readout) for readout in range(len(signal))]
        rows = [jnp.stack([own[name] for own in gradients]) * copies[name] for name in slopes]
        # A zero dose has no error to pass on, even where the derivative there is infinite.
        rows = [jnp.where(jnp.isfinite(row), row, 0) for row in rows]
        return jnp.stack([signal, *rows]), failed, free

    def _pull_tile(
        self,
        draws: Array,
        inputs: Array,
        by_draw: dict[str, Array],
        free: list[Array],
        weights: Array,
    ) -> Array:
        rows, by_draw = jax.tree.map(
            lambda own: jnp.where(own == 0, _TRACE, own), (inputs[:, :, None], by_draw)
        )

        def total(parameters: list[Array]) -> Array:
            values = self._named(parameters, rows) | by_draw
            return (self._solve(values, weights.shape[1:], free)[0] * weights).sum()

        return jnp.stack(jax.grad(total)(list(draws))) if len(draws) else draws

    def _fall_back(self, values: dict[str, float], slopes: Sequence[str]) -> Floats:
        signal = self._reference(values)
        nudged = (values | {name: values[name] * np.exp(_NUDGE)} for name in slopes)
        return np.array([signal, *((self._reference(own) - signal) / _NUDGE for own in nudged)])

    def _reference(self, values: dict[str, float]) -> Floats:
        weights, totals, _ = self._network.problem(values, np)
        composition = np.array(self._network.composition, dtype=float).reshape(-1, len(totals))
        try:
            free = solve_convex(composition, np.array(weights), np.array(totals))
        except EquilibriumError as error:
            where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise EquilibriumError(
                f"the equilibrium of {self._name} could not be solved ({error}) at {where}; "
                "narrow the priors that allow such values"
            ) from None
        return np.array(self._network.signals(values, list(free), np), dtype=float)
