"""SBML's formulas (MathML), as chains of one-operation expressions.

Each intermediate result gets a name that no SBML identifier can have. The operations are those of
``occamlab.numerics.graphs.nodes``, in which truth values are the numbers 0 and 1.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import libsbml

from occamlab.campaign.expressions import TIME, Expression, Operand
from occamlab.campaign.sbml.documents import unsupported

MAX_OPERATIONS = 200_000
# The prefix of the name that stands for rateOf(x).
RATE_OF = "rate of "

# MathML's name for each kind of libSBML node, such as "function_arcsin" or "relational_leq".
_KINDS = {
    getattr(libsbml, name): name.removeprefix("AST_").lower()
    for name in dir(libsbml)
    if name.startswith("AST_") and not name.startswith("AST_TYPECODE")
}
_CONSTANTS = {
    "constant_e": math.e,
    "constant_pi": math.pi,
    "constant_true": 1.0,
    "constant_false": 0.0,
    # The value that SBML Level 3 fixes.
    "name_avogadro": 6.02214179e23,
}
_DIRECT = (
    *("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}


def symbol(identifier: str) -> str:
    """The name of an SBML identifier in expressions, where ``time`` is taken."""
    return f"SBML's {TIME}" if identifier == TIME else identifier


class Formulas:
    """Translates the formulas of one model, and collects the intermediate ``definitions``."""

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self.definitions: dict[str, Expression] = {}
        self._functions = functions
        self._visited = 0

    def call(self, operation: str, *operands: Operand) -> str:
        """The name of the result of one operation."""
        name = f"#{len(self.definitions)}"
        self.definitions[name] = Expression.call(operation, *operands)
        return name

    def translate(self, node: Any, local: Mapping[str, Operand] | None = None) -> Operand:
        """The value of a libSBML formula, in which ``local`` names hide the model's own.

        Raises ValueError for a formula that is malformed, too large or not supported.
        """
        try:
            return self._translate(node, local or {})
        except RecursionError:
            raise ValueError("a function calls itself, or a formula is nested too deeply") from None

    def _translate(self, node: Any, local: Mapping[str, Operand]) -> Operand:
        self._visited += 1
        if self._visited > MAX_OPERATIONS:
            raise ValueError(f"the model's formulas hold more than {MAX_OPERATIONS:,} operations")
        kind = _KINDS.get(node.getType(), "unknown")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return float(node.getValue())
        if kind == "name_time":
            return TIME
        if kind == "name":
            return local.get(node.getName(), symbol(node.getName()))
        if kind == "function_delay":
            raise unsupported("a delay")
        operands = [self._translate(child, local) for child in _children(node)]
        if kind == "function":
            return self._inline(node.getName(), operands)
        name = kind.split("_", 1)[-1]
        if (result := self._arithmetic(name, operands)) is None:
            result = self._logic(name, operands)
        if result is None:
            raise unsupported(f"MathML's {node.getName() or name} on {len(operands)} operand(s)")
        return result

    def _inline(self, name: str, operands: Sequence[Operand]) -> Operand:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise ValueError(f"the function {name} is not defined; add its definition")
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(operands):
            raise ValueError(f"{name} takes {len(names)} argument(s), not {len(operands)}")
        return self._translate(function.getBody(), dict(zip(names, operands, strict=True)))

    def _arithmetic(self, name: str, operands: list[Operand]) -> Operand | None:
        call = self.call
        match name, *operands:
            case "plus", *_:
                return reduce(partial(call, "add"), operands or [0.0])
            case "times", *_:
                return reduce(partial(call, "multiply"), operands or [1.0])
            case "min" | "max", _, *_:
                return reduce(partial(call, f"{name}imum"), operands)
            case "minus", _:
                return call("negative", *operands)
            case "minus", _, _:
                return call("subtract", *operands)
            case "divide" | "power", _, _:
                return call(name, *operands)
            case ("root", 2, x) | ("root", x):
                return call("sqrt", x)
            case "root", degree, x:
                return call("power", x, call("divide", 1.0, degree))
            case "ln", x:
                return call("log", x)
            case ("log", 10, x) | ("log", x):
                return call("log10", x)
            case "log", base, x:
                return call("divide", call("log2", x), call("log2", base))
            case "ceiling", x:
                return call("negative", call("floor", call("negative", x)))
            case "factorial", x:
                return call("gamma", call("add", x, 1.0))
            case "quotient", _, _:
                ratio = call("divide", *operands)
                whole = call("floor", call("abs", ratio))
                return call("where", call("less", ratio, 0.0), call("negative", whole), whole)
            case "rem", x, y:
                quotient = self._arithmetic("quotient", operands) or 0.0
                return call("subtract", x, call("multiply", y, quotient))
            case "rate_of", x:
                return RATE_OF + x if isinstance(x, str) else 0.0
            case _, x if name in _DIRECT:
                return call(name, x)
            case _, x if name in _RECIPROCALS:
                return call("divide", 1.0, call(_RECIPROCALS[name], x))
            case _, x if name.removeprefix("arc") in _RECIPROCALS:
                return call(f"arc{_RECIPROCALS[name[3:]]}", call("divide", 1.0, x))
        return None

    def _logic(self, name: str, operands: list[Operand]) -> Operand | None:
        call = self.call

        def negation(x: Operand) -> Operand:
            return call("equal", x, 0.0)

        def every(values: Sequence[Operand]) -> Operand:
            return reduce(lambda so_far, x: call("where", x, so_far, 0.0), [1.0, *values])

        relations: dict[str, Callable[[Operand, Operand], Operand]] = {
            "eq": partial(call, "equal"),
            "neq": lambda x, y: negation(call("equal", x, y)),
            "lt": partial(call, "less"),
            "gt": lambda x, y: call("less", y, x),
            "leq": lambda x, y: call("add", call("less", x, y), call("equal", x, y)),
            "geq": lambda x, y: call("add", call("less", y, x), call("equal", x, y)),
        }
        match name, *operands:
            case "not", x:
                return negation(x)
            case "and", *_:
                return every(operands)
            case "or", *_:
                return negation(every([negation(x) for x in operands]))
            case "xor", *_:
                return reduce(lambda odd, x: call("where", x, negation(odd), odd), [0.0, *operands])
            case "implies", x, y:
                return negation(every([x, negation(y)]))
            case "piecewise", *_:
                result = operands[-1] if len(operands) % 2 else math.nan
                for value, test in reversed([*zip(operands[::2], operands[1::2], strict=False)]):
                    result = call("where", test, value, result)
                return result
            case _ if name in relations:
                return every([relations[name](x, y) for x, y in pairwise(operands)])
        return None


def _children(node: Any) -> list[Any]:
    """A node's operands. libSBML nests a long sum or product to the left, and this unnests it."""
    later: list[Any] = []
    kind = node.getType()
    while True:
        children = [node.getChild(index) for index in range(node.getNumChildren())]
        if not (
            kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
            and children
            and children[0].getType() == kind
        ):
            return children + later[::-1]
        node = children[0]
        later.extend(reversed(children[1:]))
