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
        (["--at", "5"], "with its unit"),
        (["--time-unit", "weeks"], "s, min, h or d"),
    ],
)
def test_mistakes_exit_with_2(occamlab, export, options, cause):
    outcome = occamlab("read", export, *options)
    assert (outcome.code, outcome.stdout) == (2, "")
    assert cause in outcome.stderr


def test_a_file_that_is_not_there(occamlab, tmp_path):
    assert "absent.csv: cannot be read" in occamlab("read", tmp_path / "absent.csv").stderr


RUN = "OD\nTime,A1,A2\n0:00:30,1,3\n0:01:30,2,OVER\n\nGFP\nTime,A1,A2\n0:00:36,5,7\n0:01:36,6,8\n"


def test_a_kinetic_export_has_times_and_reads_back(occamlab, export):
    export.write_text(RUN, encoding="utf-8")
    printed = occamlab("read", export).stdout
    assert printed.split()[:3] == [
        "plate,channel,well,value,time_s",
        "1,OD,A1,1,30",
        "1,OD,A1,2,90",
    ]
    assert occamlab("read", export, "--at", "90s").stdout.split()[1] == "1,OD,A1,2"
    assert occamlab("read", export, "--reference", "GFP").stdout.split()[1] == "1,ratio,A1,0.2,30"
    assert occamlab("read", export, "--list").stdout.splitlines()[1] == "1,OD,raw,2,2,line 2"
    export.write_text(printed, encoding="utf-8")
    assert occamlab("read", export).stdout == printed


def test_numbered_reads_have_empty_times_and_read_back(occamlab, export):
    export.write_text("Reading,A1,A2\n1,5,6\n2,5,8\n", encoding="utf-8")
    printed = occamlab("read", export).stdout
    assert printed.split()[1:3] == ["1,Signal,A1,5,", "1,Signal,A1,5,"]
    assert json.loads(occamlab("read", export, "--json").stdout)["readings"][0]["time_s"] is None
    export.write_text(printed, encoding="utf-8")
    assert occamlab("read", export).stdout == printed


def test_a_kinetic_export_and_a_map_give_a_time_course(occamlab, export, tmp_path):
    export.write_text(RUN, encoding="utf-8")
    timed = CAMPAIGN.replace('"L"', '{ cells = "L", reporter = "L" }') + 'time.unit = "min"'
    (campaign := tmp_path / "campaign.toml").write_text(timed, encoding="utf-8")
    (layout := tmp_path / "map.csv").write_text("well,L\nA1,5\n", encoding="utf-8")
    options = ("--readout", "cells=OD", "--readout", "reporter=GFP", "--first-read", "2min")
    assert occamlab(
        "read", export, "--map", layout, "--campaign", campaign, *options
    ).stdout.split() == [
        "plate,well,L,time,readout,value",
        "1,A1,5,2,cells,1",
        "1,A1,5,3,cells,2",
        "1,A1,5,2.1,reporter,5",
        "1,A1,5,3.1,reporter,6",
    ]
