"""A model's noise-free signal for many conditions and many parameter draws at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from occamlab.campaign.schema import Campaign
from occamlab.models.blocks import Floats, map_blocks, pad
from occamlab.models.equilibrium import solve_equilibrium
from occamlab.models.network import Network
from occamlab.models.reference import EquilibriumError, solve_convex
from occamlab_protocols.conditions import Condition

# A tile of conditions by draws, of a size that stays in a core's cache.
_TILE = 4096
# Tiles are already shared among the cores, and splitting one further only costs time.
_COMPILER_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_NUDGE = 1e-5

# None; those in each factor's log dose; or those, and then those in each parameter.
Slopes = Literal["none", "doses", "all"]


class Signal:
    """Arrays have a row for each parameter, input or condition, and a column for each draw.

    The signal is NaN where the model is undefined, as with a negative constant or total.
    """

    def __init__(self, campaign: Campaign, name: str) -> None:
        model = campaign.models[name]
        self._name = name
        self._cell_lines = campaign.cell_lines
        self._network = Network(model)
        self._factors = tuple(campaign.factors)
        self._constants = tuple(sorted(set().union(*campaign.cell_lines.values())))
        self.parameters = tuple(model.priors)
        # Samplers keep fewer draws of a larger model, and these must still fill the cores.
        self.block_size = 1024 if len(model.priors) < 8 else 128
        self._compiled = jax.jit(
            self._tile, static_argnames=("slopes",), compiler_options=_COMPILER_OPTIONS
        )

    def inputs(self, conditions: Sequence[Condition]) -> Floats:
        """Doses, then cell-line constants, with a column for each condition."""
        lines = [self._cell_lines.get(c.cell_line or "", {}) for c in conditions]
        doses = [[c.doses[name] for c in conditions] for name in self._factors]
        constants = [[line.get(name, 0.0) for line in lines] for name in self._constants]
        return np.array(doses + constants, dtype=float)

    def __call__(self, parameters: Floats, inputs: Floats) -> Floats:
        blocks = map_blocks(lambda part: self.block(part, inputs)[0], parameters, self.block_size)
        return np.hstack(blocks)

    def block(self, parameters: Floats, inputs: Floats, slopes: Slopes = "none") -> Floats:
        """For one block of draws, the signal and then the slopes asked for, stacked."""
        width = _TILE // self.block_size
        draws = jax.device_put(pad(parameters, self.block_size))
        padded = pad(inputs, width)
        tiles = [
            [np.asarray(part) for part in self._compiled(draws, padded[:, i : i + width], slopes)]
            for i in range(0, padded.shape[1], width)
        ]
        wanted = np.s_[..., : inputs.shape[1], : parameters.shape[1]]
        results, failed = (
            np.concatenate(parts, axis=-2)[wanted] for parts in zip(*tiles, strict=True)
        )
        if failed.any():
            for condition, draw in np.argwhere(failed):
                results[:, condition, draw] = self._fall_back(
                    parameters[:, draw], inputs[:, condition], len(results) - 1
                )
        return results

    def _named(self, parameters: Any, inputs: Any) -> dict[str, Any]:
        names = (*self.parameters, *self._factors, *self._constants)
        return dict(zip(names, (*parameters, *inputs), strict=True))

    def _evaluate(
        self, parameters: Sequence[Array], inputs: Sequence[Array], shape: tuple[int, int]
    ) -> tuple[Array, Array]:
        """The signal, and where the solver failed on a problem that has a solution."""
        values = self._named(parameters, inputs)
        weights, totals, physical = self._network.problem(values, jnp)
        free: list[Array] = []
        balanced = jnp.asarray(True)
        if totals:
            weights, totals = ([jnp.where(physical, a, 1.0) for a in x] for x in (weights, totals))
            free, balanced = solve_equilibrium(self._network.composition, weights, totals)
        signal = jnp.where(physical, self._network.signal(values, free, jnp), jnp.nan)
        return jnp.broadcast_to(signal, shape), jnp.broadcast_to(physical & ~balanced, shape)

    def _tile(self, draws: Array, conditions: Array, slopes: Slopes) -> tuple[Array, Array]:
        shape = (conditions.shape[1], draws.shape[1])
        count = len(self._factors)
        parameters, inputs = list(draws), list(conditions[:, :, None])
        if slopes == "none":
            signal, failed = self._evaluate(parameters, inputs, shape)
            return signal[None], failed

        def evaluate(varied: list[Array]) -> tuple[Array, Array]:
            return self._evaluate(
                varied[count:] or parameters, varied[:count] + inputs[count:], shape
            )

        # With a copy of each value for every element, one reverse pass gives all the slopes.
        varied = inputs[:count] + (parameters if slopes == "all" else [])
        varied = [jnp.broadcast_to(values, shape) for values in varied]
        signal, pull, failed = jax.vjp(evaluate, varied, has_aux=True)
        (rows,) = pull(jnp.ones(shape))
        rows[:count] = [row * dose for row, dose in zip(rows, inputs[:count], strict=False)]
        # A zero dose has no error to pass on, even where the derivative there is infinite.
        return jnp.stack([signal, *(jnp.where(jnp.isfinite(row), row, 0) for row in rows)]), failed

    def _fall_back(self, parameters: Floats, inputs: Floats, slopes: int) -> Floats:
        """Slopes in the parameters only steer a sampler, and are left at zero."""
        results = np.zeros(1 + slopes)
        results[0] = self._reference(parameters, inputs)
        nudges = _NUDGE * np.eye(min(slopes, len(self._factors)), len(inputs))
        for row, nudge in enumerate(nudges, start=1):
            results[row] = (
                self._reference(parameters, inputs * np.exp(nudge)) - results[0]
            ) / _NUDGE
        return results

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
