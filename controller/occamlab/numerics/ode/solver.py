"""Adaptive solution of one system of equations for many values of its constants.

Shapes are written with G variants, S series, D draws and N reads. Variants of a trajectory take the
same steps, so that differences between them give derivatives (internal numerical differentiation:
Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.6).
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occamlab.numerics.batching import Floats, Indices
from occamlab.numerics.graphs.derivatives import jacobian
from occamlab.numerics.graphs.nodes import (
    ArrayFunction,
    Node,
    Term,
    apply,
    check_size,
    dependents,
    ordered,
    substitute,
)
from occamlab.numerics.ode import kernel
from occamlab.numerics.ode.program import LANES, compile_program
from occamlab.numerics.ode.rosenbrock import RodasStep, System, rodas_step

Outcomes = NDArray[np.int8]

# A state's error is measured against its own size, plus these shares of its largest size so far and
# of the largest size of any state. No unit is assumed, so nanomolar and molar behave alike.
_STATE_PEAK_SHARE, _SYSTEM_PEAK_SHARE, _TINY = 1e-3, 1e-9, 1e-35
# The first step to try, and the longest where the rates depend on time, as shares of the whole run.
_FIRST_STEP_SHARE, _MAX_STEP_SHARE = 1e-3, 1e-2
# A system is at rest when it would stay within the tolerance for this long. It never comes to rest
# if it has not done so by the second time.
_REST_DURATION, _MAX_TIME_TO_REST = 1e6, 1e20
_ROUNDING = 1e-14


class Solver:
    """Rodas5P with error control for one system, reporting the states at the ``observed`` indices.

    Each step keeps its estimated error below ``tolerance`` relative to the states. A trajectory
    fails after ``max_steps`` tries. With ``to_rest`` the rates must not depend on time, and the
    solver runs until the states stop changing. Raises ValueError for a system that is too large.
    """

    def __init__(
        self,
        system: System,
        observed: Sequence[int],
        tolerance: float,
        max_steps: int,
        *,
        to_rest: bool = False,
    ) -> None:
        time, states = system.time, system.states
        size, end, offset = Node("size"), Node("end"), Node("offset")
        peaks = [Node("peak") for _ in states]
        nodes = ordered(system.rates)
        check_size(len(nodes))
        changing = dependents(nodes, (time, *states))
        self._jumps = any(n.operation in ("less", "equal", "floor") for n in changing if n.operands)

        stop: Term = end
        for moment in _switching_times(system):
            ahead = apply("less", time * (1 + kernel.MIN_RELATIVE_STEP), moment)
            stop = apply("where", ahead, apply("minimum", moment, stop), stop)
        tried = apply("minimum", size, _MAX_STEP_SHARE * end) if time in nodes else size
        is_short = apply("less", tried, stop - time)
        taken = apply("where", is_short, tried, stop - time)
        step = rodas_step(system, taken)

        after = [state + change for state, change in zip(states, step.change, strict=True)]
        sizes = [apply("abs", value) for value in after]
        new_peaks = [
            apply("maximum", peak, level) for peak, level in zip(peaks, sizes, strict=True)
        ]
        floor = _SYSTEM_PEAK_SHARE * reduce(lambda a, b: apply("maximum", a, b), new_peaks) + _TINY
        weights = [
            1 / tolerance / (level + _STATE_PEAK_SHARE * peak + floor)
            for level, peak in zip(sizes, new_peaks, strict=True)
        ]
        error = _squared_norm(step.error, weights) + _squared_norm(step.middle_error, weights)
        error = error + apply("where", _crosses_pole(system, after), math.inf, 0.0)
        outputs = [
            error,
            _step_factor(error),
            taken,
            _total(rate - rate for rate in (*step.rates, *states)),
            _unrest(system, step, taken, weights) if to_rest else math.inf,
            apply("where", is_short, time + taken, stop),
            *after,
            *new_peaks,
            *(term for i in observed for term in (states[i], step.change[i], *step.bends[i])),
        ]

        # Whatever stays the same along a trajectory is computed once, before the first step.
        inputs = [size, time, end, offset, *states, *peaks]
        varying = dependents(ordered(outputs), inputs)
        needed = {*outputs, *(operand for node in varying for operand in node.operands)}
        constants = [node for node in ordered(needed) if node in needed and node not in varying]
        self._constants = ArrayFunction(constants)
        self._program = compile_program([*inputs, *constants], outputs)
        self._observed, self._max_steps = len(observed), max_steps
        self._state_count = len(states)
        self.names = self._constants.names

    def solve(
        self,
        values: Mapping[str, Any],
        initial: Sequence[Any],
        times: Floats,
        starts: Indices,
        offset: Any = 0.0,
    ) -> tuple[Floats, Outcomes]:
        """The observed states, (observed, G, N, D), and how each trajectory ended, (S, D).

        The constants in ``values``, each state's ``initial`` value and ``offset`` broadcast to
        (G, S, D), with G at most ``LANES``. Series s is read at ``offset`` plus each of the sorted
        ``times[starts[s]:starts[s + 1]]``. Before time 0 the states keep their initial values.
        They are NaN throughout a trajectory that was not solved.
        """
        end = np.maximum(times[starts[1:] - 1, None] + offset, _TINY)
        return self._run(
            values, initial, times, starts, (_FIRST_STEP_SHARE * end, 0.0, end, offset)
        )

    def settle(self, values: Mapping[str, Any], initial: Sequence[Any]) -> tuple[Floats, Outcomes]:
        """The observed states at rest, (observed, G, S, D), and how each trajectory ended, (S, D).

        The arguments are those of ``solve``, and the solver must have been made ``to_rest``.
        """
        shapes = map(np.shape, (*initial, *(values[name] for name in self.names)))
        count = np.broadcast_shapes((1, 1, 1), *shapes)[1]
        times, starts = np.full(count, np.inf), np.arange(count + 1)
        return self._run(
            values, initial, times, starts, (_FIRST_STEP_SHARE, 0.0, _MAX_TIME_TO_REST, 0.0)
        )

    def _run(
        self,
        values: Mapping[str, Any],
        initial: Sequence[Any],
        times: Floats,
        starts: Indices,
        clock: tuple[Any, ...],
    ) -> tuple[Floats, Outcomes]:
        # The kernel checks no bounds.
        if len(initial) != self._state_count:
            raise ValueError(f"there are {self._state_count} states, and not {len(initial)}")
        if starts[0] != 0 or starts[-1] != len(times) or (np.diff(starts) < 1).any():
            raise ValueError("every series must have its own run of the times")
        # A trajectory with no finite offset is undefined, as is one with no finite start.
        initial = [np.where(np.isfinite(clock[-1]), initial[0], np.nan), *initial[1:]]
        rows = [*clock, *initial, *map(np.abs, initial), *self._constants(values)]
        shape = np.broadcast_shapes((1, len(starts) - 1, 1), *set(map(np.shape, rows)))
        if shape[0] > LANES or shape[1] != len(starts) - 1:
            raise ValueError(f"{shape} is not up to {LANES} variants of {len(starts) - 1} series")
        inputs = np.empty((len(rows), *shape))
        for row, given in zip(inputs, rows, strict=True):
            row[...] = given
        results = np.empty((self._observed, shape[0], len(times), shape[2]))
        outcomes = np.empty(shape[1:], dtype=np.int8)
        program = self._program
        kernel.integrate(
            *(program.code, program.numbers, program.outputs, program.new_registers()),
            *(2 * len(initial), self._max_steps, self._jumps),
            *(inputs, times, starts, results, outcomes),
        )
        return results, outcomes


def _total(terms: Iterable[Term]) -> Term:
    return sum(terms, 0.0)


def _squared_norm(errors: Sequence[Term], weights: Sequence[Term]) -> Term:
    scaled = [error * weight for error, weight in zip(errors, weights, strict=True)]
    return _total(value * value for value in scaled)


def _step_factor(squared_error: Term) -> Term:
    """0.9 error ** (-1 / 5) within [0.1, 6], and 0.1 for NaN. Roots give 3 / 16 for 1 / 5."""
    root = squared_error
    for _ in range(4):
        root = apply("sqrt", root)
    factor = apply("divide", 0.9, root * apply("sqrt", root))
    return apply("where", apply("less", 0.1, factor), apply("minimum", factor, 6.0), 0.1)


def _unrest(system: System, step: RodasStep, taken: Term, weights: Sequence[Term]) -> Term:
    """At most 1 when every state's rate is lost in rounding, or is too slow to matter.

    Too slow means that it would move the state by less than the tolerance, over as long again as
    the system has run and over ``_REST_DURATION``.
    """
    steps_ahead = (system.time + _REST_DURATION) / taken
    drifts = []
    for rate, row, change in zip(step.rates, step.jacobian, step.change, strict=True):
        turnover = _total(apply("abs", entry * system.states[j]) for j, entry in row.items())
        is_noise = apply("less", apply("abs", rate), _ROUNDING * turnover)
        drifts.append(apply("where", is_noise, 0.0, change * steps_ahead))
    return _squared_norm(drifts, weights)


def _crosses_pole(system: System, after: Sequence[Term]) -> Term:
    """True if a polynomial denominator, such as Km + S, changes sign on the way to ``after``.

    A saturated rate looks the same on both sides of its pole, so no error estimate would notice a
    step that uses up more substrate than there is. Denominators that vanish with the states are
    left out, since rounding alone can change their sign.
    """
    nodes = ordered(system.rates)
    changing = dependents(nodes, (system.time, *system.states))
    divisions = [n for n in nodes if n.operation == "divide" and n.operands[1] in changing]
    arithmetic = ("add", "subtract", "multiply", "divide")
    others = [n for n in changing if n.operands and n.operation not in arithmetic]
    polynomial = changing - dependents(nodes, (system.time, *divisions, *others))
    before = list(dict.fromkeys(n.operands[1] for n in divisions if n.operands[1] in polynomial))
    at_end = substitute(before, dict(zip(system.states, after, strict=True)))
    at_zero = substitute(before, dict.fromkeys(system.states, 0.0))
    return _total(
        apply("where", zero, apply("less", first * last, 0.0), 0.0)
        for first, last, zero in zip(before, at_end, at_zero, strict=True)
    )


def _switching_times(system: System) -> list[Term]:
    """The times at which a comparison, a minimum, a maximum or an absolute value changes branch.

    Only those whose operands are linear in time, and free of the states, are found. Steps end at
    these times, so that none passes over a short pulse.
    """
    nodes = ordered(system.rates)
    timed = dependents(nodes, [system.time]) - dependents(nodes, system.states)
    moments = []
    for node in nodes:
        if node in timed and node.operation in ("less", "minimum", "maximum", "abs"):
            first, second = (*node.operands, 0.0)[:2]
            gap = first - second
            slope = jacobian([gap], [system.time])[0].get(0, 0.0)
            if system.time not in ordered([slope]):
                moments.append(apply("divide", -substitute([gap], {system.time: 0.0})[0], slope))
    return moments
