"""Attempts that disagree must never be settled by picking one."""

import numpy as np
import pytest

from occamlab.inference.results import Attempt
from occamlab.inference.samplers.agreement import consensus


def agreed(*estimates):
    same = {"method": "", "steps": 0, "effective_size": 100, "pareto_k": 0}
    return consensus(
        [
            Attempt(**same, evaluations=2**index, estimate=value, standard_error=error)
            for index, (value, error) in enumerate(estimates)
        ]
    )


@pytest.mark.parametrize(
    "estimates",
    [
        [(0, 0.12), (10, 0.5)],
        [(10, 0.5), (0, 0.12)],
        [(10, 0.5), (0, 0.12), (0, 0.1), (0, 0.05)],
        [(0, 0.12), (0, 0.1), (10, 0.5)],
    ],
)
def test_a_contradiction_is_not_converged_and_its_error_covers_it(estimates):
    found = agreed(*estimates)
    assert not found.converged and found.standard_error >= 9.9


def test_an_attempt_that_missed_a_mode_gives_way_to_two_that_found_it():
    found = agreed((0, 0.12), (10, 0.1), (10, 0.05))
    assert found.converged and found.log_evidence == 10


@pytest.mark.parametrize("estimates", [[(0, 0.01)], [(0, 3), (0, 2)]])
def test_one_attempt_or_replicates_that_scatter_widely_have_not_converged(estimates):
    assert not agreed(*estimates).converged


def test_the_pooled_error_is_not_below_the_scatter_of_the_pooled_estimate():
    errors = np.array([0.14, 0.1])
    draws = np.random.default_rng(0).normal(0, errors, (2000, 2))
    found = [agreed(*zip(pair, errors, strict=True)) for pair in draws]
    scatter = np.std([each.log_evidence for each in found])
    assert scatter == pytest.approx((errors**-2).sum() ** -0.5, rel=0.06)
    assert 0.95 * scatter < np.median([each.standard_error for each in found]) < 1.1 * scatter
    assert np.mean([each.converged for each in found]) > 0.99
