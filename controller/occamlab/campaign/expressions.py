"""Arithmetic written by users: parsed by a small grammar, and never handed to ``eval``.

Python's own parser is not used, because it would reserve names such as ``lambda``.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Self

MAX_CHARACTERS = 100_000
MAX_DEPTH = 50
# The name under which expressions and simulators get the time, in a campaign with ``[time]``.
TIME = "time"

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|\S")

_UNARY = ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "sin", "cos", "tan")
# The user's name for a function -> the array library's name, and its number of arguments.
FUNCTIONS: dict[str, tuple[str, int]] = {
    **{name: (name, 1) for name in (*_UNARY, "sinh", "cosh", "tanh")},
    "ln": ("log", 1),
    "atan": ("arctan", 1),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    "pow": ("power", 2),
}
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_HINTS = {"^": "; write powers as **", ",": "; write decimals with a point"}


@dataclass(frozen=True)
class _Call:
    function: str
    arguments: tuple["_Node", ...]


@dataclass(frozen=True)
class _Chain:
    """``a + b - c``, kept flat so that a sum of hundreds of complexes needs no deep recursion."""

    first: "_Node"
    rest: tuple[tuple[str, "_Node"], ...]


# A number, or a name.
Operand = float | str
_Node = Operand | _Call | _Chain


class Expression:
    """A parsed formula. Raises ValueError, with the cause, for anything outside the grammar."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(f"the expression is longer than {MAX_CHARACTERS:,} characters")
        tree = _Parser(text).parse()
        _constant_value(tree)
        self._hold(text, tree)

    def _hold(self, text: str, tree: _Node) -> Self:
        self.text, self._tree, self.names = text, tree, frozenset(_names(tree))
        return self

    @classmethod
    def of(cls, tree: _Node) -> Self:
        """An expression that is not parsed, so that any text can be a name and any number stand."""
        return cls.__new__(cls)._hold(repr(tree), tree)

    @classmethod
    def call(cls, function: str, *operands: Operand) -> Self:
        """The array library's ``function`` of some numbers and names."""
        return cls.of(_Call(function, operands))

    @classmethod
    def weighted_sum(cls, terms: Sequence[tuple[float, str]]) -> Self:
        """The sum of weight * name over the terms."""
        rest = (
            ("add" if weight > 0 else "subtract", _Call("multiply", (abs(weight), name)))
            for weight, name in terms
        )
        return cls.of(_Chain(0.0, tuple(rest)))

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def evaluate(self, values: Mapping[str, Any], xp: ModuleType) -> Any:
        """The value, by the arithmetic of ``xp``: ``numpy``, or what records a graph."""
        return _evaluate(self._tree, values, xp)


def _names(node: _Node) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, _Call):
        for argument in node.arguments:
            yield from _names(argument)
    elif isinstance(node, _Chain):
        yield from _names(node.first)
        for _, operand in node.rest:
            yield from _names(operand)


def _constant_value(node: _Node) -> float | None:
    """The value of a part that holds no name. Raises ValueError if any such part is not finite."""
    if isinstance(node, _Call):
        return _fold(node.function, [_constant_value(argument) for argument in node.arguments])
    if isinstance(node, _Chain):
        value = _constant_value(node.first)
        for function, operand in node.rest:
            value = _fold(function, [value, _constant_value(operand)])
        return value
    return None if isinstance(node, str) else node


def _fold(function: str, arguments: list[float | None]) -> float | None:
    if function == "divide" and arguments[1] == 0:
        raise ValueError("the expression divides by zero; mend the divisor")
    if None in arguments:
        return None
    import numpy as np

    with np.errstate(all="ignore"):
        value = float(getattr(np, function)(*arguments))
    if not math.isfinite(value):
        shown = [f"{argument:g}" for argument in arguments]
        symbol = {"power": "**", **{name: sign for sign, name in _OPERATORS.items()}}.get(function)
        part = f" {symbol} ".join(shown) if symbol else f"{function}({shown[0]})"
        raise ValueError(f"the part that comes to {part} is not a finite number; mend its numbers")
    return value


def _evaluate(node: _Node, values: Mapping[str, Any], xp: ModuleType) -> Any:
    if isinstance(node, str):
        return values[node]
    if isinstance(node, _Call):
        return getattr(xp, node.function)(*(_evaluate(a, values, xp) for a in node.arguments))
    if isinstance(node, _Chain):
        result = _evaluate(node.first, values, xp)
        for function, operand in node.rest:
            result = getattr(xp, function)(result, _evaluate(operand, values, xp))
        return result
    return node


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = list(_TOKEN.finditer(text.replace("\N{MINUS SIGN}", "-")))
        self._next = 0
        self._depth = 0

    def parse(self) -> _Node:
        if not self._tokens:
            raise ValueError("the expression is empty")
        tree = self._sum()
        if self._peek():
            raise self._unexpected()
        return tree

    def _peek(self) -> str:
        return self._tokens[self._next][0] if self._next < len(self._tokens) else ""

    def _take(self, *options: str) -> str:
        token = self._peek()
        if token not in options:
            return ""
        self._next += 1
        return token

    def _unexpected(self) -> ValueError:
        token = self._peek()
        if not token:
            return ValueError("the expression stops short; is a bracket or an operand missing?")
        hint = "; is a * missing?" if token[0].isalnum() or token == "(" else _HINTS.get(token, "")
        position = self._tokens[self._next].start() + 1
        return ValueError(f"unexpected {token[:30]!r} at character {position}{hint}")

    def _sum(self) -> _Node:
        first, rest = self._product(), []
        while operator := self._take("+", "-"):
            rest.append((_OPERATORS[operator], self._product()))
        return _Chain(first, tuple(rest)) if rest else first

    def _product(self) -> _Node:
        first, rest = self._signed(), []
        while operator := self._take("*", "/"):
            rest.append((_OPERATORS[operator], self._signed()))
        return _Chain(first, tuple(rest)) if rest else first

    def _signed(self) -> _Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"the expression is nested more than {MAX_DEPTH} deep")
        if sign := self._take("+", "-"):
            node = self._signed()
            if sign == "-":
                node = -node if isinstance(node, float) else _Call("negative", (node,))
        else:
            node = self._atom()
            if self._take("**"):
                node = _Call("power", (node, self._signed()))
        self._depth -= 1
        return node

    def _atom(self) -> _Node:
        token = self._peek()
        if self._take("("):
            node = self._sum()
            self._close()
            return node
        if re.fullmatch(NUMBER, token):
            self._next += 1
            if not math.isfinite(float(token)):
                raise ValueError(f"the number {token[:30]} is too large")
            return float(token)
        if not re.fullmatch(NAME, token):
            raise self._unexpected()
        self._next += 1
        return self._call(token) if self._take("(") else token

    def _call(self, name: str) -> _Node:
        if name not in FUNCTIONS:
            raise ValueError(f"{name} is not a function; there are {', '.join(sorted(FUNCTIONS))}")
        function, count = FUNCTIONS[name]
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        if len(arguments) != count:
            raise ValueError(f"{name} takes {count} argument(s), not {len(arguments)}")
        return _Call(function, tuple(arguments))

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected()
