import numpy as np
import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from tests.campaigns import BINDING, campaign, single_site, wells

FREE_SIGMA = 'kind = "lognormal", sigma = "loguniform(0.02, 3)", background = 0.01'
SERIES = np.logspace(-2, 2, 36)
REPLICATED = np.repeat(np.logspace(-2, 2, 9), 4)


def analyze(doses, means, noise=FREE_SIGMA, spread=0.1):
    values = means * np.exp(spread * np.random.default_rng(0).standard_normal(len(doses)))
    data = wells("L", doses, values, cell_line="full")
    return occamlab.analyze(campaign(BINDING, noise), data, sensitivity=False)


@pytest.mark.parametrize("doses", [SERIES, REPLICATED])
def test_the_true_model_passes(doses):
    fit = analyze(doses, single_site(doses)).models["single"].fit
    assert fit.passed
    assert not fit.misses


@pytest.mark.parametrize(("doses", "check"), [(SERIES, "trend"), (REPLICATED, "replicates")])
def test_a_misfit_that_sigma_swallows_is_caught(doses, check):
    findings = analyze(doses, single_site(doses**5, 1))
    fit = findings.models[findings.best_model].fit
    assert findings.verdict == "no_model_fits"
    assert fit.p_values["spread"] > 0.05
    assert fit.p_values[check] < 0.003
    worst = fit.misses[0]
    assert 0.05 < worst.doses["L"] < 3
    assert worst.observed == pytest.approx(single_site(worst.doses["L"] ** 5, 1), rel=0.3)
    assert abs(np.log(worst.observed / worst.predicted)) > 0.5


def test_a_misfit_on_a_weak_cell_line_is_measured_against_its_own_range():
    text = """
    name = "lines"
    factors.L.range = [1e-2, 1e2]
    cell_lines = { strong = { R = 1 }, weak = { R = 0.4 } }
    noise = { kind = "normal", sigma = "loguniform(0.001, 1)" }
    models.m = { signal = "R * L / (1 + L)" }
    """
    truth = REPLICATED / (1 + REPLICATED)
    bent = truth + 0.1 * np.where(REPLICATED < 1, -1, 1) * (np.abs(np.log10(REPLICATED)) < 1.2)
    noise = 0.002 * np.random.default_rng(0).standard_normal((2, 36))
    data = wells("L", REPLICATED, truth + noise[0], cell_line="strong")
    data += wells("L", REPLICATED, 0.4 * bent + noise[1], cell_line="weak")
    fit = occamlab.analyze(parse_campaign(text), data, sensitivity=False).models["m"].fit
    # Half of the wells are on the weak line.
    expected = np.sqrt(np.mean((bent - truth) ** 2) / 2) / np.ptp(bent)
    assert fit.misfit == pytest.approx(expected, rel=0.05)


def test_noise_far_above_a_stated_sigma_is_caught():
    findings = analyze(SERIES, single_site(SERIES), noise=None, spread=0.3)
    assert findings.models["single"].fit.p_values["spread"] < 0.003


def test_one_wild_well_is_named_and_fails_no_model():
    means = single_site(REPLICATED)
    means[7] *= 20
    model = analyze(REPLICATED, means).models["single"]
    assert model.fit.passed
    assert any("observation 8" in warning for warning in model.warnings)


def test_saturated_wells_neither_bias_the_fit_nor_fail_it():
    values = single_site(SERIES) * np.exp(0.1 * np.random.default_rng(0).standard_normal(36))
    data = [
        well.model_copy(update={"censored": well.value == 0.7})
        for well in wells("L", SERIES, np.minimum(values, 0.7), cell_line="full")
    ]
    model = occamlab.analyze(campaign(BINDING), data, sensitivity=False).models["single"]
    assert model.fit.passed
    assert 0.7 < model.parameters["top"].low < 1 < model.parameters["top"].high
