import warnings

import jax
import numpy as np
import pytest

from occamlab.models.equilibrium import reference
from occamlab.models.equilibrium.solver import solve_equilibrium

PAIRS = ((1, 0, 1, 0), (1, 0, 0, 1), (0, 1, 1, 0), (0, 1, 0, 1))
OLIGOMERS = ((2, 0, 0), (1, 1, 0), (2, 2, 0), (1, 2, 1), (0, 0, 4), (0, 1, 1))


@jax.jit(static_argnums=0)
def solve(composition, weights, totals):
    free, balanced = solve_equilibrium(composition, list(weights), list(totals))
    return jax.numpy.stack(free), balanced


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
    np.testing.assert_allclose(solve(PAIRS, weights, totals)[0], np.exp(unpolished), rtol=1e-3)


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
    def first_level(values):
        return solve_equilibrium(OLIGOMERS, list(values[:6]), list(values[6:]))[0][0]

    values = np.random.default_rng(2).uniform(0.5, 3, 9)
    level, step = jax.jit(first_level), 1e-5
    expected = [(level(values + e) - level(values - e)) / (2 * step) for e in step * np.eye(9)]
    np.testing.assert_allclose(jax.jit(jax.grad(first_level))(values), expected, rtol=1e-5)
