import json

import pytest

CAMPAIGN = """
name = "reporter"
factors.L.range = [1, 10]
noise = { kind = "normal", sigma = 0.1 }
models.line.signal = "L"
"""
EXPORT = "Barcode,=1+1\n\nWell,Firefly,Renilla,Ratio\nA01,-30,10,-3\nA02,OVRFLW,20,\nA03,80,0,\n"


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "export.xls"
    path.write_text(EXPORT, encoding="utf-16")
    return path


def test_readings_are_printed_with_markers_and_no_formulas(occamlab, export):
    outcome = occamlab("read", export)
    assert outcome.code == 0
    lines = outcome.stdout.splitlines()
    assert lines[:3] == [
        "plate,channel,well,value",
        "'=1+1,Firefly,A1,-30",
        "'=1+1,Firefly,A2,OVRFLW",
    ]
    assert len(lines) == 7
    assert "--list" in outcome.stderr
    export.write_text(outcome.stdout, encoding="utf-8")
    assert occamlab("read", export).stdout == outcome.stdout


def test_blocks_are_listed_and_picked(occamlab, export):
    blocks = json.loads(occamlab("read", export, "--list", "--json").stdout)["blocks"]
    assert [block["kind"] for block in blocks] == ["raw", "raw", "calculated"]
    picked = json.loads(occamlab("read", export, "--channel", "Ratio", "--json").stdout)
    assert picked["readings"] == [{"plate": "=1+1", "channel": "Ratio", "well": "A1", "value": -3}]


def test_a_ratio(occamlab, export):
    outcome = occamlab("read", export, "--reference", "renilla")
    assert [line.split(",")[-1] for line in outcome.stdout.split()[1:]] == ["-3", ">4.0"]
    assert "well A3 reads 0 in the reference" in outcome.stderr


def test_a_map_gives_an_observation_table(occamlab, export, tmp_path):
    (campaign := tmp_path / "campaign.toml").write_text(CAMPAIGN, encoding="utf-8")
    (layout := tmp_path / "map.csv").write_text("well,dose\nA1,0\nA2,5\n", encoding="utf-8")
    command = ("read", export, "--map", layout, "--campaign", campaign, "--column", "L=dose")
    undecided = occamlab(*command)
    assert undecided.code == 2
    assert "'Firefly', 'Renilla'" in undecided.stderr
    assert occamlab(*command, "--channel", "firefly").stdout.split() == [
        "plate,well,L,value,censored",
        "'=1+1,A1,0,-30,false",
        "'=1+1,A2,5,80,true",
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--plate", "P9"], "export.xls: there is no plate 'P9'"),
        (["--decimal", "dot"], "point or comma"),
        (["--map", "map.csv"], "go together"),
    ],
)
def test_mistakes_exit_with_2(occamlab, export, options, cause):
    outcome = occamlab("read", export, *options)
    assert (outcome.code, outcome.stdout) == (2, "")
    assert cause in outcome.stderr


def test_a_file_that_is_not_there(occamlab, tmp_path):
    assert "absent.csv: cannot be read" in occamlab("read", tmp_path / "absent.csv").stderr
