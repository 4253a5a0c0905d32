import csv
import io
import json

import numpy as np
import pytest

DECAY = "compartment V = 2; species A in V = 3, B in V = 0; J: A -> B; V * k * A; k = 0.5"
COURSE = """
name = "course"
factors.L = { range = [1, 100], unit = "nM" }
time = { unit = "min", reads = [1, 4] }
noise = { kind = "normal", sigma = 1 }
[models.rise]
rates.P = "k * (L - P)"
signal = { made = "P", left = "L - P" }
priors.k = "uniform(0, 1)"
"""
ENDPOINT = """
name = "endpoint"
factors = { S.range = [1, 100], I.range = [0, 1000] }
cell_lines = { full.R = 1, low.R = "uniform(0, 0.2)" }
noise = { kind = "normal", sigma = 1 }
models."=line" = { signal = "a * R * S / (1 + I)", priors.a = 2 }
models.root = { signal = "sqrt(b)", priors.b = "normal(0, 1)" }
"""


@pytest.fixture
def simulate(occamlab, tmp_path):
    def run(text, *options):
        path = tmp_path / ("campaign.toml" if "noise" in text else "model.ant")
        path.write_text(text, encoding="utf-8")
        return occamlab("simulate", path, *options)

    return run


def table(outcome):
    assert outcome.code == 0, outcome.stderr
    return list(csv.DictReader(io.StringIO(outcome.stdout)))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.mark.parametrize(
    ("options", "start", "rate"),
    [((), 3, 0.5), (("--amounts",), 6, 0.5), (("--set", "k=2", "--set", "A=1"), 1, 2)],
)
def test_a_file_gives_time_and_each_species(simulate, options, start, rate):
    rows = table(simulate(DECAY, "--until", 2, "--steps", 4, *options))
    assert list(rows[0]) == ["time", "A", "B"]
    assert column(rows, "time").tolist() == [0, 0.5, 1, 1.5, 2]
    np.testing.assert_allclose(column(rows, "A"), start * np.exp(-rate * column(rows, "time")))


def test_other_quantities_can_be_chosen_and_are_the_default_without_species(simulate):
    document = json.loads(simulate(DECAY, "--until", 1, "--variables", "J,k", "--json").stdout)
    assert (document["columns"], document["rows"][0]) == (["time", "J", "k"], [0, 3, 0.5])
    assert table(simulate("x' = 2; x = 1", "--until", 3))[-1] == {"time": "3", "x": "7"}


def test_a_campaign_at_given_parameters_is_read_at_its_planned_times(simulate):
    rows = table(simulate(COURSE, "--set", "k=0.5", "--dose", "L=2,10"))
    assert list(rows[0]) == ["model", "L", "time", "readout", "signal", "low", "high"]
    left = [row for row in rows if row["readout"] == "left"]
    expected = np.outer([2, 10], np.exp([-0.5, -2])).ravel()
    for name in ("signal", "low", "high"):
        np.testing.assert_allclose(column(left, name), expected, rtol=1e-5)


def test_a_campaigns_bands_are_the_quantiles_of_its_priors(simulate):
    rows = table(simulate(COURSE, "--dose", "L=1", "--until", 1, "--steps", 1, "--draws", 4000))
    [row] = (row for row in rows if (row["time"], row["readout"]) == ("1", "left"))
    found = [float(row[name]) for name in ("low", "signal", "high")]
    np.testing.assert_allclose(found, np.exp([-0.975, -0.5, -0.025]), rtol=0.03)


def test_an_endpoint_campaign_covers_each_factor_and_cell_line(simulate):
    outcome = simulate(ENDPOINT)
    rows = [row for row in table(outcome) if row["model"] == "'=line"]
    full, low = ([row for row in rows if row["cell_line"] == line] for line in ("full", "low"))
    assert {0, 1, 100} < set(column(full, "S")) and {0, 1000} < set(column(full, "I"))
    expected = 2 * column(full, "S") / (1 + column(full, "I"))
    np.testing.assert_allclose(column(full, "signal"), expected)
    np.testing.assert_allclose(column(low, "high"), 0.195 * expected, rtol=0.05)
    assert "root is undefined" in outcome.stderr


@pytest.mark.parametrize(
    ("text", "options", "label"),
    [
        (DECAY, ("--until", 1), "concentration"),
        (COURSE, (), "L 100 nM"),
        (ENDPOINT, (), "root, low"),
    ],
    ids=["file", "course", "endpoint"],
)
def test_each_kind_of_result_can_be_drawn(simulate, tmp_path, text, options, label):
    assert simulate(text, *options, "--plot", tmp_path / "figure.svg").code == 0
    assert label in (tmp_path / "figure.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (DECAY, "", "with --until"),
        (DECAY, "--until -1", "a time above zero"),
        (DECAY, "--until 1 --steps 0", "steps should be from 1"),
        (DECAY, "--until 1 --set K=1", "did you mean k?"),
        (DECAY, "--until 1 --set k=0,5", "decimals with a point"),
        (DECAY, "--until 1 --set k", "takes NAME=NUMBER"),
        (DECAY, "--until 1 --variables C", "neither computes nor uses C"),
        (DECAY, "--until 1 --draws 5", "goes with a campaign"),
        (DECAY, "--until 1 --plot table.csv", "ends in .png"),
        ("x' = x ^ 2; x = 1", "--until 2", "could not reach time 2"),
        ("x' = 1 / x; x = 0", "--until 2", "not a finite number"),
        (f"{DECAY}; at (time > 1): A = 0", "--until 2", "an event"),
        (COURSE, "--model ris", "did you mean rise?"),
        (COURSE, "--dose L=-1", "numbers from 0 up"),
        (COURSE, "--amounts", "goes with an SBML or Antimony file"),
        (COURSE, "--steps 100000", "are too many"),
        (ENDPOINT, "--until 5", "a campaign that has [time]"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_exits_with_its_cause(simulate, text, options, cause):
    outcome = simulate(text, *options.split())
    assert (outcome.code, outcome.stdout) == (2, "")
    assert cause in outcome.stderr
