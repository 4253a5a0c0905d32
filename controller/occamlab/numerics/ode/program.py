"""An expression graph flattened into instructions on registers, and the interpreter that runs them.

A register holds ``LANES`` numbers, one for each trajectory. An instruction works on all of them
with the processor's vector arithmetic, which spreads the cost of interpreting it.
"""

# The interpreter's cases read best as a table, with one to a line.
# ruff: noqa: E701

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from occamlab.numerics import vectors
from occamlab.numerics.batching import Floats, Indices
from occamlab.numerics.graphs.nodes import ELEMENTARY, Node, Term, ordered

LANES = 32

# With registers x, y, z and a number c: scale is c x, scale_add is c x + y, multiply_add is
# x y + z, and multiply_subtract is z - x y. The rest are the graph's own operations.
_OPCODES = (
    *("scale_add", "multiply_add", "multiply_subtract", "scale", "add", "subtract", "multiply"),
    *("divide", "minimum", "maximum", "less", "equal", "where", "abs", "sqrt"),
    *("power", "gamma", *ELEMENTARY),
)

# An operation, the values that it takes, and its number. A value is known by its index.
_Instruction = tuple[str, tuple[int, ...], float]


@dataclass(frozen=True)
class Program:
    """Instructions that compute some outputs from inputs, which fill the first registers in order.

    A row of ``code``, (instructions, 5), holds an opcode and the offsets of the target and of
    three operands; ``numbers`` holds each row's number. ``registers`` gives each register's value
    at the start, and ``outputs`` the offset of each output. An offset is a register times LANES.
    """

    code: NDArray[np.uint32]
    numbers: Floats
    registers: Floats
    outputs: Indices

    def new_registers(self) -> Floats:
        """A flat register file, aligned to a cache line, with the constants in place."""
        size = len(self.registers) * LANES
        memory = np.empty(size + 8)
        start = -memory.ctypes.data % 64 // 8
        memory[start : start + size] = np.repeat(self.registers, LANES)
        return memory[start : start + size]


def compile_program(inputs: Sequence[Node], outputs: Sequence[Term]) -> Program:
    """Flatten a graph: compute equal parts once, join products to sums, and reuse registers."""
    instructions, results = _number_values(inputs, outputs)
    _fuse(instructions, results)
    last_use = {value: at for at, (_, values, _) in instructions.items() for value in values}
    last_use |= dict.fromkeys(results, -1)
    places = {value: value for value in range(len(inputs))}
    registers = [0.0] * len(inputs)
    free: list[int] = []
    code, numbers = [], []
    for at, (operation, values, number) in instructions.items():
        if operation == "constant":
            if at in last_use:
                places[at] = len(registers)
                registers.append(number)
            continue
        free.extend(
            places[value]
            for value in dict.fromkeys(values)
            if last_use[value] == at and value >= len(inputs) and instructions[value][1]
        )
        if not free:
            free.append(len(registers))
            registers.append(0.0)
        places[at] = free.pop()
        offsets = [places[value] * LANES for value in (at, *values)]
        code.append([_OPCODES.index(operation), *offsets, 0, 0][:5])
        numbers.append(number)
    return Program(
        np.array(code, dtype=np.uint32).reshape(-1, 5),
        np.array(numbers, dtype=float),
        np.array(registers),
        np.array([places[value] * LANES for value in results], dtype=np.intp),
    )


def _number_values(
    inputs: Sequence[Node], outputs: Sequence[Term]
) -> tuple[dict[int, _Instruction], list[int]]:
    """The instruction that makes each distinct value after the inputs, and the outputs' values."""
    values: dict[Node, int] = {node: index for index, node in enumerate(inputs)}
    known: dict[_Instruction, int] = {}

    def made_by(instruction: _Instruction) -> int:
        return known.setdefault(instruction, len(inputs) + len(known))

    def value_of(term: Term) -> int:
        return values[term] if isinstance(term, Node) else made_by(("constant", (), term))

    for node in ordered(outputs, set(inputs)):
        pattern: tuple[Any, ...] = (node.operation, *node.operands)
        match pattern:
            case _ if node in values:
                pass
            case ("multiply", float(number), other) | ("multiply", other, float(number)):
                values[node] = made_by(("scale", (value_of(other),), number))
            case _:
                values[node] = made_by((node.operation, tuple(map(value_of, node.operands)), 0.0))
    results = [value_of(term) for term in outputs]
    return {value: instruction for instruction, value in known.items()}, results


