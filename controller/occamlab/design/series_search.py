"""The design of a plate for a person: the best among plates of serial dilutions."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.forecast import forecast_models
from occamlab.design.search import JUDGING, JUDGING_SCENARIOS, allocations
from occamlab.design.spending import exchange_rate
from occamlab.design.whole_plates import PlateScorer, WholePlate
from occamlab.inference.results import Analysis
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition
from occamlab_protocols.prices import Prices
from occamlab_protocols.series_plates.arrangement import arranged
from occamlab_protocols.series_plates.family import Family
from occamlab_protocols.series_plates.planner import routes
from occamlab_protocols.series_plates.recipe import SeriesPlate
from occamlab_protocols.series_plates.strokes import Procedure

_FINALISTS, _VARIANTS = 4, 24
# While plates are compared, doses are rounded to this many a decade, so that they share forecasts.
_DOSES_A_DECADE = 10
_MOST_CANDIDATES = 1500
_QUICK_ARRANGEMENTS = 6

# A cell line and its doses.
_Key = tuple[str | None, tuple[float, ...]]


@dataclass(frozen=True)
class SeriesSearch:
    """A search of a family of plates. ``pending`` holds the wells of plates not yet read."""

    campaign: Campaign
    analysis: Analysis
    observations: Sequence[Observation]
    family: Family
    pending: Sequence[Sequence[Condition]]
    prices: Prices | None
    times: Sequence[float] | None
    progress: Callable[[str], None]

    def gains(self, plate: SeriesPlate, rng: np.random.Generator) -> dict[str, tuple[float, float]]:
        """Give the plate's expected information by utility, at its own doses and places."""
        conditions = plate.conditions()
        index = {key: n for n, key in enumerate(dict.fromkeys(map(_key, conditions.values())))}
        scorer, usable = self._scorer(list(index), rng)
        wells = {well: index[_key(c)] for well, c in conditions.items() if usable[index[_key(c)]]}
        self.progress(JUDGING)
        return scorer.gains(
            WholePlate(wells, routes(self._procedure(plate))), JUDGING_SCENARIOS, rng
        )

    def best(
        self, plates: Sequence[SeriesPlate], draws: random.Random, rng: np.random.Generator
    ) -> SeriesPlate | None:
        """The most informative of these plates or their variants; None if all are undefined.

        Recipes are first compared with their columns shared evenly among the cell lines. The best
        few are then tried with other shares.
        """
        doses: dict[tuple[float, ...], None] = {}
        offered = []
        for plate in plates:
            if len(doses) * len(self.family.lines) < _MOST_CANDIDATES:
                doses |= dict.fromkeys(
                    _key(c, rounded=True)[1] for c in plate.conditions().values()
                )
                offered.append(plate)
        keys = [(line, mixture) for line in self.family.lines for mixture in doses]
        scorer, usable = self._scorer(keys, rng)
        index = {key: number for number, key in enumerate(keys) if usable[number]}
        seed, utility = int(rng.integers(2**31)), self.campaign.design.utility

        def is_defined(plate: SeriesPlate) -> bool:
            dosed = (c for c in plate.conditions().values() if any(c.doses.values()))
            return all(_key(condition, rounded=True) in index for condition in dosed)

        def scored(plates: Sequence[SeriesPlate]) -> tuple[Floats, Floats]:
            """Each plate's merit and cost. A blank at which a model is undefined adds no merit."""
            wholes, costs = [], []
            for plate in plates:
                plate = arranged(plate, self.family.bench, seed, _QUICK_ARRANGEMENTS)
                keys = {w: _key(c, rounded=True) for w, c in plate.conditions().items()}
                procedure = self._procedure(plate)
                wells = {well: index[key] for well, key in keys.items() if key in index}
                wholes.append(WholePlate(wells, routes(procedure)))
                costs.append((self.prices or Prices()).cost(len(keys), procedure.stocks_used_ul()))
            return scorer.merits(wholes, utility, seed), np.array(costs)

        if not (offered := [plate for plate in offered if is_defined(plate)]):
            return None
        self.progress(f"comparing {len(offered)} plates of serial dilutions")
        merits, costs = scored(offered)
        rate = max(map(exchange_rate, merits, costs))
        finalists = [
            offered[i] for i in np.argsort(rate * costs - merits, kind="stable")[:_FINALISTS]
        ]
        finalists += [
            variant
            for plate in finalists
            for variant in self.family.variants(plate, _VARIANTS, draws)
            if is_defined(variant)
        ]
        self.progress(f"comparing the best {len(finalists)} plates and variants")
        merits, costs = scored(finalists)
        return finalists[np.argsort(rate * costs - merits, kind="stable")[0]]

    def _procedure(self, plate: SeriesPlate) -> Procedure:
        return Procedure(plate, self.family.bench.stocks, self.family.bench.settings)

    def _scorer(
        self, keys: Sequence[_Key], rng: np.random.Generator
    ) -> tuple[PlateScorer, NDArray[np.bool_]]:
        candidates = [
            Condition(doses=dict(zip(self.family.ranges, doses, strict=True)), cell_line=line)
            for line, doses in keys
        ]
        waiting = [allocations(plate, candidates) for plate in self.pending]
        forecasts, usable = forecast_models(
            self.campaign,
            self.analysis,
            self.observations,
            candidates,
            rng,
            self.times,
            placed=True,
            progress=self.progress,
        )
        waiting = [
            [allocation for allocation in plate if usable[allocation[0]]] for plate in waiting
        ]
        return PlateScorer(self.campaign, forecasts, self.family.bench.plate.size, waiting), usable


def _key(condition: Condition, rounded: bool = False) -> _Key:
    doses = tuple(condition.doses.values())
    if rounded:
        doses = tuple(
            dose and 10 ** (round(math.log10(dose) * _DOSES_A_DECADE) / _DOSES_A_DECADE)
            for dose in doses
        )
    return condition.cell_line, doses


def coverage(plate: SeriesPlate) -> tuple[int, float]:
    """How many decades the plate's titrations reach into, and then how high they start."""
    reached = {
        (line, tuple(dose and math.floor(math.log10(dose) + 1e-9) + 0.5 for dose in doses))
        for line, doses in map(_key, plate.conditions().values())
    }
    return len(reached), math.prod(plate.tops.values())
