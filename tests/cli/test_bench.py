"""The commands, on the real engine."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

import occamlab as api
from tests.rig import Rig, campaign_text

STOCK = "stocks.L = { concentration = 1, unit = 'uM' }\n"
SIMULATED = STOCK + "simulation = { truth = 'rising', parameters.rising.b = 0.1 }\n"
BY_HAND = STOCK + (
    "handler.driver = 'hand'\nreader = { driver = 'folder', settle_s = 0 }\n"
    "assay.incubation_hours = 0\npeople.seed_cells = false\n"
)


def write(folder, lab, **campaign):
    settings = {"wells": 4, "rounds": 3, "threshold": 10} | campaign
    (folder / "campaign.toml").write_text(campaign_text(**settings), encoding="utf-8")
    (folder / "lab.toml").write_text(lab, encoding="utf-8")
    return "run", folder / "campaign.toml", "--lab", folder / "lab.toml", "--dir", folder / "d"


def test_the_demo_finds_the_truth_and_resumes(occamlab, tmp_path):
    first = occamlab("demo", "--dir", tmp_path, "--truth", "twostep", "--json")
    report = json.loads(first.stdout)
    assert (report["verdict"], report["best_model"]) == ("decided", "twostep")
    assert [done["round"] for done in report["rounds"]] == [*range(1, len(report["rounds"]) + 1)]
    assert "s sample, b blank" in first.stderr
    assert first.stderr.count("rests on one plate, and a second should confirm it") == 1
    assert json.loads(occamlab("demo", "--dir", tmp_path, "--json").stdout) == report
    assert json.loads(occamlab("status", "--dir", tmp_path, "--json").stdout)["campaigns"] == [
        report
    ]
    assert "Bayes factor for twostep" in occamlab("status", "--dir", tmp_path).stdout
    for options, complaint in (
        (["--truth", "onestep"], "began with simulation.truth = twostep"),
        (["--truth", "threestep"], "choose onestep or twostep"),
        (["--seed", "5"], "with seed 0"),
        (["--engine", "guess"], "engine"),
    ):
        refused = occamlab("demo", "--dir", tmp_path, *options)
        assert (refused.code, complaint in refused.stderr) == (2, True)


def test_a_run_starts_from_data_and_an_exclusion_is_recomputed(occamlab, tmp_path):
    run = write(tmp_path, SIMULATED)
    (tmp_path / "old.csv").write_text("well,L,value\nA1,10,1.1\n", encoding="utf-8")
    report = json.loads(occamlab(*run, "--data", tmp_path / "old.csv", "--json").stdout)
    assert (report["verdict"], report["best_model"]) == ("decided", "rising")
    assert (report["rounds"][0]["wells"], report["rounds"][0]["total_wells"]) == (16, 17)

    folder = ("--dir", tmp_path / "d")
    excluded = occamlab("exclude", "one-r1", "--reason", "[red]mould\x1b[2J", "--by", "me", *folder)
    assert "Verdict: none yet" in excluded.stdout
    alone = api.analyze(tmp_path / "campaign.toml", tmp_path / "old.csv").models["flat"]
    assert api.status(folder[1]).campaigns[0].models["flat"].log_evidence == alone.log_evidence
    log = occamlab("log", "--plate", "one-r1", *folder).stdout
    assert "excluded: [red]mould\N{REPLACEMENT CHARACTER}[2J [me]" in log
    assert "Z′" in occamlab("status", "--plate", "one-r1", *folder).stdout
    assert occamlab("exclude", "one-r1", "--undo", *folder).code == 0
    assert json.loads(occamlab(*run, "--json").stdout)["models"] == report["models"]


@pytest.mark.parametrize(
    ("lab", "campaign", "options", "complaint"),
    [
        (SIMULATED, {"threshold": 30}, [], "a campaign file that differs in stopping"),
        (SIMULATED, {}, ["--seed", "3"], "with seed 0"),
        (SIMULATED.replace("0.1", "0.2"), {}, [], "began with simulation.parameters"),
        (SIMULATED, {"name": "two"}, [], "unfinished campaigns (one)"),
        (BY_HAND, {}, [], "never mixed"),
    ],
)
def test_a_changed_run_is_refused_and_changes_nothing(
    occamlab, tmp_path, lab, campaign, options, complaint
):
    bench = Rig(tmp_path / "d").submit(wells=4, rounds=3, threshold=10).run_to("designed")
    bench.close()
    before = api.log(tmp_path / "d")
    refused = occamlab(*write(tmp_path, lab, **campaign), *options)
    assert (refused.code, complaint in refused.stderr) == (2, True)
    assert api.log(tmp_path / "d") == before


def test_status_loads_no_numerical_library(tmp_path):
    Rig(tmp_path).submit().run().close()
    command = [sys.executable, "-X", "importtime", "-m", "occamlab", "status", "--dir", tmp_path]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "sqlmodel" in imported
    assert not imported & {"jax", "scipy", "alembic", "pylabrobot"}


def test_the_daemon_is_steered_from_another_terminal(occamlab, tmp_path):
    _, campaign, _, lab, *folder = write(tmp_path, BY_HAND)
    assert occamlab("submit", campaign, *folder).code == 0
    command = [sys.executable, "-m", "occamlab", "daemon", "--lab", lab, "--no-page", *folder]

    def wait_for(condition):
        deadline = time.monotonic() + 240
        while not condition(api.status(folder[1])):
            assert daemon.poll() is None and time.monotonic() < deadline
            time.sleep(0.2)

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
        try:
            for kind in ("dispense", "move"):
                wait_for(lambda status, kind=kind: [t.kind for t in status.tasks] == [kind])
                assert "occamlab confirm" in occamlab("status", *folder).stdout
                assert occamlab("confirm", *folder).code == 0
            assert "already running" in occamlab(*command[3:]).stderr
            assert "already has a campaign" in occamlab("submit", campaign, *folder).stderr
            assert "is paused" in occamlab("pause", *folder).stdout
            shown = json.loads(occamlab("status", "--plate", "one-r1", "--json", *folder).stdout)
            rows = [
                f"{well['well']},{(0.1 + 0.2 * well['doses']['L']) * (0.92 + i % 3 * 0.08):.5f}"
                for i, well in enumerate(shown["contents"])
            ]
            export = folder[1] / "inbox" / "one-r1.csv"
            export.write_text("\n".join(["Well,RLU", *rows]), encoding="utf-8")
            wait_for(lambda status: status.campaigns[0].verdict != "running")
            assert "is a repeat" in occamlab("ingest", export, *folder).stdout
            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(120) == 0 or os.name == "nt"
        finally:
            daemon.kill()
    status = api.status(folder[1])
    assert (status.running, status.campaigns[0].best_model) == (False, "rising")
    assert "one: decided" in (folder[1] / "occamlab.log").read_text(encoding="utf-8")
