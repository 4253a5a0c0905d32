import json
import os

import numpy as np
import psutil
import pytest
from scipy import stats

import occamlab as api
from occamlab.campaign.campaign_file import load_campaign
from occamlab.study import campaigns
from occamlab.study.api import plan_study
from occamlab.study.plan import RunKey


def test_the_command_reports_in_tables_json_and_figures_and_resumes(occamlab, lines, recorded):
    folder = lines.parent / "study"
    command = ("study", lines, "--dir", folder, "--runs", 2, "--fix", "b=2")
    found = json.loads(occamlab(*command, "--json").stdout)
    assert len(found["arms"]) == 6 and all(arm["runs"] == 2 for arm in found["arms"])
    assert all(
        arm["right"]["count"] == 2
        for arm in found["arms"]
        if arm["policy"] == "information" and arm["truth"] == "sloped"
    )
    assert found == json.loads((folder / "summary.json").read_text("utf-8"))
    assert "sloped is true" in (folder / "trend.svg").read_text("utf-8")
    assert (folder / "final.png").read_bytes().startswith(b"\x89PNG")

    whole = recorded(folder)
    text = (folder / "runs.jsonl").read_bytes()
    (folder / "runs.jsonl").write_bytes(text[:-40])
    again = occamlab(*command)
    assert again.stderr.count(" of 12 runs") == 1 and recorded(folder) == whole
    assert "If flat is true" in again.stdout and "Decided wrongly" in again.stdout

    refused = occamlab(*command, "--wells", 5)
    assert refused.code == 2 and "began with another design" in refused.stderr


def test_policies_meet_the_same_truth_and_noise_and_the_evidence_is_right(lines, monkeypatch):
    seen, real = {}, campaigns.steps.update

    def spy(campaign, wells, **options):
        seen[campaign.design.policy, number] = np.array([(w.doses["x"], w.value) for w in wells])
        return real(campaign, wells, **options)

    monkeypatch.setattr(campaigns.steps, "update", spy)
    plan = plan_study(load_campaign(lines), None, None, fixed={"b": 2}, stop_at_verdict=False)
    for policy, number in [("random", 1), ("equidistant", 0), ("random", 0)]:
        cell = RunKey(truth="sloped", policy=policy, number=number)
        run = campaigns.simulate_campaign(plan, cell, lines.parent)
    rest = {key: wells @ [-2, 1] for key, wells in seen.items()}
    np.testing.assert_allclose(rest["random", 0], rest["equidistant", 0])
    assert not np.allclose(rest["random", 0], rest["random", 1])

    doses, values = seen["random", 0].T
    flat = 1 + 0.3**2 * np.eye(8)
    logs = [
        stats.multivariate_normal(cov=c).logpdf(values)
        for c in (flat + np.outer(doses, doses), flat)
    ]
    assert run.rounds[-1].log_bayes_factor == pytest.approx(logs[0] - logs[1], abs=0.05)
    assert run.rounds[-1].doses == {"x": pytest.approx(doses.sum())}
    odds = np.exp(run.rounds[run.stopped_at - 1].log_bayes_factor)
    assert run.truth_probability == pytest.approx(odds / (1 + odds))
    assert run.best_probability == pytest.approx(max(odds, 1) / (1 + odds))
    assert run.parameters["b"] == 2


def test_a_rough_study_agrees_with_a_careful_one_and_is_kept_apart(lines):
    options = {"policies": ["random"], "truths": ["flat"], "runs": 1, "processes": 1}
    careful, rough = (
        api.run_study(lines, lines.parent / str(rough), rough=rough, **options).arms[0].rounds[-1]
        for rough in (False, True)
    )
    assert 0 < abs(rough.log_bayes_factor.median - careful.log_bayes_factor.median) < 0.4
    with pytest.raises(api.OccamlabError, match="began with another rough"):
        api.run_study(lines, lines.parent / "False", rough=True, **options)


def test_a_lab_adds_its_wells_and_failed_runs_are_counted(lines):
    lines.write_text(lines.read_text("utf-8").replace("a + b * x", "sqrt(a) + b * x"), "utf-8")
    (lab := lines.with_name("lab.toml")).write_text("stocks.x.concentration = 20", "utf-8")
    options = {"policies": ["random"], "runs": 2, "fixed": {"a": -1}, "rounds": 1, "lab": lab}
    flat, sloped = api.run_study(lines, lines.parent / "study", processes=1, **options).arms
    assert (sloped.runs, sloped.failed, sloped.right.share) == (2, 2, 0)
    assert all("sloped, gives no finite reading at a = -1" in error for error in sloped.errors)
    assert (flat.failed, flat.wells_to_decision.median) == (0, 16)


def test_a_folder_in_the_released_format_resumes(lines):
    folder = lines.parent / "study"
    folder.mkdir()
    plan = {"campaign": lines.read_text("utf-8"), "code": {}, "seed": 0, "engine": "exact"}
    plan |= {
        "design": {"wells": 4},
        "rounds": 2,
        "plate": {},
        "fixed": {},
        "stop_at_verdict": False,
    }
    (folder / "plan.json").write_text(json.dumps(plan), "utf-8")
    (folder / "runs.jsonl").write_text(
        '{"cell":{"truth":"flat","policy":"random","number":0},"verdict":"decided","winner":"flat",'
        '"stopped_at":1,"rounds":[{"wells":4,"doses":{"x":3.0},"log_bayes_factor":77.0,'
        '"log_tail_ratio":null}],"error":null}\n',
        "utf-8",
    )
    found = api.run_study(lines, folder, runs=1, policies=["random"], processes=1)
    assert [arm.failed for arm in found.arms] == [0, 0]
    assert found.arms[0].rounds[-1].log_bayes_factor.median == 77
    assert [band.runs for band in found.calibration["random"]] == [1]


def test_a_process_that_is_killed_costs_no_run(lines):
    def kill_workers(message):
        for child in psutil.Process(os.getpid()).children() if message.startswith("1 of") else ():
            if "LokyProcess" in " ".join(child.cmdline()):
                child.kill()

    options = {"policies": ["random"], "runs": 2, "progress": kill_workers}
    arms = api.run_study(lines, lines.parent / "study", processes=2, **options).arms
    assert [(arm.runs, arm.failed) for arm in arms] == [(2, 0), (2, 0)]


def test_no_run_begins_after_the_time_is_up(lines):
    found = api.run_study(lines, lines.parent / "study", minutes=0)
    assert (found.arms, found.unfinished) == ((), 120)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--truth", "slopd"], "did you mean sloped"),
        (["--policy", "best"], "there is no 'best'"),
        (["--fix", "sigma"], "write NAME=VALUE"),
        (["--fix", "q=1"], "there is no 'q'"),
        (["--fix", "a=nan"], "finite"),
        (["--runs", 0], "runs: must be 1 or more"),
        (["--rounds", 0], "rounds"),
    ],
)
def test_a_mistake_exits_with_2_before_anything_is_written(occamlab, lines, options, cause):
    result = occamlab("study", lines, "--dir", lines.parent / "study", *options)
    assert result.code == 2 and cause in result.stderr
    assert not (lines.parent / "study").exists()
