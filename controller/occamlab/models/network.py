"""A model's equations, in either NumPy or JAX: from named values to the equilibrium and back."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

from occamlab.campaign.schema import Model
from occamlab.models.equilibrium import Composition


class Network:
    """With reservoirs at their doses, complexes that hold the same conserved species merge.

    That leaves one unknown for each conserved species, however many ligands there are.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._counts = [
            tuple(complex_.blocks.get(name, 0) for name in model.totals)
            for complex_ in model.complexes
        ]
        self.composition: Composition = tuple(dict.fromkeys(filter(any, self._counts)))

    def problem(
        self, values: Mapping[str, Any], xp: ModuleType
    ) -> tuple[list[Any], list[Any], Any]:
        """The merged weights, the totals, and where both are finite and not negative."""
        own = self._weights(values, xp)
        weights = [
            sum(w for w, counts in zip(own, self._counts, strict=True) if counts == merged)
            for merged in self.composition
        ]
        totals = [total.evaluate(values, xp) for total in self._model.totals.values()]
        physical = xp.asarray(True)
        for amount in (*weights, *totals):
            physical = physical & (amount >= 0) & (amount < xp.inf)
        for reaction in self._model.reactions:
            physical = physical & (reaction.constant.evaluate(values, xp) >= 0)
        return weights, totals, physical

    def signal(self, values: Mapping[str, Any], free: Sequence[Any], xp: ModuleType) -> Any:
        levels = dict(zip(self._model.totals, free, strict=True))
        weights = self._weights(values, xp)
        for complex_, level, counts in zip(
            self._model.complexes, weights, self._counts, strict=True
        ):
            for x, count in zip(free, counts, strict=True):
                level = level * x**count if count else level
            levels[complex_.name] = level
        return self._model.signal.evaluate({**values, **levels}, xp)

    def _weights(self, values: Mapping[str, Any], xp: ModuleType) -> list[Any]:
        """Each complex's level when every conserved species is at one."""
        constants = [xp.asarray(r.constant.evaluate(values, xp)) for r in self._model.reactions]
        weights = []
        for complex_ in self._model.complexes:
            weight: Any = 1.0
            for index, power in complex_.constants.items():
                weight = weight * constants[index] ** (int(power) if power.is_integer() else power)
            for name, count in complex_.blocks.items():
                if name not in self._model.totals:
                    weight = weight * values[name] ** count
            weights.append(weight)
        return weights
