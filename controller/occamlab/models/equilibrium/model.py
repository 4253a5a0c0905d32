"""A formula or a binding network, compiled for many conditions and parameter draws at once."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from types import ModuleType
from typing import cast

import numpy as np
from scipy import sparse

from occamlab.campaign.model_specs import EquilibriumSpec
from occamlab.campaign.schema import Campaign
from occamlab.models.equilibrium.network import Network
from occamlab.models.equilibrium.reference import EquilibriumError, solve_convex
from occamlab.models.equilibrium.rows import InputRows, row_names
from occamlab.models.equilibrium.solver import MassBalance
from occamlab.models.protocol import (
    NO_OVERRIDES,
    Evaluate,
    ExplicitModel,
    Overrides,
    Points,
    Signals,
    refused_if_too_large,
)
from occamlab.numerics.batching import Floats, block_size_for
from occamlab.numerics.graphs.kernel import Kernel, Variables
from occamlab.numerics.graphs.nodes import (
    Node,
    Recorder,
    Term,
    apply,
    check_size,
    finite_or_zero,
    ordered,
    substitute,
)

_DIFFERENCE_STEP = 1e-5
# Stands for a zero dose in a gradient, where a root of the dose would give infinity times zero.
_TRACE_DOSE = 1e-40


class EquilibriumModel(ExplicitModel):
    """A model whose signal is a formula of its inputs and of any equilibrium that they reach.

    The signal is NaN where the model is undefined, as with a negative constant or total.
    """

    def __init__(self, campaign: Campaign, name: str) -> None:
        spec = campaign.models[name]
        assert isinstance(spec, EquilibriumSpec)
        self._campaign, self._name, self._spec = campaign, name, spec
        self._network = network = Network(spec)
        self._parameters, self._inputs = tuple(spec.priors), row_names(campaign, spec)
        self.block_size = block_size_for(len(spec.priors), campaign.variation is not None)
        self._nodes = nodes = {key: Node(key) for key in (*self._parameters, *self._inputs)}
        recorder = cast(ModuleType, Recorder())
        with refused_if_too_large(name):
            weights, totals = network.problem(nodes, recorder)
            amounts = (*network.constants(nodes, recorder), *totals, *weights)
            self._physical = math.prod(map(_is_amount, amounts), start=cast(Term, 1.0))
            # A negative weight has no solution, and would take every step that is allowed.
            weights = [apply("abs", weight) for weight in weights]
            self._balance = balance = MassBalance(network.composition, weights, totals)
            self._signals = network.signals(nodes, balance.free, recorder)
            # Each readout has its own slopes, which pass through the whole mass balance.
            check_size(sum(len(ordered([signal, balance.holds])) for signal in self._signals))
        self._forward, self._backward = _once(self._compile_forward), _once(self._compile_backward)

    def bind(self, points: Points) -> Evaluate:
        """Prepare to evaluate at ``points``."""
        rows = InputRows.of(self._campaign, self._spec, points)
        count, size = len(rows.row), len(rows.series)
        entries = (np.ones(count), (rows.readout * size + rows.row, np.arange(count)))
        summing = sparse.csr_array(entries, (len(self._signals) * size, count))
        return partial(self._evaluate, rows, summing)

    def _evaluate(
        self,
        rows: InputRows,
        summing: sparse.csr_array,
        parameters: Floats,
        overrides: Overrides = NO_OVERRIDES,
        slopes: Sequence[str] = (),
    ) -> Signals:
        shape = (len(rows.series), parameters.shape[1])
        inputs, by_both = rows.inputs.copy(), {}
        for name, by_series in overrides.items():
            values = by_series[rows.series]
            if values.shape[1] == 1 and name in self._inputs:
                inputs[self._inputs.index(name)] = values[:, 0]
            else:
                by_both[name] = np.broadcast_to(values, shape)
        kernel = self._forward(tuple(by_both), tuple(slopes))
        outputs, (failures,) = kernel(parameters, inputs, list(by_both.values()))
        results, levels = np.split(outputs, [(1 + len(slopes)) * len(self._signals)])
        results = results.reshape(1 + len(slopes), len(self._signals), *shape)
        failed = np.argwhere(levels[0] < 0) if failures.any() else np.empty((0, 2), int)
        for row, draw in failed:
            named = dict(zip(self._nodes, (*parameters[:, draw], *inputs[:, row]), strict=True))
            named |= {name: array[row, draw] for name, array in by_both.items()}
            results[:, :, row, draw] = self._fall_back(named, slopes)

        def pull_back(by_signal: Floats) -> Floats:
            weights = (summing @ by_signal).reshape(-1, *shape)
            # The gradient only steers a sampler, and leaves out what the reference solved.
            weights[:, *failed.T] = 0
            given = [*by_both.values(), *levels, *weights]
            return self._backward(tuple(by_both))(parameters, inputs, given)[1]

        measured = results[:, rows.readout, rows.row]
        return Signals(measured[0], measured[1:], pull_back)

    def _variables(self, overridden: Sequence[str], more: Sequence[Node] = ()) -> Variables:
        by_draw, by_series = (
            [Node(name) if name in overridden else self._nodes[name] for name in names]
            for names in (self._parameters, self._inputs)
        )
        return Variables(by_draw, by_series, [*(self._nodes[name] for name in overridden), *more])

    def _compile_forward(self, overridden: tuple[str, ...], slopes: tuple[str, ...]) -> Kernel:
        """Its outputs are the signals, their slopes, and the levels, the first of which is -1 where
        the solver failed on a soluble problem. Its sum counts those failures."""
        balance, nodes = self._balance, [self._nodes[name] for name in slopes]
        outputs = [apply("where", self._physical, signal, math.nan) for signal in self._signals]
        gradients = [balance.gradient([(signal, 1.0)], nodes) for signal in self._signals]
        for node, *by_readout in zip(nodes, *gradients, strict=True):
            # A zero dose has no error to pass on, even where the derivative there is infinite.
            outputs += (finite_or_zero(node * derivative) for derivative in by_readout)
        failed = self._physical * (1 - balance.holds)
        outputs += (apply("where", failed, -1.0, x) for x in balance.levels[:1])
        iteration = balance.iteration if balance.levels else None
        variables = self._variables(overridden)
        return Kernel(variables, [*outputs, *balance.levels[1:]], [failed], iteration)

    def _compile_backward(self, overridden: tuple[str, ...]) -> Kernel:
        """From the levels and each signal's weight, its sums are the gradient in the parameters."""
        weights = [Node("weight") for _ in self._signals]
        variables = self._variables(overridden, [*self._balance.levels, *weights])
        seeds = list(zip(self._signals, weights, strict=True))
        inputs = (self._nodes[name] for name in self._inputs)
        traces = {x: apply("where", apply("equal", x, 0.0), _TRACE_DOSE, x) for x in inputs}
        gradient = substitute(self._balance.gradient(seeds, variables.by_draw), traces)
        return Kernel(variables, [], gradient)

    def _fall_back(self, values: dict[str, float], slopes: Sequence[str]) -> Floats:
        signal = self._reference(values)
        nudged = (values | {name: values[name] * np.exp(_DIFFERENCE_STEP)} for name in slopes)
        return np.array(
            [signal, *((self._reference(moved) - signal) / _DIFFERENCE_STEP for moved in nudged)]
        )

    def _reference(self, values: dict[str, float]) -> Floats:
        weights, totals = self._network.problem(values, np)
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


def _is_amount(term: Term) -> Term:
    """True if the term is finite and not negative."""
    return apply("where", apply("less", term, 0.0), 0.0, apply("less", term, math.inf))


def _once(compile_kernel: Callable[..., Kernel]) -> Callable[..., Kernel]:
    """Threads that need the same kernel wait for the one that compiles it."""
    lock, cached = threading.Lock(), cache(compile_kernel)

    def kernel(*names: tuple[str, ...]) -> Kernel:
        with lock:
            return cached(*names)

    return kernel
