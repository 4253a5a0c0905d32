"""What an analysis says beside its verdict, on data whose flaws are known."""

import tomllib

import numpy as np
import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.inference.refit import Reweighting

HEAD = """
name = "binding"
factors.L.range = [1e-3, 1e3]
noise = {{ kind = "normal", sigma = {sigma} }}
"""
MODELS = """
[models.hill]
signal = "top * L ** n / (half ** n + L ** n)"
priors = { top = "uniform(0.5, 2)", half = "loguniform(0.01, 100)", n = "uniform(0.5, 4)" }

[models.one_site]
signal = "top * L / (half + L)"
priors = { top = "uniform(0.5, 2)", half = "loguniform(0.01, 100)" }
"""
ONE_SITE = MODELS[MODELS.index("[models.one_site]") :]
FREE = '"loguniform(0.005, 0.5)"'
DOSES = np.repeat(np.logspace(-2, 2, 9), 2)


def plate(name="p", n=1.0, half=1.0, sigma=0.05, doses=DOSES, seed=0, shift=0, placed=False):
    rng = np.random.default_rng([seed, *name.encode()])
    values = doses**n / (half**n + doses**n) + sigma * rng.standard_normal(len(doses)) + shift
    wells = [f"{'ABCDEFGH'[i % 8]}{i // 8 + 2}" if placed else None for i in range(len(doses))]
    return [
        Observation(doses={"L": dose}, value=value, plate=name, well=well)
        for dose, value, well in zip(doses, values, wells, strict=True)
    ]


def analyze(wells, models=MODELS, sigma=0.05, more="", **options):
    return occamlab.analyze(
        parse_campaign(HEAD.format(sigma=sigma) + more + models), wells, **options
    )


def saying(findings, words):
    return [warning for warning in findings.warnings if words in warning]


@pytest.mark.parametrize(("index", "size"), [(8, 1.0), (17, 4.0), (0, -2.0)])
def test_one_wild_well_neither_rejects_the_true_model_nor_picks_its_rival(index, size):
    findings = analyze(plate(shift=size * (np.arange(18) == index)), sensitivity=False)
    assert findings.models["one_site"].fit.passed
    assert (findings.verdict, findings.best_model) != ("decided", "hill")
    assert saying(findings, f"leave out the wild well observation {index + 1} ")


def test_replicates_that_miss_together_are_a_misfit_and_no_wild_wells():
    findings = analyze(plate(shift=0.8 * (DOSES == 1)), sensitivity=False)
    assert findings.verdict == "no_model_fits"
    assert "most at L 1." in findings.reason


@pytest.mark.parametrize(("n", "status"), [(1.12, "small misfit"), (2.5, "fails")])
def test_under_a_preset_a_misfit_must_be_large_as_well_as_significant(n, status):
    wells = [
        w for name in "ab" for w in plate(name, n, sigma=0.005 * n**2, doses=np.repeat(DOSES, 2))
    ]
    preset = 'variation.preset = "biochemical"\n'
    findings = analyze(wells, ONE_SITE, FREE, preset, sensitivity=False)
    model, doses = findings.models["one_site"], np.unique(DOSES)
    fit, curve = model.fit, doses / (model.parameters["half"].median + doses)
    truth = doses**n / (1 + doses**n)
    misses = truth - curve * model.parameters["top"].median
    assert fit.status == status
    assert fit.misfit == pytest.approx(np.sqrt((misses**2).mean()), rel=0.6)
    assert bool(saying(findings, "within the tolerance")) == (status == "small misfit")
    assert (findings.verdict == "no_model_fits") == (status == "fails")


def test_a_campaign_sets_its_own_tolerance():
    wells = plate(n=1.5, sigma=0.005, doses=np.repeat(DOSES, 2))
    verdicts = [
        analyze(
            wells, ONE_SITE, FREE, f"stopping.misfit_tolerance = {tolerance}\n", sensitivity=False
        )
        for tolerance in (0.005, 0.2)
    ]
    assert [found.verdict for found in verdicts] == ["no_model_fits", "running"]


