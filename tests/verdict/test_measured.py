"""Judgement on real plates. benchmarks/measured.py runs every plate of the larger sets."""

import pytest

import occamlab
from occamlab.data.tables import load_table


def analyze(shared, name, plate=None):
    campaign = occamlab.load_campaign(shared / "measured" / name / "campaign.toml")
    wells = load_table(shared / "measured" / name / "observations.csv", campaign).observations
    if plate is not None:
        chosen = list(dict.fromkeys(well.plate for well in wells))[plate]
        wells = [well for well in wells if well.plate == chosen]
    return occamlab.analyze(campaign, wells, sensitivity=False)


@pytest.mark.parametrize("plate", range(0, 18, 3))
def test_a_plate_of_vehicle_shows_no_dose_response(shared, plate):
    findings = analyze(shared, "sham_doses", plate)
    assert (findings.verdict, findings.best_model) != ("decided", "effect")


def test_a_small_misfit_on_a_checkerboard_still_rules_a_model_out(shared):
    findings = analyze(shared, "checkerboards", 1)
    assert findings.verdict != "no_model_fits"
    assert "exclusive" in findings.ruled_out


def test_the_differences_between_runs_of_an_elisa_do_not_count_as_noise(shared):
    findings = analyze(shared, "dnase")
    model = findings.models[findings.best_model]
    # Separate fits give 0.010 within a run, and one pooled fit gives 0.025.
    assert model.parameters["noise.sigma"].median == pytest.approx(0.010, rel=0.3)
    assert model.variance["well noise"] < 0.5


def test_the_smooth_misfit_does_not_hide_a_steeper_curve(shared):
    findings = analyze(shared, "relaxin")
    assert (findings.verdict, findings.best_model) == ("decided", "fourpl")
