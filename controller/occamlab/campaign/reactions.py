"""Reactions as text, and the network that they make.

At equilibrium every species is a product of powers of the free building blocks (the factors, and
the species with a total) and of the reactions' constants. Elimination finds those powers.
"""

import math
import random
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction

from occamlab.campaign.expressions import NAME, Expression

_TERM = re.compile(rf"(?:([1-9][0-9]?)\s*\*?\s*)?({NAME})")
_FORM = 'write it as "X + Y <-> Z : K"'


@dataclass(frozen=True)
class Reaction:
    """``change`` counts each species: positive for products, negative for reactants."""

    text: str
    change: dict[str, int]
    constant: Expression


@dataclass(frozen=True)
class Complex:
    """``level = prod(constant[r] ** constants[r]) * prod(free[block] ** blocks[block])``."""

    name: str
    blocks: dict[str, int]
    constants: dict[int, float]


def count_species(side: str, form: str) -> dict[str, int]:
    """The molecules of each species in text such as ``2 A + B``. An error ends with ``form``."""
    counts: Counter[str] = Counter()
    for term in side.split("+"):
        match = _TERM.fullmatch(term.strip())
        if match is None:
            raise ValueError(f"{term.strip()[:40]!r} is not a species; {form}")
        counts[match[2]] += int(match[1] or 1)
    return dict(counts)


def parse_reaction(text: object) -> Reaction:
    """Read a reaction with its equilibrium constant. Raises ValueError, with the cause."""
    if not isinstance(text, str):
        raise ValueError(f"a reaction is text in quotes; {_FORM}")
    equation, colon, constant = text.partition(":")
    sides = equation.split("<->")
    if len(sides) != 2:
        raise ValueError(f"{text[:80]!r} needs exactly one <->; {_FORM}")
    if not colon:
        raise ValueError(f"{text[:80]!r} has no equilibrium constant; {_FORM}")
    change: Counter[str] = Counter()
    change.subtract(count_species(sides[0], _FORM))
    change.update(count_species(sides[1], _FORM))
    if catalysts := [name for name, count in change.items() if count == 0]:
        raise ValueError(
            f"{catalysts[0]} is on both sides of {text[:80]!r}, and so cannot move the "
            "equilibrium; take it out, or put it in the constant"
        )
    return Reaction(text, dict(change), Expression(constant))


# One equation: the sum of coefficient * log(level or constant) is zero. A key is a species' name
# or a reaction's index.
_Row = dict[str | int, Fraction]


def form_complexes(reactions: Sequence[Reaction], blocks: Collection[str]) -> tuple[Complex, ...]:
    """Express every species that is not a building block. Raises ValueError if that cannot be."""
    solved: dict[str, _Row] = {}
    for index, reaction in enumerate(reactions):
        row: _Row = {name: Fraction(count) for name, count in reaction.change.items()}
        row[index] = Fraction(-1)
        for name in reaction.change.keys() & solved.keys():
            _eliminate(row, name, solved[name])
        unknown = [key for key in row if isinstance(key, str) and key not in blocks]
        if not unknown:
            _check_cycle(row, reaction, reactions)
            continue
        pivot = unknown[-1]
        row = {key: value / row[pivot] for key, value in row.items()}
        for other in solved.values():
            _eliminate(other, pivot, row)
        solved[pivot] = row

    species = {name for reaction in reactions for name in reaction.change}
    if loose := sorted(species - solved.keys() - set(blocks)):
        raise ValueError(
            f"nothing sets the level of {', '.join(loose)}; give each a total in `totals`, "
            "make it a factor, or mend its spelling"
        )
    return tuple(_complex(name, row) for name, row in solved.items())


def _eliminate(row: _Row, name: str, definition: _Row) -> None:
    if multiple := row.get(name):
        for key, value in definition.items():
            row[key] = row.get(key, Fraction(0)) - multiple * value
            if not row[key]:
                del row[key]


def _complex(name: str, row: _Row) -> Complex:
    blocks = {key: -value for key, value in row.items() if isinstance(key, str) and key != name}
    if not blocks or any(count < 0 or count.denominator != 1 for count in blocks.values()):
        raise ValueError(
            f"{name} is not made of whole numbers of the factors and the species in `totals`; "
            "give totals for the smallest building blocks, not for complexes"
        )
    return Complex(
        name,
        {block: int(count) for block, count in blocks.items()},
        {key: -float(value) for key, value in row.items() if isinstance(key, int)},
    )


def _check_cycle(row: _Row, reaction: Reaction, reactions: Sequence[Reaction]) -> None:
    """A reaction that adds no species must close a cycle whose constants multiply to one."""
    import numpy as np

    if tied := sorted(key for key in row if isinstance(key, str)):
        raise ValueError(
            f"{reaction.text!r} ties together {', '.join(tied)}, whose amounts are all given; "
            "only building blocks take a total, and each complex needs its own name"
        )
    cycle = [(reactions[int(index)].constant, float(power)) for index, power in row.items()]
    # Two formulas that agree at an arbitrary point agree everywhere, barring a coincidence.
    arbitrary = random.Random(0)
    names = sorted({name for constant, _ in cycle for name in constant.names})
    point = {name: arbitrary.uniform(0.3, 0.7) for name in names}
    with np.errstate(all="ignore"):
        total = sum(power * np.log(constant.evaluate(point, np)) for constant, power in cycle)
    if not math.isclose(total, 0, abs_tol=1e-9):
        raise ValueError(
            f"{reaction.text!r} closes a cycle, so at equilibrium the other reactions fix its "
            "constant (detailed balance); leave it out, or write its constant in terms of theirs"
        )
