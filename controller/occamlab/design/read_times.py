"""The times at which a plate is read, where a campaign lets its design choose among several.

The times are chosen first, for a plate of titrations, and the doses are then chosen for those
times. The search is a coordinate exchange (Meyer and Nachtsheim, 1995): each read in turn moves to
the free time at which the plate's expected information is greatest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.baselines import equidistant_plate
from occamlab.design.expected_information import ExpectedInformation
from occamlab.design.forecast import forecasts_from
from occamlab.design.scenarios import PredictedReadings, predict_readings, reader_ceilings
from occamlab.design.space import Space
from occamlab.hints import Progress
from occamlab.inference.results import Analysis
from occamlab.numerics.batching import Floats, Indices

_MOST_TIMES = 24
_PASSES = 2
_SCENARIOS = 512
# The titrations have this many conditions for each factor and cell line, and no more in all.
_DOSES, _MOST_CONDITIONS = 6, 36


@dataclass(frozen=True)
class _SomeReads(PredictedReadings):
    """A model's predictions for those of a well's readings that are in ``kept``."""

    whole: PredictedReadings
    covariance: Floats
    kept: Indices

    def plate_loadings(self, draws: Indices) -> Floats:
        return self.whole.plate_loadings(draws)[:, :, self.kept]

    def well_covariance(self) -> Floats:
        return self.covariance[:, self.kept][:, :, self.kept]


def baseline_times(campaign: Campaign, rng: np.random.Generator) -> tuple[float, ...]:
    """Give a plate's read times without any model: evenly spread, or random under that policy."""
    if (clock := campaign.time) is None:
        return ()
    if clock.choose and campaign.design.policy == "random":
        return tuple(sorted(rng.choice(sorted(set(clock.reads)), clock.choose, False).tolist()))
    return clock.spread()


def read_times(
    campaign: Campaign,
    analysis: Analysis,
    observations: Sequence[Observation],
    space: Space,
    wells: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[float, ...]:
    """Choose when a plate of so many ``wells`` is read, in the campaign's unit of time.

    Without ``choose`` these are all of the campaign's reads, and without ``[time]`` there are none.
    """
    clock, start = campaign.time, baseline_times(campaign, rng)
    if not (clock and clock.choose) or campaign.design.policy != "information":
        return start
    times = sorted({*clock.spread(_MOST_TIMES), *start})
    merit = cache(
        _merit_of_reads(campaign, analysis, observations, space, wells, times, rng, progress)
    )
    chosen = frozenset(map(times.index, start))
    for number in range(1, _PASSES + 1):
        progress(f"choosing the read times, pass {number} of {_PASSES}")
        for moved in sorted(chosen):
            free = sorted(set(range(len(times))) - chosen)
            chosen = max([chosen, *(chosen - {moved} | {other} for other in free)], key=merit)
    return tuple(times[index] for index in sorted(chosen))


def _merit_of_reads(
    campaign: Campaign,
    analysis: Analysis,
    observations: Sequence[Observation],
    space: Space,
    wells: int,
    times: Sequence[float],
    rng: np.random.Generator,
    progress: Progress,
) -> Callable[[frozenset[int]], float]:
    """From the indices of some of the ``times`` to the merit of the titrations read at those.

    The models are run once, at all the times. Every choice meets the same truths and noise.
    """
    count = min(_DOSES * len(space.ranges) * len(space.room), _MOST_CONDITIONS, wells)
    conditions = equidistant_plate(space, min(count, sum(space.room.values())), 0)
    replicates, seed = wells // len(conditions), rng.integers(2**31)
    ceilings, readouts = reader_ceilings(campaign, observations), len(campaign.readouts) or 1
    wholes = [
        predict_readings(
            campaign, name, model, observations, conditions, times, ceilings, rng, progress=progress
        )
        for name, model in analysis.models.items()
    ]
    covariances = [whole.well_covariance() for whole in wholes]

    def merit(reads: frozenset[int]) -> float:
        kept = (readouts * np.array(sorted(reads))[:, None] + np.arange(readouts)).ravel()
        predictions = [
            _SomeReads(
                **vars(whole) | {"location": whole.location[:, :, kept]},
                whole=whole,
                covariance=covariance,
                kept=kept,
            )
            for whole, covariance in zip(wholes, covariances, strict=True)
        ]
        forecasts, usable = forecasts_from(predictions, analysis)
        if not usable.any():
            return 0.0
        information = ExpectedInformation(forecasts, _SCENARIOS, 0, np.random.default_rng(seed))
        *others, last = np.flatnonzero(usable).tolist()
        for well in others:
            information.add(well, replicates)
        return float(information.merit(np.array([last]), replicates, campaign.design.utility)[0])

    return merit
