"""Where the series and their columns go, so that position cannot pass for a response.

Every column holds a whole series, so no dose belongs to a column. A series starts in any row and
runs up or down, going on from the other end, so that its doses need not follow the rows either.
"""

import math
import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations, groupby

import numpy as np
from numpy.typing import NDArray

from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout, PlacedWell, Role
from occamlab_protocols.plates import FORMATS, well_position
from occamlab_protocols.series_plates.bench import SeriesBench
from occamlab_protocols.series_plates.recipe import SeriesPlate

_TRIES, _BEST_ONE_IN = 200, 6
# On public plates the outer ring differs about this many times as much as a row does.
_EDGE_WEIGHT = 1.7


def placed(plate: SeriesPlate, bench: SeriesBench, rng: random.Random) -> SeriesPlate:
    """Place the plate at random, with each cell line in a block, and series in both directions."""
    direction, series = rng.choice((1, -1)), []
    for one_series in plate.series:
        start, direction = rng.randrange(len(bench.rows)), -direction
        path = (bench.rows[start:] + bench.rows[:start])[::direction]
        series.append(one_series.model_copy(update={"path": tuple(path)}))
    lines = list(dict.fromkeys(column.cell_line for column in plate.columns))
    rng.shuffle(lines)
    columns = sorted(plate.columns, key=lambda c: (lines.index(c.cell_line), rng.random()))
    slots = []
    for pool, group in groupby(columns, lambda c: c.cell_line if bench.plate.cell_map else None):
        count = len(list(group))
        first = rng.randint(0, len(bench.slots[pool]) - count)
        slots += bench.slots[pool][first : first + count]
    columns = [c.model_copy(update={"wells": s}) for c, s in zip(columns, slots, strict=True)]
    columns.sort(key=lambda column: well_position(column.wells[0])[::-1])
    return plate.model_copy(update={"series": tuple(series), "columns": tuple(columns)})


def arranged(
    plate: SeriesPlate,
    bench: SeriesBench,
    seed: int,
    tries: int = _TRIES,
    unlike: Sequence[Layout] = (),
) -> SeriesPlate:
    """Give the best of some random placements: each seed has its own.

    A placement that could not be told from its own half turn comes last. Among the others the best
    is the one whose doses are least confounded with position or, of the best few, the one that is
    least like any layout that it should be ``unlike``.
    """
    rng, size = random.Random(seed * bench.plate.randomise), bench.plate.size
    placements = [placed(plate, bench, rng) for _ in range(tries)]
    telling = [
        placement for placement in placements if not _is_symmetric(placement, size)
    ] or placements
    best = sorted(telling, key=lambda placement: confounding(placement, size))[
        : 1 + len(telling) // _BEST_ONE_IN
    ]
    others = [{well.well: well.condition for well in layout.wells} for layout in unlike]

    def likeness(placement: SeriesPlate) -> float:
        wells = placement.conditions()
        return max((max(_explained(wells, o), _explained(o, wells)) for o in others), default=0)

    return min(best, key=likeness) if others else best[0]


def lay_out_series(plate: SeriesPlate, bench: SeriesBench) -> Layout:
    """Give a placed plate's layout. Its references are the wells nearest to the lab's reference."""
    conditions, wanted = plate.conditions(), bench.reference
    dosed = [c for c in conditions.values() if any(c.doses.values())]
    nearest = min(dosed, key=lambda c: (c.cell_line != wanted.cell_line, _distance(c, wanted)))

    def role(condition: Condition) -> Role:
        if not any(condition.doses.values()):
            return "blank"
        return "reference" if bench.plate.references and condition == nearest else "sample"

    wells = sorted(conditions, key=well_position)
    return Layout(
        size=bench.plate.size,
        wells=tuple(
            PlacedWell(well=w, role=role(conditions[w]), condition=conditions[w]) for w in wells
        ),
        series=plate,
    )


