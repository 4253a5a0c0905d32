"""The plates of serial dilutions that a bench can make with round volumes and little work."""

import math
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from occamlab_protocols.dilution.liquids import usable_stock_ul
from occamlab_protocols.series_plates.arrangement import placed
from occamlab_protocols.series_plates.bench import SeriesBench
from occamlab_protocols.series_plates.recipe import DosedColumn, Series, SeriesPlate
from occamlab_protocols.series_plates.strokes import Procedure, equal_strokes, least_stock_ul
from occamlab_protocols.values import PlanError

_FOLDS = (2, 2.5, 3, 4, 5, 6, 8, 10)
_ROUND_UL = (*range(1, 20), *range(20, 100, 5), *range(100, 1000, 10), *range(1000, 5001, 50))
_ROUND_STOCK_UL = (3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 75, 80, *range(100, 1001, 20))
_FEWEST_DOSES, _MOST_SERIES = 3, 8
# Random recipes are tried up to this many times for each plate that is asked for.
_TRIES_PER_PLATE = 40
# Where no plate keeps to the limit on actions, those within this share of the easiest are kept.
_MAX_RATIO_TO_FEWEST_ACTIONS = 1.15


@dataclass(frozen=True)
class Family:
    """The plates of at most so many ``columns``, whose doses lie within the factors' ``ranges``.

    ``lines`` are the cell lines to choose from. A ``frugal`` family also holds smaller plates, and
    more that start below the top dose.
    """

    bench: SeriesBench
    ranges: Mapping[str, tuple[float, float]]
    lines: Sequence[str | None]
    columns: int
    frugal: bool = False

    def sample(self, count: int, rng: random.Random) -> list[SeriesPlate]:
        """Draw up to ``count`` different plates, each with its columns shared evenly.

        They keep to the bench's limits on work or, if none does, are the easiest that were found.
        """
        most_actions, most_settings = self.bench.limits(self.columns)
        efforts: dict[object, tuple[SeriesPlate, int, int]] = {}
        tried, fewest = set(), math.inf
        for _ in range(count * _TRIES_PER_PLATE if self.columns > 1 else 0):
            columns = rng.randint(2, self.columns) if self.frugal else self.columns
            if (recipe := self._recipe(columns, rng)) is None:
                continue
            doses = frozenset((s.factors, *recipe.shares(s)) for s in recipe.series)
            key = columns, len(recipe.series), *recipe.tops.values(), doses
            # Each column and each dose takes an action, and each series at least two more.
            least = columns + sum(series.doses + 2 for series in recipe.series)
            if (key, recipe.volume_ul) in tried or least > max(
                most_actions, fewest * _MAX_RATIO_TO_FEWEST_ACTIONS
            ):
                continue
            if plate := self._allocate(recipe, columns, rng, even=True):
                tried.add((key, recipe.volume_ul))
                with suppress(PlanError):
                    effort = self._effort(plate)
                    fewest = min(fewest, effort[0])
                    if key not in efforts or effort < efforts[key][1:]:
                        efforts[key] = plate, *effort
        found = list(efforts.values())
        limit = most_actions if fewest <= most_actions else fewest * _MAX_RATIO_TO_FEWEST_ACTIONS
        found = [candidate for candidate in found if candidate[1] <= limit]
        most_settings = max(most_settings, min((settings for *_, settings in found), default=0))
        return [plate for plate, _, settings in found if settings <= most_settings][:count]

    def variants(self, plate: SeriesPlate, count: int, rng: random.Random) -> list[SeriesPlate]:
        """Draw up to ``count`` other ways to share the plate's columns among lines and series."""
        found = {_allocation(plate): plate}
        for _ in range(count * 10):
            if len(found) <= count and (
                allocated := self._allocate(plate, len(plate.columns), rng)
            ):
                found.setdefault(_allocation(allocated), allocated)
        return list(found.values())[1:]

    def _effort(self, plate: SeriesPlate) -> tuple[int, int]:
        stocks, settings = self.bench.stocks, self.bench.settings
        procedure = Procedure(plate, stocks, settings)
        if any(stroke.volume_ul not in _ROUND_UL for stroke in procedure.strokes):
            raise PlanError("a volume is not round")
        for name, used_ul in procedure.stocks_used_ul().items():
            if used_ul > usable_stock_ul(stocks[name], settings):
                raise PlanError(f"there is too little {name}")
        working = math.ceil(sum(map(len, procedure.working.values())) / 8)
        if 8 * (len(plate.series) + working) > settings.dilution_size:
            raise PlanError("the dilution plate has too few columns")
        return procedure.effort()

    def _recipe(self, columns: int, rng: random.Random) -> SeriesPlate | None:
        """Draw volumes, top doses and series, or None if the draw is not a plate."""
        settings, factors = self.bench.settings, list(self.ranges)
        room_ul = settings.room_ul * (1 + settings.margin)
        fewest = max(2, math.ceil(columns * room_ul * 1.2 / settings.dilution_capacity_ul))
        count = min(rng.randint(fewest, fewest + len(factors)), columns, _MOST_SERIES)
        needed_ul = math.ceil(columns / count) * room_ul + settings.dilution_dead_ul
        volumes_ul = [ul for ul in _ROUND_UL if needed_ul <= ul <= 1.7 * needed_ul]
        volume_ul = rng.choice(volumes_ul) if volumes_ul else 0
        carries_ul = [
            carry_ul
            for carry_ul in (volume_ul / (fold - 1) for fold in _FOLDS)
            if self._is_round(carry_ul)
        ]
        if not carries_ul or self._doses(columns) < _FEWEST_DOSES:
            return None
        picks = {name: self._top(name, volume_ul, rng) for name in factors}
        tops = {name: top for name, (_, top) in picks.items()}
        plate = SeriesPlate(volume_ul=volume_ul, tops=tops, series=())
        for _ in range(count):
            series = self._series(plate, carries_ul, columns, rng)
            plate = plate.model_copy(update={"series": (*plate.series, series)})
        if {name for series in plate.series for name in series.factors} != set(factors):
            return None
        if any(stock_ul % 10 for stock_ul, _ in picks.values()):
            # Taken out of a round volume, such a stock would leave an awkward one of diluent.
            try:
                more_ul = Procedure(
                    placed(plate, self.bench, rng), self.bench.stocks, settings
                ).vehicle_ul
            except PlanError:
                return None
            tops = {name: top * volume_ul / (volume_ul + more_ul) for name, top in tops.items()}
            plate = plate.model_copy(update={"volume_ul": volume_ul + more_ul, "tops": tops})
        plate = plate.model_copy(
            update={"series": tuple(self._trimmed(plate, s) for s in plate.series)}
        )
        fits = all(
            series.doses >= _FEWEST_DOSES
            and (series.branch or 0) < plate.series[0].doses
            and max(plate.portions(series) * plate.volume_ul, plate.volume_ul + series.carry_ul)
            <= settings.dilution_capacity_ul
            for series in plate.series
        )
        return plate if fits else None

    def _doses(self, columns: int) -> int:
        """Count the wells of a column that are left beside its share of the blanks."""
        return len(self.bench.rows) - math.ceil(self.bench.plate.blanks / columns)

    def _trimmed(self, plate: SeriesPlate, series: Series) -> Series:
        """End a series where it would fall below a factor's range."""
        lowest = max(self.ranges[name][0] / plate.tops[name] for name in series.factors)
        within = sum(share >= lowest * (1 - 1e-9) for share in plate.shares(series))
        return series.model_copy(update={"doses": within})

    def _is_round(self, volume_ul: float) -> bool:
        parts = equal_strokes(volume_ul, self.bench.settings.singles)
        return bool(parts) and all(part_ul in _ROUND_UL for _, part_ul in parts)

    def _top(self, name: str, volume_ul: float, rng: random.Random) -> tuple[float, float]:
        """Draw a round volume of the stock, or of a round dilution of it, and give its dose too."""
        settings, (low, high) = self.bench.settings, self.ranges[name]
        to_cells, least_ul = settings.room_ul / settings.final_ul, least_stock_ul(settings)
        per_ul = self.bench.stocks[name].concentration / volume_ul * to_cells
        if rng.random() < (0.9 if self.frugal else 0.4):
            high *= max(low / high, 1e-6) ** (rng.random() / 2)
        most_ul = min(high / per_ul, volume_ul / (len(self.ranges) + 1)) * (1 + 1e-9)
        if neat_ul := [ul for ul in _ROUND_STOCK_UL if least_ul / 2 < ul <= most_ul]:
            return neat_ul[-1], per_ul * neat_ul[-1]
        folds = (fold * 10**power for power in range(30) for fold in (2, 5, 10))
        return least_ul, per_ul * least_ul / next(f for f in folds if least_ul / f <= most_ul)

    def _series(
        self, plate: SeriesPlate, carries_ul: Sequence[float], columns: int, rng: random.Random
    ) -> Series:
        """Draw one more series: a repeat of the last, a branch of the first, or a new one."""
        kind, names = rng.random() if plate.series else 1, list(self.ranges)
        if kind < 0.3:
            return plate.series[-1]
        first = plate.series[0] if plate.series else None
        series = Series(
            factors=tuple(name for name in names if rng.random() < 0.6) or (rng.choice(names),),
            carry_ul=first.carry_ul if first and rng.random() < 0.5 else rng.choice(carries_ul),
            doses=self._doses(columns),
        )
        if first and kind < 0.5:
            branch = {"factors": first.factors, "branch": rng.randrange(1, first.doses)}
            return series.model_copy(update=branch)
        return series

    def _allocate(
        self, plate: SeriesPlate, count: int, rng: random.Random, even: bool = False
    ) -> SeriesPlate | None:
        """Share the columns among cell lines and series, with every dose in its replicates."""
        bench, settings, replicates = self.bench, self.bench.settings, self.bench.plate.replicates
        room_ul, kinds = settings.room_ul * (1 + settings.margin), _kinds(plate)
        spare = [
            int((plate.yield_ul(index) - settings.dilution_dead_ul) / room_ul + 1e-9)
            for index in range(len(kinds))
        ]
        lines = rng.sample(self.lines, 1 if bench.plate.seeding == "one_line" else len(self.lines))
        room = {line: len(bench.slots.get(line, range(count))) for line in lines}
        weights = {line: rng.expovariate(1) ** 2 for line in lines}
        taken: list[tuple[str | None, int]] = []
        while len(taken) < count:
            used = Counter(line for line, _ in taken)
            roomy = [line for line in lines if room[line] - used[line] >= replicates]
            if roomy and count - len(taken) >= replicates:
                (favoured,) = rng.choices(roomy, [weights[line] for line in roomy])
                line = min(roomy, key=used.__getitem__) if even else favoured
                ranks = [
                    (n > 0, (line, i) not in taken, n * even, rng.random())
                    for i, n in enumerate(spare)
                ]
                index, size = ranks.index(max(ranks)), replicates
            elif repeats := [choice for choice in taken if room[choice[0]] > used[choice[0]]]:
                (line, index), size = rng.choice(repeats), 1
            else:
                return None
            for _ in range(size):
                twins = [i for i, kind in enumerate(kinds) if kind == kinds[index]]
                index = max(twins, key=lambda i: (spare[i] > 0, -taken.count((line, i)), spare[i]))
                spare[index] -= 1
                taken.append((line, index))
        if min(spare) < 0 or not self._is_sound(taken, len(kinds)):
            return None
        columns = tuple(DosedColumn(cell_line=line, series=index) for line, index in taken)
        return placed(plate.model_copy(update={"columns": columns}), bench, rng)

    def _is_sound(self, taken: Sequence[tuple[str | None, int]], series: int) -> bool:
        """Whether the columns use every series and the reference's cell line.

        A line also takes two series wherever it has room, or its doses would each have one row.
        """
        plate, used = self.bench.plate, Counter(line for line, _ in taken)
        room_for_two = 2 if len(self.ranges) == 1 else 2 * plate.replicates
        needs_reference = plate.references and plate.seeding != "one_line"
        return (
            len({index for _, index in taken}) == series
            and not (needs_reference and not used[self.bench.reference.cell_line])
            and all(
                len({index for series_line, index in taken if series_line == line}) > 1
                for line, count in used.items()
                if count >= room_for_two
            )
        )


def _kinds(plate: SeriesPlate) -> list[Series]:
    """The series without their places, so that those which give the same doses are equal."""
    return [series.model_copy(update={"path": ()}) for series in plate.series]


def _allocation(plate: SeriesPlate) -> frozenset[object]:
    return frozenset(Counter((c.cell_line, c.series) for c in plate.columns).items())
