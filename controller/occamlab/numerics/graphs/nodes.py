"""Arithmetic recorded as a directed acyclic graph, so that it can be differentiated and compiled.

A term is a number or a node. Truth values are the numbers 0 and 1.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from scipy import special

# Functions of one argument that go by NumPy's name for them.
ELEMENTARY = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "floor", "sin", "cos", "tan"),
    *("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in (
            *("add", "subtract", "multiply", "divide", "power", "minimum", "maximum"),
            *("abs", "sqrt", *ELEMENTARY),
        )
    },
    "gamma": special.gamma,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "where": lambda test, a, b: np.where(test != 0, a, b),
}
# Whole powers up to this one are written as products, which cost far less.
_HIGHEST_PRODUCT = 16
# A model is written out, differentiated and compiled in time and memory in proportion to its
# operations. This many take up to half a minute and a gigabyte.
MAX_OPERATIONS = 50_000
_SERIALS = count()


class Node:
    """One operation on its ``operands``. Without any, it is a variable called ``operation``."""

    __slots__ = ("operands", "operation", "serial")

    def __init__(self, operation: str, operands: tuple[Term, ...] = ()) -> None:
        self.operation, self.operands = operation, operands
        # Operands exist before their results, so this number gives an order of evaluation.
        self.serial = next(_SERIALS)

    def __add__(self, other: Term) -> Term:
        return apply("add", self, other)

    def __radd__(self, other: Term) -> Term:
        return apply("add", other, self)

    def __sub__(self, other: Term) -> Term:
        return apply("subtract", self, other)

    def __rsub__(self, other: Term) -> Term:
        return apply("subtract", other, self)

    def __mul__(self, other: Term) -> Term:
        return apply("multiply", self, other)

    def __rmul__(self, other: Term) -> Term:
        return apply("multiply", other, self)

    def __truediv__(self, other: Term) -> Term:
        return apply("divide", self, other)

    def __rtruediv__(self, other: Term) -> Term:
        return apply("divide", other, self)

    def __pow__(self, other: Term) -> Term:
        return apply("power", self, other if isinstance(other, Node) else float(other))

    def __neg__(self) -> Term:
        return apply("multiply", -1.0, self)


Term = Node | float


def apply(operation: str, *operands: Term) -> Term:
    """The result of an operation, with numbers folded and sums with 0 and products with 1 dropped.

    A product with the number 0 is 0, which keeps derivatives sparse.
    """
    if operation == "negative":
        return -operands[0]
    if not any(isinstance(operand, Node) for operand in operands):
        with np.errstate(all="ignore"):
            return float(_OPERATIONS[operation](*operands))
    pattern: tuple[Any, ...] = (operation, *operands)
    match pattern:
        case ("add", 0, other) | ("add" | "subtract", other, 0):
            return other
        case ("multiply", 1, other) | ("multiply" | "divide" | "power", other, 1):
            return other
        case ("multiply" | "divide", 0, _) | ("multiply", _, 0) | ("where", _, 0, 0):
            return 0.0
        case ("subtract", 0, other):
            return -other
        case ("where", float(test), first, second):
            return first if test else second
        case ("power", base, 0.5):
            return apply("sqrt", base)
        case ("power", base, float(power)) if power.is_integer() and abs(power) <= _HIGHEST_PRODUCT:
            product: Term = 1.0
            for bit in f"{int(abs(power)):b}":
                product = product * product * (base if bit == "1" else 1.0)
            return product if power >= 0 else 1.0 / product
    return Node(operation, tuple(a if isinstance(a, Node) else float(a) for a in operands))


def finite_or_zero(term: Term) -> Term:
    """The term, or 0 where it is infinite or NaN."""
    return apply("where", apply("less", apply("abs", term), np.inf), term, 0.0)


def check_size(operations: int) -> None:
    """Raise ValueError for more than ``MAX_OPERATIONS``."""
    if operations > MAX_OPERATIONS:
        raise ValueError(
            f"its equations come to more than {MAX_OPERATIONS:,} operations, which is the limit"
        )


class Recorder:
    """Stands in for ``numpy``: each of its functions records a node instead of computing.

    Raises ValueError as soon as it has recorded more than ``MAX_OPERATIONS``.
    """

    def __init__(self) -> None:
        self._recorded = 0

    def __getattr__(self, operation: str) -> Callable[..., Term]:
        return partial(self._record, operation)

    def _record(self, operation: str, *operands: Term) -> Term:
        result = apply(operation, *operands)
        self._recorded += isinstance(result, Node) and result not in operands
        check_size(self._recorded)
        return result


def ordered(terms: Iterable[Term], stop_at: Collection[Node] = ()) -> list[Node]:
    """Every node that the terms need, each after its operands, down to those in ``stop_at``."""
    found = {term for term in terms if isinstance(term, Node)}
    waiting = list(found)
    while waiting:
        if (node := waiting.pop()) not in stop_at:
            new = {a for a in node.operands if isinstance(a, Node) and a not in found}
            found |= new
            waiting.extend(new)
    return sorted(found, key=lambda node: node.serial)


def variable_names(terms: Iterable[Term]) -> frozenset[str]:
    """The names of the variables that the terms depend on."""
    return frozenset(node.operation for node in ordered(terms) if not node.operands)


def dependents(nodes: Iterable[Node], variables: Iterable[Node]) -> set[Node]:
    """The ``variables``, and those of the ordered ``nodes`` that depend on any of them."""
    found = set(variables)
    for node in nodes:
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def substitute(
    terms: Sequence[Term], replacements: Mapping[Node, Term], build: Callable[..., Term] = apply
) -> list[Term]:
    """The terms with some nodes replaced. ``build`` makes each node that depends on them anew."""
    new = dict(replacements)
    for node in ordered(terms, replacements):
        if node not in new and any(operand in new for operand in node.operands):
            operands = (new.get(a, a) if isinstance(a, Node) else a for a in node.operands)
            new[node] = build(node.operation, *operands)
    return [new.get(term, term) if isinstance(term, Node) else term for term in terms]


class ArrayFunction:
    """Evaluates terms with NumPy, from arrays by variable name that broadcast together."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms, self._nodes = terms, ordered(terms)
        self.names = variable_names(terms)
        self._last_use: dict[Term, Node | None] = {
            operand: node for node in self._nodes for operand in node.operands
        }
        self._last_use |= dict.fromkeys(terms)

    def __call__(self, variables: Mapping[str, Any]) -> list[Any]:
        """The value of each term. Results that are out of range are infinite or NaN."""
        values: dict[Term, Any] = {}
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if not node.operands:
                    values[node] = variables[node.operation]
                    continue
                operands = (values.get(operand, operand) for operand in node.operands)
                values[node] = _OPERATIONS[node.operation](*operands)
                for operand in node.operands:
                    if self._last_use[operand] is node:
                        values.pop(operand, None)
        return [values.get(term, term) for term in self._terms]