def confounding(plate: SeriesPlate, size: int) -> float:
    """Measure how far position effects can imitate a response to dose.

    Each contrast x among the wells is centred, and scaled so that the sum of |x| is 1. With the
    position effects as the columns of P, (wells, effects), the result is the sum of |Pᵀx|². The
    contrasts are each step of the series against the others, and the dose's rank and its square,
    over the whole plate and within each titration of some factors on one cell line.
    """
    effects, titrations, positions, steps, shares = _position_effects(size), [], [], [], []
    for column in plate.columns:
        series = plate.series[column.series]
        by_row = dict(zip(series.path, plate.shares(series), strict=False))
        for well, row in zip(column.wells, sorted(series.path), strict=True):
            titrations.append((column.cell_line, series.factors))
            positions.append(effects[well])
            steps.append(series.path.index(row))
            shares.append(round(math.log(by_row.get(row, 1e-300)), 6))
    matrix, ranks = np.array(positions), np.unique(shares, return_inverse=True)[1]
    trends = (ranks - ranks.mean())[:, None] ** np.array([1, 2])

    def imitated(contrasts: NDArray[np.float64], members: list[bool]) -> float:
        centred = contrasts[members] - contrasts[members].mean(axis=0)
        return float(np.square((centred / np.abs(centred).sum(axis=0)).T @ matrix[members]).sum())

    everywhere = [True] * len(steps)
    groups = [
        everywhere,
        *([titration == one for titration in titrations] for one in set(titrations)),
    ]
    single = imitated(np.eye(max(steps) + 1)[steps], everywhere)
    return single + math.fsum(imitated(trends, members) for members in groups)


@cache
def _position_effects(size: int) -> dict[str, NDArray[np.float64]]:
    """Each well's row, column, outer ring, tilts and bows, each effect at a typical size."""
    shape, effects = FORMATS[size], {}
    inner = set(shape.wells(edges=False))
    for well in shape.wells():
        row, column = well_position(well)
        ends = np.array([(2 * row + 1) / shape.rows - 1, (2 * column + 1) / shape.columns - 1])
        effects[well] = np.concatenate(
            [
                np.eye(shape.rows)[row],
                np.eye(shape.columns)[column],
                [_EDGE_WEIGHT * (well not in inner)],
                np.sqrt(3) * ends,
                (3 * ends**2 - 1) / 2,
            ]
        )
    return effects


def _is_symmetric(plate: SeriesPlate, size: int) -> bool:
    """Whether over a third of the pairs of replicates are still replicates after a half turn.

    Those that come from one dilution well are also counted apart. If they stayed together, the turn
    could pass for a shift by some rows.
    """
    by_dose: dict[str, object] = {}
    by_source: dict[str, object] = {}
    for column in plate.columns:
        doses = plate.doses(plate.series[column.series])
        for row, (well, well_doses) in enumerate(zip(column.wells, doses, strict=True)):
            by_dose[well] = column.cell_line, *(f"{dose:.3g}" for dose in well_doses.values())
            by_source[well] = column.cell_line, column.series, row
    for groups in (by_dose, by_source):
        turned = defaultdict(list)
        for well, group in groups.items():
            turned[group].append(groups.get(FORMATS[size].read_as(well, "turned")))
        kept = [
            a is not None and a == b
            for copies in turned.values()
            for a, b in combinations(copies, 2)
        ]
        if 3 * sum(kept) > len(kept):
            return True
    return False


def _explained(layout: Mapping[str, Condition], other: Mapping[str, Condition]) -> float:
    """The share of the variance in the other plate's doses, by rank, between a layout's groups.

    Near 1, the layout's replicates would agree in the other plate's readings too.
    """
    totals = [sum(other[well].doses.values()) if well in other else -1 for well in layout]
    ranks, groups = np.unique(totals, return_inverse=True)[1], defaultdict(list)
    for condition, rank in zip(layout.values(), ranks.tolist(), strict=True):
        groups[condition.cell_line, *condition.doses.values()].append(rank)
    within = sum(
        sum(r * r for r in residuals) - sum(residuals) ** 2 / len(residuals)
        for residuals in groups.values()
    )
    return 1 - within / (float(ranks.var()) * len(ranks) or math.inf)


def _distance(condition: Condition, other: Condition) -> float:
    """The distance in log dose, where an absent factor is very far from any dose of it."""
    return sum(
        abs(math.log(dose or 1e-300) - math.log(other.doses[name] or 1e-300))
        for name, dose in condition.doses.items()
    )
