"""Proposals and weights, against quadrature and finite differences."""

import numpy as np
import pytest
from scipy import integrate, stats

from occamlab.inference.samplers.proposals import Proposal
from occamlab.inference.samplers.warping import Warp
from occamlab.inference.samplers.weights import pareto_k
from tests.inference.samplers.targets import linear


def curved(rng, count=3000):
    first = rng.standard_normal(count)
    return np.column_stack([first, np.exp(0.6 * (first + 0.1 * rng.standard_normal(count)))])


def test_a_warp_straightens_a_curved_ridge_and_can_be_undone():
    draws = curved(np.random.default_rng(0))
    warp = Warp.fit(draws)
    images = warp.forward(draws)[0]
    # No map can do better than the log, which gives 0.995.
    assert np.corrcoef(draws.T)[0, 1] < 0.93 and np.corrcoef(images.T)[0, 1] > 0.99
    np.testing.assert_allclose(warp.inverse(warp.forward(5 * draws)[0])[0], 5 * draws, atol=1e-8)


def test_a_fitted_proposal_is_a_density_and_its_draws_follow_it():
    rng = np.random.default_rng(0)
    proposal, grid = Proposal.fit(rng.gamma(3, 0.3, (3000, 1)), 1, rng), np.linspace(-5, 40, 90001)
    cumulative = integrate.cumulative_trapezoid(np.exp(proposal.log_density(grid[:, None])), grid)
    draws = proposal.normals(proposal.mixture.sample(5000, rng))[:, 0]
    assert cumulative[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest(draws, lambda x: np.interp(x, grid[1:], cumulative)).pvalue > 0.01


def test_the_gradients_on_the_path_follow_finite_differences():
    rng, (target, _, _) = np.random.default_rng(0), linear(10, scales=(0.1, 1))
    proposal = Proposal.fit(np.hstack([curved(rng) for _ in range(5)]), 10, rng)
    point, steps = proposal.mixture.sample(1, rng), 1e-6 * np.eye(10)
    up, down = (proposal.evaluate(target, point + s).log_density(0.4) for s in (steps, -steps))
    found = proposal.evaluate(target, point, gradients=True).gradient(0.4)
    np.testing.assert_allclose(found[0], (up - down) / 2e-6, atol=1e-4)


def test_with_fewer_draws_than_unknowns_a_proposal_is_narrow_in_no_direction():
    rng = np.random.default_rng(0)
    (root,) = Proposal.fit(rng.standard_normal((100, 150)), 150, rng).modes.roots
    widths = np.linalg.svd(root, compute_uv=False)
    assert 0.6 < widths.min() < widths.max() < 1.5


@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_the_tail_shape_is_recovered(shape):
    weights = stats.genpareto(shape).rvs(200_000, random_state=0)
    assert pareto_k(weights) == pytest.approx(shape, abs=0.12)
