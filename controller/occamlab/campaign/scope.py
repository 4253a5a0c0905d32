"""The names that a campaign gives to all of its models, and the checks on a model's use of them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from occamlab.campaign.expressions import TIME
from occamlab.errors import suggest

# The keys that lead from a model's table to a problem, and the cause with its mend.
Fault = tuple[tuple[str | int, ...], str]


@dataclass(frozen=True)
class Scope:
    """The factors, each cell line's ``constants``, and whether the campaign has ``[time]``."""

    factors: frozenset[str]
    constants: dict[str, frozenset[str]]
    timed: bool

    @property
    def all_constants(self) -> frozenset[str]:
        """The constants that any cell line has."""
        return frozenset().union(*self.constants.values())

    def clashes(
        self, priors: Collection[str], species: Collection[str], key: str
    ) -> Iterator[Fault]:
        """The names that mean two things in a model, whose ``species`` stand under ``key``."""
        constants = self.all_constants
        for kind, names in [
            ("factor", self.factors),
            ("constant", constants),
            ("species", species),
        ]:
            for name in sorted(set(names).intersection(priors)):
                yield ("priors", name), f"{name} is also a {kind}; rename one"
        for name in sorted(constants.intersection(species)):
            yield (key,), f"the species {name} is also a cell-line constant; rename one"
        if self.timed and TIME in species:
            yield (key,), "time is the time since dosing, and cannot be a species; rename it"

    def depletion_problems(
        self, depleted: Collection[str], reacting: Collection[str]
    ) -> Iterator[Fault]:
        """The names in ``depleted`` that are not factors among the ``reacting`` species."""
        for name in depleted:
            if name not in self.factors or name not in reacting:
                yield ("depleted",), f"{name} is not a factor in this model's reactions"

    def undefined(self, names: Collection[str], defined: Collection[str]) -> Iterator[str]:
        """What is wrong with each of ``names`` that neither the campaign nor ``own`` defines."""
        known = {*self.factors, *self.all_constants, *defined, *([TIME] if self.timed else [])}
        for name in sorted(names):
            if name == TIME and name not in known:
                yield "time is not defined; give the campaign a [time] table"
            elif name not in known:
                hint = suggest(name, known) or "; give it a prior, or mend its spelling"
                yield f"{name} is not defined{hint}"
            elif name in self.all_constants:
                for line in (line for line, given in self.constants.items() if name not in given):
                    yield f"the cell line {line} has no {name}; add it there"
