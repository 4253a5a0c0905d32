"""Amending and correcting from the command line, on the real engine."""

import csv
import io
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import occamlab as api
from tests.rig import Rig, campaign_text
from tests.rounds.by_hand import LAB, TURNED, to_the_read, whole_export

# Models that are linear in a normal prior, so that their evidence is known exactly.
LINEAR = """
name = "lines"
factors.L = { range = [0.1, 1], unit = "uM" }
noise = { kind = "normal", sigma = 0.3 }
dose_error = 0
design = { wells = 3, policy = "equidistant" }
budget.rounds = 1
stopping.threshold = 1e30
models.square = { signal = "b * L ** 2", priors.b = "normal(1, 0.5)" }
models.flat = { signal = "b", priors.b = "normal(1, 0.5)" }
"""
SIMULATED = """
stocks.L = { concentration = 20, unit = "uM" }
plate = { blanks = 1, references = 1, replicates = 1 }
simulation = { truth = "square", noise = "normal", sigma = 0.3, parameters.square.b = 1.2 }
"""
POWERS = {"line": 1, "flat": 0}


def exact_log_evidence(wells, model):
    x = np.array([float(well["L"]) for well in wells]) ** POWERS[model]
    spread = 0.3**2 * np.eye(len(x)) + 0.5**2 * np.outer(x, x)
    return multivariate_normal(x, spread).logpdf([float(well["value"]) for well in wells])


