"""The trade between information and money, for a lab that gives prices.

A priced design maximises ``merit - rate * cost``. A well, or a higher dose, is then worth having
only if it gives information more cheaply than a further plate would.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from occamlab.design.search import Allocation, Search
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition
from occamlab_protocols.prices import Costs

# Information has diminishing returns, so a further plate is taken to give this share of this one's.
_FURTHER_PLATE_GAIN_SHARE = 0.5


def exchange_rate(merit: float, cost: float) -> float:
    """Give the merit that a unit of money buys on a further plate, from a plate like this one."""
    return _FURTHER_PLATE_GAIN_SHARE * max(merit, 0.0) / cost if cost else 0.0


def well_costs(costs: Costs, conditions: Sequence[Condition]) -> Floats:
    """Give what one well of each condition adds to the cost of a plate."""
    return np.array([costs.of_well(condition.doses) for condition in conditions])


def inexpensive(costs: Costs, by_well: Floats, wells: int) -> NDArray[np.bool_]:
    """Mark the conditions whose reagents cost no more than a well's share of all the rest.

    The cheaper half always counts, however little the rest costs.
    """
    limit = costs.prices.per_well + costs.prices.cost(wells, {}) / wells
    return by_well <= max(limit, float(np.median(by_well)))


def priced(
    search: Search, costs: Costs, by_well: Floats, plates: Sequence[Sequence[Allocation]], seed: int
) -> Search:
    """Give the search its charges, at the best rate that any of these plates offers."""
    rate = max(
        exchange_rate(
            search.merit_of(plate, seed),
            costs.prices.per_plate + sum(by_well[well] * count for well, count in plate),
        )
        for plate in plates
    )
    return replace(search, charges=rate * by_well)
