"""Each part of the paper's inference against a known answer, and the whole as users see it."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.inference.engines.paper import variational
from occamlab.inference.engines.paper.tail import tail_probability
from occamlab.inference.results import TAIL_RATIO
from occamlab.steps import update
from tests.campaigns import LINES, wells

SMALL = f'engine = "paper"\npaper.preset = "small"\n{LINES}'


@pytest.mark.parametrize("share", [0.9, 0.5, 0.1])
@pytest.mark.parametrize("law", [stats.norm(3, 0.01), stats.gamma(2), stats.beta(0.7, 0.7)])
def test_the_flow_gives_the_share_of_predictions_above_the_observation(law, share):
    predictions = law.rvs(1000, random_state=0)
    assert tail_probability(predictions, law.isf(share)) == pytest.approx(share, abs=0.04)


def test_two_experiments_give_the_conjugate_posterior():
    rng, draws = np.random.default_rng(0), None
    slopes, observed = np.array([[1.0, 0.5], [-0.5, 1.0]]), np.array([0.8, -0.6])
    for row, value in zip(slopes, observed, strict=True):

        def simulate(theta, row=row):
            return (theta @ row + 0.4 * rng.standard_normal(len(theta)))[:, None]

        draws = variational.update(draws, 2, simulate, np.array([value]), 2, 1000, rng)
    covariance = np.linalg.inv(np.eye(2) + slopes.T @ slopes / 0.4**2)
    np.testing.assert_allclose(
        draws.mean(axis=0), covariance @ slopes.T @ observed / 0.16, atol=0.1
    )
    np.testing.assert_allclose(draws.std(axis=0), np.sqrt(covariance.diagonal()), rtol=0.2)


def test_the_defaults_are_those_of_the_appendix():
    published = parse_campaign(f'engine = "paper"\n{LINES}')
    assert list(dict(published.paper).values()) == ["published", 5000, 5, 5, 1000]
    assert (published.most_rounds, parse_campaign(LINES).most_rounds) == (5, 10)
    changed = parse_campaign(f"budget.rounds = 7\npaper.acquisitions = 9\n{SMALL}")
    assert (changed.most_rounds, changed.paper.acquisitions, changed.paper.simulations) == (
        7,
        9,
        400,
    )


def test_the_statistic_stands_beside_the_evidence_and_experiments_are_taken_once(monkeypatch):
    taken = []

    def stand_in(belief, dimension, simulate, observed, *_):
        taken.append(observed.tolist())
        return np.ones((50, dimension))

    def weigh(observed, before=None, text=SMALL):
        checkpoints = before and {name: model.checkpoint for name, model in before.items()}
        options = {"seed": 0, "sensitivity": False, "checkpoints": checkpoints}
        return update(parse_campaign(text), observed, **options).models

    monkeypatch.setattr(variational, "update", stand_in)
    first, second = wells("x", [0], [0.9], round=1), wells("x", [0.5], [1.3], round=2)
    both = weigh(first + second, weigh(first))
    assert taken == [[0.9], [0.9], [1.3], [1.3]]
    for name, centre in (("flat", 1), ("sloped", 1.5)):
        assert both[name].tail_probability == pytest.approx(
            stats.norm.sf(1.3, centre, 0.3), abs=0.06
        )
        assert both[name].log_evidence == weigh(first + second, text=LINES)[name].log_evidence
    weigh(wells("x", [0], [0.7], round=1) + second, both)
    assert taken[4:] == [[0.7], [1.3]] * 2


def test_the_demo_labels_the_statistic_wherever_it_is_shown(occamlab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    report = json.loads(occamlab("demo", "--engine", "paper", "--json").stdout)
    assert report["engine"] == "paper"
    for entry in report["rounds"]:
        assert all(0 < model["tail_probability"] < 1 for model in entry["models"].values())
    resumed = occamlab("demo").stdout
    assert TAIL_RATIO in resumed and "Bayes factor for" in resumed
    occamlab("report", "--dir", "occamlab-demo", "--out", "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("ratio (not evidence)") == 2
    occamlab("export", "--dir", "occamlab-demo", "--out", "out")
    with (tmp_path / "out" / "evidence.csv").open(encoding="utf-8-sig") as file:
        assert 0 < float(list(csv.DictReader(file))[-1]["tail_probability"]) < 1
    assert {path.name for path in tmp_path.iterdir()} == {"occamlab-demo", "report.html", "out"}
