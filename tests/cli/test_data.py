import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from occamlab.campaign.examples import example_names
from tests.campaigns import BINDING, single_site


@pytest.fixture
def files(tmp_path):
    campaign, table = tmp_path / "campaign.toml", tmp_path / "wells.csv"
    campaign.write_text(BINDING, encoding="utf-8")
    doses = np.logspace(-2, 2, 8)
    rows = [f"full,{d},{v}" for d, v in zip(doses, single_site(doses), strict=True)]
    table.write_text("\n".join(["cell_line,L,value", *rows, "low,1,"]), encoding="utf-8")
    return campaign, table


def test_analyze_prints_one_json_document_and_lists_what_it_left_out(occamlab, files):
    result = occamlab("analyze", *files, "--json", "--seed", 1)
    document = json.loads(result.stdout)
    assert (result.code, document["best_model"], document["seed"]) == (0, "single", 1)
    assert sum(m["probability"] for m in document["models"].values()) == pytest.approx(1)
    assert 0 < document["models"]["dimer"]["log_evidence_se"] < 0.05
    assert "left out (no value): line 10" in document["warnings"][0]
    assert "evidence from 8 wells" in result.stderr


def test_analyze_shows_names_as_text_and_gives_its_verdict(occamlab, files):
    campaign, table = files
    campaign.write_text(BINDING.replace("models.single", 'models."[/b]one"'), encoding="utf-8")
    shown = " ".join(occamlab("analyze", campaign, table).stdout.split())
    assert "Verdict: decided. The Bayes factor for [/b]one over dimer is" in shown
    assert "with wider ones" in shown


def test_proposed_wells_can_be_filled_in_and_handed_back(occamlab, files):
    campaign, table = files
    result = occamlab("propose", campaign, table, "--wells", 5)
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [list(row) for row in rows] == [["cell_line", "L", "value"]] * 5
    table.write_text(result.stdout.replace(",\n", ",0.05\n"), encoding="utf-8")
    analysis = occamlab("analyze", campaign, table, "--json", "--no-sensitivity")
    assert json.loads(analysis.stdout)["wells"] == 5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["propose", "{campaign}", "--wells", "385"], "wells: should be less than or equal to 384"),
        (["propose", "{campaign}", "--utility", "fun"], "utility: should be 'model'"),
        (["analyze", "{campaign}", "{table}", "--seed", "-1"], "seed: should be greater"),
        (["analyze", "{campaign}", "{table}", "--engine", "x"], "engine: should be 'exact'"),
        (["analyze", "{campaign}", "{campaign}.csv"], "campaign.toml.csv"),
        (["analyze", "{table}", "{campaign}"], "wells.csv: not valid TOML"),
        (["init", "{table}/sub"], "cannot write in"),
        (["init", "{table}.d", "--example", "../demo"], "there is no example"),
    ],
)
def test_a_mistake_exits_with_2_and_its_cause(occamlab, files, arguments, cause):
    result = occamlab(*(a.format(campaign=files[0], table=files[1]) for a in arguments))
    assert (result.code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("example", example_names())
def test_every_example_passes_check_with_its_lab(occamlab, tmp_path, example):
    assert occamlab("init", tmp_path, "--example", example).code == 0
    result = occamlab("check", tmp_path / "campaign.toml", "--lab", tmp_path / "lab.toml")
    assert result.code == 0, result.stderr
    assert "are valid" in result.stdout


def test_init_overwrites_nothing(occamlab, files):
    assert occamlab("init", files[0].parent).code == 2
    assert files[0].read_text("utf-8") == BINDING
    assert not (files[0].parent / "lab.toml").exists()


def test_check_reports_the_problems_of_both_files(occamlab, tmp_path):
    (tmp_path / "campaign.toml").write_text(BINDING.replace("name", "nme"), encoding="utf-8")
    (tmp_path / "lab.toml").write_text("[robto]", encoding="utf-8")
    result = occamlab("check", tmp_path / "campaign.toml", "--lab", tmp_path / "lab.toml")
    assert "nme: unknown key" in result.stderr
    assert "robto: unknown key" in result.stderr


def test_check_points_out_an_unused_prior_and_a_blank_that_no_model_can_give(occamlab, files):
    text = BINDING.replace(", background = 0.01", "").replace("{ K =", "{ spare = 1, K =")
    files[0].write_text(text, encoding="utf-8")
    shown = occamlab("check", files[0]).stdout
    assert "single never uses spare" in shown
    assert "no usable reading with every factor absent" in shown


def test_equations_are_analysed_without_loading_jax():
    program = """
import sys, occamlab
from tests.verdict.test_assessment import analyze, plate
assert analyze(plate(), sensitivity=False).models["hill"].converged
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])


def test_help_imports_nothing_heavy():
    listing = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "occamlab", "--help"],
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in listing.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "sqlalchemy", "pylabrobot", "matplotlib", "fastapi"}
