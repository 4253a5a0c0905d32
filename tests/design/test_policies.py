from collections import Counter

import numpy as np
import pytest
from scipy import integrate, stats

import occamlab
from occamlab.design.next_plate import design_plate
from occamlab.design.request import PlateRequest
from occamlab.design.space import build_space
from occamlab.steps import update
from occamlab_protocols.conditions import Condition
from tests.campaigns import BINDING, LINES, campaign, wells


def design(rules, count, observations=(), seed=0, **options):
    analysis = update(rules, observations, seed=0, sensitivity=False)
    request = PlateRequest(conditions=count, seed=seed, **options)
    return design_plate(rules, analysis, observations, request)


def doses(plate, factor="x"):
    return np.array([condition.doses[factor] for condition in plate.conditions])


def test_the_gain_on_the_model_matches_direct_integration():
    plate = design(campaign(LINES), 1)
    assert doses(plate) == pytest.approx([2], abs=0.11)
    slope_sd = doses(plate)[0]
    flat, sloped = (stats.norm(0, np.sqrt(1 + 0.3**2 + sd**2)) for sd in (0, slope_sd))
    y = np.linspace(-12, 12, 4001)
    mixed = (flat.pdf(y) + sloped.pdf(y)) / 2
    exact = integrate.trapezoid(-mixed * np.log(mixed), y) - (flat.entropy() + sloped.entropy()) / 2
    assert plate.expected_gain == pytest.approx(exact, abs=3 * plate.expected_gain_se)
    assert plate.expected_gain_se < 0.015


def parameter_gains(x):
    columns = np.column_stack([np.ones(len(x)), x]) / 0.3
    information = np.eye(2) + columns.T @ columns
    return 0.5 * np.log(information[0, 0]), 0.5 * np.log(np.linalg.det(information))


