"""Rate equations in the one form that ``rates``, reactions, SBML and Antimony all come to."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Self

from occamlab.campaign.expressions import Expression


@dataclass(frozen=True)
class RateEquations:
    """Named quantities, of which those in ``rates`` are the states: d state / dt = rate.

    ``start`` gives the quantities at time 0, and ``definitions`` those that follow from the states
    and the time at every moment. Each is in an order in which it can be evaluated. Any other
    quantity keeps its starting value, and any other name is given from outside. The model is
    undefined if one of the ``never_negative`` expressions is negative at time 0.
    """

    start: dict[str, Expression]
    definitions: dict[str, Expression]
    rates: dict[str, Expression]
    never_negative: tuple[Expression, ...] = ()

    @classmethod
    def of(
        cls,
        initial: Mapping[str, Expression],
        definitions: Mapping[str, Expression],
        rates: Mapping[str, Expression],
        given: Collection[str],
        never_negative: Iterable[Expression] = (),
    ) -> Self:
        """Put equations in order. A ``given`` quantity takes its starting value from outside.

        Raises ValueError if some quantities are defined in a circle.
        """
        start = {
            name: formula
            for name, formula in {**definitions, **initial}.items()
            if name not in given
        }
        return cls(_in_order(start), _in_order(definitions), dict(rates), tuple(never_negative))

    def reached_from(self, names: Iterable[str]) -> frozenset[str]:
        """These names, and every name that they depend on at any time."""
        found = set(names)
        waiting = list(found)
        while waiting:
            name = waiting.pop()
            for table in (self.start, self.definitions, self.rates):
                new = table[name].names - found if name in table else frozenset()
                found |= new
                waiting.extend(new)
        return frozenset(found)


def _in_order(formulas: Mapping[str, Expression]) -> dict[str, Expression]:
    needs = {name: sorted(formula.names) for name, formula in formulas.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = ", ".join(sorted({name for name in error.args[1] if name.isidentifier()}))
        raise ValueError(f"the value of {circle} depends on itself; break the circle") from None
    return {name: formulas[name] for name in order if name in formulas}
