"""Terms as LLVM's vector instructions, and a function of those as code that Python can call."""

import ctypes
import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from llvmlite import binding, ir

from occamlab.numerics.graphs.nodes import Node, Term

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"}
_ORDERS = {"less": "<", "equal": "==", "minimum": "<", "maximum": ">"}
# Where the C library's name for a function is not NumPy's.
_C_NAMES = {"power": "pow", "gamma": "tgamma"}
# The time that LLVM takes grows much faster than the number of the instructions between two jumps.
_LONGEST_BLOCK = 300


def constant(number: float) -> Any:
    """A vector with this number in every lane."""
    return ir.Constant(VECTOR, [float(number)] * LANES)


class Emitter:
    """Writes the instructions for terms at a builder's position, and equal ones only once.

    ``values`` holds what is known of the nodes. ``fetch`` gives the value of a node that is held in
    memory, or None for one that must be computed. The function's first argument must be a count.
    """

    def __init__(self, builder: Any, fetch: Callable[[Node], Any]) -> None:
        self._builder, self._fetch = builder, fetch
        self.values: dict[Term, Any] = {}
        self._written: dict[tuple[Any, ...], Any] = {}
        self._masks: dict[int, Any] = {}

    def __call__(self, term: Term) -> Any:
        """The term's value. Operands are computed as late as possible, to spare the registers."""
        values, waiting = self.values, [term]
        while waiting:
            own = waiting[-1]
            if own in values:
                waiting.pop()
            elif not isinstance(own, Node):
                values[own] = constant(own)
            elif (held := self._fetch(own)) is not None:
                values[own] = held
            elif missing := [operand for operand in own.operands if operand not in values]:
                waiting.extend(reversed(missing))
            else:
                operands = [values[operand] for operand in own.operands]
                key = (own.operation, *map(id, operands))
                if key not in self._written:
                    self._written[key] = self._operate(own.operation, operands)
                    if len(self._builder.block.instructions) > _LONGEST_BLOCK:
                        self._end_block()
                values[own] = self._written[key]
        return values[term]

    def mask(self, truth: Any) -> Any:
        """The lanes in which a value is not zero."""
        if id(truth) in self._masks:
            return self._masks[id(truth)]
        return self._builder.fcmp_unordered("!=", truth, self(0.0))

    def _end_block(self) -> None:
        """LLVM would undo a plain jump, so this one tests a count that is never negative."""
        builder, count = self._builder, self._builder.function.args[0]
        never = builder.icmp_signed("<", count, count.type(-len(self._written)))
        with builder.if_then(never, likely=False):
            builder.ret_void()

    def _operate(self, operation: str, operands: Sequence[Any]) -> Any:
        builder, first = self._builder, operands[0]
        if operation in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[operation])(*operands, flags=["contract"])
        if operation in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[operation]}.v{LANES}f64"
            return builder.call(self._declared(name, VECTOR, 1), operands)
        if operation == "where":
            return builder.select(self.mask(first), *operands[1:])
        if operation in _ORDERS:
            holds = builder.fcmp_ordered(_ORDERS[operation], *operands)
            if operation in ("minimum", "maximum"):
                # As in NumPy, NaN in either operand gives NaN.
                holds = builder.or_(holds, builder.fcmp_unordered("uno", first, first))
                return builder.select(holds, *operands)
            truth = builder.select(holds, self(1.0), self(0.0))
            self._masks[id(truth)] = holds
            return truth
        name = _from_c(_C_NAMES.get(operation, operation.replace("arc", "a")))
        function, result = self._declared(name, ir.DoubleType(), len(operands)), first
        for lane in map(ir.IntType(32), range(LANES)):
            numbers = [builder.extract_element(operand, lane) for operand in operands]
            result = builder.insert_element(result, builder.call(function, numbers), lane)
        return result

    def _declared(self, name: str, kind: Any, arguments: int) -> Any:
        module = self._builder.module
        signature = ir.FunctionType(kind, [kind] * arguments)
        return module.globals.get(name) or ir.Function(module, signature, name)


@cache
def _from_c(name: str) -> str:
    """The symbol by which compiled code finds a function of the C library."""
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    address = ctypes.cast(getattr(library, name), ctypes.c_void_p).value
    binding.add_symbol(f"occamlab.{name}", address)
    return f"occamlab.{name}"


class MachineCode:
    """A function of pointers and integers, compiled for this processor. It runs without the GIL."""

    def __init__(self, function: Any) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
        )
        # It goes into the global context. One of its own could be freed before the engine.
        module = binding.parse_assembly(str(function.module))
        # The engine owns the code, and must live as long as that is called.
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        kinds = (
            ctypes.c_void_p if own.type.is_pointer else ctypes.c_int64 for own in function.args
        )
        address = self._engine.get_function_address(function.name)
        self.call = ctypes.CFUNCTYPE(None, *kinds)(address)
