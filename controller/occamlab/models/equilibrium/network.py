"""A model's equations, in numbers or as a graph: from named values to the equilibrium and back."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, cast

from occamlab.campaign.model_specs import EquilibriumSpec

# For each merged complex, how many of each conserved species it holds.
Composition = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class _Term:
    """``coefficient`` times powers of the reservoirs' doses and of the conserved species."""

    coefficient: Any
    reservoirs: tuple[tuple[str, int], ...]
    counts: tuple[int, ...]


class Network:
    """With reservoirs at their doses, complexes that hold the same conserved species merge.

    That leaves one unknown for each conserved species, however many ligands there are.
    """

    def __init__(self, model: EquilibriumSpec) -> None:
        self._model = model
        self._counts = [
            tuple(complex_.blocks.get(name, 0) for name in model.totals)
            for complex_ in model.complexes
        ]
        self.composition: Composition = tuple(dict.fromkeys(filter(any, self._counts)))

    def problem(self, values: Mapping[str, Any], xp: ModuleType) -> tuple[list[Any], list[Any]]:
        """The merged weights, and the totals."""
        merged = _merge(self._terms(values, xp), values)
        totals = [total.evaluate(values, xp) for total in self._model.totals.values()]
        return [merged[counts] for counts in self.composition], totals

    def signals(self, values: Mapping[str, Any], free: Sequence[Any], xp: ModuleType) -> list[Any]:
        """Each readout's signal, given the ``free`` level of each conserved species."""

        def level(terms: Sequence[_Term]) -> Any:
            merged = _merge(terms, values).items()
            return sum(product_of_powers(weight, free, counts) for counts, weight in merged)

        named = zip(self._model.complexes, self._terms(values, xp), strict=True)
        levels = dict(zip(self._model.totals, free, strict=True))
        levels |= {complex_.name: [term] for complex_, term in named}
        arithmetic = _Deferred(xp, level)
        return [
            arithmetic.settle(signal.evaluate({**values, **levels}, cast(ModuleType, arithmetic)))
            for signal in self._model.signals
        ]

    def constants(self, values: Mapping[str, Any], xp: ModuleType) -> list[Any]:
        """Each reaction's equilibrium constant."""
        return [r.constant.evaluate(values, xp) for r in self._model.reactions]

    def _terms(self, values: Mapping[str, Any], xp: ModuleType) -> list[_Term]:
        constants, terms = self.constants(values, xp), []
        for complex_, counts in zip(self._model.complexes, self._counts, strict=True):
            powers = (xp.power(constants[i], power) for i, power in complex_.constants.items())
            held = (item for item in complex_.blocks.items() if item[0] not in self._model.totals)
            terms.append(_Term(math.prod(powers, start=1.0), tuple(held), counts))
        return terms


class _Deferred:
    """Array arithmetic that keeps a weighted sum of complexes as a list, so that it can merge."""

    def __init__(self, xp: ModuleType, level: Callable[[Sequence[_Term]], Any]) -> None:
        self._xp, self._level = xp, level

    def settle(self, value: Any) -> Any:
        return self._level(value) if isinstance(value, list) else value

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *values: getattr(self._xp, name)(*map(self.settle, values))

    def add(self, first: Any, second: Any) -> Any:
        if isinstance(first, list) and isinstance(second, list):
            return first + second
        return self.settle(first) + self.settle(second)

    def multiply(self, first: Any, second: Any) -> Any:
        for terms, factor in ((first, second), (second, first)):
            if isinstance(terms, list) and not isinstance(factor, list):
                return [replace(term, coefficient=term.coefficient * factor) for term in terms]
        return self.settle(first) * self.settle(second)


def product_of_powers(weight: Any, levels: Sequence[Any], counts: Sequence[int]) -> Any:
    """``weight`` times each level to the power of its count."""
    return math.prod((x**n for x, n in zip(levels, counts, strict=True) if n), start=weight)


def _merge(terms: Sequence[_Term], values: Mapping[str, Any]) -> dict[tuple[int, ...], Any]:
    """By composition, the terms' sum when every conserved species is at one."""
    merged: dict[tuple[int, ...], Any] = {}
    for term in terms:
        dose = math.prod(values[name] ** count for name, count in term.reservoirs)
        merged[term.counts] = merged.get(term.counts, 0.0) + dose * term.coefficient
    return merged
