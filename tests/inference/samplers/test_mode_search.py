"""Posteriors whose modes annealing alone would miss."""

import numpy as np
import pytest

import occamlab
from tests.campaigns import campaign, wells

DECAYS = """
name = "decays"
factors.x.range = [0, 5]
noise = {{ kind = "normal", sigma = "loguniform(1e-5, 100)" }}

[models.m]
signal = "a * exp(-k * x) + b * exp(-l * x)"

[models.m.priors]
a = "loguniform(0.01, 100)"
b = "loguniform(0.01, 100)"
k = "loguniform({})"
l = "loguniform({})"
"""
X = np.linspace(0, 5, 25)
Y = np.exp(-0.3 * X) + 2 * np.exp(-3 * X) + 0.01 * np.random.default_rng(0).standard_normal(25)


def evidence_of(slow, fast, seed=0):
    rules = campaign(DECAYS.format(slow, fast))
    return occamlab.analyze(rules, wells("x", X, Y), seed=seed, sensitivity=False).models["m"]


def test_both_mirror_images_of_a_narrow_mode_are_counted():
    # Priors that split at 1 leave one image, and have four times the density there.
    one_image = evidence_of("0.01, 1", "1, 100").log_evidence - np.log(4)
    for seed in range(3):
        found = evidence_of("0.01, 100", "0.01, 100", seed)
        assert found.log_evidence == pytest.approx(one_image + np.log(2), abs=0.05)
        assert np.mean(np.array(found.draws["k"]) < 1) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("idle", "seed"), [(15, 0), (20, 1), (25, 2), (30, 3), (40, 4), (70, 5)])
def test_parameters_that_do_nothing_hide_no_mirror_image(idle, seed):
    noise = 1e-3 * np.random.default_rng(seed).normal(size=25)
    data, names = wells("x", X, np.exp(-0.3 * X) + 2 * np.exp(-3 * X) + noise), range(idle)
    text = DECAYS.format("0.01, 100", "0.01, 100") + "".join(
        f'u{i} = "normal(0, 1)"\n' for i in names
    )
    text = text.replace("-l * x)", "-l * x)" + "".join(f" + 0 * u{i}" for i in names))
    one_image, padded = (
        occamlab.analyze(campaign(each), data, seed=seed, sensitivity=False).models["m"]
        for each in (DECAYS.format("0.01, 1", "1, 100"), text)
    )
    assert padded.converged
    assert padded.log_evidence == pytest.approx(one_image.log_evidence - np.log(2), abs=0.15)
    assert np.mean(np.array(padded.draws["k"]) < 1) == pytest.approx(0.5, abs=0.1)


def test_a_mirror_image_is_found_where_the_priors_of_the_two_rates_differ():
    # The second rate's prior is twice as wide, which halves the density at both images.
    expected = evidence_of("0.01, 1", "1, 100").log_evidence - np.log(4)
    assert evidence_of("0.01, 100", "1e-6, 100").log_evidence == pytest.approx(expected, abs=0.05)
