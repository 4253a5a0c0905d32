"""Recognise readings that belong to another plate, or to this one turned or shifted.

Wells that hold the same condition read alike, and so do the wells that hold nothing. Each guess at
what was read predicts which wells those are, and the guesses are compared with no model of the
response. This works because every plate has a layout of its own.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from itertools import product

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from occamlab_protocols.layout import Layout
from occamlab_protocols.plates import FORMATS, well_name, well_position
from occamlab_protocols.values import Value

_FARTHEST_SHIFT = 2
# A guess must be this many times likelier than the plate's own layout, and than pure noise, for
# each guess that is tried. With even noise, Markov's inequality bounds false alarms by its inverse.
_MIN_ODDS_PER_GUESS = 1000
# Having fewer conditions is not enough: the guess must also leave far less unexplained.
_MAX_SCATTER_RATIO = 0.5
_CLEAR_LOG_ODDS = 3.0
_WINSORISED_SHARE = 0.15
_SIGNAL_TO_NOISE = np.array([3.0, 30.0, 300.0])

_Groups = dict[str, Hashable]


class Move(Value):
    """Where a plate's readings appear in the file: flipped first, and then shifted.

    Both flips together are a half turn. ``down`` and ``right`` count rows and columns.
    """

    flip_rows: bool = False
    flip_columns: bool = False
    down: int = 0
    right: int = 0

    def read_as(self, well: str, size: int) -> str | None:
        """The well under whose name this one's reading appears; None if that is off the plate."""
        shape, (row, column) = FORMATS[size], well_position(well)
        row = (shape.rows - 1 - row if self.flip_rows else row) + self.down
        column = (shape.columns - 1 - column if self.flip_columns else column) + self.right
        on_plate = 0 <= row < shape.rows and 0 <= column < shape.columns
        return well_name(row, column) if on_plate else None

    def __str__(self) -> str:
        flips = {
            (True, True): "turned by 180°",
            (True, False): "mirrored top to bottom",
            (False, True): "mirrored left to right",
        }
        shifts = [
            f"shifted {abs(count)} {unit}{'s' * (abs(count) > 1)} {ways[count < 0]}"
            for count, unit, ways in (
                (self.down, "row", ("down", "up")),
                (self.right, "column", ("right", "left")),
            )
            if count
        ]
        flip = flips.get((self.flip_rows, self.flip_columns))
        return " and ".join(filter(None, [flip, *shifts]))


class Mixup(Value):
    """What the readings look like: those of the other ``plate``, or this one's after a ``move``.

    ``reads`` numbers, from 1, the reads of a time course that look so, unless all of them do.
    """

    plate: str | None = None
    move: Move | None = None
    reads: tuple[int, ...] = Field(default=(), exclude_if=lambda value: not value)

    def __str__(self) -> str:
        at = f"At its read {', '.join(map(str, self.reads))}, the" if self.reads else "The"
        if self.move:
            return f"{at} pattern of its controls and replicates shows that it was read {self.move}"
        return f"{at} pattern of controls and replicates in its readings is that of {self.plate}"


def find_mixup(
    layout: Layout, values: Mapping[str, float], others: Mapping[str, Layout]
) -> Mixup | None:
    """The likeliest mix-up, if one explains the readings far better than ``layout`` does.

    ``values`` holds every well that was read, used or not, and ``others`` the layouts of other
    plates by name. Each guess is compared with ``layout`` in turn, on the same wells.
    """
    planned, guesses = _groups(layout), list(_guesses(layout, others))
    needed = math.log(_MIN_ODDS_PER_GUESS * len(guesses))
    named, likelier = [], []
    for mixup, groups in guesses:
        used = planned | groups
        # Some wells that neither uses show which of the two has its wells on the empty ones.
        empty = [well for well in values if well not in used][: len(planned)]
        wells = [*(well for well in used if well in values), *empty]
        (planned_fit, planned_scatter), (fit, scatter) = _fits(values, wells, [planned, groups])
        # A file that holds only the wells in use names its layout outright.
        if values.keys() == groups.keys() and not values.keys() <= planned.keys():
            named.append((mixup, groups))
        elif fit - max(planned_fit, 0) > needed and scatter < _MAX_SCATTER_RATIO * planned_scatter:
            likelier.append((mixup, groups))
    if not (found := named or likelier):
        return None
    wells = [
        well for well in values if well in planned or any(well in groups for _, groups in found)
    ]
    fits = _fits(values, wells, [groups for _, groups in found])
    return found[fits.index(max(fits))][0]


