"""The samplers, on likelihoods whose evidence is known."""

import numpy as np
import pytest
from scipy import integrate, stats

from occamlab.inference.samplers.evidence import Care, estimate_evidence
from occamlab.inference.samplers.target import Target
from occamlab.inference.samplers.weights import tail_shape


def estimate(dimension, log_likelihood, seed=0, gradient=None, **options):
    """With no residuals to climb, the samplers are on their own."""
    target = Target(
        dimension,
        log_likelihood,
        lambda z: (log_likelihood(z), gradient(z)),
        lambda z: (np.zeros((len(z), 1)), np.zeros((len(z), 1))),
    )
    return estimate_evidence(target, np.random.default_rng(seed), **options)


def linear(dimension):
    rng = np.random.default_rng(dimension)
    design = rng.standard_normal((2 * dimension, dimension)) * np.logspace(-1, 1.5, dimension)
    values = design @ rng.standard_normal(dimension) + rng.standard_normal(len(design))
    exact = stats.multivariate_normal(cov=design @ design.T + np.eye(len(design))).logpdf(values)

    def log_likelihood(z):
        return -0.5 * (((values - z @ design.T) ** 2).sum(axis=1) + len(values) * np.log(2 * np.pi))

    return log_likelihood, lambda z: (values - z @ design.T) @ design, exact


@pytest.mark.parametrize(("dimension", "tolerance"), [(1, 0.02), (6, 0.03), (20, 0.1), (60, 0.3)])
def test_a_linear_gaussian_model_matches_its_closed_form(dimension, tolerance):
    log_likelihood, gradient, exact = linear(dimension)
    found = estimate(dimension, log_likelihood, gradient=gradient)
    assert found.converged
    assert found.log_evidence == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("dimension", [4, 12])
def test_the_stated_error_matches_the_scatter_over_seeds(dimension):
    log_likelihood, gradient, exact = linear(dimension)
    runs = [
        estimate(dimension, log_likelihood, seed, gradient, care=Care.ROUGH) for seed in range(30)
    ]
    scores = np.array([(run.log_evidence - exact) / run.standard_error for run in runs])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.5


def test_a_thin_curved_ridge_is_followed():
    width = 0.005
    found = estimate(2, lambda z: stats.norm.logpdf(z[:, 1], z[:, 0] ** 2 - 1, width))
    exact, _ = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.norm.pdf(x**2 - 1, 0, np.hypot(1, width)), -6, 6
    )
    assert found.log_evidence == pytest.approx(np.log(exact), abs=0.05)


def test_separate_modes_of_unlike_width_each_get_their_weight():
    modes = [(np.full(3, 1.0), 0.2), (np.full(3, -0.8), 0.03)]

    def log_likelihood(z):
        return np.logaddexp(*(stats.norm.logpdf(z, at, sd).sum(axis=1) for at, sd in modes))

    masses = [stats.norm.pdf(at, 0, np.hypot(1, sd)).prod() for at, sd in modes]
    found = estimate(3, log_likelihood)
    assert found.log_evidence == pytest.approx(np.log(sum(masses)), abs=0.03)
    assert np.mean(found.draws[:, 0] > 0) == pytest.approx(masses[0] / sum(masses), abs=0.04)


def test_the_part_of_a_prior_where_a_model_is_undefined_counts_against_it():
    found = estimate(2, lambda z: np.where(z[:, 0] > 1.5, 0.0, -np.inf))
    assert found.log_evidence == pytest.approx(stats.norm.logsf(1.5), abs=0.03)
    assert found.undefined_share == pytest.approx(stats.norm.cdf(1.5), abs=0.01)


def test_a_posterior_too_rough_to_sample_is_reported_as_not_converged():
    found = estimate(8, lambda z: 12 * np.cos(200 * z).sum(axis=1), care=Care.ROUGH)
    assert not found.converged


@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_the_tail_shape_is_recovered(shape):
    weights = stats.genpareto(shape).rvs(200_000, random_state=0)
    assert tail_shape(weights) == pytest.approx(shape, abs=0.12)
