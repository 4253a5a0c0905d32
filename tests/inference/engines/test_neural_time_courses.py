"""The neural engine where wells are read at several times, or in several readouts."""

import numpy as np
from scipy import stats

from occamlab.data.observations import Observation
from occamlab.models.protocol import Points
from occamlab.models.simulator.emulator import load_emulator
from occamlab.steps import update
from tests.simulators import HEAD, LINE, black_box

TIMED = HEAD + 'time = { unit = "h", reads = [0, 1, 2, 4] }\n'
DOSES, TIMES = (grid.ravel() for grid in np.meshgrid([0, 0.5, 1, 2], [0, 1, 2, 4]))
GROWTH = DOSES * TIMES / 4
RISING = 'p["a"] + p["b"] * c["x"] * c["time"] / 4'


def readings(values, readout=None):
    return [
        Observation(doses={"x": dose}, time=time, value=value, readout=readout)
        for dose, time, value in zip(DOSES, TIMES, values, strict=True)
    ]


def evidence_of(campaign, observed):
    return update(campaign, observed, seed=0, sensitivity=False).models["line"]


def test_a_random_time_course_has_its_closed_form_evidence_and_is_kept(tmp_path):
    body = f'return {RISING} + 0.3 * rng.standard_normal(len(c["x"]))'
    campaign = black_box(tmp_path, body, head=TIMED)
    values = 0.5 + 0.8 * GROWTH + 0.3 * np.random.default_rng(0).standard_normal(16)
    found = evidence_of(campaign, readings(values))
    covariance = 1 + np.outer(GROWTH, GROWTH) + (0.3**2 + 0.1**2) * np.eye(16)
    miss = found.log_evidence - stats.multivariate_normal(cov=covariance).logpdf(values)
    assert abs(miss) < 3 * found.log_evidence_se < 1.5
    assert found.converged and not found.warnings

    unseen = [Observation(doses={"x": 2}, time=time, value=0) for time in (0.5, 3, 0.5)]
    evaluate = load_emulator(campaign, "line", found.checkpoint).bind(Points.of(unseen))
    signals = evaluate(np.array([[0.5], [0.8]])).values.ravel()
    np.testing.assert_allclose(signals, [0.7, 1.7, 0.7], atol=0.1)


def test_readouts_of_very_different_sizes_are_each_learnt(tmp_path):
    models = LINE.replace("0.1 }", "0.1, readouts.bright.sigma = 1000 }")
    models += 'readouts = ["dim", "bright"]'
    body = f'return np.where(c["readout"] == "dim", {RISING}, 1e4 * p["b"] * c["x"])'
    errors = 0.1 * np.random.default_rng(0).standard_normal((2, 16))
    dim, bright = 0.5 + 0.8 * GROWTH + errors[0], 1e4 * (0.8 * DOSES + errors[1])
    observed = readings(dim, "dim") + readings(bright, "bright")
    found = evidence_of(black_box(tmp_path, body, models, TIMED), observed)
    by_a, by_b = np.repeat([1, 0], 16), np.append(GROWTH, DOSES)
    covariance = np.outer(by_a, by_a) + np.outer(by_b, by_b) + 0.1**2 * np.eye(32)
    exact = stats.multivariate_normal(cov=covariance).logpdf(np.append(dim, bright / 1e4))
    exact -= 16 * np.log(1e4)
    assert found.converged and abs(found.log_evidence - exact) < 3 * found.log_evidence_se < 0.2
    assert abs(np.mean(found.learning.log_evidences) - exact) < 1


def test_randomness_shared_by_the_reads_of_a_well_withholds_the_verdict(tmp_path):
    body = f"""
        well = np.unique(c["x"], return_inverse=True)[1]
        return {RISING} + 0.3 * rng.standard_normal(len(well))[well]
    """
    head = TIMED.replace("refinements = 2", "refinements = 1").replace("600", "200")
    observed = [
        Observation(doses={"x": dose}, time=time, value=0.5 + 0.2 * dose * time)
        for dose in np.linspace(0, 2, 96)
        for time in (1, 4)
    ]
    found = evidence_of(black_box(tmp_path, body, head=head), observed)
    assert not found.converged
    assert any("readings are not independent" in warning for warning in found.warnings)
