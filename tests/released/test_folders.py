"""Folders that commit ebf53be wrote (see make.py) must open whole, and resume to a verdict."""

import json
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import occamlab
from tests.released.surface import differences
from tests.released.user import INPUTS, RELEASE, STUDY, as_json, command, do_tasks, record, served


@pytest.fixture(autouse=True)
def _beside_the_users_files(tmp_path, monkeypatch):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def restore(name):
    """Put a stored folder in the present directory, and give what its release reported of it."""
    shutil.copytree(RELEASE / name, name)
    with closing(sqlite3.connect(f"{name}/occamlab.db")) as database:
        database.executescript(Path(name, "occamlab.sql").read_text("utf-8"))
    return json.loads((RELEASE / f"{name}.json").read_text("utf-8"))


def pipetted(folder):
    """The simulated bench's own record: for each plate's file, the transfers made, in order."""
    entries = {
        file.name: [line.strip("<>\t") for line in file.read_text("utf-8").split("\n")]
        for file in Path(folder, "simulated-bench").glob("*.log")
    }
    return {name: [int(e) for e in lines if e.isdecimal()] for name, lines in entries.items()}


def assert_no_well_was_dosed_twice(folder):
    before, after = pipetted(RELEASE / folder), pipetted(folder)
    assert before.items() <= after.items()
    for made in after.values():
        assert made == list(range(len(made)))


def assert_plates_are_kept(folder, released):
    for key, plate in released.items():
        if key.startswith("plate ") and plate["state"] == "done":
            today = as_json("status", "--dir", folder, "--plate", plate["name"])
            assert differences(plate, today) == []


@pytest.mark.parametrize("folder", ["simulated", "cut_short", "demo", "by_hand"])
def test_status_log_and_export_give_all_that_the_release_gave(folder):
    released, today = restore(folder), record(folder)
    for task in (*released["status"]["tasks"], *today["status"]["tasks"]):
        # Paths inside the folder are stored relative to it, so that it can be moved.
        task["instructions"] = task["instructions"].replace("/srv/lab/by_hand/inbox ", "inbox/ ")
    assert differences(released, today) == []


def test_a_stored_folder_is_reported_and_served():
    released = restore("simulated")
    first, second = released["status"]["campaigns"]
    command("report", "--dir", "simulated", "--campaign", "first", "--out", "report.html")
    assert "saturating over linear" in Path("report.html").read_text("utf-8")
    with served("simulated") as client:
        for route, name, expected in [
            ("campaign", "first", first),
            ("campaign", "second", second),
            ("plate", "second-r1", released["plate second-r1"]),
            ("plate", "second-r2", released["plate second-r2"]),
        ]:
            answer = client.get(f"/api/{route}", params={"name": name})
            assert differences(expected, answer.json()) == []
            assert client.get(f"/{route}", params={"name": name}).status_code == 200
        for page in ("/", "/upload", "/well?plate=second-r1&name=D8", "/residuals?plate=first-r1"):
            assert client.get(page).status_code == 200


def test_a_plate_in_the_incubator_is_read_and_its_campaign_decided():
    released = restore("simulated")
    finished, waiting = released["status"]["campaigns"]
    assert (finished["verdict"], waiting["plates"][1]["state"]) == ("decided", "incubating")

    report = occamlab.run("second.toml", "simulated.toml", "simulated")

    assert (report.verdict, report.best_model) == ("decided", "saturating")
    assert [(e.plate, e.reason) for e in report.exclusions] == [("second-r1", "a bubble")]
    assert (report.rounds[1].plate, report.rounds[1].total_wells) == ("second-r2", 9)
    # The bench obeys 10 L / (100 + L) + 0.1, give or take its noise and the plate's gain.
    for well in as_json("status", "--dir", "simulated", "--plate", "second-r2")["contents"]:
        dose = well["doses"]["L"]
        assert abs(math.log(well["value"] / (0.1 + 10 * dose / (100 + dose)))) < 0.5
    assert_no_well_was_dosed_twice("simulated")
    assert_plates_are_kept("simulated", released)
    again = as_json("run", "campaign.toml", "--lab", "simulated.toml", "--dir", "simulated")
    assert differences(finished, again) == []


def test_a_plate_whose_dosing_was_cut_short_is_not_dosed_again():
    restore("cut_short")
    report = occamlab.run("campaign.toml", "simulated.toml", "cut_short")
    assert (report.verdict, report.best_model) == ("decided", "saturating")
    assert [(plate.name, plate.state) for plate in report.plates[:2]] == [
        ("first-r1", "discarded"),
        ("first-r1b", "done"),
    ]
    assert_no_well_was_dosed_twice("cut_short")


def test_the_demo_doses_its_stored_plan_and_goes_on():
    released = restore("demo")
    report = as_json("demo", "--dir", "demo")
    assert (report["verdict"], report["best_model"]) == ("decided", "twostep")
    planned = [
        {key: well[key] for key in ("well", "role", "cell_line", "doses")}
        for well in released["plate bmp-demo-r2"]["contents"]
    ]
    made = as_json("status", "--dir", "demo", "--plate", "bmp-demo-r2")
    assert differences({"state": "done", "contents": planned}, made) == []
    assert_no_well_was_dosed_twice("demo")
    assert_plates_are_kept("demo", released)


def test_a_real_plate_takes_its_export_from_the_watched_folder():
    released = restore("by_hand")
    assert released["plate second-r2"]["state"] == "awaiting_export"
    asked = []

    def on_event(event):
        if event.kind == "task":
            asked.append(event.plate)
            do_tasks("by_hand")

    do_tasks("by_hand")
    report = occamlab.run("second.toml", "by_hand.toml", "by_hand", on_event=on_event)

    assert (report.verdict, report.best_model, report.bench) == ("decided", "saturating", "real")
    assert (report.rounds[1].plate, report.rounds[1].total_wells) == ("second-r2", 10)
    # Nobody is asked to pipette either plate again, and the old export is not taken for a new one.
    assert not {"second-r1", "second-r2"} & set(asked)
    assert_plates_are_kept("by_hand", released)


def test_a_study_keeps_its_runs_and_adds_more():
    shutil.copytree(RELEASE / "study", "study")
    released = json.loads(Path("study/summary.json").read_text("utf-8"))
    assert differences(released, as_json(*STUDY, "--runs", 1)) == []
    (arm,) = as_json(*STUDY, "--runs", 2)["arms"]
    assert (arm["runs"], arm["failed"]) == (2, 0)
    kept = (RELEASE / "study" / "runs.jsonl").read_text("utf-8")
    assert Path("study/runs.jsonl").read_text("utf-8").startswith(kept)
