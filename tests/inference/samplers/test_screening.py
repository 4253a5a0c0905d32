"""Screened importance sampling, on a ridge and a funnel whose evidence quadrature gives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from occamlab.inference.samplers.evidence import Care, estimate_evidence, explore
from occamlab.inference.samplers.screening import Screening
from occamlab.inference.samplers.target import Target

# Two uniform unknowns whose sum is measured, and eight normal ones, measured with an unknown error.
SUM, SUM_ERROR = 1.4, 0.01
VALUES = np.random.default_rng(0).standard_normal(8)


def error_size(z):
    """As uncertain as a sigma that eight degrees of freedom have measured."""
    return 0.2 * np.exp(0.25 * z)


def predictions(z):
    return np.column_stack([ndtr(z[:, :2]).sum(axis=1) / SUM_ERROR, z[:, 2:10] / 0.2])


def least_squares(z):
    scales = np.column_stack([np.full(len(z), SUM_ERROR), *[error_size(z[:, 10])] * 8])
    misses = np.column_stack([ndtr(z[:, :2]).sum(axis=1) - SUM, z[:, 2:10] - VALUES])
    return misses / scales, np.log(scales)


def log_likelihood(z):
    residuals, log_scales = least_squares(z)
    return (stats.norm.logpdf(residuals) - log_scales).sum(axis=1)


def funnel(z):
    return stats.norm.pdf(z) * stats.norm(0, np.hypot(1, error_size(z))).pdf(VALUES).prod()


# The sum of two uniforms has a triangular density, which is straight around the measured value.
EXACT = np.log((2 - SUM) * integrate.quad(funnel, -8, 8, epsabs=0)[0])
TARGET = Target(
    11,
    log_likelihood,
    None,
    least_squares,
    nuisance=9,
    reduction=lambda _: (predictions, np.array([10])),
    bounded={0: 0.0, 1: 0.0},
)


@pytest.fixture(scope="module")
def start():
    return explore(TARGET, np.random.default_rng(0))


def test_the_evidence_and_its_error_match_quadrature_at_a_fraction_of_the_evaluations(start):
    counts = []
    counted = replace(TARGET, log_likelihood=lambda z: counts.append(len(z)) or log_likelihood(z))
    runs = [
        estimate_evidence(counted, np.random.default_rng(seed), start=start, search_modes=False)
        for seed in range(8)
    ]
    scores = np.array([(run.log_evidence - EXACT) / run.standard_error for run in runs])
    assert all(run.converged and run.standard_error < 0.1 for run in runs)
    assert np.sqrt(np.mean(scores**2)) < 2
    assert np.mean([run.log_evidence for run in runs]) == pytest.approx(EXACT, abs=0.04)
    assert sum(counts) < 8 * 12_000
    # Along the ridge, the first unknown is uniform from 0.4 to 1.
    places = ndtr(np.vstack([run.draws for run in runs])[:, 0])
    assert np.quantile(places, [0.1, 0.5, 0.9]) == pytest.approx([0.46, 0.7, 0.94], abs=0.02)


def test_a_surrogate_that_knows_nothing_costs_precision_and_adds_no_bias(start):
    blind = replace(TARGET, reduction=lambda _: (lambda z: np.sin(40 * z), np.array([], int)))
    screening = Screening(blind, start, np.random.default_rng(0))
    sample = screening.sample(0, 40)
    assert sample.log_evidence == pytest.approx(EXACT, abs=3 * sample.standard_error)
    assert sample.standard_error < 0.3


def test_a_start_far_from_the_posterior_still_arrives():
    rng = np.random.default_rng(0)
    found = estimate_evidence(TARGET, rng, care=Care.USUAL, start=rng.standard_normal((1000, 11)))
    assert found.log_evidence == pytest.approx(EXACT, abs=3 * found.standard_error + 0.02)
