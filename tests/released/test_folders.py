"""Folders that a release wrote (see make.py) must open whole, and resume to a verdict."""

import json
import math
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import occamlab
from tests.released.surface import differences
from tests.released.user import INPUTS, RELEASES, STUDY, as_json, command, do_tasks, record, served


@pytest.fixture(autouse=True)
def _beside_the_users_files(tmp_path, monkeypatch):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


def restore(release, name):
    """Put a stored folder in the present directory, and give what its release reported of it."""
    shutil.copytree(release / name, name)
    with closing(sqlite3.connect(f"{name}/occamlab.db")) as database:
        database.executescript(Path(name, "occamlab.sql").read_text("utf-8"))
    return json.loads((release / f"{name}.json").read_text("utf-8"))


def pipetted(folder):
    """The simulated bench's own record: for each plate's file, the transfers made, in order."""
    return {
        file.name: [int(index) for index in re.findall(r"^<(\d+)", file.read_text("utf-8"), re.M)]
        for file in Path(folder, "simulated-bench").glob("*.log")
    }


def assert_no_well_was_dosed_twice(release, folder):
    before, after = pipetted(release / folder), pipetted(folder)
    assert before.items() <= after.items()
    for made in after.values():
        assert made
        assert made == list(range(len(made)))


def assert_plates_are_kept(folder, released):
    for key, plate in released.items():
        if key.startswith("plate ") and plate["state"] == "done":
            today = as_json("status", "--dir", folder, "--plate", plate["name"])
            assert differences(plate, today) == []


@pytest.mark.parametrize(
    ("commit", "folder"),
    [
        (commit, database.parent.name)
        for commit, release in RELEASES.items()
        for database in sorted(release.glob("*/occamlab.sql"))
    ],
)
def test_status_log_and_export_give_all_that_the_release_gave(commit, folder):
    released, today = restore(RELEASES[commit], folder), record(folder)
    for task in (*released["status"]["tasks"], *today["status"]["tasks"]):
        # Paths inside the folder are stored relative to it, so that it can be moved.
        task["instructions"] = task["instructions"].replace("/srv/lab/by_hand/inbox ", "inbox/ ")
    assert differences(released, today) == []


def test_a_stored_folder_is_reported_and_served(release):
    released = restore(release, "simulated")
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
        excluded = f"/well?plate=second-r1&name={second['exclusions'][0]['well']}"
        for page in ("/", "/upload", excluded, "/residuals?plate=first-r1"):
            assert client.get(page).status_code == 200


def test_a_plate_in_the_incubator_is_read_and_its_campaign_decided(release):
    released = restore(release, "simulated")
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
    assert_no_well_was_dosed_twice(release, "simulated")
    assert_plates_are_kept("simulated", released)
    again = as_json("run", "campaign.toml", "--lab", "simulated.toml", "--dir", "simulated")
    assert differences(finished, again) == []


def test_a_stored_campaign_is_amended_to_another_unit_and_goes_on(release):
    released = restore(release, "simulated")
    text = Path("second.toml").read_text("utf-8").replace("[1, 100]", "[0.001, 0.1]")
    text = text.replace('"nM"', '"uM"').replace("(10, 1000)", "(0.01, 1)")
    Path("amended.toml").write_text(text.replace("b * L", "1000 * b * L"), "utf-8")

    command("amend", "amended.toml", "--dir", "simulated")
    report = occamlab.run("amended.toml", "simulated.toml", "simulated")

    assert (report.verdict, report.best_model, report.text_version) == ("decided", "saturating", 2)
    assert report.later.plates[0] == "second-r2"
    today = as_json("status", "--dir", "simulated", "--plate", "second-r1")
    assert [1000 * well["doses"]["L"] for well in today["contents"]] == pytest.approx(
        [well["doses"]["L"] for well in released["plate second-r1"]["contents"]]
    )
    assert_no_well_was_dosed_twice(release, "simulated")


