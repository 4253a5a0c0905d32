"""The next plate's conditions, by the campaign's policy, with the information they should give."""

import random
from collections.abc import Mapping, Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.forecast import forecast_models
from occamlab.design.free_plates import FreePlates
from occamlab.design.policies import PlateOptions, policy_for
from occamlab.design.read_times import read_times
from occamlab.design.request import PlateRequest
from occamlab.design.results import Design
from occamlab.design.search import Allocation, Search, allocations
from occamlab.design.series_search import SeriesSearch
from occamlab.hints import Progress, silently
from occamlab.inference.results import Analysis
from occamlab.models.protocol import Points
from occamlab.numerics.batching import single_threaded_blas
from occamlab_protocols.conditions import Condition
from occamlab_protocols.series_plates.arrangement import arranged
from occamlab_protocols.series_plates.family import Family

_SERIES_RECIPES = 96


def design_plate(
    campaign: Campaign,
    analysis: Analysis,
    observations: Sequence[Observation],
    request: PlateRequest,
    progress: Progress | None = None,
) -> Design:
    """Design a plate of serial dilutions if one is wanted and can be made, or else a free one."""
    with single_threaded_blas():
        designer = _Designer(campaign, analysis, observations, request, progress or silently)
        return designer.series_plate() or designer.free_plate()


class _Designer:
    """The steps that all policies share. They draw from one stream of random numbers."""

    def __init__(
        self,
        campaign: Campaign,
        analysis: Analysis,
        observations: Sequence[Observation],
        request: PlateRequest,
        progress: Progress,
    ) -> None:
        self._known = campaign, analysis, observations
        self._campaign, self._request, self._progress = campaign, request, progress
        self._policy = policy_for(campaign, request)
        # The same seed must not give the same plate again, once that plate is among the data.
        seed, unread = request.seed, len(request.pending)
        plates = len({(well.plate, well.round) for well in observations}) + unread
        self._rng = np.random.default_rng([seed, len(observations), unread] if plates else seed)
        self._spaces, self._candidates = self._policy.candidates(plates, self._rng)
        self._wells = request.conditions * request.replicates
        self._times = read_times(*self._known, self._spaces[0], self._wells, self._rng, progress)

    def series_plate(self) -> Design | None:
        """A plate of serial dilutions; None if none is wanted, or the bench can make none."""
        request, bench, costs = self._request, self._policy.series, self._policy.costs
        if not bench:
            return None
        lines = [line for space in self._spaces for line in space.room]
        columns = bench.columns_for(self._wells + len(request.controls))
        family = Family(bench, self._spaces[0].ranges, lines, columns, bool(costs))
        prices = costs.prices if costs else None
        search = SeriesSearch(
            *self._known, family, request.pending, prices, self._times, self._progress
        )
        draws = random.Random(int(self._rng.integers(2**31)))
        plates = family.sample(_SERIES_RECIPES, draws)
        if not plates or not (best := self._policy.choose_series(plates, search, draws, self._rng)):
            return None
        plate = arranged(best, bench, request.seed)
        dosed = [well for well in plate.conditions().values() if any(well.doses.values())]
        design = self._design(Points.of(dosed).conditions, search.gains(plate, self._rng))
        return design.model_copy(update={"series": plate})

    def free_plate(self) -> Design:
        """A plate whose conditions are chosen one by one."""
        options = self._options()
        plates, search = options.plates, options.search
        choice = self._policy.choose(options, self._rng)
        chosen = sorted(choice.candidates)
        defined = [well for well in chosen if search.allowed[well]]
        gains = search.gains(plates.wells(choice.way, defined, search.replicates), self._rng)
        design = self._design([plates.candidates[well] for well in chosen], gains)
        return design.model_copy(update={"checkpoints": choice.checkpoints})

    def _options(self) -> PlateOptions:
        """Forecast the candidates, each way's controls, and the plates that are not yet read."""
        request, conditions = self._request, list(self._candidates)
        controls: list[list[Allocation]] = []
        for space in self._spaces:
            controls.append([])
            for control in request.controls:
                line = next(iter(space.room)) if request.one_line else control.cell_line
                controls[-1].append((len(conditions), 1))
                conditions.append(control.model_copy(update={"cell_line": line}))
        pending = [allocations(plate, conditions) for plate in request.pending]
        forecasts, usable = forecast_models(
            *self._known, conditions, self._rng, self._times, progress=self._progress
        )
        controls, pending = (
            [[(well, count) for well, count in plate if usable[well]] for plate in plates]
            for plates in (controls, pending)
        )
        ways = list(zip(self._spaces, controls, strict=True))
        explored = int(self._campaign.design.explore * request.conditions)
        free = FreePlates(conditions, ways, request.conditions, explored, self._policy.costs)
        search = Search(
            forecasts,
            lines=[condition.cell_line for condition in conditions],
            allowed=usable & (np.arange(len(conditions)) < len(self._candidates)),
            utility=self._policy.utility,
            replicates=request.replicates,
            progress=self._progress,
            pending=pending,
        )
        return PlateOptions(free, search, *self._known[1:])

    def _design(
        self, chosen: Sequence[Condition], gains: Mapping[str, tuple[float, float]]
    ) -> Design:
        utility = self._policy.utility
        return Design(
            conditions=tuple(chosen),
            policy=self._campaign.design.policy,
            utility=utility,
            seed=self._request.seed,
            times=self._times,
            expected_gain=gains[utility][0],
            expected_gain_se=gains[utility][1],
            model_gain=gains["model"][0],
            model_gain_se=gains["model"][1],
        )
