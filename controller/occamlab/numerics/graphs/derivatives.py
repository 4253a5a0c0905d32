"""Sparse symbolic derivatives of expression graphs, by the chain rule."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_

from occamlab.numerics.graphs.nodes import Node, Term, apply, dependents, ordered

# The derivative of y = f(x), given x and y.
_UNARY: dict[str, Callable[[Term, Term], Term]] = {
    "abs": lambda x, _: apply("where", apply("less", x, 0.0), -1.0, 1.0),
    "sqrt": lambda _, y: 0.5 / y,
    "exp": lambda _, y: y,
    "expm1": lambda _, y: y + 1.0,
    "log": lambda x, _: 1.0 / x,
    "log1p": lambda x, _: 1.0 / (1.0 + x),
    "log2": lambda x, _: 1 / math.log(2) / x,
    "log10": lambda x, _: 1 / math.log(10) / x,
    "sin": lambda x, _: apply("cos", x),
    "cos": lambda x, _: -apply("sin", x),
    "tan": lambda _, y: 1.0 + y * y,
    "sinh": lambda x, _: apply("cosh", x),
    "cosh": lambda x, _: apply("sinh", x),
    "tanh": lambda _, y: 1.0 - y * y,
    "arcsin": lambda x, _: 1.0 / apply("sqrt", 1.0 - x * x),
    "arccos": lambda x, _: -1.0 / apply("sqrt", 1.0 - x * x),
    "arctan": lambda x, _: 1.0 / (1.0 + x * x),
    "arcsinh": lambda x, _: 1.0 / apply("sqrt", x * x + 1.0),
    "arccosh": lambda x, _: 1.0 / apply("sqrt", x * x - 1.0),
    "arctanh": lambda x, _: 1.0 / (1.0 - x * x),
}
# These are constant between their jumps. The gamma function serves only for factorials.
_STEPWISE = ("floor", "less", "equal", "gamma")


def sparsity(terms: Sequence[Term], variables: Sequence[Node]) -> tuple[list[set[int]], int]:
    """Where each row of the ``jacobian`` can have entries, and how many derivatives it would take.

    That counts one for every node and every variable that it depends on. This function costs far
    less, since it holds a node's variables as the bits of one integer.
    """
    bits: dict[Term, int] = {variable: 1 << j for j, variable in enumerate(variables)}
    for node in ordered(terms):
        if node.operands and node.operation not in _STEPWISE:
            bits[node] = reduce(or_, (bits.get(operand, 0) for operand in node.operands))
    rows = [{j for j in range(len(variables)) if bits.get(term, 0) >> j & 1} for term in terms]
    return rows, sum(map(int.bit_count, bits.values()))


def jacobian(terms: Sequence[Term], variables: Sequence[Node]) -> list[dict[int, Term]]:
    """For each term, its derivative in ``variables[j]`` by j, leaving out those that are 0."""
    gradients: dict[Term, dict[int, Term]] = {v: {j: 1.0} for j, v in enumerate(variables)}
    for node in ordered(terms):
        parts = [gradients.get(operand, {}) for operand in node.operands]
        if not any(parts) or node.operation in _STEPWISE:
            continue
        gradient: dict[int, Term] = {}
        if test := _selection(node):
            first, second = parts[-2:]
            for j in sorted(first.keys() | second.keys()):
                gradient[j] = apply("where", test, first.get(j, 0.0), second.get(j, 0.0))
        else:
            for position, part in enumerate(parts):
                outer = _partial(node, position) if part else 0.0
                for j, inner in part.items():
                    gradient[j] = gradient.get(j, 0.0) + outer * inner
        gradients[node] = {j: entry for j, entry in gradient.items() if entry != 0}
    return [gradients.get(term, {}) for term in terms]


def pull_back(seeds: Sequence[tuple[Term, Term]], variables: Sequence[Node]) -> list[Term]:
    """The gradient of the sum of ``term * weight`` over the seeds, with the weights held fixed.

    This is reverse mode, whose cost does not grow with the number of variables.
    """
    nodes = ordered(term for term, _ in seeds)
    affected = dependents(nodes, variables)
    adjoints: dict[Term, Term] = {}
    for term, weight in seeds:
        adjoints[term] = adjoints.get(term, 0.0) + weight
    for node in reversed(nodes):
        if node not in adjoints or (node.operation in _STEPWISE and node.operands):
            continue
        test, first = _selection(node) if node.operands else None, len(node.operands) - 2
        for position, operand in enumerate(node.operands):
            if operand not in affected or (test and position < first):
                continue
            if test:
                branches = (adjoints[node], 0.0) if position == first else (0.0, adjoints[node])
                share = apply("where", test, *branches)
            else:
                share = adjoints[node] * _partial(node, position)
            adjoints[operand] = adjoints.get(operand, 0.0) + share
    return [adjoints.get(variable, 0.0) for variable in variables]


def _selection(node: Node) -> Term | None:
    """For a node that picks one of its last two operands, where it picks the first of them."""
    if node.operation == "minimum":
        return apply("less", *node.operands)
    if node.operation == "maximum":
        return apply("less", *reversed(node.operands))
    return node.operands[0] if node.operation == "where" else None


def _partial(node: Node, position: int) -> Term:
    """The derivative of a node in its operand at ``position``."""
    if node.operation in _UNARY:
        return _UNARY[node.operation](node.operands[0], node)
    first, second = node.operands
    match node.operation, position:
        case "subtract", 1:
            return -1.0
        case "multiply", _:
            return first if position else second
        case "divide", _:
            return -node / second if position else apply("divide", 1.0, second)
        case "power", 0:
            return second * apply("power", first, second - 1.0)
        case "power", 1:
            return node * apply("log", first)
    return 1.0
