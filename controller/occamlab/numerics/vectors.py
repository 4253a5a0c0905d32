"""Arithmetic on LLVM's vectors of doubles, for all the compiled code that uses them.

Each lane of a vector belongs to a separate problem. ``operate`` rounds as NumPy does. It never
fuses a product with a sum, since ``a * b - b * a`` would then be the rounding error of one
product, and its root NaN wherever that error is negative.
"""

from typing import Any

from llvmlite import ir

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"}
_ORDERS = {"less": "<", "equal": "==", "minimum": "<", "maximum": ">"}
# The operations of an expression graph that a processor has instructions for.
OPERATIONS = (*_ARITHMETIC, *_INTRINSICS, *_ORDERS, "where")


def vector_type(lanes: int) -> Any:
    """The type of a vector of doubles."""
    return ir.VectorType(ir.DoubleType(), lanes)


def constant(number: float, lanes: int) -> Any:
    """A vector with a known number in every lane."""
    return ir.Constant(vector_type(lanes), [float(number)] * lanes)


def broadcast(builder: Any, number: Any, lanes: int) -> Any:
    """A vector with a computed number in every lane."""
    first = builder.insert_element(constant(0, lanes), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def address(builder: Any, numbers: Any, offset: Any, lanes: int) -> Any:
    """A pointer to the vector that starts ``offset`` doubles after the pointer ``numbers``."""
    return builder.bitcast(builder.gep(numbers, [offset]), vector_type(lanes).as_pointer())


def declared(module: Any, name: str, kind: Any, arguments: int) -> Any:
    """The module's function of that name, whose arguments and result are all of one type."""
    signature = ir.FunctionType(kind, [kind] * arguments)
    return module.globals.get(name) or ir.Function(module, signature, name)


def is_true(builder: Any, truth: Any) -> Any:
    """The mask of the lanes in which a vector is not zero."""
    lanes = truth.type.count
    if isinstance(truth, ir.SelectInstr) and truth.operands[1:] == _truth_values(lanes):
        return truth.cond
    return builder.fcmp_unordered("!=", truth, constant(0, lanes))


def operate(builder: Any, operation: str, *operands: Any) -> Any:
    """Write one of ``OPERATIONS``. Truth values are the numbers 0 and 1."""
    first, lanes = operands[0], operands[0].type.count
    if operation in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[operation])(*operands)
    if operation in _INTRINSICS:
        name = f"llvm.{_INTRINSICS[operation]}.v{lanes}f64"
        return builder.call(declared(builder.module, name, first.type, 1), operands)
    if operation == "where":
        return builder.select(is_true(builder, first), *operands[1:])
    holds = builder.fcmp_ordered(_ORDERS[operation], *operands)
    if operation in ("minimum", "maximum"):
        # As in NumPy, NaN in either operand gives NaN.
        holds = builder.or_(holds, builder.fcmp_unordered("uno", first, first))
        return builder.select(holds, *operands)
    return builder.select(holds, *_truth_values(lanes))


def _truth_values(lanes: int) -> tuple[Any, Any]:
    return constant(1, lanes), constant(0, lanes)
