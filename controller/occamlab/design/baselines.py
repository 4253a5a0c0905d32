"""Designs that use no model: what a lab would do without one, and wells that test the fit."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from occamlab.design.space import Space
from occamlab_protocols.conditions import Condition

_SHORTEST_SERIES = 4
# On plates too small for a series, one of this many doses runs over several rounds.
_MULTI_ROUND_SERIES_DOSES = 5


def random_plate(space: Space, count: int, rng: np.random.Generator) -> list[Condition]:
    """Every factor log-uniform over its range, on a random cell line."""
    lines = list(space.room)
    doses = space.doses_at(rng.random((count, len(space.ranges))))
    return _fit_room(space, [space.condition(d, lines[rng.integers(len(lines))]) for d in doses])


def equidistant_plate(space: Space, count: int, plates_done: int) -> list[Condition]:
    """Log-spaced titrations of each factor, and of all together, on each cell line.

    Series that do not fit on one plate take their turn on the next.
    """
    factors = len(space.ranges)
    mixes = [*np.eye(factors), *([np.ones(factors)] if factors > 1 else [])]
    series = [(line, mix) for line in space.room for mix in mixes]

    def titration(turn: int, length: int) -> list[Condition]:
        line, mix = series[turn % len(series)]
        doses = space.doses_at(np.linspace(0, 1, length)[:, None]) * mix
        return [space.condition(row, line) for row in doses]

    if count < _SHORTEST_SERIES:
        turns = (divmod(plates_done * count + i, _MULTI_ROUND_SERIES_DOSES) for i in range(count))
        return _fit_room(
            space, [titration(turn, _MULTI_ROUND_SERIES_DOSES)[step] for turn, step in turns]
        )
    on_plate = min(count // _SHORTEST_SERIES, len(series))
    lengths = [len(part) for part in np.array_split(np.arange(count), on_plate)]
    wells = [c for i, n in enumerate(lengths) for c in titration(plates_done * on_plate + i, n)]
    return _fit_room(space, wells)


def _fit_room(space: Space, conditions: Sequence[Condition]) -> list[Condition]:
    """Move conditions from a cell line that is full to the one with the most room."""
    room = Counter(space.room)
    fitted = []
    for condition in conditions:
        line = condition.cell_line if room[condition.cell_line] else room.most_common(1)[0][0]
        room[line] -= 1
        fitted.append(condition.model_copy(update={"cell_line": line}))
    return fitted


def spread_out(
    space: Space, candidates: Sequence[Condition], taken: Sequence[Condition], count: int
) -> list[int]:
    """The candidates farthest, in log dose, from each other and from all that is ``taken``."""
    points = space.fractions_of(candidates)
    lines = np.array([c.cell_line for c in candidates], dtype=object)
    # With nothing to avoid, start from the middle, where a curve is likeliest to bend.
    gaps = 1e3 - np.abs(points - 0.5).sum(axis=1)

    def avoid(point: np.ndarray, line: str | None) -> None:
        # A dose tried on another line has been partly tried, so lines interleave their doses.
        distances = np.linalg.norm(points - point, axis=1)
        np.minimum(gaps, np.where(lines == line, distances, 2 * distances + 0.1), out=gaps)

    for point, condition in zip(space.fractions_of(taken), taken, strict=True):
        avoid(point, condition.cell_line)
    room = Counter(space.room)
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(np.where([room[line] > 0 for line in lines], gaps, -np.inf).argmax()))
        room[lines[chosen[-1]]] -= 1
        avoid(points[chosen[-1]], lines[chosen[-1]])
        gaps[chosen[-1]] -= 1
    return chosen