def _fuse(instructions: dict[int, _Instruction], results: Sequence[int]) -> None:
    """Merge each product that only one sum or difference uses into that instruction."""
    uses = Counter(value for _, values, _ in instructions.values() for value in values)
    uses.update(results)
    for at, (operation, values, _) in list(instructions.items()):
        for position in {"add": (1, 0), "subtract": (1,)}.get(operation, ()):
            product, other = values[position], values[1 - position]
            kind, factors, number = instructions.get(product, ("input", (), 0.0))
            if uses[product] == 1 and kind in ("scale", "multiply"):
                fused = "scale_add" if kind == "scale" else f"multiply_{operation}"
                signed = number if operation == "add" else -number
                instructions[at] = (fused, (*factors, other), signed)
                del instructions[product]
                break


def _vector_operation(build: Callable[..., Any]) -> Any:
    """A Numba function that stores ``build(builder, x, y, z, c)`` of whole registers.

    Numba's own loops would check at each instruction whether the registers overlap, and fall back
    to one number at a time when they do.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        memory, *offsets, number = arguments
        data = context.make_array(signature.args[0])(context, builder, memory).data
        target, *sources = (vectors.address(builder, data, offset, LANES) for offset in offsets)
        operands = [builder.load(source, align=8) for source in sources]
        result = build(builder, *operands, vectors.broadcast(builder, number, LANES))
        builder.store(result, target, align=8)

    @intrinsic
    def operation(_context: Any, memory: Any, to: Any, x: Any, y: Any, z: Any, c: Any) -> Any:
        return numba.void(memory, *[numba.uint64] * 4, numba.float64), generate

    return operation


def _graph_operation(name: str, operands: int) -> Any:
    return _vector_operation(lambda b, *given: vectors.operate(b, name, *given[:operands]))


_scale_add = _vector_operation(lambda b, x, y, z, c: b.fadd(b.fmul(c, x), y))
_multiply_add = _vector_operation(lambda b, x, y, z, c: b.fadd(b.fmul(x, y), z))
_multiply_subtract = _vector_operation(lambda b, x, y, z, c: b.fsub(z, b.fmul(x, y)))
_scale = _vector_operation(lambda b, x, y, z, c: b.fmul(c, x))
_add, _subtract, _multiply, _divide, _minimum, _maximum, _less, _equal = (
    _graph_operation(name, 2)
    for name in ("add", "subtract", "multiply", "divide", "minimum", "maximum", "less", "equal")
)
_where = _graph_operation("where", 3)
_abs, _sqrt = (_graph_operation(name, 1) for name in ("abs", "sqrt"))


@register_jitable
def _scalar_operation(opcode: int, x: float, y: float) -> float:
    """The operations that processors lack. Opcodes count from ``power`` in ``_OPCODES``."""
    # fmt: off
    match opcode:
        case 0: return np.power(x, y)
        case 1: return math.gamma(x)
        case 2: return np.exp(x)
        case 3: return np.expm1(x)
        case 4: return np.log(x)
        case 5: return np.log1p(x)
        case 6: return np.log2(x)
        case 7: return np.log10(x)
        case 8: return np.floor(x)
        case 9: return np.sin(x)
        case 10: return np.cos(x)
        case 11: return np.tan(x)
        case 12: return np.sinh(x)
        case 13: return np.cosh(x)
        case 14: return np.tanh(x)
        case 15: return np.arcsin(x)
        case 16: return np.arccos(x)
        case 17: return np.arctan(x)
        case 18: return np.arcsinh(x)
        case 19: return np.arccosh(x)
        case _: return np.arctanh(x)
    # fmt: on


@register_jitable
def run_program(code: NDArray[np.uint32], numbers: Floats, memory: Floats) -> None:
    """Run a program's instructions on a register file. Call it from code that Numba compiles."""
    for row in range(len(code)):
        opcode, to, x, y, z = code[row, 0], code[row, 1], code[row, 2], code[row, 3], code[row, 4]
        c = numbers[row]
        # fmt: off
        match opcode:
            case 0: _scale_add(memory, to, x, y, z, c)
            case 1: _multiply_add(memory, to, x, y, z, c)
            case 2: _multiply_subtract(memory, to, x, y, z, c)
            case 3: _scale(memory, to, x, y, z, c)
            case 4: _add(memory, to, x, y, z, c)
            case 5: _subtract(memory, to, x, y, z, c)
            case 6: _multiply(memory, to, x, y, z, c)
            case 7: _divide(memory, to, x, y, z, c)
            case 8: _minimum(memory, to, x, y, z, c)
            case 9: _maximum(memory, to, x, y, z, c)
            case 10: _less(memory, to, x, y, z, c)
            case 11: _equal(memory, to, x, y, z, c)
            case 12: _where(memory, to, x, y, z, c)
            case 13: _abs(memory, to, x, y, z, c)
            case 14: _sqrt(memory, to, x, y, z, c)
            case _:
                for i in range(LANES):
                    memory[to + i] = _scalar_operation(opcode - 15, memory[x + i], memory[y + i])
        # fmt: on
