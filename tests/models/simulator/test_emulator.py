"""Stored networks with weights written by hand, so that what they say is known."""

import io
import sys

import numpy as np
import pytest
from scipy import integrate, stats

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.inference.targets import marginal_target
from occamlab.likelihood.density import Likelihood
from occamlab.models.protocol import Points
from occamlab.models.simulator.emulator import load_emulator

CAMPAIGN = """
name = "stored"
factors.x.range = [0.1, 10]
cell_lines = {{ one = {{}}, two = {{}} }}
noise = {{ kind = "normal", sigma = 0.05, plate_sd = {plate_sd} }}
models.m.simulator = "absent.py:f"
models.m.priors = {{ a = "loguniform(0.1, 10)", b = "normal(1, 2)", c = 5 }}
"""
FEATURES = 8


def stored(*layers, knee=1.0, plate_sd=0):
    """An emulator from the format in which records hold one."""
    arrays = {"emulator.knee": knee}
    for i, (weights, biases) in enumerate(layers):
        arrays[f"emulator.weights{i}"] = np.float32(weights)[None]
        arrays[f"emulator.biases{i}"] = np.float32(biases)[None, None]
    np.savez(packed := io.BytesIO(), **arrays)
    return load_emulator(parse_campaign(CAMPAIGN.format(plate_sd=plate_sd)), "m", packed.getvalue())


def wells(values, doses=None, **columns):
    return [
        Observation(doses={"x": dose}, cell_line="two", value=value, **columns)
        for value, dose in zip(values, doses or [1] * len(values), strict=True)
    ]


def test_stored_weights_keep_their_meaning():
    slopes = np.arange(1, FEATURES + 1) / 10
    emulator = stored((slopes[:, None], [0.2]), ([[0, 0.5, 0]], [0, 0.1, -3]), knee=2)
    spread = np.log(100) / np.sqrt(12)
    features = [np.log(3) / spread, 1.5, 0, 6 * np.log(201) / np.log(1001) - 3, 0.2, 0, 0, 1]
    hidden = slopes @ features + 0.2
    level = 0.5 * hidden / (1 + np.exp(-hidden)) + 0.1
    found = emulator.bind(Points.of(wells([0], [2])))(np.array([[3.0], [4.0], [5.0]]))
    # The sinh of a normal variable has Johnson's SU distribution.
    signal = stats.johnsonsu(-level * np.exp(3), np.exp(3), scale=2)
    expected = [signal.median(), signal.mean() - signal.std(), signal.mean() + signal.std(), 1]
    np.testing.assert_allclose([found.values[0, 0], *found.scatter.ravel()], expected, rtol=1e-5)


def test_slopes_match_finite_differences(monkeypatch):
    monkeypatch.setattr("occamlab.inference.targets.MIN_GRADIENT_DIMENSION", 1)
    rng = np.random.default_rng(0)
    last = rng.normal(0, 0.3, (6, 3)) * [1, 1, 0]
    emulator = stored((rng.normal(0, 0.5, (FEATURES, 6)), np.zeros(6)), (last, [0, 0, -9]))
    observed = wells([0.1, 0.3, -0.2], [0, 0.5, 4])
    likelihood = Likelihood(emulator.campaign, "m", observed, emulator)
    target, point = (
        marginal_target(likelihood, likelihood.predictor.parameters),
        np.array([[0.3, -0.5]]),
    )
    ends = [target.log_likelihood(point + step * np.eye(2)) for step in (0.01, -0.01)]
    np.testing.assert_allclose(target.with_gradient(point)[1][0], np.subtract(*ends) / 0.02, 0.01)

    table, evaluate = np.array([[3.0], [4.0], [5.0]]), emulator.bind(Points.of(observed))
    ends = [evaluate(table, {"x": np.c_[[0, 0.5, 4]] * np.exp(s)}).values for s in (0.01, -0.01)]
    slopes = evaluate(table, slopes=["x"]).slopes[0]
    np.testing.assert_allclose(slopes, np.subtract(*ends) / 0.02, atol=1e-4)


@pytest.mark.parametrize("plate_sd", [0, 0.1])
@pytest.mark.parametrize("count", [4, 24])
def test_a_two_peaked_signal_with_a_plate_effect_matches_quadrature(plate_sd, count):
    shares, means, spreads = np.array([[0.3, 0.7], [1, 2], [0.05, 0.2]])
    biases = [*np.log(shares), *means / 1e3, *np.log(spreads / 1e3)]
    emulator = stored((np.zeros((FEATURES, 6)), biases), knee=1e3, plate_sd=plate_sd)
    rng = np.random.default_rng(count)
    peaks = rng.choice(2, count, p=shares)
    values = rng.normal(means[peaks], np.hypot(spreads, 0.05)[peaks]) + 1.7 * plate_sd

    def density(effect):
        gain = 1 + effect * plate_sd
        each = stats.norm(gain * means, np.hypot(gain * spreads, 0.05))
        return (each.pdf(values[:, None]) @ shares).prod() * (each.sf(2.1) @ shares)

    expected, _ = integrate.quad(
        lambda z: density(z) * stats.norm.pdf(z), -6, 6, points=range(-2, 3), epsabs=0
    )
    observed = [*wells(values), *wells([2.1], censored=True)]
    likelihood = Likelihood(emulator.campaign, "m", observed, emulator)
    found = likelihood.estimate(likelihood.parameters.table({"a": [1] * 999, "b": [1] * 999}), rng)
    assert np.log(np.exp(found).mean()) == pytest.approx(np.log(expected), abs=0.02)


def test_a_stored_emulator_without_jax_asks_for_the_extra(monkeypatch):
    emulator = stored((np.ones((FEATURES, 3)), np.zeros(3)))
    monkeypatch.setitem(sys.modules, "jax", None)
    monkeypatch.delitem(sys.modules, "occamlab.models.simulator.compiled", raising=False)
    monkeypatch.delattr("occamlab.models.simulator.compiled", raising=False)
    with pytest.raises(OccamlabError, match=r'pip install "occamlab\[sbi\]"'):
        emulator.bind(Points.of(wells([0])))(np.ones((3, 1)))
