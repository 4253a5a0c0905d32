"""An expression graph compiled into one loop over S series and D draws.

Neighbouring draws sit in the lanes of a vector, and everything between the inputs and the outputs
stays in registers or in the nearest cache. What depends on the draw alone is computed once for all
the series.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from occamlab.numerics import vectors
from occamlab.numerics.batching import Floats, pad
from occamlab.numerics.graphs.machine_code import LANES, Emitter, MachineCode
from occamlab.numerics.graphs.nodes import Node, Term, dependents, ordered

_INDEX, _POINTER = ir.IntType(64), ir.DoubleType().as_pointer()


@dataclass(frozen=True)
class Iteration:
    """``states`` go from ``start`` to ``step``, again and again, at most ``most_steps`` times.

    Each lane stops after the first step in which ``goes_on`` is false, so its result does not
    depend on its neighbours. In a kernel's outputs, the states stand for their last values.
    """

    states: Sequence[Node]
    start: Sequence[Term]
    step: Sequence[Term]
    goes_on: Term
    most_steps: int


@dataclass(frozen=True)
class Variables:
    """A graph's variables, by whether they differ between draws, between series, or both."""

    by_draw: Sequence[Node]
    by_series: Sequence[Node]
    by_both: Sequence[Node]


class Kernel:
    """Computes ``outputs`` for every series and draw, and adds up ``sums`` over the series."""

    def __init__(
        self,
        variables: Variables,
        outputs: Sequence[Term],
        sums: Sequence[Term] = (),
        iteration: Iteration | None = None,
    ) -> None:
        writer = _Writer(variables, outputs, sums, iteration)
        self._code = MachineCode(writer.function)
        self._variables = tuple(map(len, vars(variables).values()))
        self._outputs, self._sums, self._held = len(outputs), len(sums), len(writer.held)

    def __call__(
        self, by_draw: Floats, by_series: Floats, by_both: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """The outputs, (outputs, S, D), and the sums, (sums, D).

        The arguments hold the variables' values: (variables, D), (variables, S), and (S, D) each.
        Raises ValueError for any other shapes, since the code itself checks no bounds.
        """
        series, count = by_series.shape[-1], by_draw.shape[-1]
        draw_rows, series_rows, arrays_by_both = self._variables
        shapes = [array.shape for array in (by_draw, by_series, *by_both)]
        expected = [(draw_rows, count), (series_rows, series), *[(series, count)] * arrays_by_both]
        if shapes != expected:
            raise ValueError(f"the kernel takes arrays of the shapes {expected}, not {shapes}")
        draws = count + -count % LANES
        given = [pad(by_draw, LANES), by_series, *(pad(array, LANES) for array in by_both)]
        given = [np.ascontiguousarray(array, float) for array in given]
        outputs, sums = np.empty((self._outputs, series, draws)), np.empty((self._sums, draws))
        scratch = np.empty((self._held + self._sums, LANES))
        arrays = (outputs, sums, scratch, *given)
        self._code.call(series, draws, *(array.ctypes.data for array in arrays))
        return outputs[..., :count], sums[:, :count]


class _Writer:
    """Writes a kernel's ``function``. ``held`` numbers what it keeps for all of a draw's series."""

    def __init__(
        self,
        variables: Variables,
        outputs: Sequence[Term],
        sums: Sequence[Term],
        iteration: Iteration | None,
    ) -> None:
        kinds = [_INDEX] * 2 + [_POINTER] * (5 + len(variables.by_both))
        self.function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), kinds), "kernel")
        self._builder = builder = ir.IRBuilder(self.function.append_basic_block())
        series, draws, to_outputs, to_sums, scratch, by_draw, by_series, *by_both = (
            self.function.args
        )
        results, changing = [*outputs, *sums], [*variables.by_series, *variables.by_both]
        if iteration:
            results += [*iteration.start, *iteration.step, iteration.goes_on]
            changing += iteration.states
        nodes = ordered(results)
        varying = dependents(nodes, changing)
        needed = {*results, *(operand for node in varying for operand in node.operands)}
        fixed = [node for node in nodes if node in needed and node not in varying]
        self.held = {node: row for row, node in enumerate(fixed)}
        draw_rows, series_rows, both_rows = (
            {node: row for row, node in enumerate(group)} for group in vars(variables).values()
        )

        def kept(row: int) -> Any:
            return self._place(scratch, _INDEX(LANES), row, _INDEX(0))

        def fetch_for_draw(node: Node) -> Any:
            if node.operands:
                return None
            return builder.load(self._place(by_draw, draws, draw_rows[node], draw), align=8)

        def fetch(node: Node) -> Any:
            if node in self.held:
                return builder.load(kept(self.held[node]), align=8)
            if node in both_rows:
                return builder.load(self._place(by_both[both_rows[node]], draws, 0, at), align=8)
            if node.operands:
                return None
            offset = builder.add(builder.mul(series, _INDEX(series_rows[node])), row)
            return vectors.broadcast(builder, builder.load(builder.gep(by_series, [offset])), LANES)

        totals = range(len(fixed), len(fixed) + len(sums))
        with self._counting(draws, LANES) as draw:
            once = Emitter(builder, fetch_for_draw)
            firsts: list[Term] = [*fixed, *[0.0] * len(sums)]
            for index, term in enumerate(firsts):
                builder.store(once(term), kept(index), align=8)
            with self._counting(series, 1) as row:
                at, size = builder.add(builder.mul(row, draws), draw), builder.mul(series, draws)
                emit = Emitter(builder, fetch)
                if iteration:
                    self._iterate(emit, iteration)
                for index, term in enumerate(outputs):
                    builder.store(emit(term), self._place(to_outputs, size, index, at), align=8)
                for index, term in zip(totals, sums, strict=True):
                    value, before = emit(term), builder.load(kept(index), align=8)
                    builder.store(builder.fadd(before, value), kept(index), align=8)
            for index, total_row in enumerate(totals):
                total = builder.load(kept(total_row), align=8)
                builder.store(total, self._place(to_sums, draws, index, draw), align=8)
        builder.ret_void()

    def _place(self, array: Any, stride: Any, row: int, column: Any) -> Any:
        builder = self._builder
        offset = builder.add(builder.mul(stride, _INDEX(row)), column) if row else column
        return vectors.address(builder, array, offset, LANES)

    @contextmanager
    def _counting(self, end: Any, step: int) -> Iterator[Any]:
        """A loop from zero up to ``end``, around what is written in the context."""
        builder, before = self._builder, self._builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = builder.phi(_INDEX)
        index.add_incoming(_INDEX(0), before)
        builder.cbranch(builder.icmp_signed("<", index, end), body, after)
        builder.position_at_end(body)
        yield index
        index.add_incoming(builder.add(index, _INDEX(step)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    def _iterate(self, emit: Emitter, iteration: Iteration) -> None:
        builder, states = self._builder, iteration.states
        nodes = ordered([*iteration.step, iteration.goes_on])
        moving = dependents(nodes, states)
        for operand in (given for node in nodes if node in moving for given in node.operands):
            if operand not in moving:
                emit(operand)
        firsts = [_INDEX(1), vectors.is_true(builder, emit(1.0)), *map(emit, iteration.start)]
        before, body, after = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(body)
        builder.position_at_end(body)
        count, active, *current = carried = [builder.phi(value.type) for value in firsts]
        emit.values |= zip(states, current, strict=True)
        moved = [
            builder.select(active, emit(term), state)
            for term, state in zip(iteration.step, current, strict=True)
        ]
        still = builder.and_(active, vectors.is_true(builder, emit(iteration.goes_on)))
        nexts = [builder.add(count, _INDEX(1)), still, *moved]
        for phi, first, following in zip(carried, firsts, nexts, strict=True):
            phi.add_incoming(first, before)
            phi.add_incoming(following, builder.block)
        lanes = builder.bitcast(still, ir.IntType(LANES))
        is_allowed = builder.icmp_signed("<", count, _INDEX(iteration.most_steps))
        is_needed = builder.icmp_unsigned("!=", lanes, lanes.type(0))
        builder.cbranch(builder.and_(is_allowed, is_needed), body, after)
        builder.position_at_end(after)
        emit.values = {term: value for term, value in emit.values.items() if term not in moving}
        emit.values |= zip(states, moved, strict=True)