def table(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_an_amended_campaign_resumes_and_its_later_plates_are_weighed_alone(occamlab, tmp_path):
    file, lab, folder = tmp_path / "campaign.toml", tmp_path / "lab.toml", ("--dir", tmp_path / "d")
    file.write_text(LINEAR, encoding="utf-8")
    lab.write_text(SIMULATED, encoding="utf-8")
    run = ("run", file, "--lab", lab, *folder, "--json")
    assert json.loads(occamlab(*run).stdout)["verdict"] == "budget_spent"

    amended = LINEAR.replace("square", "line").replace(" ** 2", "").replace("s = 1", "s = 2")
    file.write_text(amended, encoding="utf-8")
    assert "`amend` the campaign to this file" in occamlab(*run).stderr
    assert "the model line is added" in occamlab("amend", file, *folder, "--dry-run").stdout
    made = json.loads(occamlab("amend", file, *folder, "--reason", "<b>=x", "--json").stdout)
    assert (made["state"], made["text_version"], list(made["models"])) == ("active", 2, [*POWERS])
    assert "nothing is changed" in occamlab("amend", file, *folder).stdout

    report = json.loads(occamlab(*run).stdout)
    assert (len(report["rounds"]), report["truth"]) == (2, "square")
    api.export(folder[1], tmp_path / "out")
    wells = table(tmp_path / "out" / "observations.csv")
    later = {}
    for model in POWERS:
        earlier = [well for well in wells if well["round"] == "1"]
        later[model] = exact_log_evidence(wells, model) - exact_log_evidence(earlier, model)
        assert report["later"]["log_evidence"][model] == pytest.approx(later[model], abs=0.05)
    last = table(tmp_path / "out" / "evidence.csv")[-1]
    assert float(last["log_evidence_later"]) == report["later"]["log_evidence"]["flat"]
    assert table(tmp_path / "out" / "amendments.csv")[0]["plates_seen"] == "lines-r1"
    assert (tmp_path / "out" / "version-1-campaign.toml").read_text("utf-8") == LINEAR

    api.report(folder[1], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "line <small>chosen after the data" in page
    assert "flat <small>" not in page
    assert "On the later plates alone" in page and "&lt;b&gt;=x" in page
    assert "Warning: The equations, priors or noise of line" in occamlab("status", *folder).stdout


def test_raw_counts_hold_a_run_until_it_is_amended(occamlab, tmp_path):
    file, lab, folder = tmp_path / "campaign.toml", tmp_path / "lab.toml", ("--dir", tmp_path / "d")
    file.write_text(LINEAR, encoding="utf-8")
    lab.write_text(SIMULATED.replace("b = 1.2", "b = 4e4"), encoding="utf-8")
    for _ in range(2):
        held = occamlab("run", file, "--lab", lab, *folder)
        assert (held.code, "far outside" in held.stderr, "[models.flat]" in held.stderr) == (
            2,
            1,
            1,
        )
    assert [(c.state, c.verdict) for c in api.status(folder[1]).campaigns] == [("held", "running")]
    file.write_text(LINEAR.replace("normal(1, 0.5)", "normal(3e4, 1e4)"), encoding="utf-8")
    assert api.amend(file, folder[1]).state == "finished"


def test_a_table_is_added_to_a_campaign_that_has_begun_and_counts_once(occamlab, tmp_path):
    file, lab, folder = tmp_path / "campaign.toml", tmp_path / "lab.toml", ("--dir", tmp_path / "d")
    file.write_text(LINEAR, encoding="utf-8")
    lab.write_text(SIMULATED, encoding="utf-8")
    occamlab("run", file, "--lab", lab, *folder)
    (more := tmp_path / "more.csv").write_text("L (nM),value\n200,0.1\n900,1.1\n", encoding="utf-8")
    assert "lines:data is added from more.csv" in occamlab("add", more, *folder).stdout
    assert "so nothing is added" in occamlab("add", more, *folder).stderr

    api.export(folder[1], tmp_path / "out")
    wells = table(tmp_path / "out" / "observations.csv")
    assert [float(well["L"]) for well in wells if well["plate"] == "lines:data"] == [0.2, 0.9]
    found = api.status(folder[1]).campaigns[0].models["flat"].log_evidence
    assert found == pytest.approx(exact_log_evidence(wells, "flat"), abs=0.05)


def test_each_correction_has_its_command(occamlab, tmp_path, monkeypatch):
    bench = to_the_read(Rig(tmp_path, LAB).submit(rounds=2, in_flight=2))
    folder, why = ("--dir", tmp_path), ("--reason", "a slip")
    for name, plate, options in [
        ("a.csv", "one-r2", {}),
        ("b.csv", "one-r1", {"move": TURNED}),
        ("c.csv", "one-r1", {"seed": 1}),
    ]:
        (tmp_path / name).write_bytes(whole_export(bench, plate, **options))
    task, well = bench.tasks()[0].id, bench.plate().contents[0].well

    terminal = io.StringIO("n\ny\n")
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    assert "Discard one-r1," in occamlab("confirm", task, "discard", *folder).stdout
    assert len(bench.tasks()) == 2
    occamlab("confirm", task, "discard", *folder)
    assert len(bench.tasks()) == 1
    for arguments, said in [
        (["correct", "restore", "one-r1"], "no longer discarded"),
        (["ingest", tmp_path / "a.csv", "--plate", "one-r1"], "`correct swap one-r1 one-r2`"),
        (["correct", "swap", "one-r1", "one-r2", *why], "one-r2 counts"),
        (["ingest", tmp_path / "b.csv", "--plate", "one-r1"], "`correct turn one-r1`"),
        (["correct", "shift", "one-r1", "--down", "-1", *why], "shifted 1 row up"),
        (["correct", "undo", "3"], "Correction 3 is undone"),
        (["correct", "turn", "one-r1", *why], "one-r1 counts"),
        (["ingest", tmp_path / "c.csv", "--plate", "one-r1", "--replace", *why], "Verdict: "),
        (["correct", "dose", "one-r1", well, "L=0.02uM", *why], "got 20 nM of L"),
        (["correct", "stock", "one-r2", "L", "--lot", "=7", *why], "of lot '=7'"),
    ]:
        outcome = occamlab(*arguments, *folder)
        assert (outcome.code, said in outcome.stdout) == (0, True), outcome
    assert "FACTOR=DOSE" in occamlab("correct", "dose", "one-r1", well, "20", *why, *folder).stderr
    bench.close()

    api.export(tmp_path, tmp_path / "out")
    kinds = [row["kind"] for row in table(tmp_path / "out" / "corrections.csv")]
    assert kinds == ["restore", "swap", "move", "move", "replace", "dose", "stock"]
    in_force = [row for row in table(tmp_path / "out" / "readings.csv") if not row["withdrawn_at"]]
    assert len(in_force) == 2 * 96


def test_a_demo_resumes_with_the_text_and_lab_that_its_folder_holds(tmp_path):
    bench = (
        Rig(tmp_path, "plate.blanks = 2")
        .submit("bmp-demo", threshold=2)
        .run_to("designed", "bmp-demo-r1")
    )
    bench.close()
    report = api.demo(tmp_path)
    assert (report.best_model, report.plates[0].wells) == ("rising", 5)
    with closing(sqlite3.connect(tmp_path / "occamlab.db")) as database:
        (text,) = database.execute("SELECT text FROM campaign").fetchone()
    assert text == campaign_text("bmp-demo", threshold=2)
