from itertools import pairwise

import numpy as np
import pytest

import occamlab
from occamlab import steps
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.design import paper
from occamlab.design.acquisition import maximise
from occamlab.design.mine_critic import mutual_information, new_critic
from tests.campaigns import LINES, wells

SMALL = f'engine = "paper"\npaper.preset = "small"\n{LINES}'


@pytest.mark.parametrize(
    ("correlation", "undefined", "shortfall"),
    [(0, 0, 0.1), (0.6, 0, 0.1), (0.95, 0, 0.15), (0.95, 2000, 0.2), (0.995, 0, 0.3)],
)
def test_mine_finds_the_information_of_correlated_gaussians(correlation, undefined, shortfall):
    rng = np.random.default_rng(0)
    first, noise = rng.standard_normal((2, 5000, 2))
    second = 40 + 3 * (correlation * first[:, :1] + np.sqrt(1 - correlation**2) * noise[:, :1])
    second[:undefined] = np.nan
    bound, _ = mutual_information(new_critic(3, rng), first, second, rng)
    assert -shortfall < bound + 0.5 * np.log(1 - correlation**2) < 0.1


def test_six_tries_come_closer_to_a_smooth_peak_than_six_at_random():
    points, rng = np.linspace(0, 1, 101)[:, None], np.random.default_rng(0)
    shortfalls = []
    for peak in np.linspace(0, 1, 21):
        heights = np.exp(-(((points[:, 0] - peak) / 0.3) ** 2))
        best, _ = maximise(heights.__getitem__, points, int(rng.integers(101)), 5)
        shortfalls.append(
            [1 - heights[best], 1 - rng.choice(heights, (1000, 6)).max(axis=1).mean()]
        )
    optimised, at_random = np.mean(shortfalls, axis=0)
    assert optimised < at_random / 3


def test_the_design_goes_where_a_slope_is_best_measured():
    campaign = parse_campaign("""
        name = "slope"
        engine = "paper"
        paper = { preset = "small", acquisitions = 4 }
        factors.x.range = [0.02, 2]
        noise = { kind = "normal", sigma = 0.5 }
        models.m = { signal = "b * x", priors.b = "normal(0, 1)" }
    """)
    design = occamlab.propose(campaign, wells=1)
    [condition] = design.conditions
    assert condition.doses["x"] > 1.4
    expected = 0.5 * np.log(1 + (condition.doses["x"] / 0.5) ** 2)
    assert design.expected_gain == pytest.approx(expected, abs=0.15)


@pytest.fixture
def trainings(monkeypatch):
    """Each training of a critic, as its weights before and after."""
    made = []

    def recorded(critic, *arguments):
        bound, trained = mutual_information(critic, *arguments)
        made.append((critic, trained))
        return bound, trained

    monkeypatch.setattr(paper, "mutual_information", recorded)
    return made


def design_after(campaign, observations, checkpoints, seed):
    """The next design, and the doses that its search tried."""
    said = []
    analysis = steps.update(
        campaign, observations, seed=0, sensitivity=False, checkpoints=checkpoints
    )
    design = steps.design(
        campaign, analysis, observations, conditions=1, seed=seed, progress=said.append
    )
    return design, [line.partition("bound at ")[2] for line in said if "MINE" in line]


def test_critics_are_made_once_and_the_best_design_is_tried_first_in_the_next_round(trainings):
    campaign = parse_campaign(SMALL)
    first, _ = design_after(campaign, [], {}, 1)
    [best] = first.conditions
    # The well that is read has another dose, so that only the checkpoint can give the design.
    _, tried = design_after(campaign, wells("x", [0.0123], [0.9]), first.checkpoints, 2)

    assert len(tried) == 1 + campaign.paper.acquisitions
    assert tried[0] == str(best.doses)
    for of_model in (trainings[0::2], trainings[1::2]):
        assert len(of_model) == 2 * len(tried)
        for (_, left), (taken, _) in pairwise(of_model):
            assert all(map(np.array_equal, left, taken))
        assert not np.array_equal(of_model[0][0][0], of_model[-1][1][0])


def test_without_a_checkpoint_the_search_starts_from_the_last_well():
    _, tried = design_after(parse_campaign(SMALL), wells("x", [0.2, 1.5], [0.9, 1]), {}, 1)
    assert tried[0] == "{'x': 1.5}"


def test_a_model_whose_unknowns_have_changed_gets_a_new_critic(trainings):
    first, _ = design_after(parse_campaign(SMALL), [], {}, 1)
    amended = SMALL.replace('b = "normal(0, 1)"', "b = 1")
    design_after(parse_campaign(amended), [], first.checkpoints, 2)
    assert [critic[0].shape[1] - 2 for critic, _ in trainings[4:8]] == [1, 2, 1, 1]


def test_a_time_course_with_variation_is_analysed_and_designed_for(trainings):
    campaign = parse_campaign("""
        name = "decay"
        engine = "paper"
        paper.preset = "small"
        factors.x.range = [0.1, 2]
        time = { unit = "min", reads = [1, 3] }
        noise = { kind = "normal", sigma = 0.1 }
        variation.effects = [{ on = "x", by = ["plate"], sd = "loguniform(0.03, 0.3)" }]
        models.m = { signal = "x * exp(-k * time)", priors.k = "loguniform(0.01, 1)" }
    """)
    read = [wells("x", [1], [np.exp(-0.3 * t)], time=t, plate="p", well="B2")[0] for t in (1, 3)]
    analysis = steps.update(campaign, read, seed=0, sensitivity=False)
    # The readings lie on the model's curve, so about half of its predictions exceed them.
    assert analysis.models["m"].tail_probability == pytest.approx(0.5, abs=0.15)
    steps.design(campaign, analysis, read, conditions=1, seed=0)
    # The critic sees k, the effect's size and both reads, and has a column of biases.
    assert {critic[0].shape[1] for critic, _ in trainings} == {5}