@pytest.mark.parametrize("count", [6, 384])
def test_information_on_a_line_is_exact_and_puts_half_the_wells_at_each_end(count):
    only_sloped = LINES[: LINES.index("[models.flat]")] + LINES[LINES.index("[models.sloped]") :]
    plate = design(campaign(only_sloped, utility="parameters", explore=0), count)
    _, best = parameter_gains(np.repeat([0, 2], count // 2))
    _, exact = parameter_gains(doses(plate))
    assert plate.expected_gain == pytest.approx(exact, abs=3 * plate.expected_gain_se + 0.05)
    assert exact > best - 0.05


def test_the_joint_gain_adds_the_parameters_of_each_model_by_its_probability():
    plate = design(campaign(LINES, utility="joint"), 4)
    exact = plate.model_gain + np.mean(parameter_gains(doses(plate)))
    assert plate.expected_gain == pytest.approx(exact, abs=3 * plate.expected_gain_se + 0.05)


# As in their setting, the first model is taken as true, and its lack of fit outweighs the priors.
ATKINSON_FEDOROV = """
name = "t-optimal"
factors.x.range = [0, 2]
noise = { kind = "normal", sigma = 0.02 }
models.exponentials.prior_weight = 1000
models.exponentials.signal = "4.5 - 1.5 * exp(x - 1) - 2 * exp(1 - x)"

[models.quadratic]
signal = "a + b * (x - 1) + c * (x - 1) ** 2"
priors = { a = "normal(1, 0.5)", b = "normal(0.5, 0.5)", c = "normal(-2, 0.5)" }
"""


def lack_of_fit(x, weights):
    """What the best quadratic leaves of the exponentials: the T-optimality criterion."""
    y = 4.5 - 1.5 * np.exp(x) - 2 * np.exp(-x)
    return weights @ (y - np.polyval(np.polyfit(x, y, 2, w=np.sqrt(weights)), x)) ** 2


def test_a_plate_comes_close_to_the_t_optimal_design_of_atkinson_and_fedorov():
    known = lack_of_fit(
        np.array([-1, -0.669, 0.144, 0.957]), np.array([0.253, 0.428, 0.247, 0.072])
    )
    x = doses(design(campaign(ATKINSON_FEDOROV, explore=0), 96)) - 1
    even = np.full(96, 1 / 96)
    assert lack_of_fit(np.linspace(-1, 1, 96), even) < 0.6 * known
    assert lack_of_fit(x, even) > 0.8 * known


def test_wells_are_still_ranked_once_the_plate_is_sure_to_settle_the_model():
    plate = design(campaign(LINES, 'kind = "normal", sigma = 0.001', explore=0), 96)
    assert plate.model_gain == pytest.approx(np.log(2), abs=0.03)
    assert doses(plate).std() > 0.9


def test_identical_models_promise_no_information():
    twins = campaign(LINES.replace('"a + b * x"', '"a + 0 * b"'))
    plate = design(twins, 12, wells("x", [0, 1, 2], [0.1, 0.3, 0.2]))
    assert plate.model_gain < 0.005


def test_a_designed_plate_beats_both_baselines_and_repeats_with_its_seed():
    plates = {
        p: design(campaign(BINDING, policy=p), 4) for p in ("information", "random", "equidistant")
    }
    best = plates.pop("information")
    assert all(best.model_gain > plate.model_gain + 0.03 for plate in plates.values())
    assert best == design(campaign(BINDING), 4)


@pytest.mark.parametrize("policy", ["information", "random", "equidistant"])
def test_every_policy_keeps_to_the_seeded_lines_and_the_reachable_doses(policy):
    rules = campaign(BINDING, policy=policy)
    plate = design(rules, 12, capacity={"full": 2, "low": 10, "none": 0}, ranges={"L": (0.05, 20)})
    assert Counter(c.cell_line for c in plate.conditions) == {"full": 2, "low": 10}
    assert all(dose == 0 or 0.05 <= dose <= 20 for dose in doses(plate, "L"))
    blank = Condition(doses={"L": 0}, cell_line="none")
    plate = design(rules, 6, one_line=True, controls=[blank])
    [line] = {condition.cell_line for condition in plate.conditions}
    assert line != "none" or policy != "information"


def test_a_plate_that_cannot_be_made_is_refused_with_the_numbers():
    with pytest.raises(occamlab.OccamlabError, match=r"12 conditions .* room for 5"):
        design(campaign(BINDING), 12, capacity={"full": 5})
    with pytest.raises(occamlab.OccamlabError, match="can dose L from 2000 to 5000"):
        design(campaign(BINDING), 12, ranges={"L": (2000, 5000)})


def test_no_well_is_proposed_where_a_model_is_undefined():
    plate = design(campaign(BINDING, 'kind = "lognormal", sigma = 0.1'), 24, capacity={"full": 24})
    assert doses(plate, "L").min() > 0


def test_some_wells_spread_over_doses_that_have_not_been_tried():
    plate = design(campaign(LINES), 16, wells("x", [0, 2], [0.1, 0.2]))
    assert len({dose for dose in doses(plate) if 0 < dose < 1}) >= 4


def test_equidistant_wells_make_one_titration_over_five_rounds_or_one_for_each_line():
    rules, seen = campaign(BINDING, policy="equidistant"), []
    for number in range(5):
        [condition] = design(rules, 1, seen).conditions
        seen.append(occamlab.Observation(**dict(condition), value=0.1, round=number))
    assert [(well.cell_line, well.doses["L"]) for well in seen] == [
        ("full", dose) for dose in (0.001, 0.0316, 1, 31.6, 1000)
    ]
    assert doses(design(rules, 12), "L").tolist() == [0.001, 0.1, 10, 1000] * 3


def test_a_range_from_zero_is_not_searched_down_to_the_faintest_dose_that_a_bench_can_make():
    def doses(faintest):
        space = build_space(campaign(LINES), 8, None, {"x": (faintest, 2)})
        return sorted(c.doses["x"] for c in space.candidates(np.random.default_rng(0)))

    assert doses(1e-10)[:2] == [0, 0.002] and 1.05 in doses(1e-10)
    assert doses(0.1)[:2] == [0, 0.1]


def test_a_random_plate_is_new_once_the_last_is_among_the_data():
    rules = campaign(LINES, policy="random")
    first = doses(design(rules, 6))
    second = doses(design(rules, 6, wells("x", first, first)))
    third = doses(design(rules, 6, wells("x", [*first, *second], [*first, *second])))
    assert len({*first, *second, *third}) == 18


@pytest.mark.parametrize(("limit", "lowered"), [(0.01, False), (1.05, True)])
def test_a_censored_value_is_the_ceiling_only_if_no_plain_reading_lies_far_above(limit, lowered):
    rules, plain = campaign(LINES, 'kind = "normal", sigma = 0.3'), wells("x", [0, 0.3], [0.5, 1])
    censored = wells("x", [0.2], [limit], censored=True)
    unlimited, found = (design(rules, 6, data).model_gain for data in (plain, plain + censored))
    assert (found < 0.7 * unlimited) == lowered


def varying(sd):
    return (
        LINES + f'[variation]\neffects = [{{ on = "noise.baseline", by = ["plate"], sd = {sd} }}]'
    )


def test_an_effect_of_each_plate_makes_a_design_compare_doses_within_it():
    known = wells("x", [0] * 12, [0.5] * 12, plate="a")
    steady, shifting = (design(campaign(varying(sd), explore=0), 8, known) for sd in (0, 3))
    assert (doses(steady) > 1.5).mean() > 0.8
    assert 0.35 < (doses(shifting) < 0.5).mean() < 0.65


def test_the_gain_with_a_plate_effect_and_a_pending_plate_matches_the_closed_form():
    text = varying(0.5)
    only_sloped = text[: text.index("[models.flat]")] + text[text.index("[models.sloped]") :]
    pending = [Condition(doses={"x": dose}) for dose in (0, 2, 2)]
    plate = design(campaign(only_sloped, utility="parameters"), 6, pending=[pending])

    def information(x):
        columns = np.column_stack([np.ones(len(x)), x])
        return columns.T @ np.linalg.solve(0.3**2 * np.eye(len(x)) + 0.5**2, columns)

    before = np.eye(2) + information(np.array([0.0, 2, 2]))
    exact = 0.5 * np.log(np.linalg.det(before + information(doses(plate))) / np.linalg.det(before))
    assert plate.expected_gain == pytest.approx(exact, abs=3 * plate.expected_gain_se + 0.05)
