"""Results as a scientist uses them from Python: frames, ArviZ data, figures and notebooks."""

import pickle
import subprocess
import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import occamlab
from occamlab import extras
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.cli.tables import evidence_table
from occamlab.cli.terminal import console
from occamlab.data.tables import load_table
from tests.campaigns import LINES

X = np.linspace(0, 2, 12)
WELLS = pd.DataFrame({"x": X, "value": 0.2 + X + 0.3 * np.random.default_rng(0).normal(size=12)})
MARKUP = "<script>alert(1)</script>"
COURSE = """
name = "course"
factors.L.range = [0.1, 10]
noise = { kind = "normal", sigma = 0.1 }
time = { unit = "min", reads = [1, 2] }
models.internalisation = { signal = "k * L * time", priors.k = "normal(1, 1)" }
models.flat = { signal = "k * L", priors.k = "normal(1, 1)" }
"""


@pytest.fixture(scope="module")
def findings():
    return occamlab.analyze(parse_campaign(LINES), WELLS, sensitivity=False)


def exact_posterior():
    """The mean and the covariance of the sloped line's a and b, by conjugacy."""
    design = np.column_stack([np.ones(12), X])
    covariance = np.linalg.inv(np.eye(2) + design.T @ design / 0.3**2)
    return covariance @ design.T @ WELLS["value"].to_numpy() / 0.3**2, covariance


def test_the_evidence_is_a_frame_of_numbers_and_flags(findings):
    frame = findings.to_frame().set_index("model")
    assert frame.loc["sloped", "log_evidence"] == findings.models["sloped"].log_evidence
    assert frame["probability"].sum() == pytest.approx(1)
    assert frame.index[frame["ruled_out"]].tolist() == ["flat"]
    assert frame.loc["sloped", "fit"] == "passes"
    assert findings.to_frame("fit")["ruled_out"].tolist() == [True, False]


def test_draws_and_residuals_agree_with_the_closed_form(findings):
    mean, covariance = exact_posterior()
    draws = findings.to_frame("draws").query("model == 'sloped'").groupby("parameter")["value"]
    assert draws.mean().to_numpy() == pytest.approx(mean, abs=0.03)
    assert draws.std().to_numpy() == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.15)
    residuals = findings.to_frame("residuals").query("model == 'sloped'")
    line = mean[0] + mean[1] * X
    assert residuals["predicted"].to_numpy() == pytest.approx(line, abs=0.04)
    assert residuals["residual"].to_numpy() == pytest.approx(
        (WELLS["value"] - line) / 0.3, abs=0.15
    )
    pd.testing.assert_frame_equal(findings.to_frame("observations"), WELLS)


