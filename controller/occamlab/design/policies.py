"""The policies by which a plate's conditions are chosen, with a class for each."""

import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design import baselines
from occamlab.design.free_plates import FreePlates, open_to
from occamlab.design.request import PlateRequest
from occamlab.design.search import Search
from occamlab.design.series_search import SeriesSearch, coverage
from occamlab.design.space import Space, build_space
from occamlab.inference.results import Analysis
from occamlab_protocols.conditions import Condition
from occamlab_protocols.prices import Costs
from occamlab_protocols.series_plates.bench import SeriesBench
from occamlab_protocols.series_plates.recipe import SeriesPlate

# The ways of seeding the plate that are open, and the conditions to choose from.
Candidates = tuple[list[Space], list[Condition]]


@dataclass(frozen=True)
class PlateOptions:
    """The ``plates`` that can be made, a ``search`` of their candidates, and what is known."""

    plates: FreePlates
    search: Search
    analysis: Analysis
    observations: Sequence[Observation]


@dataclass(frozen=True)
class Choice:
    """The indices of some candidates, and of the way in which the plate is seeded.

    ``checkpoints`` holds each model's checkpoint that the policy has added to.
    """

    candidates: Sequence[int]
    way: int = 0
    checkpoints: dict[str, bytes] = field(default_factory=dict)


class Policy(ABC):
    """A way to answer a request for a plate.

    By default a policy uses no model: it takes all of its candidates, or the first plate of serial
    dilutions that was drawn, whatever they cost.
    """

    def __init__(self, campaign: Campaign, request: PlateRequest) -> None:
        self._campaign, self._request = campaign, request
        self._space = build_space(campaign, request.conditions, request.capacity, request.ranges)
        by_line = [replace(self._space, room={n: request.conditions}) for n in self._space.room]
        self._ways = by_line if request.one_line else [self._space]

    @property
    def utility(self) -> str:
        """What the plate's expected information is about."""
        return self._campaign.design.utility

    @property
    def costs(self) -> Costs | None:
        """The costs that the policy weighs."""
        return None

    @property
    def series(self) -> SeriesBench | None:
        """The bench, if the plate is to be one of serial dilutions."""
        return self._request.series

    @abstractmethod
    def candidates(self, plates_done: int, rng: np.random.Generator) -> Candidates:
        """The ways of seeding the plate, and the conditions to choose from."""

    def choose(self, options: PlateOptions, rng: np.random.Generator) -> Choice:
        """Choose among the candidates."""
        return Choice(range(self._request.conditions))

    def choose_series(
        self,
        plates: Sequence[SeriesPlate],
        search: SeriesSearch,
        draws: random.Random,
        rng: np.random.Generator,
    ) -> SeriesPlate | None:
        """Choose among plates of serial dilutions, or their variants; None if none will do."""
        return plates[0]


class RandomPolicy(Policy):
    """Doses and cell lines at random."""

    def candidates(self, plates_done: int, rng: np.random.Generator) -> Candidates:
        """The whole plate."""
        way = self._ways[rng.integers(len(self._ways))]
        return [way], baselines.random_plate(way, self._request.conditions, rng)


class EquidistantPolicy(Policy):
    """Titrations that are evenly spaced in the log of the dose."""

    def candidates(self, plates_done: int, rng: np.random.Generator) -> Candidates:
        """The whole plate. The ways of seeding it take turns."""
        turn, index = divmod(plates_done, len(self._ways))
        way = self._ways[index]
        return [way], baselines.equidistant_plate(way, self._request.conditions, turn)

    def choose_series(
        self,
        plates: Sequence[SeriesPlate],
        search: SeriesSearch,
        draws: random.Random,
        rng: np.random.Generator,
    ) -> SeriesPlate | None:
        """The plate that covers the most decades."""
        return max(plates, key=coverage)


class InformationPolicy(Policy):
    """The plate with the most expected information, less its cost where the lab gives prices."""

    @property
    def costs(self) -> Costs | None:
        """The lab's costs."""
        return self._request.costs

    def candidates(self, plates_done: int, rng: np.random.Generator) -> Candidates:
        """Every way of seeding the plate, and conditions from the whole space."""
        return self._ways, self._space.candidates(rng)

    def choose(self, options: PlateOptions, rng: np.random.Generator) -> Choice:
        """Search for the best plate."""
        unread = (well for plate in self._request.pending for well in plate)
        tried = [*options.observations, *unread]
        way, chosen = options.plates.best(options.search, tried, self._request.seed)
        return Choice(chosen, way)

    def choose_series(
        self,
        plates: Sequence[SeriesPlate],
        search: SeriesSearch,
        draws: random.Random,
        rng: np.random.Generator,
    ) -> SeriesPlate | None:
        """Search for the best plate."""
        return search.best(plates, draws, rng)


class PaperPolicy(Policy):
    """The information policy of the ``paper`` engine: that of Zaballa and Hui (2022)."""

    @property
    def utility(self) -> str:
        """The paper's bound is on the information about each model's parameters."""
        return "parameters"

    @property
    def series(self) -> None:
        """The paper chooses each condition freely."""
        return None

    def candidates(self, plates_done: int, rng: np.random.Generator) -> Candidates:
        """Conditions from the whole space. The ways of seeding the plate take turns."""
        return [self._ways[plates_done % len(self._ways)]], self._space.candidates(rng)

    def choose(self, options: PlateOptions, rng: np.random.Generator) -> Choice:
        """Maximise the models' mean MINE bound."""
        # Imported here, since it needs the `sbi` extra.
        from occamlab.design import paper

        [(space, _)], conditions = options.plates.ways, options.plates.candidates
        open_ = open_to(space, conditions, options.search.allowed)
        picks, checkpoints = paper.choose(
            self._campaign,
            options.analysis,
            options.observations,
            space,
            [conditions[well] for well in open_],
            self._request.conditions,
            rng,
            options.search.progress,
            self._request.cluster,
        )
        return Choice([open_[pick] for pick in picks], checkpoints=checkpoints)


def policy_for(campaign: Campaign, request: PlateRequest) -> Policy:
    """The campaign's policy."""
    policies: dict[str, type[Policy]] = {
        "information": PaperPolicy if campaign.engine == "paper" else InformationPolicy,
        "random": RandomPolicy,
        "equidistant": EquidistantPolicy,
    }
    return policies[campaign.design.policy](campaign, request)
