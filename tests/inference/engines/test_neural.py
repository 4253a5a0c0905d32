"""The neural engine, on simulators whose likelihood is in fact known."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

from occamlab import analyze
from occamlab.numerics.checkpoint import section_of
from occamlab.steps import update
from tests.campaigns import wells
from tests.simulators import HEAD, LINE, black_box, write_simulator

DOSES = np.linspace(0, 2, 12)
VALUES = 0.5 + 0.8 * DOSES + 0.3 * np.random.default_rng(0).standard_normal(12)
NOISY_LINE = 'return p["a"] + p["b"] * c["x"] + 0.3 * rng.standard_normal(len(c["x"]))'


def evidence_of(campaign, values=VALUES, **options):
    observed = wells("x", DOSES, values)
    return update(campaign, observed, seed=0, sensitivity=False, **options).models["line"]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    campaign = black_box(tmp_path_factory.mktemp("line"), NOISY_LINE)
    return campaign, evidence_of(campaign)


def test_a_stochastic_line_has_its_closed_form_evidence_within_the_stated_error(line):
    _, found = line
    covariance = 1 + np.outer(DOSES, DOSES) + (0.3**2 + 0.1**2) * np.eye(12)
    miss = found.log_evidence - stats.multivariate_normal(cov=covariance).logpdf(VALUES)
    assert abs(miss) < 3 * found.log_evidence_se < 1
    assert found.log_evidence_se >= np.std(found.learning.log_evidences, ddof=1) > 0
    assert found.converged and found.fit.passed and not found.warnings
    assert found.learning.miscalibration < 0.05 and not found.learning.corrected


def test_a_simulator_that_is_not_random_has_the_networks_error_taken_out(tmp_path):
    models = LINE.replace("sigma = 0.1", "sigma = 0.02")
    values = 0.5 + 0.8 * DOSES + 0.02 * np.random.default_rng(0).standard_normal(12)
    found = evidence_of(black_box(tmp_path, 'return p["a"] + p["b"] * c["x"]', models), values)
    covariance = 1 + np.outer(DOSES, DOSES) + 0.02**2 * np.eye(12)
    miss = found.log_evidence - stats.multivariate_normal(cov=covariance).logpdf(values)
    assert found.learning.corrected and found.converged
    assert abs(miss) < 3 * found.log_evidence_se < 0.2


def test_simulations_are_kept_for_the_next_round(line):
    campaign, before = line
    said = []
    after = evidence_of(campaign, checkpoints={"line": before.checkpoint}, progress=said.append)
    old, new = (section_of(model.checkpoint, "simulations")["signals"] for model in (before, after))
    np.testing.assert_array_equal(new[:, : old.shape[1]], old)
    assert after.learning.simulations > before.learning.simulations
    assert not any("learning" in message for message in said)


def test_a_changed_simulator_is_learnt_afresh_and_data_beyond_it_are_named(line, tmp_path):
    campaign = line[0].model_copy(update={"folder": tmp_path})
    write_simulator(tmp_path, 'return np.tanh(p["a"] + p["b"] * c["x"])')
    found = evidence_of(
        campaign, [*np.tanh(VALUES[:-1]), 7], checkpoints={"line": line[1].checkpoint}
    )
    assert np.abs(section_of(found.checkpoint, "simulations")["signals"]).max() <= 1
    assert "simulator has changed" in found.warnings[0]
    assert any("Outside what was simulated: observation 12 (x = 2)." in w for w in found.warnings)


def test_a_two_peaked_simulator_is_not_taken_for_a_normal_one(tmp_path):
    body = 'return p["a"] + rng.choice([-1, 1], len(c["x"])) + rng.normal(0, 0.1, len(c["x"]))'
    models = LINE.replace(', b = "normal(0, 1)"', "")
    rng = np.random.default_rng(0)
    values = 0.4 + rng.choice([-1, 1], 12) + rng.normal(0, 0.14, 12)

    def density(a):
        peaks = stats.norm([[a - 1], [a + 1]], np.hypot(0.1, 0.1)).pdf(values)
        return peaks.mean(axis=0).prod() * stats.norm.pdf(a)

    exact = np.log(integrate.quad(density, -4, 4, points=[0.4], epsabs=0)[0])
    assert evidence_of(black_box(tmp_path, body, models), values).log_evidence == pytest.approx(
        exact, abs=1
    )


def test_a_model_far_from_the_data_is_not_saved_or_sunk_by_stray_components(tmp_path):
    body = 'return p["a"] + 0.3 * rng.standard_normal(len(c["x"]))'
    models = LINE.replace(', b = "normal(0, 1)"', "")
    values = 1.2 * np.resize([1, -1], 12)
    exact = stats.multivariate_normal(cov=1 + (0.3**2 + 0.1**2) * np.eye(12)).logpdf(values)
    found = evidence_of(black_box(tmp_path, body, models), values)
    assert found.converged
    # A bound of 3 nats would be wrong. Twelve wells lie 3.8 standard deviations out, where each 1%
    # of error in the learnt variance costs 0.8 nats, and the 1,200 or so simulations near the
    # posterior can give a variance only to some 4%. So a sound learner would often miss that bound.
    assert abs(found.log_evidence - exact) < min(8, 3 * found.log_evidence_se)


def test_randomness_shared_by_a_calls_wells_withholds_the_verdict(tmp_path):
    head = HEAD.replace("refinements = 2", "refinements = 1").replace("600", "200")
    found = evidence_of(
        black_box(tmp_path, 'return p["a"] + p["b"] * c["x"] + rng.normal()', head=head)
    )
    assert not found.converged
    assert any("not independent" in warning for warning in found.warnings)


@pytest.mark.parametrize("case", ["bmp_single", "il2_pstat5"])
def test_a_reference_case_as_a_black_box_has_its_known_bayes_factor(shared, case):
    folder = shared / "cases" / case
    known = json.loads((folder / "expected.json").read_text("utf-8"))
    found = analyze(
        folder / "campaign.toml", folder / "observations.csv", engine="neural", sensitivity=False
    )
    expected = np.subtract(*(model["log_evidence"] for model in known.values()))
    assert found.log_bayes_factor(*known)[0] == pytest.approx(expected, abs=0.3)
    learnt = np.subtract(*(np.mean(found.models[name].learning.log_evidences) for name in known))
    assert learnt == pytest.approx(expected, abs=1)
    assert all(model.converged for model in found.models.values())
