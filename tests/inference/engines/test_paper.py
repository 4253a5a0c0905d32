"""Each part of the paper's inference against a known answer, and the whole as users see it."""

import csv
import json

import numpy as np
import pytest
from scipy import special, stats

from occamlab import demo, export, load_campaign, propose, status
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.inference.engines.paper import flow, variational
from occamlab.inference.engines.paper.posterior import Posterior
from occamlab.inference.engines.paper.tail import tail_probability
from occamlab.inference.results import TAIL_RATIO
from occamlab.numerics.checkpoint import with_section
from occamlab.steps import update
from tests.campaigns import BINDING, LINES, single_site, wells
from tests.rig import campaign_text

SMALL = f'engine = "paper"\npaper.preset = "small"\n{LINES}'


@pytest.mark.parametrize("share", [0.9, 0.5, 0.1])
@pytest.mark.parametrize("law", [stats.norm(3, 0.01), stats.gamma(2), stats.beta(0.7, 0.7)])
def test_the_flow_gives_the_share_of_predictions_above_the_observation(law, share):
    predictions = law.rvs(1000, random_state=0)
    assert tail_probability(predictions, law.isf(share)) == pytest.approx(share, abs=0.04)


def posterior_draws(text, name, observations):
    campaign = parse_campaign(f'engine = "paper"\n{text}')
    posterior = Posterior(campaign, name, np.random.default_rng(0), None)
    posterior.learn(observations, b"", lambda _: None)
    return posterior.simulate(observations[-1:], 5000)


@pytest.mark.parametrize("rounds", [(1, 2, 3), (1, 1, 1)], ids=["three plates", "one plate"])
def test_the_posterior_of_a_line_is_the_conjugate_one(rounds):
    doses, values = np.array([0, 0.5, 2]), np.array([0.9, 0.4, -0.8])
    read = [wells("x", [x], [y], round=n)[0] for x, y, n in zip(doses, values, rounds, strict=True)]
    draws, _ = posterior_draws(LINES, "sloped", read)
    slopes = np.column_stack([np.ones(3), doses]) / 0.3
    covariance = np.linalg.inv(np.eye(2) + slopes.T @ slopes)
    np.testing.assert_allclose(draws.mean(axis=0), covariance @ slopes.T @ values / 0.3, atol=0.06)
    spread = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(draws.std(axis=0), spread, rtol=0.2)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(covariance[0, 1] / spread.prod(), abs=0.1)


def test_a_curved_posterior_agrees_with_a_grid():
    """One well leaves a thin, bent ridge of affinity against top, and the second cuts it short."""
    doses, values = [0.1, 3], [0.2, 0.95]
    read = [
        wells("L", [x], [y], round=n, cell_line="full")[0]
        for n, (x, y) in enumerate(zip(doses, values, strict=True))
    ]
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 801)] * 2)).reshape(2, -1)
    constant, top = 10 ** (4 * special.ndtr(grid[0]) - 2), 0.5 + 1.5 * special.ndtr(grid[1])
    weights = stats.norm.pdf(grid).prod(axis=0)
    for count, (dose, value) in enumerate(zip(doses, values, strict=True), start=1):
        weights *= stats.norm.pdf(np.log(value), np.log(single_site(dose, constant, top)), 0.1)
        mean, covariance = np.average(grid, 1, weights), np.cov(grid, aweights=weights)
        draws, _ = posterior_draws(f"dose_error = 0\n{BINDING}", "single", read[:count])
        spread = np.sqrt(covariance.diagonal())
        np.testing.assert_allclose((draws.mean(axis=0) - mean) / spread, 0, atol=0.2)
        np.testing.assert_allclose(draws.std(axis=0), spread, rtol=0.15)


ROOT = LINES.replace('signal = "a"', 'signal = "sqrt(a)"')


def test_a_formula_has_no_posterior_where_it_is_undefined():
    draws, predictions = posterior_draws(ROOT, "flat", wells("x", [1], [0.3]))
    grid = np.linspace(0, 5, 5001)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(0.3, np.sqrt(grid), 0.3)
    assert np.isnan(predictions).mean() < 0.05
    assert draws.mean() == pytest.approx(np.average(grid, weights=weights), abs=0.06)


