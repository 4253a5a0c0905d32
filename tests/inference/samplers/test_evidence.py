"""The pipeline, on likelihoods whose evidence is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from occamlab.inference.samplers.evidence import ROUGH, Goal, Search, estimate_evidence
from tests.inference.samplers.targets import blind, cross, linear, ridge_and_funnel

NEARBY = Goal(Search.NEARBY)


def estimate(target, seed=0, *more, **options):
    return estimate_evidence(target, np.random.default_rng(seed), *more, **options)


def scores(runs, exact):
    assert all(run.converged for run in runs)
    return np.array([(run.log_evidence - exact) / run.standard_error for run in runs])


@pytest.mark.parametrize(("dimension", "tolerance"), [(1, 0.02), (6, 0.03), (20, 0.1), (60, 0.3)])
def test_a_linear_gaussian_model_matches_its_closed_form(dimension, tolerance):
    target, exact, _ = linear(dimension)
    found = estimate(target)
    assert found.converged
    assert found.log_evidence == pytest.approx(exact, abs=tolerance)


def test_more_unknowns_than_wells_and_than_a_search_for_modes_allows():
    target, exact, (mean, covariance) = linear(220, wells=60, scales=(0.03, 3))
    found, spreads = estimate(target), np.sqrt(covariance.diagonal())
    assert abs(scores([found], exact)) < 3 and found.standard_error < 0.3
    assert np.abs((found.draws.mean(axis=0) - mean) / spreads).max() < 0.25
    np.testing.assert_allclose(found.draws.std(axis=0), spreads, rtol=0.2)


@pytest.mark.parametrize("dimension", [4, 12])
def test_the_stated_error_matches_the_scatter_over_seeds(dimension):
    target, exact, _ = linear(dimension)
    runs = [estimate(target, seed, Goal(tolerance=ROUGH)) for seed in range(30)]
    assert 0.5 < np.sqrt(np.mean(scores(runs, exact) ** 2)) < 1.5


@pytest.mark.parametrize("case", [cross, ridge_and_funnel])
def test_thin_arms_have_their_evidence_within_the_stated_error(case):
    target, exact = case()
    runs = [estimate(target, seed) for seed in range(8)]
    found = scores(runs, exact)
    assert np.abs(found).max() < 4 and np.sqrt(np.mean(found**2)) < 2
    assert max(run.standard_error for run in runs) < 0.1


def test_draws_fill_a_ridge_up_to_its_bounds():
    places = ndtr(estimate(ridge_and_funnel()[0]).draws[:, 0])
    assert np.quantile(places, [0.1, 0.5, 0.9]) == pytest.approx([0.46, 0.7, 0.94], abs=0.03)


def test_a_thin_curved_ridge_is_followed():
    width = 0.005
    found = estimate(blind(2, lambda z: stats.norm.logpdf(z[:, 1], z[:, 0] ** 2 - 1, width)))
    exact, _ = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.norm.pdf(x**2 - 1, 0, np.hypot(1, width)), -6, 6
    )
    assert found.log_evidence == pytest.approx(np.log(exact), abs=0.05)


MODES = [(np.full(3, 1.0), 0.2), (np.full(3, -0.8), 0.03)]
MASSES = [stats.norm.pdf(at, 0, np.hypot(1, sd)).prod() for at, sd in MODES]
TWO_MODES = blind(
    3, lambda z: np.logaddexp(*(stats.norm.logpdf(z, at, sd).sum(axis=1) for at, sd in MODES))
)


def test_separate_modes_of_unlike_width_each_get_their_weight():
    found = estimate(TWO_MODES)
    assert found.log_evidence == pytest.approx(np.log(sum(MASSES)), abs=0.03)
    assert np.mean(found.draws[:, 0] > 0) == pytest.approx(MASSES[0] / sum(MASSES), abs=0.04)


def test_a_start_in_one_mode_says_so_and_a_search_from_the_priors_adds_the_other():
    start = np.random.default_rng(0).normal(*MODES[1], (1000, 3))
    warm = estimate(TWO_MODES, 0, NEARBY, start)
    assert not warm.from_priors
    assert warm.log_evidence == pytest.approx(np.log(MASSES[1]), abs=0.03)
    again = estimate(TWO_MODES, 1, Goal(), warm.visited, warm.attempts)
    assert again.from_priors and again.attempts[: len(warm.attempts)] == warm.attempts
    assert again.converged
    assert again.log_evidence == pytest.approx(np.log(sum(MASSES)), abs=0.03)


def test_a_start_near_the_posterior_saves_most_of_the_evaluations():
    target, exact, (mean, covariance) = linear(12)
    start = np.random.default_rng(0).multivariate_normal(mean, 1.2 * covariance, 2000)
    goal = replace(NEARBY, tolerance=ROUGH)
    warm, cold = estimate(target, 0, goal, start), estimate(target, 0, goal)
    work = [sum(attempt.evaluations for attempt in run.attempts) for run in (warm, cold)]
    assert abs(scores([warm], exact)) < 3 and work[0] < work[1] / 2


def test_a_start_far_from_the_posterior_still_arrives():
    target, exact, (mean, covariance) = linear(6)
    start = np.random.default_rng(0).multivariate_normal(mean + 0.5, covariance, 1000)
    assert abs(scores([estimate(target, 0, NEARBY, start)], exact)) < 3


def test_one_attempt_is_enough_to_show_that_a_model_is_below_a_floor():
    target, exact, (mean, covariance) = linear(6)
    start = np.random.default_rng(0).multivariate_normal(mean, covariance, 1000)
    below, above = (estimate(target, 0, replace(NEARBY, floor=exact + d), start) for d in (5, -5))
    assert (below.below_floor, below.converged, len(below.attempts)) == (True, False, 1)
    assert (above.below_floor, above.converged) == (False, True)


@pytest.mark.parametrize("offset", [0.5, 2.0])
def test_the_draws_are_corrected_however_poor_the_approximation_is(offset):
    """The true likelihood is a normal about 0, and the approximation one about ``offset``."""

    def about(centre, z):
        return stats.norm.logpdf(z[:, 0], centre, 0.5)

    target = blind(
        1, lambda z: about(offset, z), log_correction=lambda z, _: about(0, z) - about(offset, z)
    )
    found, exact = estimate(target), stats.norm.logpdf(0, 0, np.hypot(1, 0.5))
    # Uncorrected, the posterior's mean would be 0.8 times the offset.
    assert abs(found.draws.mean()) < 0.2 * offset
    assert not found.converged or abs(found.log_evidence - exact) < 4 * found.standard_error


@pytest.mark.parametrize("edge", [1.5, 2.5])
def test_the_part_of_a_prior_where_a_model_is_undefined_counts_against_it(edge):
    found = estimate(blind(2, lambda z: np.where(z[:, 0] > edge, 0.0, -np.inf)))
    assert found.log_evidence == pytest.approx(stats.norm.logsf(edge), abs=0.03)
    assert found.undefined_share == pytest.approx(stats.norm.cdf(edge), abs=0.02)


def test_replicates_that_never_agree_are_reported_as_not_converged():
    noisy = replace(linear(2)[0], log_correction=lambda z, rng: rng.normal(-200, 20, len(z)))
    found = estimate(noisy)
    assert not found.converged and found.standard_error > 1


def test_a_long_run_says_how_far_it_has_got(monkeypatch):
    monkeypatch.setattr("occamlab.inference.samplers.evidence._WORK_PER_REPORT", 1e5)
    said = []
    estimate(linear(20)[0], progress=said.append)
    shares = [int(line.split()[-4][:-1]) for line in said if line.startswith("attempt 1, from the")]
    assert len(shares) > 3 and shares == sorted(shares) and shares[0] < 50 < shares[-1] <= 100
