import warnings

import numpy as np
import pytest

from occamlab.models.equilibrium import reference
from occamlab.models.equilibrium.solver import MassBalance
from occamlab.numerics.graphs.kernel import Kernel, Variables
from occamlab.numerics.graphs.nodes import Node

PAIRS = ((1, 0, 1, 0), (1, 0, 0, 1), (0, 1, 1, 0), (0, 1, 0, 1))
OLIGOMERS = ((2, 0, 0), (1, 1, 0), (2, 2, 0), (1, 2, 1), (0, 0, 4), (0, 1, 1))


def outputs_of(terms, composition, weights, totals):
    values = np.array(np.broadcast_arrays(*map(np.atleast_1d, (*weights, *totals))))
    nodes = [Node("given") for _ in values]
    balance = MassBalance(composition, nodes[: len(weights)], nodes[len(weights) :])
    kernel = Kernel(Variables(nodes, [], []), terms(balance, nodes), [], balance.iteration)
    return kernel(values, np.empty((0, 1)), [])[0][:, 0]


def solve(*problem):
    *free, holds = outputs_of(lambda balance, _: [*balance.free, balance.holds], *problem)
    return np.array(free), holds


def problems(composition, count=2000):
    """Constants over twelve decades, with some weights and totals at zero."""
    rng = np.random.default_rng(0)
    weights = 10 ** rng.uniform(-6, 6, (len(composition), count))
    totals = 10 ** rng.uniform(-3, 1, (len(composition[0]), count))
    return weights * (rng.random(weights.shape) > 0.1), totals * (rng.random(totals.shape) > 0.1)


@pytest.mark.parametrize("totals", [(1.0, 1.0), (1.0, 1e-4), (0.3, 0.0), (0.0, 0.0)])
def test_two_partners_match_the_quadratic(totals):
    weights = np.concatenate([[0], np.logspace(-9, 12, 200)])
    first, second = totals
    linear = 1 + weights * (first - second)
    expected = 2 * second / (linear + np.sqrt(linear**2 + 4 * weights * second))
    free, balanced = solve(((1, 1),), weights[None], np.array(totals))
    assert balanced.all()
    np.testing.assert_allclose(free[1], expected, rtol=1e-8)


def test_a_homodimer_matches_its_closed_form():
    weights = np.logspace(-6, 12, 100)
    free, _ = solve(((2,),), weights[None], np.array([3.0]))
    np.testing.assert_allclose(free[0], 6 / (1 + np.sqrt(1 + 24 * weights)), rtol=1e-9)


@pytest.mark.parametrize("composition", [PAIRS, OLIGOMERS])
def test_the_solver_converges_everywhere_and_agrees_with_cvxpy(composition):
    weights, totals = problems(composition)
    free, balanced = solve(composition, weights, totals)
    assert balanced.all()
    for i in range(40):
        expected = reference.solve_convex(np.array(composition, float), weights[:, i], totals[:, i])
        np.testing.assert_allclose(free[:, i], expected, rtol=1e-7)


def test_the_convex_program_alone_finds_the_same_equilibrium():
    rng = np.random.default_rng(1)
    weights, totals = 10 ** rng.uniform(-1, 1, 4), rng.uniform(0.2, 1, 4)
    counts = np.vstack([np.eye(4), PAIRS])
    unpolished = reference._minimise(counts, np.log(np.r_[np.ones(4), weights]), totals)
    np.testing.assert_allclose(
        solve(PAIRS, weights, totals)[0][:, 0], np.exp(unpolished), rtol=1e-3
    )


@pytest.mark.parametrize("composition", [PAIRS, OLIGOMERS])
def test_the_solver_agrees_with_eqtk(composition):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import eqtk

        weights, totals = problems(composition)
        free, _ = solve(composition, weights, totals)
        for i in range(30):
            formed = weights[:, i] > 0
            counts = np.array(composition, float)[formed]
            start = np.concatenate([totals[:, i], np.zeros(len(counts))])
            changes = np.hstack([-counts, np.eye(len(counts))])
            expected = eqtk.solve(start, N=changes, K=weights[formed, i], tol=1e-12)
            np.testing.assert_allclose(free[:, i], expected[: len(totals)], rtol=1e-5)


def test_derivatives_match_finite_differences():
    def slopes(balance, nodes):
        return balance.gradient([(balance.free[0], 1.0)], nodes)

    def first_level(values):
        return solve(OLIGOMERS, values[:6], values[6:])[0][0]

    values, steps = np.random.default_rng(2).uniform(0.5, 3, (9, 1)), 1e-4 * np.eye(9)
    expected = (first_level(values + steps) - first_level(values - steps)) / 2e-4
    found = outputs_of(slopes, OLIGOMERS, values[:6], values[6:])
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-5)


def test_a_solution_does_not_depend_on_the_problems_beside_it():
    weights, totals = problems(OLIGOMERS, 45)
    order = np.random.default_rng(0).permutation(45)
    shuffled = solve(OLIGOMERS, weights[:, order], totals[:, order])[0]
    assert (solve(OLIGOMERS, weights, totals)[0][:, order] == shuffled).all()