def test_a_formula_that_is_partly_undefined_is_analysed_and_designed_for():
    campaign = parse_campaign(f'engine = "paper"\npaper.preset = "small"\n{ROOT}')
    read = wells("x", [1], [0.3])
    model = update(campaign, read, seed=0, sensitivity=False).models["flat"]
    grid = np.linspace(0, 5, 5001)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(0.3, np.sqrt(grid), 0.3)
    above = np.average(stats.norm.sf(0.3, np.sqrt(grid), 0.3), weights=weights)
    assert model.tail_probability == pytest.approx(above, abs=0.08)
    assert len(propose(campaign, read, wells=2).conditions) == 2


def test_predictions_that_do_not_vary_are_all_above_or_all_below():
    assert tail_probability(np.full(1000, 2.0), 1.9) == pytest.approx(1)
    assert 0 < tail_probability(np.full(1000, 2.0), 2.1) < 1e-100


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

    def stand_in(dimension, simulate, observed, rounds, simulations, rng):
        taken.append(observed.tolist())
        return flow.new_block(dimension, rng)

    def evidence_of(observed, before=None, text=SMALL):
        checkpoints = before and {name: model.checkpoint for name, model in before.items()}
        options = {"seed": 0, "sensitivity": False, "checkpoints": checkpoints}
        return update(parse_campaign(text), observed, **options).models

    monkeypatch.setattr(variational, "update", stand_in)
    first, second = wells("x", [0], [0.9], round=1), wells("x", [0.5], [1.3], round=2)
    both = evidence_of(first + second, evidence_of(first))
    assert taken == [[0.9], [0.9], [1.3], [1.3]]
    # The stand-in learns nothing, so predictions at x = 0.5 are those of the priors.
    for name, variance in (("flat", 1.09), ("sloped", 1.34)):
        assert both[name].tail_probability == pytest.approx(
            stats.norm.sf(1.3, 0, np.sqrt(variance)), abs=0.05
        )
        exact = evidence_of(first + second, evidence_of(first, text=LINES), LINES)
        assert both[name].log_evidence == exact[name].log_evidence
    evidence_of(wells("x", [0], [0.7], round=1) + second, both)
    assert taken[4:] == [[0.7], [1.3]] * 2

    # Commit ebf53be kept draws in place of the flow.
    released = with_section(b"", "paper", {"draws": np.ones((9, 1)), "digest": np.array("0" * 64)})
    evidence_of(first, {"flat": both["flat"].model_copy(update={"checkpoint": released})})
    assert taken[8:] == [[0.9]] * 2


def test_the_demo_takes_the_small_preset(tmp_path):
    def stop(event):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        demo(tmp_path / "demo", engine="paper", on_event=stop)
    export(tmp_path / "demo", tmp_path / "out")
    assert status(tmp_path / "demo").campaigns[0].engine == "paper"
    assert load_campaign(tmp_path / "out" / "campaign.toml").paper.preset == "small"


LAB = """
stocks.L = { concentration = 1, unit = "uM" }
plate = { blanks = 1, references = 1, replicates = 1 }
simulation = { truth = "rising", parameters.rising.b = 0.1, background = 0.1, sigma = 0.05 }
"""


def test_a_campaign_makes_every_experiment_and_labels_the_statistic(
    occamlab, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    text = campaign_text(wells=1, rounds=2, threshold=10)
    (tmp_path / "campaign.toml").write_text(f'paper.preset = "small"\n{text}')
    (tmp_path / "lab.toml").write_text(LAB)
    run = ("run", "campaign.toml", "--lab", "lab.toml", "--dir", "bench", "--engine", "paper")
    report = json.loads(occamlab(*run, "--json").stdout)
    assert (report["engine"], report["verdict"], len(report["rounds"])) == ("paper", "decided", 2)
    assert report["rounds"][0]["models"]["rising"]["probability"] > 0.999
    for entry in report["rounds"]:
        assert all(0 < model["tail_probability"] < 1 for model in entry["models"].values())
    resumed = occamlab(*run).stdout
    assert TAIL_RATIO in resumed and "Bayes factor for" in resumed
    occamlab("report", "--dir", "bench", "--out", "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("ratio (not evidence)") == 2
    occamlab("export", "--dir", "bench", "--out", "out")
    with (tmp_path / "out" / "evidence.csv").open(encoding="utf-8-sig") as file:
        assert 0 < float(list(csv.DictReader(file))[-1]["tail_probability"]) < 1
    assert {path.name for path in tmp_path.iterdir()} == {
        "campaign.toml",
        "lab.toml",
        "bench",
        "report.html",
        "out",
    }
