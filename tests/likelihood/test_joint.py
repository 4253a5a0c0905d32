"""Sampling the random effects with the parameters, against integrating them out."""

from dataclasses import replace

import numpy as np
import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.inference.engines import reporting, sampling
from occamlab.inference.samplers import evidence, long_chains
from occamlab.inference.samplers import target as targets
from occamlab.inference.samplers.target import as_joint_target
from occamlab.likelihood.density import Likelihood
from tests.likelihood.test_variation import COLUMN, DOSE, HEAD, LINE, PLATE, ROW, VALUES

WELLS = [
    Observation(
        doses={"L": d}, cell_line=c, plate=p, value=v, well=f"{'ABCD'[r]}{k + 1}", censored=v > 2
    )
    for d, c, p, v, r, k in zip(DOSE, LINE, PLATE, VALUES, ROW, COLUMN, strict=True)
]


def campaign(kind):
    head = HEAD.replace("R = 0.4", 'R = "lognormal(-1, 0.3)"').partition("models.other")[0]
    noise = f'noise = {{ kind = "{kind}", sigma = "loguniform(0.05, 0.5)", background = 0.1 }}'
    return parse_campaign(f'{head}{noise}\nvariation.preset = "cells"')


def test_the_gradient_follows_finite_differences_in_parameters_and_effects():
    model = Likelihood(campaign("lognormal"), "m", WELLS)
    target = as_joint_target(model, model.parameters)
    point = np.random.default_rng(0).standard_normal((1, target.dimension)) / 2
    steps = 1e-5 * np.eye(target.dimension)
    expected = (target.log_likelihood(point + steps) - target.log_likelihood(point - steps)) / 2e-5
    value, gradient = target.with_gradient(point)
    assert value == pytest.approx(target.log_likelihood(point))
    np.testing.assert_allclose(gradient[0], expected, atol=1e-5)


def test_long_chains_find_the_evidence_and_its_sensitivity_that_integration_does(monkeypatch):
    assert any(well.censored for well in WELLS)
    expected = occamlab.analyze(campaign("log_student_t"), WELLS).models["m"]
    for module in (reporting, sampling, evidence):
        monkeypatch.setattr(module, "HUGE", 1)
    monkeypatch.setattr(long_chains, "_TRIAL_STEPS", 100)
    found = occamlab.analyze(campaign("log_student_t"), WELLS).models["m"]
    assert found.converged and found.log_evidence_se < 0.2
    error = np.hypot(found.log_evidence_se, expected.log_evidence_se)
    assert found.log_evidence == pytest.approx(expected.log_evidence, abs=3 * error)
    assert found.log_evidence_by_prior == pytest.approx(expected.log_evidence_by_prior, abs=0.5)
    assert found.parameters["half"].median == pytest.approx(
        expected.parameters["half"].median, rel=0.1
    )


@pytest.mark.parametrize(
    ("first_error", "second_error", "shortfall", "is_replaced"),
    [(0.15, 0.3, 0, True), (0.15, 0.6, 0, False), (0.15, 0.3, 5, False), (0.5, 0.9, 0, True)],
)
def test_long_chains_replace_a_doubtful_estimate_unless_they_do_worse(
    monkeypatch, first_error, second_error, shortfall, is_replaced
):
    model = Likelihood(campaign("log_student_t"), "m", WELLS)
    count = len(model.parameters.unknown)
    first = evidence.Estimate(0.0, first_error, first_error < 0.2, np.zeros((9, count)))
    second = evidence.Estimate(-shortfall, second_error, True, np.ones((9, count + 4)))
    posterior = sampling.Posterior(model, model.parameters, first)
    monkeypatch.setattr(targets, "MANY_DIMENSIONS", 1)
    monkeypatch.setattr(sampling, "_marginally", lambda *_: posterior)
    monkeypatch.setattr(sampling, "by_long_chains", lambda *_: second)
    found = sampling.find_posterior(model, model.parameters, np.random.default_rng(0)).estimate
    assert replace(found, draws=None) == replace(second if is_replaced else first, draws=None)
    assert found.draws.shape == (9, count)


def test_long_chains_take_over_from_an_attempt_that_cannot_converge(monkeypatch):
    expected = occamlab.analyze(campaign("log_student_t"), WELLS, sensitivity=False).models["m"]
    monkeypatch.setattr(targets, "MANY_DIMENSIONS", 1)
    monkeypatch.setattr(evidence, "_effort", lambda *_: evidence._Effort(64, 8, 0.001, 8))
    monkeypatch.setattr(evidence, "_LARGEST_ERROR", 0)
    monkeypatch.setattr(evidence, "_COSTLY_ERROR", 0)
    monkeypatch.setattr(long_chains, "_TRIAL_STEPS", 100)
    found = occamlab.analyze(campaign("log_student_t"), WELLS, sensitivity=False).models["m"]
    error = np.hypot(found.log_evidence_se, expected.log_evidence_se)
    assert found.converged and error < 0.25
    assert found.log_evidence == pytest.approx(expected.log_evidence, abs=3 * error)
