"""The plate optimiser: add the best well given those already chosen, then revisit the first."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from occamlab.design.expected_information import ExpectedInformation
from occamlab.design.forecast import Forecast
from occamlab.models.protocol import Points
from occamlab.numerics.batching import Floats, map_blocks
from occamlab_protocols.conditions import Condition

# A candidate's index, and how many wells it fills.
Allocation = tuple[int, int]

_SCENARIOS, JUDGING_SCENARIOS = 1024, 1900
_FEWEST_STEPS = 48
# The share of the candidates tried at a step for being good, and again for being long untried.
_TRIED_SHARE, _FEWEST_TRIED = 1 / 20, 20
_MOST_REVISITED = 8
_REPORTED_CONDITIONS = 24
JUDGING = "finding the plate's expected information"


def allocations(wells: Sequence[Condition], candidates: list[Condition]) -> list[Allocation]:
    """Append the distinct conditions of these wells to the candidates, and count their wells."""
    points, first = Points.of(wells), len(candidates)
    candidates += points.conditions
    return list(enumerate(np.bincount(points.series).tolist(), start=first))


def after_pending(
    forecasts: Sequence[Forecast],
    pending: Sequence[Sequence[Allocation]],
    scenarios: int,
    part: int,
    rng: np.random.Generator,
) -> ExpectedInformation:
    """An empty plate that follows the ``pending`` ones."""
    information = ExpectedInformation(forecasts, scenarios, part, rng)
    for plate in pending:
        for well, count in plate:
            information.add(well, count)
        information.next_plate()
    return information


@dataclass(frozen=True)
class Search:
    """A search among candidates, of which ``lines`` gives the cell lines.

    ``allowed`` says which may be chosen. ``pending`` holds the plates that are designed but not yet
    read, whose information the new one should not repeat. With ``charges``, the merit that one
    well of each candidate must pay for itself, the plate may come out smaller than it is allowed.
    """

    forecasts: Sequence[Forecast]
    lines: Sequence[str | None]
    allowed: NDArray[np.bool_]
    utility: str
    replicates: int
    progress: Callable[[str], None]
    pending: Sequence[Sequence[Allocation]] = ()
    charges: Floats | None = None

    def run(
        self, fixed: Sequence[Allocation], count: int, room: Mapping[str | None, int], seed: int
    ) -> tuple[list[int], float]:
        """Choose up to ``count`` candidates to go beside the ``fixed`` wells, with their merit."""
        # A large plate is filled several wells at a step; more unknowns call for more conditions.
        steps = max(_FEWEST_STEPS, 2 * max(f.loadings.shape[3] + 1 for f in self.forecasts))
        size = -(-count // steps)
        chosen, merits = self._fill(fixed, [], count, size, room, seed)
        if self.charges is not None:
            count = self._best_count(fixed, chosen, merits)
            chosen = chosen[:count]
        # The first wells were chosen before their partners, which can leave them the weakest.
        if revisited := size * min(count // size // 2, _MOST_REVISITED):
            chosen, merits = self._fill(fixed, chosen[revisited:], count, size, room, seed)
        return chosen, merits[count] - self._charge(fixed, chosen)

    def _charge(self, fixed: Sequence[Allocation], chosen: Sequence[int]) -> float:
        if self.charges is None:
            return 0.0
        wells = [*fixed, *((well, self.replicates) for well in chosen)]
        return float(sum(self.charges[well] * count for well, count in wells))

    def _best_count(
        self, fixed: Sequence[Allocation], chosen: Sequence[int], merits: Mapping[int, float]
    ) -> int:
        """How many of the chosen candidates pay for themselves.

        The merit scatters from step to step by more than a well is charged, so it is first smoothed
        by a parabola in the log of the number of wells.
        """
        counts, smooth = list(merits), np.array(list(merits.values()))
        if len(counts) > 3:
            logs = np.log(sum(wells for _, wells in fixed) + self.replicates * np.array(counts))
            smooth = np.polyval(np.polyfit(logs, smooth, 2), logs)
        return counts[int(np.argmax(smooth - [self._charge(fixed, chosen[:n]) for n in counts]))]

    def merit_of(self, wells: Sequence[Allocation], seed: int) -> float:
        """Give the merit that a plate of these wells adds to that of the pending ones."""
        rng = np.random.default_rng(seed)
        information = after_pending(self.forecasts, self.pending, _SCENARIOS, 0, rng)
        before = information.merit_so_far(self.utility)
        for well, count in wells:
            information.add(well, count)
        return information.merit_so_far(self.utility) - before

    def gains(
        self, wells: Sequence[Allocation], rng: np.random.Generator
    ) -> dict[str, tuple[float, float]]:
        """Give a plate's expected information by utility, with its standard error.

        It is judged on truths and noise that the search never saw, so that its luck does not count.
        """
        self.progress(JUDGING)
        information = after_pending(self.forecasts, self.pending, JUDGING_SCENARIOS, 1, rng)
        for well, count in wells:
            information.add(well, count)
        return information.gains()

    def _fill(
        self,
        fixed: Sequence[Allocation],
        kept: Sequence[int],
        count: int,
        size: int,
        room: Mapping[str | None, int],
        seed: int,
    ) -> tuple[list[int], dict[int, float]]:
        """The candidates in the order of their choice, and the merit by their number."""
        # The fewer the wells, the more each choice matters, and the more scenarios it can afford.
        scenarios = _SCENARIOS * min(max(8 // count, 1), 4)
        information = after_pending(
            self.forecasts, self.pending, scenarios, 0, np.random.default_rng(seed)
        )
        for well, wells in [*fixed, *((w, n * self.replicates) for w, n in Counter(kept).items())]:
            information.add(well, wells)
        chosen = list(kept)
        left = Counter(room)
        left.subtract(self.lines[well] for well in kept)
        shortfall = np.zeros(len(self.lines))
        age = np.zeros(len(self.lines))
        charges = np.zeros(len(self.lines)) if self.charges is None else self.charges
        by_count = {}
        some = max(int(_TRIED_SHARE * len(self.lines)), _FEWEST_TRIED)
        while len(chosen) < count:
            if len(chosen) == len(kept) or len(chosen) % _REPORTED_CONDITIONS < size:
                done, wanted = len(chosen) * self.replicates, count * self.replicates
                self.progress(f"{'revising' if kept else 'choosing'} wells: {done} of {wanted}")
            tried = np.flatnonzero(self.allowed & [left[line] > 0 for line in self.lines])
            if len(chosen) > len(kept):
                close = tried[np.argsort(shortfall[tried], kind="stable")[:some]]
                stale = tried[np.argsort(-age[tried], kind="stable")[:some]]
                # A good plate returns to a few conditions, so those chosen are always tried.
                tried = np.unique(np.concatenate([close, stale, np.intersect1d(chosen, tried)]))
            step = min(size, count - len(chosen))
            merits = (
                self._merits(information, tried, step) - charges[tried] * step * self.replicates
            )
            best, merit = int(tried[merits.argmax()]), float(merits.max())
            shortfall[tried] = (merit - merits) / (merit - merits.min() or 1)
            age += 1
            age[tried] = 0
            added = min(step, left[self.lines[best]])
            information.add(best, added * self.replicates)
            left[self.lines[best]] -= added
            chosen += [best] * added
            by_count[len(chosen)] = merit + charges[best] * step * self.replicates
        return chosen, by_count

    def _merits(
        self, information: ExpectedInformation, tried: NDArray[np.intp], size: int
    ) -> Floats:
        def merit(block: Floats) -> Floats:
            return information.merit(block[0].astype(np.intp), size * self.replicates, self.utility)

        return np.concatenate(map_blocks(merit, tried[None].astype(float), 8))