def rules_out(
    layout: Layout, values: Mapping[str, float], mixup: Mixup, others: Mapping[str, Layout]
) -> bool:
    """Whether ``layout`` explains the readings clearly better than this mix-up of it does.

    A read before the cells have responded shows neither, and so cannot rule a mix-up out.
    """
    planned = _groups(layout)
    groups = next(groups for guess, groups in _guesses(layout, others) if guess == mixup)
    wells = [well for well in values if well in planned or well in groups]
    (planned_fit, _), (fit, _) = _fits(values, wells, [planned, groups])
    return planned_fit - max(fit, 0) > _CLEAR_LOG_ODDS


def _guesses(layout: Layout, others: Mapping[str, Layout]) -> Iterator[tuple[Mixup, _Groups]]:
    steps, planned = range(-_FARTHEST_SHIFT, _FARTHEST_SHIFT + 1), _groups(layout)
    moves = [Move(flip_rows=True, flip_columns=True), Move(flip_rows=True), Move(flip_columns=True)]
    moves += (
        Move(down=down, right=right) for down, right in product(steps, steps) if down or right
    )
    for move in moves:
        places = ((move.read_as(well, layout.size), group) for well, group in planned.items())
        yield Mixup(move=move), {well: group for well, group in places if well}
    for name, other in others.items():
        if other.size == layout.size:
            yield Mixup(plate=name), _groups(other)


def _groups(layout: Layout) -> _Groups:
    return {
        placed.well: (
            placed.condition.cell_line,
            frozenset(item for item in placed.condition.doses.items() if item[1]),
        )
        for placed in layout.wells
    }


def _fits(
    values: Mapping[str, float], wells: list[str], layouts: list[_Groups]
) -> list[tuple[float, float]]:
    """``_fit`` for each layout on these wells. Those that it does not use form one more group."""
    scores = _scores(np.array([values[well] for well in wells])) if wells else []
    return [_fit(scores, [groups.get(well) for well in wells]) for groups in layouts]


def _scores(values: NDArray[np.float64]) -> list[float]:
    """Readings, on a log scale if all are positive, clipped so that no wild well sways them."""
    scaled = np.log(values) if values.min() > 0 else values / (np.abs(values).max() or 1.0)
    return np.clip(
        scaled, *np.quantile(scaled, [_WINSORISED_SHARE, 1 - _WINSORISED_SHARE])
    ).tolist()


def _fit(scores: list[float], labels: list[Hashable]) -> tuple[float, float]:
    """The log Bayes factor for a mean in each group over one mean, and the variance within groups.

    For n values in k groups that leave a share u of the variance, Zellner's g-prior gives
    (1 + g)^((n - k) / 2) / (1 + g u)^((n - 1) / 2). It is averaged over a few values of g.
    """
    groups: dict[Hashable, list[float]] = {}
    for score, label in zip(scores, labels, strict=True):
        groups.setdefault(label, []).append(score)
    count, freedom = len(scores), len(scores) - len(groups)
    total = _sum_of_squares(scores) if scores else 0
    if not total or not freedom:
        return 0.0, math.inf
    within = sum(map(_sum_of_squares, groups.values()))
    g = _SIGNAL_TO_NOISE
    logs = freedom / 2 * np.log1p(g) - (count - 1) / 2 * np.log1p(g * within / total)
    return float(np.logaddexp.reduce(logs) - math.log(len(g))), within / freedom


def _sum_of_squares(values: list[float]) -> float:
    mean = sum(values) / len(values)
    return sum((value - mean) ** 2 for value in values)
