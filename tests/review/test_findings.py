"""Variation, time courses and what bears on a verdict, from made-up draws."""

import csv
import html

import h5netcdf
import numpy as np
import pytest

from occamlab import export
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.data.tables import read_table
from occamlab.inference.results import Fit, Influence, Miss, ParameterSummary, Repair
from occamlab.results.figures import draw_figure, panels, response, time_courses
from occamlab.results.report_data import ReportData
from occamlab.review.plates import plate_residuals
from occamlab.review.report import folder_report
from occamlab.review.stored_analysis import read_report_data
from occamlab.rounds import actions, admission, refreshing
from occamlab.store import queries
from tests.review.samples import get
from tests.rig import analyze, cheap

VARIED = """
name = "one"
dose_error = 0
factors.L = { range = [1, 100], unit = "nM" }
noise = { kind = "lognormal", sigma = 0.02 }
variation.preset = "cells"
models.flat = { signal = "a", priors = { a = "loguniform(0.1, 100)" } }
models.rising = { signal = "b * L", priors = { b = "loguniform(0.01, 1)" } }
"""
TIMED = """
name = "one"
factors.L = { range = [1, 100], unit = "nM" }
time = { unit = "min", reads = [1, 2, 4] }
noise = { kind = "normal", sigma = 0.01 }
variation.effects = [{ on = "noise.gain", by = ["donor"], sd = 0.001 }]
models.flat = { signal = { up = "a", down = "a" }, priors = { a = "loguniform(0.1, 100)" } }

[models.decay]
signal = { up = "L * (1 - exp(-k * time))", down = "exp(-k * time)" }
priors = { k = "loguniform(0.01, 1)" }
"""
DOSES = np.geomspace(1, 100, 12)
SIZES = ("gain by day", "gain by plate", "potency by plate", "slope by plate", "smooth misfit")
SIZES += ("rows and columns", "outer ring", "gradient")
LINES = '[variation]\neffects = [\n  { on = "L", by = ["<b>"], sd = 0.1 },\n]'


def made_up(draws, model=None, **changes):
    """A stand-in for inference that gives these draws, and these fields to each model."""

    def stand_in(campaign, wells, **options):
        found = analyze(campaign, wells, **options)
        drawn = {name: (value,) * 4 for name, value in draws.items()}
        update = {"draws": {"a": (1.0, 1.1, 0.9, 1.0)} | drawn} | (model or {})
        models = {name: each.model_copy(update=update) for name, each in found.models.items()}
        return found.model_copy(update={"models": models, **changes})

    return cheap(analyze=stand_in)


def sizes(**large):
    return {f"sd.{name}": large.get(name.replace(" ", "_"), 1e-4) for name in SIZES}


def analysed(bench, text, wells, methods):
    with bench.store.writing() as db:
        admission.submit(db, parse_campaign(text), wells, "tester")
    refreshing.refresh(bench.store, "one", methods, lambda _: None)
    with bench.store.reading() as db:
        return read_report_data(db, queries.campaign_named(db, "one"))


def plate(name, values, day="monday"):
    return [
        Observation(doses={"L": L}, value=value, plate=name, well=f"C{i}", groups={"day": day})
        for i, (L, value) in enumerate(zip(DOSES, values, strict=True), start=1)
    ]


def tables(folder):
    return {
        path.stem: list(csv.DictReader(path.read_text("utf-8-sig").splitlines(keepends=True)))
        for path in folder.glob("*.csv")
    }


def test_wells_and_curves_meet_on_the_average_plate(rig):
    wells = plate("p", 0.2 * DOSES) + plate("q", 0.8 * DOSES, "tuesday")
    data = analysed(rig(), VARIED, wells, made_up({"b": 0.1} | sizes(gain_by_day=1)))
    fitted = data.fitted("rising")
    np.testing.assert_allclose(fitted.corrected, np.tile(0.4 * DOSES, 2), rtol=1e-3)
    curve = fitted.predict(wells[:12])
    np.testing.assert_allclose(curve.median, 0.4 * DOSES, rtol=1e-3)
    np.testing.assert_allclose(np.log(curve.high / curve.low), 2 * 1.96 * 0.02, rtol=0.06)


