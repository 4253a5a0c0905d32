"""A kinetic model's equations as expression graphs, and their solution for named values.

Shapes are written with G variants, S series, N reads and D draws, as in ``numerics.ode.solver``.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any, cast

import numpy as np

from occamlab.campaign.expressions import TIME, Expression
from occamlab.campaign.model_specs import KineticSpec
from occamlab.numerics.batching import Floats, Indices
from occamlab.numerics.graphs.nodes import (
    ArrayFunction,
    Node,
    Recorder,
    Term,
    apply,
    substitute,
    variable_names,
)
from occamlab.numerics.ode.rosenbrock import System
from occamlab.numerics.ode.solver import Outcomes, Solver

MAX_STATES = 500


class Dynamics:
    """Solves the states that a model's signals depend on, and computes the signals from them.

    ``names`` holds the outside values that the states depend on, and ``signal_names`` those that
    the signals use directly. ``time_scale`` is the model's units of time in one of the caller's.
    Raises ValueError for a model that is too large.
    """

    def __init__(self, spec: KineticSpec, time_scale: float = 1.0) -> None:
        self._spec, equations = spec, spec.equations
        time = Node(TIME)
        start = _Values({TIME: 0.0})
        start.define(equations.start)
        # States that no signal depends on are left out: they cost time, and may never come to rest.
        used = spec.used_names
        states = {name: Node(f"state {name}") for name in equations.rates if name in used}
        if len(states) > MAX_STATES:
            raise ValueError(f"it has {len(states)} states, and the limit is {MAX_STATES}")
        now = _Values({**start, **states, TIME: time * time_scale})
        now.define(equations.definitions)
        rates = [time_scale * now.evaluate(equations.rates[name]) for name in states]
        now[TIME] = time
        signals = [now.evaluate(signal) for signal in spec.signals]
        dead_time = start.evaluate(spec.dead_time) if spec.dead_time else 0.0
        signals = substitute(signals, {time: apply("maximum", time + dead_time, 0.0)})
        initial = [start[name] for name in states]
        if not states:
            states, rates, initial = {"": Node("no state")}, [0.0], [0.0]
        for amount in equations.never_negative:
            initial[0] = apply(
                "where", apply("less", start.evaluate(amount), 0.0), math.nan, initial[0]
            )

        variables = tuple(states.values())
        rates, signals = (_guard_roots(terms, variables) for terms in (rates, signals))
        self._signals = ArrayFunction(signals)
        observed = [
            i for i, state in enumerate(variables) if state.operation in self._signals.names
        ]
        self._observed = [variables[i].operation for i in observed or [0]]
        self._initial, self._dead_time = ArrayFunction(initial), ArrayFunction([dead_time])

        settings = (spec.tolerance, spec.max_steps)
        system = System(time, variables, tuple(rates))
        self._solver = Solver(system, observed or [0], *settings, to_rest=spec.steady_state)
        self._resting = None
        if spec.absent_at_rest:
            frozen = System(time, variables, tuple(substitute(rates, {time: 0.0})))
            self._resting = Solver(frozen, range(len(variables)), *settings, to_rest=True)
        internal = {TIME, *(state.operation for state in variables)}
        self.names = variable_names([*rates, *initial, dead_time]) - internal
        self.signal_names = self._signals.names - internal

    @property
    def observed(self) -> int:
        """The number of states that the signals use."""
        return len(self._observed)

    def states(
        self, values: Mapping[str, Any], times: Floats, starts: Indices
    ) -> tuple[Floats, Outcomes]:
        """The states that the signals use, (observed, G, N, D), and the solver's outcomes, (S, D).

        ``values`` holds each of ``names`` as an array that broadcasts to (G, S, D); an axis along
        which nothing varies has length 1 in the results too. Series s is read at the sorted
        ``times[starts[s]:starts[s + 1]]``. A model read at steady state has one read a series.
        """
        initial = self._initial(values)
        before = np.zeros((1, 1), dtype=np.int8)
        if self._resting:
            # The doses then add whatever they contribute to the starting levels.
            undosed = {**values, **dict.fromkeys(self._spec.absent_at_rest, 0.0)}
            empty = self._initial(undosed)
            rested, before = self._resting.settle(undosed, empty)
            initial = [y + (a - b) for y, a, b in zip(rested, initial, empty, strict=True)]
        if self._spec.steady_state:
            states, outcomes = self._solver.settle(values, initial)
        else:
            [offset] = self._dead_time(values)
            states, outcomes = self._solver.solve(values, initial, times, starts, offset)
        return states, np.maximum(before, outcomes)

    def signals(self, values: Mapping[str, Any], states: Floats, times: Floats) -> list[Floats]:
        """Each readout's signal, as an array that broadcasts to (N, D).

        ``states`` is (observed, N, D). ``values`` holds each of ``signal_names``, as an array that
        broadcasts to (N, D).
        """
        named = {**values, **dict(zip(self._observed, states, strict=True)), TIME: times[:, None]}
        # A signal such as a piecewise one could hide the NaN of a trajectory that was not solved.
        unsolved = np.isnan(states[0])
        signals = self._signals(named)
        return (
            [np.where(unsolved, np.nan, value) for value in signals] if unsolved.any() else signals
        )


class _Values(dict[str, Term]):
    """Terms by name. A name that has none is a variable, whose value is given from outside."""

    def __init__(self, terms: Mapping[str, Term]) -> None:
        super().__init__(terms)
        self._recorder = cast(ModuleType, Recorder())

    def __missing__(self, name: str) -> Term:
        return self.setdefault(name, Node(name))

    def evaluate(self, formula: Expression) -> Term:
        return formula.evaluate(self, self._recorder)

    def define(self, formulas: Mapping[str, Expression]) -> None:
        for name, formula in formulas.items():
            self[name] = self.evaluate(formula)


def _guard_roots(terms: list[Term], states: tuple[Node, ...]) -> list[Term]:
    """The terms, with a negative level counting as zero under a root or a fractional power.

    A level that falls to zero overshoots by the solver's tolerance, and a Hill function of it must
    not be NaN. Where the level is a divisor, as in (K / P) ** n, the quotient counts as infinite.
    """
    changing: set[Term] = set(states)

    def build(operation: str, *operands: Term) -> Term:
        base = operands[0]
        if operation in ("sqrt", "power") and isinstance(base, Node) and base in changing:
            is_inverse = base.operation == "divide" and base.operands[0] not in changing
            guarded = apply(
                "where", apply("less", base, 0.0), math.inf if is_inverse else 0.0, base
            )
            if operation == "power":
                is_whole = apply("equal", apply("floor", operands[1]), operands[1])
                guarded = apply("where", is_whole, base, guarded)
            operands = (guarded, *operands[1:])
        changing.add(result := apply(operation, *operands))
        return result

    return substitute(terms, {state: state for state in states}, build)
