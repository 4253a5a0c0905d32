"""Sampling the random effects with the parameters, against integrating them out."""

import numpy as np
import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.inference import targets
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
    target = targets.joint_target(model, model.parameters)
    point = np.random.default_rng(0).standard_normal((1, target.dimension)) / 2
    steps = 1e-5 * np.eye(target.dimension)
    expected = (target.log_likelihood(point + steps) - target.log_likelihood(point - steps)) / 2e-5
    value, gradient = target.with_gradient(point)
    assert value == pytest.approx(target.log_likelihood(point))
    np.testing.assert_allclose(gradient[0], expected, atol=1e-5)


def test_sampling_the_effects_finds_the_evidence_and_sensitivity_that_integration_does(monkeypatch):
    assert any(well.censored for well in WELLS)
    expected = occamlab.analyze(campaign("log_student_t"), WELLS).models["m"]
    monkeypatch.setattr(targets, "MANY_PARAMETERS", 1)
    found = occamlab.analyze(campaign("log_student_t"), WELLS).models["m"]
    assert found.converged and found.log_evidence_se < 0.2
    error = np.hypot(found.log_evidence_se, expected.log_evidence_se)
    assert found.log_evidence == pytest.approx(expected.log_evidence, abs=3 * error)
    assert found.log_evidence_by_prior == pytest.approx(expected.log_evidence_by_prior, abs=0.5)
    assert found.parameters["half"].median == pytest.approx(
        expected.parameters["half"].median, rel=0.1
    )
