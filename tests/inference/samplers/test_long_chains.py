"""Long chains against a linear model in 80 dimensions, whose posterior has a closed form."""

import numpy as np
import pytest
from scipy import stats

from occamlab.inference.samplers import long_chains
from occamlab.inference.samplers.evidence import estimate_evidence
from occamlab.inference.samplers.target import Target

DIMENSION, WELLS = 80, 60
RNG = np.random.default_rng(0)
SLOPES = RNG.standard_normal((WELLS, DIMENSION)) * np.geomspace(3, 0.03, DIMENSION)
TRUTH = RNG.standard_normal(DIMENSION)
VALUES = SLOPES @ TRUTH + RNG.standard_normal(WELLS)
LOG_EVIDENCE = stats.multivariate_normal(cov=np.eye(WELLS) + SLOPES @ SLOPES.T).logpdf(VALUES)


def target(defined=lambda points: True):
    def with_gradient(points):
        errors = VALUES - points @ SLOPES.T
        logs = -0.5 * (errors**2 + np.log(2 * np.pi)).sum(axis=1)
        return np.where(defined(points), logs, -np.inf), errors @ SLOPES

    def terms(points):
        return VALUES - points @ SLOPES.T, np.zeros((len(points), 1))

    return Target(DIMENSION, lambda points: with_gradient(points)[0], with_gradient, terms)


def test_the_evidence_and_the_posterior_match_the_closed_form():
    found = estimate_evidence(target(), np.random.default_rng(0))
    assert found.converged and found.standard_error < 0.2
    assert abs(found.log_evidence - LOG_EVIDENCE) < 3 * found.standard_error
    covariance = np.linalg.inv(np.eye(DIMENSION) + SLOPES.T @ SLOPES)
    spreads = np.sqrt(covariance.diagonal())
    assert np.abs((found.draws.mean(axis=0) - covariance @ SLOPES.T @ VALUES) / spreads).max() < 0.2
    np.testing.assert_allclose(found.draws.std(axis=0), spreads, rtol=0.15)


def test_the_part_of_the_prior_that_is_undefined_counts_against_the_evidence():
    unseen = np.linalg.svd(SLOPES)[2][-1]
    found = estimate_evidence(target(lambda p: p @ unseen > 0), np.random.default_rng(0))
    assert abs(found.log_evidence - (LOG_EVIDENCE - np.log(2))) < 3 * found.standard_error < 0.69


def test_forward_and_reverse_annealing_close_in_on_the_evidence():
    rng, linear = np.random.default_rng(0), target()
    pilot, prior = rng.standard_normal((2, long_chains.CHAINS, DIMENSION))
    path, gaps = long_chains.lay_path(linear, pilot, rng), []
    for steps in (50, 400):
        betas, exact = path.schedule(steps), np.tile(TRUTH, (long_chains.CHAINS, 1))
        low, high = (
            long_chains.anneal(linear, path, starts, own, rng, lambda _: None).log_weights.mean()
            for starts, own in ((prior, betas), (exact, betas[::-1]))
        )
        assert low < LOG_EVIDENCE < high
        gaps.append(high - low)
    assert gaps[1] < gaps[0] / 3


def test_chains_that_are_too_short_have_not_converged(monkeypatch):
    monkeypatch.setattr(long_chains, "_TRIAL_STEPS", 20)
    monkeypatch.setattr(long_chains, "_MOST_STEPS", 20)
    found = estimate_evidence(target(), np.random.default_rng(0))
    assert not found.converged
    assert found.log_evidence == pytest.approx(LOG_EVIDENCE, abs=3 * found.standard_error)


def test_chains_that_are_a_little_too_short_are_run_again_for_longer(monkeypatch):
    monkeypatch.setattr(long_chains, "_MOST_STEPS", 300)
    longer = estimate_evidence(target(), np.random.default_rng(0))
    monkeypatch.setattr(long_chains, "_TOLERABLE_VARIANCE", 0.0)
    assert not estimate_evidence(target(), np.random.default_rng(0)).converged
    assert longer.converged
    assert longer.log_evidence == pytest.approx(LOG_EVIDENCE, abs=3 * longer.standard_error)