def test_a_plates_residuals_take_the_effects_from_every_plate_of_its_day(rig):
    bench, wells = rig(), plate("p", 0.1 * DOSES * np.exp(0.06)) + plate("q", 0.1 * DOSES)
    data = analysed(bench, VARIED, wells, made_up({"b": 0.1} | sizes(gain_by_day=1)))

    def residuals():
        with bench.store.reading() as db:
            return list(plate_residuals(db, "one:p", data).values())

    # The day's gain is the mean of the two plates', so each is 0.03 from it: 1.5 sigmas.
    assert residuals() == pytest.approx([1.5] * 12, abs=0.02)
    actions.exclude(bench.store, "one:p", [], "a slip", "tester")
    data = ReportData(data.campaign, data.analysis, bench.observations())
    assert residuals() == pytest.approx([1.5] * 12, abs=0.02)


def test_a_misfit_that_the_smooth_term_absorbed_stays_in_sight(rig):
    bend = 0.1 * np.linspace(-1, 1, 12)
    wells = plate("p", 0.1 * DOSES * np.exp(bend))
    data = analysed(rig(), VARIED, wells, made_up({"b": 0.1} | sizes(smooth_misfit=0.1)))
    np.testing.assert_allclose(data.fitted("rising").errors, bend / 0.02, atol=0.05)
    np.testing.assert_allclose(data.fitted("rising").corrected, [w.value for w in wells], 1e-3)


@pytest.mark.parametrize(
    ("p_value", "misfit", "passed", "shown"),
    [
        (0.5, None, True, "✓ passes"),
        (0.01, None, True, "? in doubt"),
        (1e-4, 0.03, True, "≈ small misfit"),
        (1e-4, None, False, "✗ fails"),
    ],
)
def test_a_fit_stored_without_its_status_is_shown_as_it_stands(
    rig, serve, p_value, misfit, passed, shown
):
    bench, fit = rig(), Fit(passed=passed, p_values={"trend": p_value}, misfit=misfit)
    analysed(bench, VARIED, plate("p", 0.1 * DOSES), made_up({"b": 0.1}, {"fit": fit}))
    page = get(serve(bench.folder), "/campaign", name="one").text
    assert shown in page
    assert ("✓ passes" in page) == (p_value == 0.5)
    export(bench.folder, bench.folder / "out")
    assert {row["status"] for row in tables(bench.folder / "out")["fit"]} == {shown[2:]}


