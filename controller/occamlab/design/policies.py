"""The next plate's conditions, by the campaign's policy, with the information they should give."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from occamlab.campaign.observations import Observation
from occamlab.campaign.schema import Campaign
from occamlab.design import baselines
from occamlab.design.forecast import Forecast, forecast_models
from occamlab.design.rehearsal import Rehearsal
from occamlab.design.results import Design
from occamlab.design.search import Choice, Search
from occamlab.design.space import Space, build_space
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis
from occamlab.models.blocks import single_threaded_blas
from occamlab_protocols.conditions import Condition

_JUDGING_SCENARIOS = 1900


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
    progress: Callable[[str], None] | None = None,
) -> Design:
    """Choose ``conditions`` conditions, each to fill ``replicates`` wells beside the ``controls``.

    ``capacity`` limits the conditions by cell line, and ``ranges`` the doses by factor. With
    ``one_line`` the whole plate, controls included, holds one cell line.
    """
    rng = np.random.default_rng(seed)
    space = build_space(campaign, conditions, capacity, ranges)
    spaces = (
        [replace(space, room={line: conditions}) for line in space.room] if one_line else [space]
    )
    plates_done = len({(well.plate, well.round) for well in observations})
    policy = campaign.design.policy
    if policy == "information":
        candidates = space.candidates(rng)
    elif policy == "random":
        spaces = [spaces[rng.integers(len(spaces))]]
        candidates = baselines.random_plate(spaces[0], conditions, rng)
    else:
        spaces = [spaces[plates_done % len(spaces)]]
        turn = plates_done // len(space.room) if one_line else plates_done
        candidates = baselines.equidistant_plate(spaces[0], conditions, turn)

    # Each way of seeding the plate has its own controls, forecast after the candidates.
    everything = list(candidates)
    fixed: list[list[Choice]] = []
    for option in spaces:
        fixed.append([])
        for control in controls:
            line = next(iter(option.room)) if one_line else control.cell_line
            fixed[-1].append((len(everything), 1))
            everything.append(control.model_copy(update={"cell_line": line}))

    with single_threaded_blas():
        forecasts, usable = forecast_models(campaign, analysis, observations, everything)
        fixed = [[choice for choice in choices if usable[choice[0]]] for choices in fixed]
        plates = [(list(range(conditions)), 0.0)]
        if policy == "information":
            search = Search(
                forecasts,
                [condition.cell_line for condition in everything],
                usable & (np.arange(len(everything)) < len(candidates)),
                campaign.design.utility,
                replicates,
                progress or (lambda _: None),
            )
            explored = int(campaign.design.explore * conditions)
            plates = [
                _optimise(search, option, everything, observations, own, conditions, explored, seed)
                for option, own in zip(spaces, fixed, strict=True)
            ]
        best = max(range(len(plates)), key=lambda index: plates[index][1])
        chosen = sorted(plates[best][0])
        wells = [(well, n * replicates) for well, n in Counter(chosen).items() if usable[well]]
        gains = _expected_gains(forecasts, [*fixed[best], *wells], rng)
    return Design(
        conditions=tuple(everything[well] for well in chosen),
        policy=policy,
        utility=campaign.design.utility,
        seed=seed,
        expected_gain=gains[campaign.design.utility][0],
        expected_gain_se=gains[campaign.design.utility][1],
        model_gain=gains["model"][0],
        model_gain_se=gains["model"][1],
    )


def _optimise(
    search: Search,
    space: Space,
    everything: Sequence[Condition],
    observations: Sequence[Observation],
    controls: Sequence[Choice],
    count: int,
    explored: int,
    seed: int,
) -> tuple[list[int], float]:
    """An optimal plate has few distinct doses, on which even a wrong model can be made to fit.

    So ``explored`` of its conditions are first spread over doses that have not been tried.
    """
    open_ = np.flatnonzero(search.allowed & [line in space.room for line in search.lines]).tolist()
    if missing := space.room.keys() - {search.lines[well] for well in open_}:
        where = f" on {', '.join(sorted(map(str, missing)))}" if any(missing) else ""
        raise OccamlabError(
            f"no dose{where} gives a defined prediction under every model; look for a division by "
            "zero or a log of zero, and with noise on a log scale give [noise] a `background`"
        )
    taken = [*observations, *(everything[well] for well, _ in controls)]
    picks = baselines.spread_out(space, [everything[well] for well in open_], taken, explored)
    spread = [open_[pick] for pick in picks]
    room = Counter(space.room)
    room.subtract(search.lines[well] for well in spread)
    fixed = [*controls, *((well, search.replicates) for well in spread)]
    chosen, merit = search.run(fixed, count - explored, room, seed)
    return spread + chosen, merit


def _expected_gains(
    forecasts: Sequence[Forecast], wells: Sequence[Choice], rng: np.random.Generator
) -> dict[str, tuple[float, float]]:
    """Judged on truths and noise that the search never saw, so that its luck does not count."""
    rehearsal = Rehearsal(forecasts, _JUDGING_SCENARIOS, 1, rng)
    for well, count in wells:
        rehearsal.add(well, count)
    return rehearsal.gains()
