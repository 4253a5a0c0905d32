import json
import math
import re

import numpy as np
import pytest
from scipy import stats

import occamlab
from occamlab.inference.results import format_bayes_factor
from tests.campaigns import BINDING, LINES, campaign, single_site, wells

X = np.linspace(0, 2, 12)
Y = 0.4 + 0.35 * X + 0.3 * np.random.default_rng(0).standard_normal(12)


def line_evidence(intercept, slope):
    """Each argument is a normal prior's mean and standard deviation."""
    covariance = intercept[1] ** 2 + slope[1] ** 2 * np.outer(X, X) + 0.3**2 * np.eye(len(X))
    return stats.multivariate_normal(intercept[0] + slope[0] * X, covariance).logpdf(Y)


@pytest.fixture(scope="module")
def findings():
    return occamlab.analyze(campaign(LINES), wells("x", X, Y), seed=3)


def test_evidence_and_probabilities_match_the_closed_form(findings):
    exact = {"flat": line_evidence((0, 1), (0, 0)), "sloped": line_evidence((0, 1), (0, 1))}
    for name, model in findings.models.items():
        assert model.log_evidence == pytest.approx(exact[name], abs=0.02)
    odds = math.exp(exact["sloped"] - exact["flat"])
    assert findings.models["sloped"].probability == pytest.approx(odds / (1 + odds), abs=0.01)


def test_the_posterior_matches_the_closed_form(findings):
    precision = 1 + len(X) / 0.3**2
    posterior = stats.norm(Y.sum() / 0.3**2 / precision, precision**-0.5)
    a = findings.models["flat"].parameters["a"]
    expected = [posterior.mean(), posterior.std(), *posterior.interval(0.95)]
    assert [a.mean, a.sd, a.low, a.high] == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(("change", "width"), [("narrower", 0.5), ("wider", 2)])
def test_evidence_under_other_priors_matches_the_closed_form(findings, change, width):
    model = findings.models["sloped"]
    priors = [(p.median * (1 - width), width) for p in model.parameters.values()]
    assert model.log_evidence_by_prior[change] == pytest.approx(line_evidence(*priors), abs=0.1)


def test_the_same_seed_gives_the_same_result_and_another_does_not(findings):
    again, other = (occamlab.analyze(campaign(LINES), wells("x", X, Y), seed=s) for s in (3, 4))
    assert again == findings
    assert other.models["flat"].log_evidence != findings.models["flat"].log_evidence


def test_prior_weights_move_probabilities_and_not_evidence(findings):
    weighted = campaign(LINES.replace('signal = "a"', 'signal = "a"\nprior_weight = 5'))
    models = occamlab.analyze(weighted, wells("x", X, Y), seed=3, sensitivity=False).models
    flat, sloped = findings.models["flat"].probability, findings.models["sloped"].probability
    assert models["flat"].log_evidence == findings.models["flat"].log_evidence
    assert models["flat"].probability == pytest.approx(5 * flat / (5 * flat + sloped))


def test_a_model_with_nothing_unknown_has_its_likelihood_as_evidence():
    fixed = campaign(LINES.replace('{ a = "normal(0, 1)" }', "{ a = 0.7 }"))
    model = occamlab.analyze(fixed, wells("x", X, Y)).models["flat"]
    assert model.log_evidence == pytest.approx(stats.norm(0.7, 0.3).logpdf(Y).sum())
    assert len(occamlab.propose(fixed, wells("x", X, Y), wells=3).conditions) == 3


def test_effects_alone_are_integrated_where_nothing_else_is_unknown():
    rules = campaign(
        'name = "fixed"\nfactors.x.range = [0, 2]\nmodels.m.signal = "0.4 + 0.35 * x"\n'
        'noise = { kind = "lognormal", sigma = 0.3 }\n'
        'variation.effects = [{ on = "noise.gain", by = ["day"], sd = 0.1 }]'
    )
    logs, plates = np.log(np.abs(Y)), np.arange(12) // 6
    data = [
        w for p in (0, 1) for w in wells("x", X[plates == p], abs(Y)[plates == p], plate=f"{p}")
    ]
    covariance = 0.3**2 * np.eye(12) + 0.1**2 * (plates[:, None] == plates)
    exact = stats.multivariate_normal(np.log(0.4 + 0.35 * X), covariance).logpdf(logs) - logs.sum()
    model = occamlab.analyze(rules, data).models["m"]
    assert model.converged and model.log_evidence == pytest.approx(exact, abs=1e-4)