def test_what_bears_on_a_verdict_reaches_the_page_the_report_and_the_export(rig, serve):
    miss = Miss(doses={"L": 30}, cell_line=None, wells=2, observed=4, predicted=3)
    size = ParameterSummary(prior="a prior", mean=0.3, sd=0.1, median=0.31, low=0.17, high=0.52)
    model = {
        "fit": Fit(passed=False, p_values={"trend": 1e-4}, misfit=0.12, misses=(miss,)),
        "variance": {"gain by day": 0.75, "well noise": 0.25},
        "parameters": {"sd.gain by day": size},
    }
    methods = made_up(
        {"b": 0.1, "sd.gain by day": 0.3, "draw": 1, "a/b": 2, "a_b": 3},
        model,
        warnings=(f"Add these lines:\n{LINES}",),
        influence=(Influence(left_out="the outer wells", wells=2, log_bayes_factor=np.log(7)),),
        repairs=(Repair(change="heavier tails", lines='[noise]\nkind = "t"', mends=("rising",)),),
    )
    bench = rig()
    analysed(bench, VARIED, plate("p", 0.1 * DOSES), methods)
    with bench.store.reading() as db:
        report = folder_report(db, "one").html()
    page = get(serve(bench.folder), "/campaign", name="one").text
    for shown in (page, report):
        assert "<b>" not in shown
        for expected in (
            f'<pre class="paste">{LINES}</pre>',
            '<pre class="paste">[noise]\nkind = "t"</pre>',
            "chosen after seeing the data",
            "by about 12% of the response range, most at L 30",
            "Ruled out, by a Bayes factor of at least 10: flat.",
            "the outer wells",
            "about 7<",
            "0.17 to 0.52",
            "Where the variance comes from",
        ):
            assert expected in html.unescape(shown)
    assert 'href="/amend?name=one"' in page
    assert "<em>cells</em> preset" in report
    assert "gain by day: on noise.gain, for each day" in report

    files = export(bench.folder, bench.folder / "out")
    found = tables(bench.folder / "out")
    assert [row["ruled_out"] for row in found["fit"]] == ["true", "false"]
    assert list(found["variance"][0].values())[1:] == [
        "gain by day",
        "0.75",
        "0.31",
        "0.17",
        "0.52",
    ]
    assert found["warnings"][0]["warning"].endswith(LINES)
    assert found["repairs"][0]["mends"] == "rising"
    assert float(found["influence"][0]["log_bayes_factor"]) == pytest.approx(np.log(7))
    with h5netcdf.File(files[-1]) as file:
        variables = file["posterior"].variables.values()
        draws = {v.attrs["long_name"]: v[0, 0] for v in variables if "long_name" in v.attrs}
        assert file["posterior"]["sd.gain by day"].shape == (1, 4)
    assert draws == {"a": 1, "b": 0.1, "sd.gain by day": 0.3, "draw": 1, "a/b": 2, "a_b": 3}


def test_time_courses_and_readouts_are_drawn_apart_and_exported(rig, serve):
    def true(readout, dose, time):
        return dose * (1 - np.exp(-0.5 * time)) if readout == "up" else np.exp(-0.5 * time)

    wells = [
        Observation(
            doses={"L": dose},
            value=true(readout, dose, time),
            plate="p",
            well=well,
            time=time,
            readout=readout,
            groups={"donor": "d7"},
        )
        for well, dose in (("A1", 2), ("A2", 20))
        for time in (1, 2, 4)
        for readout in ("up", "down")
    ]
    bench = rig()
    data = analysed(bench, TIMED, wells, made_up({"k": 0.5}))
    for readout in ("up", "down"):
        for axes, dose in zip(time_courses.time_courses(data, readout).axes, (2, 20), strict=True):
            times, medians = axes.lines[1].get_data()
            np.testing.assert_allclose(medians, true(readout, dose, times), rtol=1e-3)
            times, values = np.array(axes.collections[-2].get_offsets()).T
            np.testing.assert_allclose(values, true(readout, dose, np.array([1, 2, 4])), rtol=1e-3)
    for axes, readout in zip(response.dose_response(data).axes, ("up", "down"), strict=True):
        assert (axes.get_title(), axes.get_ylabel()) == ("at 4 min", panels.reading_label(readout))
        values = np.array(axes.collections[-2].get_offsets())[:, 1]
        np.testing.assert_allclose(values, [true(readout, dose, 4) for dose in (2, 20)], rtol=1e-3)
    unread = ReportData(data.campaign, data.analysis, [])
    assert draw_figure(unread, "time_course-1", "png").startswith(b"\x89PNG")

    site = serve(bench.folder)
    report = get(site, "/api/report", campaign="one").text
    for expected in ("Time courses of down", "Last reading of up", "12 readings from 1 plate"):
        assert expected in report
    assert get(site, "/well", plate="one:p", name="A2").text.count("<td>down</td>") == 3
    export(bench.folder, bench.folder / "out")
    again = read_table(bench.folder / "out" / "observations.csv", data.campaign)
    assert list(again) == bench.observations()
