"""Terms as LLVM's vector instructions, and a function of those as code that Python can call."""

import ctypes
import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from llvmlite import binding, ir

from occamlab.numerics import vectors
from occamlab.numerics.graphs.nodes import Node, Term

LANES = 8
# Where the C library's name for a function is not NumPy's.
_C_NAMES = {"power": "pow", "gamma": "tgamma"}
# The time that LLVM takes grows much faster than the number of the instructions between two jumps.
_LONGEST_BLOCK = 300
# Its optimising register allocator takes seconds for this many instructions, and minutes for four
# times as many. The plain one takes linear time, and its code runs up to half as long again.
_MAX_OPTIMISED_INSTRUCTIONS = 25_000


class Emitter:
    """Writes the instructions for terms at a builder's position, and equal ones only once.

    ``values`` holds what is known of the nodes. ``fetch`` gives the value of a node that is held in
    memory, or None for one that must be computed. The function's first argument must be a count.
    """

    def __init__(self, builder: Any, fetch: Callable[[Node], Any]) -> None:
        self._builder, self._fetch = builder, fetch
        self.values: dict[Term, Any] = {}
        self._written: dict[tuple[Any, ...], Any] = {}

    def __call__(self, term: Term) -> Any:
        """The term's value. Operands are computed as late as possible, to spare the registers."""
        values, waiting = self.values, [term]
        while waiting:
            wanted = waiting[-1]
            if wanted in values:
                waiting.pop()
            elif not isinstance(wanted, Node):
                values[wanted] = vectors.constant(wanted, LANES)
            elif (held := self._fetch(wanted)) is not None:
                values[wanted] = held
            elif missing := [operand for operand in wanted.operands if operand not in values]:
                waiting.extend(reversed(missing))
            else:
                operands = [values[operand] for operand in wanted.operands]
                key = (wanted.operation, *map(id, operands))
                if key not in self._written:
                    self._written[key] = self._operate(wanted.operation, operands)
                    if len(self._builder.block.instructions) > _LONGEST_BLOCK:
                        self._end_block()
                values[wanted] = self._written[key]
        return values[term]

    def _end_block(self) -> None:
        """LLVM would undo a plain jump, so this one tests a count that is never negative."""
        builder, count = self._builder, self._builder.function.args[0]
        never = builder.icmp_signed("<", count, count.type(-len(self._written)))
        with builder.if_then(never, likely=False):
            builder.ret_void()

    def _operate(self, operation: str, operands: Sequence[Any]) -> Any:
        builder = self._builder
        if operation in vectors.OPERATIONS:
            return vectors.operate(builder, operation, *operands)
        return builder.call(_lane_by_lane(builder.module, operation, len(operands)), operands)


def _lane_by_lane(module: Any, operation: str, arguments: int) -> Any:
    """The module's function that calls the C library for each lane. It is written only once."""
    function = vectors.declared(module, f"lanes.{operation}", vectors.vector_type(LANES), arguments)
    if function.is_declaration:
        function.linkage = "internal"
        name = _from_c(_C_NAMES.get(operation, operation.replace("arc", "a")))
        scalar = vectors.declared(module, name, ir.DoubleType(), arguments)
        builder, result = ir.IRBuilder(function.append_basic_block()), function.args[0]
        for lane in map(ir.IntType(32), range(LANES)):
            numbers = [builder.extract_element(operand, lane) for operand in function.args]
            result = builder.insert_element(result, builder.call(scalar, numbers), lane)
        builder.ret(result)
    return function


@cache
def _from_c(name: str) -> str:
    """The symbol by which compiled code finds a function of the C library."""
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    address = ctypes.cast(getattr(library, name), ctypes.c_void_p).value
    binding.add_symbol(f"occamlab.{name}", address)
    return f"occamlab.{name}"


def _processor() -> tuple[str, str]:
    """This processor's name and features; a baseline one's if LLVM cannot find them out."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    # A name alone would imply instructions that the operating system may have switched off.
    return (binding.get_host_cpu_name() if features else "generic"), features


class MachineCode:
    """A function of pointers and integers, compiled for this processor. It runs without the GIL."""

    def __init__(self, function: Any) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        # A call spills every register, and costs the allocator as much as several instructions.
        instructions = (line for block in function.blocks for line in block.instructions)
        size = sum(LANES if isinstance(line, ir.CallInstr) else 1 for line in instructions)
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            *_processor(), opt=2 if size <= _MAX_OPTIMISED_INSTRUCTIONS else 0, jit=True
        )
        # It goes into the global context. One of its own could be freed before the engine.
        module = binding.parse_assembly(str(function.module))
        # The engine owns the code, and must live as long as that is called.
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        kinds = (
            ctypes.c_void_p if argument.type.is_pointer else ctypes.c_int64
            for argument in function.args
        )
        address = self._engine.get_function_address(function.name)
        self.call = ctypes.CFUNCTYPE(None, *kinds)(address)
