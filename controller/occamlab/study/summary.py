"""What a study found, for each true model and policy."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from pydantic import Field

from occamlab.display import Displayed, Table, data_frame
from occamlab.study.plan import Plan, Run, RunRound
from occamlab_protocols.values import Value

if TYPE_CHECKING:
    from pandas import DataFrame

_Z = statistics.NormalDist().inv_cdf(0.975)
_BAND_EDGES = (0.0, 0.75, 0.9, 0.99, 1.0)


class Quartiles(Value):
    """A median and quartiles. Each is None where it falls among runs that never got there."""

    low: float | None
    median: float | None
    high: float | None


class Share(Value):
    """A share of runs, with Wilson's 95% interval from ``low`` to ``high``."""

    count: int
    share: float
    low: float
    high: float


class Trend(Value):
    """The log Bayes factor for the true model over its closest rival, after one round.

    A run that has stopped keeps its last value.
    ``log_tail_ratio`` is the paper's statistic, a ratio of tail probabilities and not of evidence.
    """

    round: int
    log_bayes_factor: Quartiles
    log_tail_ratio: Quartiles | None


class Arm(Value):
    """One true model under one policy. Failed runs are in every figure but ``rounds``."""

    truth: str
    policy: str
    runs: int
    failed: int
    right: Share
    wrong: Share
    verdicts: dict[str, int]
    rounds: tuple[Trend, ...]
    wells_to_decision: Quartiles
    plates_to_decision: Quartiles
    doses_to_stop: dict[str, Quartiles]
    errors: dict[str, int]
    stock_ul_to_stop: dict[str, Quartiles] = Field(default_factory=dict)


class Band(Value):
    """The runs whose best model ended with a probability above ``low``, and up to ``high``.

    ``stated`` is the mean of those probabilities, and ``right`` the share of the runs in which
    that model was the true one. The two agree if the probabilities are calibrated.
    """

    low: float
    high: float
    runs: int
    stated: float
    right: Share


class Study(Displayed):
    """The results of a study, with an arm for each true model and policy.

    ``unfinished`` counts the runs that were asked for and not begun, for lack of time.
    ``calibration`` is by policy, and is given when the truths are drawn as the priors say.
    """

    name: str
    engine: str
    threshold: float
    unfinished: int
    arms: tuple[Arm, ...]
    calibration: dict[str, tuple[Band, ...]] = Field(default_factory=dict)

    def to_frame(self) -> "DataFrame":
        """Give a pandas DataFrame with a row for each true model and policy."""
        return data_frame(self._table())

    def _headline(self) -> str:
        runs = sum(arm.runs for arm in self.arms)
        return f"{self.name}. {runs} runs, in which a Bayes factor of {self.threshold:g} decides."

    def _table(self) -> Table:
        keys = ("truth", "policy", "runs", "failed")
        rows = (
            (
                *(getattr(arm, key) for key in keys),
                *(arm.right.share, arm.wrong.share),
                *(arm.plates_to_decision.median, arm.wells_to_decision.median),
            )
            for arm in self.arms
        )
        return [(*keys, "share_right", "share_wrong", "median_plates", "median_wells"), *rows]


def summarise(plan: Plan, runs: Sequence[Run]) -> Arm:
    """Summarise the runs that share a truth and a policy."""
    cell, ended = runs[0].cell, [run for run in runs if run.rounds]
    stops = [after(run, run.stopped_at) for run in ended]
    return Arm(
        truth=cell.truth,
        policy=cell.policy,
        runs=len(runs),
        failed=sum(run.verdict == "failed" for run in runs),
        right=share(sum(run.winner == cell.truth for run in runs), len(runs)),
        wrong=share(sum(run.winner not in (None, cell.truth) for run in runs), len(runs)),
        verdicts=Counter(sorted(run.verdict for run in runs)),
        rounds=tuple(_trend(ended, n) for n in range(1, plan.rounds + 1) if ended),
        wells_to_decision=quartiles(
            after(run, run.stopped_at).wells if run.winner else math.inf for run in runs
        ),
        plates_to_decision=quartiles(run.stopped_at if run.winner else math.inf for run in runs),
        doses_to_stop={
            name: quartiles(stop.doses[name] for stop in stops)
            for name in (stops[0].doses if stops else ())
        },
        errors=Counter(run.error for run in runs if run.error),
        stock_ul_to_stop={
            name: quartiles(stop.stock_ul[name] for stop in stops)
            for name in (stops[0].stock_ul if stops else ())
        },
    )


def calibration(runs: Iterable[Run]) -> tuple[Band, ...]:
    """Compare the probability stated for the best model with how often that model is true."""
    ends = [(r.best_probability, r.best_model == r.cell.truth) for r in runs if r.best_probability]
    bands = []
    for low, high in pairwise(_BAND_EDGES):
        if in_band := [(stated, right) for stated, right in ends if low < min(stated, 1) <= high]:
            mean = statistics.fmean(stated for stated, _ in in_band)
            hits = share(sum(right for _, right in in_band), len(in_band))
            bands.append(Band(low=low, high=high, runs=len(in_band), stated=mean, right=hits))
    return tuple(bands)


def after(run: Run, rounds: int) -> RunRound:
    """A run's state after that many rounds, or its last state if it stopped sooner."""
    return run.rounds[min(rounds, len(run.rounds)) - 1]


def _trend(runs: Sequence[Run], number: int) -> Trend:
    states = [after(run, number) for run in runs]
    tails = [state.log_tail_ratio for state in states if state.log_tail_ratio is not None]
    return Trend(
        round=number,
        log_bayes_factor=quartiles(state.log_bayes_factor for state in states),
        log_tail_ratio=quartiles(tails) if tails else None,
    )


def quartiles(values: Iterable[float]) -> Quartiles:
    """The quartiles by linear interpolation. Infinity stands for a run that never got there."""
    ordered = sorted(values)

    def at(level: float) -> float | None:
        place = level * (len(ordered) - 1)
        below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
        return None if above == math.inf else below + (above - below) * (place % 1)

    return Quartiles(low=at(0.25), median=at(0.5), high=at(0.75))


def share(count: int, runs: int) -> Share:
    """The share that ``count`` is of ``runs``, with Wilson's score interval."""
    centre = (count + _Z**2 / 2) / (runs + _Z**2)
    half = _Z * math.sqrt(count * (runs - count) / runs + _Z**2 / 4) / (runs + _Z**2)
    return Share(
        count=count, share=count / runs, low=max(centre - half, 0), high=min(centre + half, 1)
    )