def test_plates_that_differ_in_potency_earn_one_warning_and_a_repair_that_works():
    wells = [
        w for name, half in zip("abc", (0.4, 1, 2.5), strict=True) for w in plate(name, half=half)
    ]
    findings = analyze(wells, ONE_SITE)
    [warning] = saying(findings, "call for variation")
    assert "potency of L" in warning and 'preset = "cells"' in warning
    assert findings.verdict == "no_model_fits"
    repair = next(repair for repair in findings.repairs if repair.mends)
    assert "by plate" in repair.change and saying(findings, "chosen after seeing the data")
    mended = analyze(wells, f"{ONE_SITE}\n{repair.lines}", sensitivity=False)
    assert mended.models["one_site"].fit.status == "passes"
    shares = mended.models["one_site"].variance
    assert sum(shares.values()) == pytest.approx(1) and next(iter(shares)) != "well noise"


def test_a_pattern_by_position_is_pointed_out_and_a_sound_plate_is_not():
    doses = np.random.default_rng(0).permutation(np.repeat(DOSES, 3))[:48]
    edge = np.isin(np.arange(48) % 8, (0, 7))
    sound, uneven = (
        analyze(
            plate(doses=doses, placed=True, shift=size * edge * doses / (1 + doses)), ONE_SITE, FREE
        )
        for size in (0, -0.3)
    )
    assert not sound.warnings
    assert saying(uneven, "pattern by position")


@pytest.mark.parametrize(
    ("models", "wells", "change", "key"),
    [
        (ONE_SITE.replace('"uniform(0.5, 2)"', "0.6"), plate(), "top inferred", "models"),
        (ONE_SITE, plate(half=0.001, doses=DOSES / 1000), "half given more room", "models"),
        (ONE_SITE, plate("a") + plate("b") + plate("c", n=-1), "plate c left out", None),
    ],
)
def test_the_repair_that_mends_a_fault_is_found(models, wells, change, key):
    findings = analyze(wells, models)
    mending = {repair.change: repair.lines for repair in findings.repairs if repair.mends}
    assert change in mending
    assert key is None or key in tomllib.loads(mending[change])


def test_a_wrong_mechanism_is_not_mended():
    findings = analyze(plate(n=4, sigma=0.01), ONE_SITE, 0.01)
    assert findings.repairs and saying(findings, "No simple repair")


def test_a_verdict_that_hangs_on_one_plate_says_so():
    flat = np.repeat([0.01, 100.0], 4)
    wells = plate("a", 2, doses=flat) + plate("b", 2, doses=flat) + plate("steep", 2)
    findings = analyze(wells)
    assert (findings.verdict, findings.best_model) == ("decided", "hill")
    [warning] = saying(findings, "hangs on")
    assert "plate steep" in warning
    alone = analyze(wells[:16], sensitivity=False).log_bayes_factor("hill", "one_site")[0]
    assert findings.influence[0].log_bayes_factor == pytest.approx(alone, abs=0.3)


def test_among_many_plates_one_is_left_out_without_a_new_fit_unless_it_matters():
    campaign = parse_campaign(HEAD.format(sigma=0.05) + MODELS)
    alike = [well for name in "abcdefgh" for well in plate(name, n=1.1)]
    models = analyze(alike, sensitivity=False).models
    found = Reweighting(campaign, alike, models)(alike[18:])
    for name, fresh in analyze(alike[18:], sensitivity=False).models.items():
        assert found[name].log_evidence == pytest.approx(fresh.log_evidence, abs=0.15)
    # Only the first plate has doses that show the curve's shape.
    flat = [well for name in "abcdefgh" for well in plate(name, doses=np.full(18, 1e3))]
    wells = plate("z", n=2) + flat
    assert Reweighting(campaign, wells, analyze(wells, sensitivity=False).models)(flat) is None


def test_a_verdict_that_hangs_on_the_outer_wells_says_so():
    outer = np.isin(np.arange(32) % 8, (0, 7))
    doses = np.where(outer, np.resize([0.3, 3], 32), np.resize([0.01, 0.01, 100], 32))
    findings = analyze(plate(n=2.5, doses=doses, placed=True))
    assert findings.verdict == "decided"
    assert saying(findings, "hangs on the outer wells")


def test_a_sensitivity_run_that_fails_is_reported(monkeypatch):
    monkeypatch.setattr("occamlab.inference.prior_sensitivity._MAX_ERROR", 0)
    monkeypatch.setattr("occamlab.inference.prior_sensitivity._MIN_EFFECTIVE_DRAWS", np.inf)
    findings = analyze(plate(n=3))
    assert saying(findings, "under narrower and wider priors could not be found")
