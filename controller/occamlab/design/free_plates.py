"""The design of a plate whose wells are chosen one by one, as a robot can make them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from occamlab.design import baselines, spending
from occamlab.design.search import Allocation, Search
from occamlab.design.space import Space
from occamlab.errors import OccamlabError
from occamlab.models.protocol import Points
from occamlab_protocols.conditions import Condition
from occamlab_protocols.prices import Costs


@dataclass(frozen=True)
class FreePlates:
    """The plates of up to ``count`` conditions, chosen among ``candidates``.

    ``ways`` gives each way of seeding the plate, with its controls. An optimal plate has few
    distinct doses, on which even a wrong model can be made to fit. So ``explored`` of its
    conditions are first spread over doses that have not been tried.
    """

    candidates: Sequence[Condition]
    ways: Sequence[tuple[Space, Sequence[Allocation]]]
    count: int
    explored: int
    costs: Costs | None

    def best(self, search: Search, tried: Sequence[Condition], seed: int) -> tuple[int, list[int]]:
        """Give the best way's index, and the candidates that go beside its controls."""
        if not self.costs:
            return self._best(search, search.allowed, tried, seed)
        by_well, replicates = spending.well_costs(self.costs, self.candidates), search.replicates
        wells = self.count * replicates + len(self.ways[0][1])
        to_explore = search.allowed & spending.inexpensive(self.costs, by_well, wells)
        plates = [
            self.wells(way, self._spread(space, to_explore, (), self.count), replicates)
            for way, (space, _) in enumerate(self.ways)
        ]
        # Evenly spread plates set the first rate, and the plate that it gives may offer a better.
        for _ in range(2):
            priced = spending.priced(search, self.costs, by_well, plates, seed)
            way, chosen = self._best(priced, to_explore, tried, seed)
            plates.append(self.wells(way, chosen, replicates))
        return way, chosen

    def _best(
        self, search: Search, to_explore: NDArray[np.bool_], tried: Sequence[Condition], seed: int
    ) -> tuple[int, list[int]]:
        plates, merits = [], []
        for space, controls in self.ways:
            taken = [*Points.of(tried).conditions, *(self.candidates[well] for well, _ in controls)]
            spread = self._spread(space, to_explore, taken, self.explored)
            room = Counter(space.room)
            room.subtract(search.lines[well] for well in spread)
            fixed = [*controls, *((well, search.replicates) for well in spread)]
            chosen, merit = search.run(fixed, self.count - self.explored, room, seed)
            plates.append(spread + chosen)
            merits.append(merit)
        way = int(np.argmax(merits))
        return way, plates[way]

    def wells(self, way: int, chosen: Sequence[int], replicates: int) -> list[Allocation]:
        """Give a plate's controls, and then its chosen candidates with their replicates."""
        return [
            *self.ways[way][1],
            *((well, n * replicates) for well, n in Counter(chosen).items()),
        ]

    def _spread(
        self, space: Space, allowed: NDArray[np.bool_], taken: Sequence[Condition], count: int
    ) -> list[int]:
        """So many of the allowed candidates, spread over the doses that are not ``taken``."""
        open_ = open_to(space, self.candidates, allowed)
        picks = baselines.spread_out(space, [self.candidates[well] for well in open_], taken, count)
        return [open_[pick] for pick in picks]


def open_to(space: Space, conditions: Sequence[Condition], allowed: NDArray[np.bool_]) -> list[int]:
    """List the allowed conditions on the space's cell lines, each of which must have some."""
    open_ = np.flatnonzero(allowed & [c.cell_line in space.room for c in conditions]).tolist()
    if missing := space.room.keys() - {conditions[well].cell_line for well in open_}:
        where = f" on {', '.join(sorted(map(str, missing)))}" if any(missing) else ""
        raise OccamlabError(
            f"no dose{where} gives a defined prediction under every model; look for a division by "
            "zero or a log of zero, and with noise on a log scale give [noise] a `background`"
        )
    return open_