def test_a_plate_whose_dosing_was_cut_short_is_not_dosed_again(release):
    restore(release, "cut_short")
    report = occamlab.run("campaign.toml", "simulated.toml", "cut_short")
    assert (report.verdict, report.best_model) == ("decided", "saturating")
    assert [(plate.name, plate.state) for plate in report.plates[:2]] == [
        ("first-r1", "discarded"),
        ("first-r1b", "done"),
    ]
    assert_no_well_was_dosed_twice(release, "cut_short")


def test_the_demo_doses_its_stored_plan_and_goes_on(release):
    released = restore(release, "demo")
    report = as_json("demo", "--dir", "demo")
    assert (report["verdict"], report["best_model"]) == ("decided", "twostep")
    planned = [
        {key: well[key] for key in ("well", "role", "cell_line", "doses")}
        for well in released["plate bmp-demo-r2"]["contents"]
    ]
    made = as_json("status", "--dir", "demo", "--plate", "bmp-demo-r2")
    assert differences({"state": "done", "contents": planned}, made) == []
    assert_no_well_was_dosed_twice(release, "demo")
    assert_plates_are_kept("demo", released)


def test_a_time_course_goes_on_with_its_correction_and_its_amendment():
    release = RELEASES["c5e24d4"]
    released = restore(release, "timed")
    (before,) = released["status"]["campaigns"]
    amended = Path("timed.toml").read_text("utf-8").replace("1e30", "100")
    Path("amended.toml").write_text(amended.replace("(10, 1000)", "(1, 1000)"), "utf-8")

    report = as_json("run", "amended.toml", "--lab", "timed_lab.toml", "--dir", "timed")

    # Two plates do not reach the threshold of the first text, which was 1e30.
    assert (report["verdict"], report["best_model"]) == ("decided", "saturating")
    assert [(r["plate"], r["total_wells"], r["text_version"]) for r in report["rounds"]] == [
        ("timed-r1", 30, 2),
        ("timed-r2", 60, 2),
    ]
    kept = {key: before[key] for key in ("text_version", "amendments", "corrections")}
    assert differences(kept, report) == []
    tables = record("timed")
    priors = {
        (r["model"], r["parameter"]): r["prior"] for r in tables["export timed parameters.csv"]
    }
    assert priors["saturating", "K"] == "loguniform(1, 1000)"
    wells = tables["export timed observations.csv"]
    assert [float(w["L"]) for w in wells if (w["plate"], w["well"]) == ("timed-r1", "C3")] == [
        90
    ] * 3
    planned, made = (
        {well["well"]: well["doses"]["L"] for well in folder["plate timed-r2"]["contents"]}
        for folder in (released, tables)
    )
    assert made == pytest.approx(planned)
    # The bench obeys dP/dt = 0.03 (10 L / (20 + L) - P), give or take its noise and its gain.
    for well in tables["plate timed-r2"]["contents"]:
        dose, rise = well["doses"]["L"], -math.expm1(-0.03 * well["time"])
        assert abs(math.log(well["value"] / (0.1 + rise * 10 * dose / (20 + dose)))) < 0.5
    assert_no_well_was_dosed_twice(release, "timed")
    assert_plates_are_kept("timed", released)


def test_a_real_plate_takes_its_export_from_the_watched_folder(release):
    released = restore(release, "by_hand")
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


def test_a_study_keeps_its_runs_and_adds_more(release):
    shutil.copytree(release / "study", "study")
    released = json.loads(Path("study/summary.json").read_text("utf-8"))
    assert differences(released, as_json(*STUDY, "--runs", 1)) == []
    (arm,) = as_json(*STUDY, "--runs", 2)["arms"]
    assert (arm["runs"], arm["failed"]) == (2, 0)
    kept = (release / "study" / "runs.jsonl").read_text("utf-8")
    assert Path("study/runs.jsonl").read_text("utf-8").startswith(kept)