def test_each_models_result_lists_its_attempts(findings):
    first, *_, last = findings.summary()["models"]["sloped"]["attempts"]
    assert first["method"].endswith("from the priors") and last["method"].endswith("from the draws")
    assert 0 < last["effective_size"] <= last["evaluations"] and last["pareto_k"] < 0.7
    assert last["estimate"] == pytest.approx(line_evidence((0, 1), (0, 1)), abs=0.03)


def test_an_enormous_bayes_factor_stays_finite_in_json_and_in_words():
    findings = occamlab.analyze(campaign(LINES, 'kind = "normal", sigma = 0.002'), wells("x", X, X))
    assert findings.log_bayes_factor("sloped", "flat")[0] > 1e5
    assert not re.search(r"\binf\b", json.dumps(findings.summary(), allow_nan=False).lower())
    assert findings.verdict == "decided"


@pytest.mark.parametrize(
    ("log10", "text"),
    [
        (0, "1"),
        (1.5, "31.6"),
        (-2, "0.01"),
        (2.99999, "1.00e+3"),
        (5000.5, "3.16e+5000"),
        (-400, "1.00e-400"),
    ],
)
def test_bayes_factors_print_at_any_size(log10, text):
    assert format_bayes_factor(log10 * math.log(10)) == text


def test_a_model_that_cannot_give_a_reading_is_an_error_naming_the_well():
    no_background = campaign(BINDING, 'kind = "lognormal", sigma = 0.1')
    data = wells("L", [1, 0], [0.5, 0.01], cell_line="full")
    with pytest.raises(occamlab.OccamlabError, match=r"observation 2 \(L = 0, full\).*background"):
        occamlab.analyze(no_background, data)


def test_observations_built_by_a_program_are_checked():
    data = wells("L", [1], [-0.5], cell_line="typo")
    with pytest.raises(occamlab.OccamlabError, match=r"(?s)cell line must be one of.*above zero"):
        occamlab.analyze(campaign(BINDING), data)


@pytest.mark.parametrize(
    ("doses", "constant", "expected"),
    [
        (np.logspace(-3, 1, 24), 130, "Pressing on the prior's bound: K (high end"),
        ([0] * 6, 1, "Not identified"),
    ],
)
def test_a_parameter_at_its_bound_or_not_identified_is_pointed_out(doses, constant, expected):
    data = wells("L", doses, single_site(doses, constant), cell_line="full")
    warnings = (
        occamlab.analyze(campaign(BINDING), data, sensitivity=False).models["single"].warnings
    )
    assert any(expected in warning for warning in warnings)


def test_a_verdict_that_narrower_priors_would_undo_is_pointed_out():
    vague = campaign(LINES.replace('b = "normal(0, 1)"', 'b = "normal(0, 2)"'))
    findings = occamlab.analyze(vague, wells("x", X, 0.5 + 0 * X))
    assert findings.verdict == "decided"
    assert "with narrower ones" in findings.warnings[0]


CASES = ["misra1", "enzyme_inhibition", "il2_pstat5", "bmp_single", "bmp_pair"]
CASES += ["bmp_varying", "vinclozolin"]
TIME_COURSES = ["laccase", "laccase_wells", "adaptation"]


def test_every_reference_case_that_a_campaign_file_can_state_is_tested(shared):
    for known in (shared / "cases").glob("*/expected.json"):
        if known.parent.name not in CASES + TIME_COURSES:
            with pytest.raises(occamlab.OccamlabError, match=r"models\.\w+\.(by|optional)"):
                occamlab.load_campaign(known.with_name("campaign.toml"))


@pytest.mark.parametrize("case", CASES + TIME_COURSES)
def test_reference_cases_match_their_known_evidence(shared, case):
    folder = shared / "cases" / case
    findings = occamlab.analyze(
        folder / "campaign.toml", folder / "observations.csv", sensitivity=False
    )
    for name, known in json.loads((folder / "expected.json").read_text("utf-8")).items():
        tolerance = (0.05 if known["parameters"] < 8 else 0.3) + 2 * known["se"]
        tolerance = 0.2 if case in TIME_COURSES else tolerance
        assert findings.models[name].log_evidence == pytest.approx(
            known["log_evidence"], abs=tolerance
        )
        assert findings.models[name].converged
