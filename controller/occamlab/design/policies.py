"""The next plate's conditions, by the campaign's policy, with the information they should give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design import baselines
from occamlab.design.forecast import Forecast, forecast_models
from occamlab.design.free_plates import FreePlates, open_to
from occamlab.design.read_times import read_times
from occamlab.design.results import Design
from occamlab.design.search import JUDGING_SCENARIOS, Allocation, Search, after_pending, allocations
from occamlab.design.series_search import SeriesSearch
from occamlab.design.space import Space, build_space
from occamlab.hints import Progress, silently
from occamlab.inference.engines.registry import ENGINES
from occamlab.inference.results import Analysis
from occamlab.models.protocol import Points
from occamlab.numerics.batching import single_threaded_blas
from occamlab_protocols.conditions import Condition
from occamlab_protocols.prices import Costs
from occamlab_protocols.series_plates.bench import SeriesBench
from occamlab_protocols.series_plates.family import Family


def design_plate(
    campaign: Campaign,
    analysis: Analysis,
    observations: Sequence[Observation],
    *,
    conditions: int,
    seed: int,
    replicates: int = 1,
    controls: Sequence[Condition] = (),
    capacity: Mapping[str, int] | None = None,
    one_line: bool = False,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    costs: Costs | None = None,
    series: SeriesBench | None = None,
    pending: Sequence[Sequence[Condition]] = (),
    progress: Progress | None = None,
    cluster: str | None = None,
) -> Design:
    """Choose ``conditions`` conditions, each to fill ``replicates`` wells beside the ``controls``.

    ``capacity`` limits the conditions by cell line, and ``ranges`` the doses by factor. With
    ``one_line`` the whole plate, controls included, holds one cell line. With ``costs`` the design
    seeks information for its cost, and may use fewer wells. With ``series`` it is a plate of serial
    dilutions on as many wells, if that bench can make one. ``pending`` holds the wells of each
    plate that is designed but not yet read.
    """
    # The same seed must not give the same plate again, once that plate is among the data.
    plates_before = len({(well.plate, well.round) for well in observations}) + len(pending)
    rng = np.random.default_rng([seed, len(observations), len(pending)] if plates_before else seed)
    spaces, candidates = candidate_conditions(
        campaign,
        plates_before,
        conditions,
        rng,
        capacity=capacity,
        one_line=one_line,
        ranges=ranges,
    )
    policy, say = campaign.design.policy, progress or silently
    as_published = policy == "information" and ENGINES[campaign.engine].as_published
    utility = "parameters" if as_published else campaign.design.utility
    costs = costs if policy == "information" else None
    with single_threaded_blas():
        times = read_times(
            campaign, analysis, observations, spaces[0], conditions * replicates, rng
        )

    def design(chosen: Sequence[Condition], gains: Mapping[str, tuple[float, float]]) -> Design:
        return Design(
            conditions=tuple(chosen),
            policy=policy,
            utility=utility,
            seed=seed,
            times=times,
            expected_gain=gains[utility][0],
            expected_gain_se=gains[utility][1],
            model_gain=gains["model"][0],
            model_gain_se=gains["model"][1],
        )

    wells = conditions * replicates + len(controls)
    if series and not as_published:
        lines = [line for space in spaces for line in space.room]
        family = Family(series, spaces[0].ranges, lines, series.columns_for(wells), bool(costs))
        prices = costs.prices if costs else None
        among = SeriesSearch(campaign, analysis, observations, family, pending, prices, times, say)
        with single_threaded_blas():
            if plate := among.run(seed, rng):
                dosed = [own for own in plate.conditions().values() if any(own.doses.values())]
                made = design(Points.of(dosed).conditions, among.gains(plate, rng))
                return made.model_copy(update={"series": plate})

    # Each way of seeding the plate has its own controls, forecast after the candidates.
    everything = list(candidates)
    fixed: list[list[Allocation]] = []
    for option in spaces:
        fixed.append([])
        for control in controls:
            line = next(iter(option.room)) if one_line else control.cell_line
            fixed[-1].append((len(everything), 1))
            everything.append(control.model_copy(update={"cell_line": line}))

    waiting = [allocations(unread, everything) for unread in pending]
    checkpoints: dict[str, bytes] = {}
    with single_threaded_blas():
        forecasts, usable = forecast_models(
            campaign, analysis, observations, everything, rng, times
        )
        fixed, waiting = (
            [[own for own in plate if usable[own[0]]] for plate in plates]
            for plates in (fixed, waiting)
        )
        allowed = usable & (np.arange(len(everything)) < len(candidates))
        explored = int(campaign.design.explore * conditions)
        free = FreePlates(
            everything, list(zip(spaces, fixed, strict=True)), conditions, explored, costs
        )
        lines = [condition.cell_line for condition in everything]
        search = Search(forecasts, lines, allowed, utility, replicates, say, waiting)
        tried = [*observations, *(well for plate in pending for well in plate)]
        way, chosen = 0, list(range(conditions))
        if as_published:
            from occamlab.design import paper

            open_ = open_to(spaces[0], everything, allowed)
            offered = [everything[well] for well in open_]
            picks, checkpoints = paper.choose(
                campaign, analysis, observations, spaces[0], offered, conditions, rng, say, cluster
            )
            chosen = [open_[pick] for pick in picks]
        elif policy == "information":
            way, chosen = free.best(search, tried, seed)
        chosen.sort()
        whole = free.wells(way, [well for well in chosen if usable[well]], replicates)
        gains = _expected_gains(forecasts, waiting, whole, rng)
    made = design([everything[well] for well in chosen], gains)
    return made.model_copy(update={"checkpoints": checkpoints})


def candidate_conditions(
    campaign: Campaign,
    plates_done: int,
    conditions: int,
    rng: np.random.Generator,
    *,
    capacity: Mapping[str, int] | None,
    one_line: bool,
    ranges: Mapping[str, tuple[float, float]] | None,
) -> tuple[list[Space], list[Condition]]:
    """The ways of seeding the plate, and what to choose from. A baseline's is its whole plate."""
    space = build_space(campaign, conditions, capacity, ranges)
    spaces = (
        [replace(space, room={line: conditions}) for line in space.room] if one_line else [space]
    )
    turn, in_turn = divmod(plates_done, len(spaces))
    if campaign.design.policy == "random":
        own = spaces[rng.integers(len(spaces))]
        return [own], baselines.random_plate(own, conditions, rng)
    if campaign.design.policy == "equidistant":
        return [spaces[in_turn]], baselines.equidistant_plate(spaces[in_turn], conditions, turn)
    one_way = ENGINES[campaign.engine].as_published
    return [spaces[in_turn]] if one_way else spaces, space.candidates(rng)


def _expected_gains(
    forecasts: Sequence[Forecast],
    pending: Sequence[Sequence[Allocation]],
    wells: Sequence[Allocation],
    rng: np.random.Generator,
) -> dict[str, tuple[float, float]]:
    """Judged on truths and noise that the search never saw, so that its luck does not count."""
    information = after_pending(forecasts, pending, JUDGING_SCENARIOS, 1, rng)
    for well, count in wells:
        information.add(well, count)
    return information.gains()
