"""A model's noise-free signal for many conditions and many parameter draws at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occamlab.campaign.schema import Campaign, Model
from occamlab.models.equilibrium.network import Network
from occamlab.models.equilibrium.reference import EquilibriumError, solve_convex
from occamlab.models.equilibrium.solver import solve_equilibrium
from occamlab.numerics.batching import Floats, map_blocks, pad
from occamlab_protocols.conditions import Condition

# Tiles are already shared among the cores, and splitting one further only costs time.
COMPILER_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_NUDGE = 1e-5
# Stands for a zero dose in a gradient, where a root of the dose would give infinity times zero.
_TRACE = 1e-40
# With this many parameters a model is sampled by a few long chains.
HUGE = 64

# From a gradient in the signal, conditions by draws, to one in the parameters.
PullBack = Callable[[Floats], Floats]


def tile_for(parameters: int) -> tuple[int, int]:
    """Draws and conditions, as many as stay in a core's cache.

    Samplers keep fewer draws of a larger model, and these must still fill the cores.
    """
    return (1024, 4) if parameters < 8 else (256, 12) if parameters < HUGE else (16, 96)


class Signal:
    """Arrays have a row for each parameter, input or condition, and a column for each draw.

    The signal is NaN where the model is undefined, as with a negative constant or total.
    """

    def __init__(self, campaign: Campaign, name: str) -> None:
        model = campaign.models[name]
        assert isinstance(model, Model), "a Python model can only be simulated"
        self._name = name
        self._cell_lines = campaign.cell_lines
        self._network = Network(model)
        self._factors = tuple(campaign.factors)
        self._constants = tuple(sorted(set().union(*campaign.cell_lines.values())))
        self.parameters = tuple(model.priors)
        self.block_size, self._width = tile_for(len(model.priors))
        self._forward = jax.jit(
            self._tile, static_argnames=("slopes",), compiler_options=COMPILER_OPTIONS
        )
        self._backward = jax.jit(self._pull_tile, compiler_options=COMPILER_OPTIONS)

    def inputs(self, conditions: Sequence[Condition]) -> Floats:
        """Doses, then cell-line constants, with a column for each condition."""
        lines = [self._cell_lines.get(c.cell_line or "", {}) for c in conditions]
        doses = [[c.doses[name] for c in conditions] for name in self._factors]
        constants = [[line.get(name, 0.0) for line in lines] for name in self._constants]
        return np.array(doses + constants, dtype=float)

    def __call__(self, parameters: Floats, inputs: Floats) -> Floats:
        def signal(part: Floats) -> Floats:
            return self.block(part, inputs)[0][0]

        return np.hstack(map_blocks(signal, parameters, self.block_size))

    def block(
        self, parameters: Floats, inputs: Floats, slopes: bool = False
    ) -> tuple[Floats, PullBack]:
        """For one block of draws, the signal; with ``slopes``, then those in each log dose."""
        draws = jax.device_put(pad(parameters, self.block_size))
        padded, count = pad(inputs, self._width), parameters.shape[1]
        cuts = [np.s_[i : i + self._width] for i in range(0, padded.shape[1], self._width)]
        tiles = [self._forward(draws, padded[:, cut], slopes) for cut in cuts]
        wanted = np.s_[..., : inputs.shape[1], :count]
        results, failed = (
            np.concatenate([np.asarray(tile[part]) for tile in tiles], axis=-2)[wanted]
            for part in (0, 1)
        )
        if failed.any():
            for condition, draw in np.argwhere(failed):
                results[:, condition, draw] = self._fall_back(
                    parameters[:, draw], inputs[:, condition], len(results) - 1
                )

        def pull_back(by_signal: Floats) -> Floats:
            """The gradient only steers a sampler, and leaves out what the reference solved."""
            weights = np.zeros((padded.shape[1], self.block_size))
            weights[wanted] = np.where(failed, 0, by_signal)
            parts = [
                self._backward(draws, padded[:, cut], tile[2], weights[cut])
                for cut, tile in zip(cuts, tiles, strict=True)
            ]
            return np.add.reduce([np.asarray(part) for part in parts])[:, :count]

        return results, pull_back

    def _named(self, parameters: Any, inputs: Any) -> dict[str, Any]:
        names = (*self.parameters, *self._factors, *self._constants)
        return dict(zip(names, (*parameters, *inputs), strict=True))

    def _evaluate(
        self,
        parameters: Sequence[Array],
        inputs: Sequence[Array],
        shape: tuple[int, ...],
        known: list[Array] | None = None,
    ) -> tuple[Array, Array, list[Array]]:
        """The signal, where the solver failed on a problem that has a solution, and free levels."""
        values = self._named(parameters, inputs)
        weights, totals, physical = self._network.problem(values, jnp)
        free: list[Array] = []
        balanced = jnp.asarray(True)
        if totals:
            # A negative weight has no solution, and must not keep the tile's other wells waiting.
            weights = [jnp.abs(weight) for weight in weights]
            free, balanced = solve_equilibrium(self._network.composition, weights, totals, known)
        signal = self._network.signal(values, free, jnp)
        signal = signal if known else jnp.where(physical, signal, jnp.nan)
        return jnp.broadcast_to(signal, shape), jnp.broadcast_to(physical & ~balanced, shape), free

    def _tile(
        self, draws: Array, conditions: Array, slopes: bool
    ) -> tuple[Array, Array, list[Array]]:
        shape = (conditions.shape[1], draws.shape[1])
        parameters, inputs = list(draws), list(conditions[:, :, None])
        signal, failed, free = self._evaluate(parameters, inputs, shape)
        if not slopes:
            return signal[None], failed, free

        def total(doses: list[Array]) -> Array:
            return self._evaluate(parameters, doses + inputs[len(doses) :], shape, free)[0].sum()

        # With a copy of each dose for every draw, one reverse pass gives all the slopes.
        doses = [jnp.broadcast_to(dose, shape) for dose in inputs[: len(self._factors)]]
        rows = [row * dose for row, dose in zip(jax.grad(total)(doses), doses, strict=True)]
        # A zero dose has no error to pass on, even where the derivative there is infinite.
        rows = [jnp.where(jnp.isfinite(row), row, 0) for row in rows]
        return jnp.stack([signal, *rows]), failed, free

    def _pull_tile(
        self, draws: Array, conditions: Array, free: list[Array], weights: Array
    ) -> Array:
        inputs = list(jnp.where(conditions == 0, _TRACE, conditions)[:, :, None])

        def total(parameters: list[Array]) -> Array:
            return (self._evaluate(parameters, inputs, weights.shape, free)[0] * weights).sum()

        return jnp.stack(jax.grad(total)(list(draws))) if len(draws) else draws

    def _fall_back(self, parameters: Floats, inputs: Floats, slopes: int) -> Floats:
        signal = self._reference(parameters, inputs)
        nudged = inputs * np.exp(_NUDGE * np.eye(slopes, len(inputs)))
        moved = np.array([self._reference(parameters, own) for own in nudged])
        return np.append(signal, (moved - signal) / _NUDGE)

    def _reference(self, parameters: Floats, inputs: Floats) -> float:
        values = self._named(parameters, inputs)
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
        return float(self._network.signal(values, list(free), np))


@dataclass(frozen=True)
class _Request:
    """Requests are equal when all that a Signal depends on is."""

    name: str
    contents: str
    campaign: Campaign = field(compare=False)


def compiled_signal(campaign: Campaign, name: str) -> Signal:
    """The model's Signal, shared by every round so that it is compiled once."""
    contents = repr((campaign.models[name], list(campaign.factors), campaign.cell_lines))
    return _compile(_Request(name, contents, campaign))


@lru_cache(maxsize=64)
def _compile(request: _Request) -> Signal:
    return Signal(request.campaign, request.name)
