"""Reactions with rate constants, and the rate equations that the law of mass action gives them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from occamlab.campaign.expressions import Expression
from occamlab.campaign.reactions import count_species

_FORM = 'write it as "A + B -> C : k" or "A + B <-> C : kon, koff"'
_NOTHING = ("", "0", "∅")


@dataclass(frozen=True)
class RateReaction:
    """A reaction with its forward rate constant, and its backward one if it is reversible.

    ``reactants`` and ``products`` count the molecules of each species.
    """

    text: str
    reactants: dict[str, int]
    products: dict[str, int]
    constants: tuple[Expression, ...]

    @property
    def species(self) -> tuple[str, ...]:
        """The species on either side, each once."""
        return tuple(self.reactants | self.products)


def has_rate_constants(text: str) -> bool:
    """Whether a reaction is written with ``->`` or two constants, and so is not an equilibrium."""
    equation, _, constants = text.partition(":")
    return "->" in equation and ("<->" not in equation or len(_split(constants)) > 1)


def parse_rate_reaction(text: str) -> RateReaction:
    """Read a reaction with rate constants. Raises ValueError, with the cause."""
    equation, _, written = text.partition(":")
    sides, constants = re.split("<?->", equation), _split(written)
    if len(sides) != 2:
        raise ValueError(f"{text[:80]!r} needs exactly one arrow; {_FORM}")
    if not written.strip() or len(constants) != (2 if "<->" in equation else 1):
        raise ValueError(f"{text[:80]!r} needs one rate constant for each direction; {_FORM}")
    reactants, products = (
        {} if side.strip() in _NOTHING else count_species(side, _FORM) for side in sides
    )
    return RateReaction(text, reactants, products, tuple(map(Expression, constants)))


def _split(constants: str) -> list[str]:
    """The parts between the commas that are outside brackets and not decimal commas."""
    parts, depth = [""], 0
    for piece in re.findall(r"(?<![\w.])[0-9]+,[0-9]+|.", constants, re.DOTALL):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def mass_action(
    reactions: Sequence[RateReaction], held: Collection[str]
) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """The definition of each reaction's net rate, and the rate of each species not ``held``.

    With a[i] molecules of species i before and b[i] after, a reaction runs at
    v = k Π x[i] ** a[i] - k' Π x[i] ** b[i], and adds (b[i] - a[i]) v to dx[i] / dt.
    """
    definitions: dict[str, Expression] = {}
    terms: dict[str, list[tuple[float, str]]] = {}
    for index, reaction in enumerate(reactions):
        directions = []
        for sign, constant, side in zip(
            (1.0, -1.0), reaction.constants, (reaction.reactants, reaction.products), strict=False
        ):
            name = f"reaction {index} at {sign:+}"
            powers = (f"{species} ** {count}" for species, count in side.items())
            definitions[name] = Expression(" * ".join([f"({constant.text})", *powers]))
            directions.append((sign, name))
        definitions[f"reaction {index}"] = Expression.weighted_sum(directions)
        for species in reaction.species:
            change = reaction.products.get(species, 0) - reaction.reactants.get(species, 0)
            terms.setdefault(species, []).append((float(change), f"reaction {index}"))
    return definitions, {
        species: Expression.weighted_sum(changes)
        for species, changes in terms.items()
        if species not in held
    }
