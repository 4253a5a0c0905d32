import numpy as np
import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.design.acquisition import maximise
from occamlab.design.mine import mutual_information


@pytest.mark.parametrize("correlation", [0, 0.6, 0.95])
def test_mine_finds_the_information_of_correlated_gaussians(correlation):
    rng = np.random.default_rng(0)
    first, noise = rng.standard_normal((2, 5000, 2))
    second = 40 + 3 * (correlation * first[:, :1] + np.sqrt(1 - correlation**2) * noise[:, :1])
    expected = -0.5 * np.log(1 - correlation**2)
    assert mutual_information(first, second, rng) == pytest.approx(expected, abs=0.1)


def test_six_tries_come_closer_to_a_smooth_peak_than_six_at_random():
    points, rng = np.linspace(0, 1, 101)[:, None], np.random.default_rng(0)
    shortfalls = []
    for peak in np.linspace(0, 1, 21):
        heights = np.exp(-(((points[:, 0] - peak) / 0.3) ** 2))
        best, _ = maximise(heights.__getitem__, points, 5, rng)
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
