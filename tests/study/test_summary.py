import math

import numpy as np
import pytest
from scipy import stats

from occamlab.study.plan import Plan, Run, RunKey, RunRound
from occamlab.study.summary import calibration, quartiles, share, summarise


@pytest.mark.parametrize(("count", "runs"), [(0, 7), (3, 20), (50, 50)])
def test_a_share_has_wilsons_interval(count, runs):
    found = share(count, runs)
    expected = stats.binomtest(count, runs).proportion_ci(method="wilson")
    assert (found.low, found.high) == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 2, 5, 12])
def test_quartiles_are_numpys(count):
    values = np.random.default_rng(count).normal(size=count)
    assert list(dict(quartiles(values)).values()) == pytest.approx(
        np.quantile(values, [0.25, 0.5, 0.75])
    )


def test_a_quartile_among_runs_that_never_arrived_is_none():
    assert dict(quartiles([1, 2, 3, math.inf, math.inf])) == {"low": 2, "median": 3, "high": None}


def test_failed_and_undecided_runs_count_and_stopped_ones_stay_put():
    def run(verdict, winner=None, logs=(), stopped_at=0, error=None):
        rounds = [
            RunRound(wells=10 * n, doses={"L": n}, log_bayes_factor=log)
            for n, log in enumerate(logs, start=1)
        ]
        cell = RunKey(truth="a", policy="random", number=0)
        return Run(
            cell=cell,
            verdict=verdict,
            winner=winner,
            rounds=rounds,
            stopped_at=stopped_at,
            error=error,
        )

    arm = summarise(
        Plan.model_construct(rounds=2),
        [
            run("decided", "a", [5], 1),
            run("decided", "a", [4, 9], 1),
            run("decided", "b", [0, -3], 2),
            run("budget_spent", None, [1, 1], 2),
            run("failed", error="it broke"),
        ],
    )
    assert (arm.runs, arm.failed, arm.right.share, arm.wrong.share) == (5, 1, 0.4, 0.2)
    assert [trend.log_bayes_factor.median for trend in arm.rounds] == [2.5, 3]
    assert dict(arm.wells_to_decision) == {"low": 10, "median": 20, "high": None}
    assert (arm.doses_to_stop["L"].median, arm.errors) == (1.5, {"it broke": 1})


def test_calibration_sets_the_stated_probability_beside_the_share_that_was_right():
    cell = RunKey(truth="a", policy="random", number=0)
    ends = [("a", 0.6), ("b", 0.7), ("a", 1.0), (None, None)]
    runs = [Run(cell=cell, verdict="", best_model=name, best_probability=p) for name, p in ends]
    assert [(b.high, b.runs, b.stated, b.right.share) for b in calibration(runs)] == [
        (0.75, 2, pytest.approx(0.65), 0.5),
        (1, 1, 1, 1),
    ]