def test_arviz_gets_the_best_models_posterior(findings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next release on import.
        posterior = findings.to_arviz().posterior
    assert posterior["b"].dims == ("chain", "draw")
    assert float(posterior["b"].mean()) == pytest.approx(exact_posterior()[0][1], abs=0.03)
    assert list(findings.to_arviz("flat").posterior.data_vars) == ["a"]


def test_a_figure_holds_the_wells_and_shows_itself_without_pyplot(findings):
    figure = pickle.loads(pickle.dumps(findings)).figure()
    assert isinstance(figure, Figure)
    heights = [points.get_offsets()[:, 1] for points in figure.axes[0].collections]
    assert any(
        len(values) == 12 and np.allclose(values, WELLS["value"], atol=0.01) for values in heights
    )
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
    assert findings.figures["posterior-2"] == "Parameters of sloped"


def test_an_inhibitor_is_drawn_at_the_substrate_that_its_wells_have():
    campaign = parse_campaign(
        'name = "enzyme"\nnoise = { kind = "normal", sigma = 0.1 }\n'
        'factors = { S = { range = [1, 100], unit = "uM" }, I.range = [0.1, 10] }\n'
        'models.inhibited.signal = "S / (1 + I)"\nmodels.free.signal = "S"'
    )
    doses = {"S": [1, 100, 20, 20, 20], "I": [0, 0, 0, 1, 3]}
    wells = pd.DataFrame(doses | {"value": [1, 100, 20, 10, 5]})
    by_substrate, by_inhibitor = occamlab.analyze(campaign, wells).figure("response").axes
    assert (by_substrate.get_title(), by_inhibitor.get_title()) == ("", "S 20 uM")
    assert list(by_inhibitor.collections[-2].get_offsets()[:, 1]) == pytest.approx([20, 10, 5])
    assert by_inhibitor.lines[0].get_ydata()[-1] == pytest.approx(20 / 11)


@pytest.mark.parametrize("method", ["to_frame", "to_arviz", "figure"])
def test_an_unknown_name_is_refused_with_the_choices(findings, method):
    with pytest.raises(occamlab.OccamlabError, match=r"'slopes'; choose from \w+, "):
        getattr(findings, method)("slopes")


@pytest.mark.parametrize(("method", "extra"), [("to_frame", "pandas"), ("to_arviz", "arviz")])
def test_a_missing_library_names_its_extra(findings, monkeypatch, method, extra):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    with pytest.raises(occamlab.OccamlabError, match=rf"occamlab\[{extra}\]"):
        getattr(findings, method)()


def test_the_results_import_neither_pandas_nor_arviz():
    code = (
        "import sys; from occamlab import Design, Findings, Simulation, analyze;"
        "assert not {'pandas', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_findings_are_shown_briefly_and_users_text_stays_text(findings):
    models = {MARKUP: findings.models["flat"], "sloped": findings.models["sloped"]}
    odd = findings.model_copy(update={"name": MARKUP, "models": models, "warnings": (MARKUP,)})
    html = odd._repr_html_()
    assert "<script" not in html
    assert html.count("&lt;script&gt;") >= 3
    assert "Verdict: decided." in html
    assert str(findings) == repr(findings)
    assert len(repr(findings)) < 200
    assert len(repr(findings.models)) < 3000


def test_findings_from_json_are_equal_and_keep_the_tables_that_need_no_wells(findings):
    again = occamlab.Findings.model_validate_json(findings.model_dump_json())
    assert again == findings
    pd.testing.assert_frame_equal(again.to_frame("parameters"), findings.to_frame("parameters"))
    with pytest.raises(occamlab.OccamlabError, match="call `analyze` again"):
        again.figure()


def test_a_design_is_filled_in_as_a_frame_and_analysed():
    campaign = parse_campaign(COURSE)
    design = occamlab.propose(campaign, wells=13, policy="equidistant")
    frame = design.to_frame()
    assert list(frame) == ["L", "time", "value"]
    assert frame["L"].tolist() == [
        condition.doses["L"] for condition in design.conditions for _ in (1, 2)
    ]
    assert frame["value"].isna().all()
    assert "24 of 26 rows" in design._repr_html_()
    assert occamlab.Design.model_validate_json(design.model_dump_json()) == design

    frame.loc[:, "value"] = frame["L"] * frame["time"]
    found = occamlab.analyze(campaign, frame, sensitivity=False)
    assert found.best_model == "internalisation"
    terminal = console()
    terminal.width = 80
    with terminal.capture() as shown:
        terminal.print(evidence_table(found))
    assert "Evidence from 26 readings" in shown.get()
    assert " internalisation " in shown.get()


def test_a_simulation_is_a_frame():
    options = {"model": "internalisation", "parameters": {"k": 3}, "doses": {"L": [2]}}
    frame = occamlab.simulate(parse_campaign(COURSE), **options).to_frame()
    assert frame["signal"].tolist() == pytest.approx([6, 12])


@pytest.mark.parametrize(
    "recast",
    [
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype({"L": "string", "time": "float32"}),
        lambda frame: frame.convert_dtypes().set_index(["L", "time"]),
        lambda frame: frame.assign(value=frame["value"].map(str).map(Decimal)),
        lambda frame: frame.assign(time=pd.to_timedelta(60 * frame["time"], unit="s")),
        lambda frame: frame.pivot(index="L", columns="time"),
        lambda frame: frame.pivot(index="L", columns="time", values="value"),
    ],
)
def test_a_frame_means_the_same_in_any_type_or_shape(recast):
    rows = [(1, 5, 1.234), (1, 10, 2.345), (3, 5, 3.456)]
    frame = recast(pd.DataFrame(rows, columns=["L", "time", "value"]))
    wells = load_table(frame, parse_campaign(COURSE)).observations
    assert [(well.doses["L"], well.time, well.value) for well in wells] == rows


def test_pivoted_times_do_not_pass_for_replicates():
    frame = pd.DataFrame({"x": [1, 1, 2, 2], "time": [5, 10, 5, 10], "value": [1, 2, 3, 4]})
    with pytest.raises(occamlab.OccamlabError, match="time"):
        load_table(frame.pivot(index="x", columns="time"), parse_campaign(LINES))


def test_a_campaigns_report_and_a_study_are_frames(tmp_path):
    campaign, lab = parse_campaign(LINES), tmp_path / "lab.toml"
    lab.write_text(
        'stocks.x.concentration = 100\n[simulation]\ntruth = "sloped"\nnoise = "normal"\n'
        "sigma = 0.3\nparameters.sloped = { a = 0, b = 2 }\n"
    )
    report = occamlab.run(campaign, lab, tmp_path / "record")
    last = report.to_frame().groupby("model").last()
    assert last.loc["sloped", "log_evidence"] == report.models["sloped"].log_evidence
    assert "Verdict: decided." in report._repr_html_()

    options = {"truths": ["sloped"], "policies": ["random"], "fixed": {"b": 2}, "processes": 1}
    study = occamlab.run_study(campaign, tmp_path / "study", runs=1, rounds=1, **options)
    assert study.to_frame()[["truth", "share_right"]].to_numpy().tolist() == [["sloped", 1]]
    assert "<td>random</td>" in study._repr_html_()
