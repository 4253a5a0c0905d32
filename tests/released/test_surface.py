"""A program, a file or a driver written for any release must keep working."""

import json
import shutil
from contextlib import chdir

import pytest

import occamlab
from occamlab_drivers.conformance import check_instrument
from tests.released import acme_driver
from tests.released.surface import broken, describe, differences
from tests.released.user import INPUTS, RELEASES, answers, as_json, command, served

# Defaults of ebf53be that were faults at the bench. A file that leaves them out still runs.
CORRECTED = {
    # Cell lines were seeded well by well.
    "lab file.plate.seeding defaults to": "blocks",
    # A dry run took half as long as the robot does.
    "lab file.simulation.transfer_seconds defaults to": None,
    # Tips went to a ridge in the floor of the one-well reservoir.
    "lab file, opentrons handler.diluent defaults to": "nest_12_reservoir_15ml",
    # Tips had no filters, and their racks left no slot for a dosing plate.
    "lab file, ot2 handler.tips defaults to": [
        {"labware": "opentrons_96_filtertiprack_20ul", "sites": [5, 6, 7]},
        {"labware": "opentrons_96_filtertiprack_200ul", "sites": [9, 10, 11]},
    ],
    # One height cannot serve every reader; all but Tecan's still get 7.5 mm.
    "lab file, pylabrobot reader.focal_height_mm defaults to": None,
}


def stored(name, release="ebf53be"):
    return json.loads((RELEASES[release] / name).read_text("utf-8"))


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    command("submit", INPUTS / "campaign.toml", "--dir", folder)
    with served(folder) as client:
        return describe(client.get("/api/openapi.json").json())


@pytest.fixture(scope="module")
def todays_answers(tmp_path_factory):
    with chdir(shutil.copytree(INPUTS, tmp_path_factory.mktemp("answers") / "files")):
        return answers()


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_argument_field_flag_route_and_key_is_still_there(release, surface):
    corrected = CORRECTED if release == "ebf53be" else {}
    assert broken(stored("surface.json", release) | corrected, surface) == []


@pytest.mark.parametrize(
    ("fact", "kept", "lost"),
    [
        ("occamlab.check() takes in order", ["campaign", "lab", "more"], ["lab", "campaign"]),
        ("occamlab.check() requires", [], ["campaign", "lab"]),
        ("occamlab.analyze(sensitivity) defaults to", "True", "False"),
        ("command backup offers", ["--dir", "--more", "--out"], ["--dir"]),
        ("occamlab_drivers.interfaces.WorklistWriter requires", ["write"], ["erase", "write"]),
        ("campaign file.design.wells is at most", 1536, 96),
        ("campaign file.seed is at least", -1, 1),
        ("campaign file.engine is one of", ["exact", "neural", "paper", "more"], ["exact"]),
        ("lab file.assay.incubation_hours defaults to", 24.0, 12),
        ("route GET /api/plate 200.wells has the types", ["integer"], ["array"]),
    ],
)
def test_the_comparison_allows_additions_and_notices_changes(fact, kept, lost):
    released = stored("surface.json")
    assert broken(released, released | {fact: kept, "a new command offers": []}) == []
    assert len(broken(released, released | {fact: lost})) == 1


def test_the_comparison_notices_a_removal():
    released = stored("surface.json")
    today = {key: fact for key, fact in released.items() if "late_minutes" not in key}
    assert len(broken(released, today)) == 2


@pytest.mark.parametrize("release", RELEASES)
def test_commands_give_the_released_answers(release, todays_answers):
    released, today = stored("answers.json", release), todays_answers

    for name in ("read", "read --list", "read --map"):
        assert differences(released[name], today[name]) == []
    assert today["check"]["valid"] is True
    assert today["check"]["notes"]
    for name, keys in [
        ("analyze", ("name", "engine", "seed", "wells", "verdict", "best_model")),
        ("propose", ("conditions", "policy", "utility", "seed")),
    ]:
        assert released[name].keys() <= today[name].keys()
        assert differences({key: released[name][key] for key in keys}, today[name]) == []
    assert today["propose"]["model_gain"] == pytest.approx(released["propose"]["model_gain"], 0.25)
    for name, was in released["analyze"]["models"].items():
        model = today["analyze"]["models"][name]
        assert was.keys() <= model.keys()
        assert model["log_evidence"] == pytest.approx(was["log_evidence"], abs=0.05)
        assert model["log_evidence_by_prior"] == pytest.approx(
            was["log_evidence_by_prior"], abs=0.1
        )
        assert model["fit"]["passed"] == was["fit"]["passed"]
        for parameter, summary in was["parameters"].items():
            assert model["parameters"][parameter]["prior"] == summary.pop("prior")
            now = {key: model["parameters"][parameter][key] for key in summary}
            assert now == pytest.approx(summary, rel=0.05)


@pytest.mark.parametrize("kind", ["HANDLER", "INCUBATOR", "READER"])
def test_a_released_driver_still_conforms(kind):
    driver = getattr(acme_driver, kind)
    check_instrument(driver.build(acme_driver.Settings(port="COM5"), dry_run=True))


def test_released_drivers_still_run_a_campaign(tmp_path, monkeypatch):
    installed = tmp_path / "acme-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    points = [
        f"{kind}.acme = {acme_driver.__name__}:{kind.upper()}"
        for kind in ("handler", "reader", "incubator")
    ]
    (installed / "entry_points.txt").write_text("\n".join(["[occamlab.drivers]", *points]))
    monkeypatch.syspath_prepend(tmp_path)

    report = occamlab.run(INPUTS / "campaign.toml", INPUTS / "acme.toml", tmp_path / "bench")

    assert (report.verdict, report.best_model, report.bench) == ("decided", "saturating", "real")
    for well in as_json("status", "--dir", tmp_path / "bench", "--plate", "first-r1")["contents"]:
        dose = well["doses"]["L"]
        assert well["value"] == pytest.approx(0.1 + 10 * dose / (100 + dose), rel=1e-3)
