"""Designs for a person's pipettes, and at a lab's prices."""

import numpy as np
import pytest

from occamlab.design.forecast import forecast_models
from occamlab.design.next_plate import design_plate
from occamlab.design.request import PlateRequest
from occamlab.design.whole_plates import PlateScorer, WholePlate
from occamlab.lab.constraints import lab_constraints
from occamlab.steps import update
from occamlab_protocols.conditions import Condition
from occamlab_protocols.plates import FORMATS, well_position
from tests.campaigns import BINDING, LINES, campaign
from tests.drivers.plans import lab_of

ONE_LINE = LINES[: LINES.index("[models.flat]")] + LINES[LINES.index("[models.sloped]") :]
BY_ROW = 'variation.effects = [{ on = "noise.baseline", by = ["plate", "row"], sd = 0.5 }]\n'
STOCK = "stocks.L = { concentration = 10, unit = 'uM', volume_ul = 1800 }\n"


def prior(rules):
    return update(rules, (), seed=0, sensitivity=False)


def plan_for(rules, lab, **options):
    constraints = lab_constraints(rules, lab_of(lab))
    limits = constraints.limits() | {"conditions": constraints.conditions(0)}
    design = design_plate(rules, prior(rules), (), PlateRequest(seed=0, **limits | options))
    return design, constraints.plan(design.conditions, 0, design.series)


@pytest.mark.parametrize("turn", [0, 1])
def test_a_placed_plates_information_is_that_of_generalised_least_squares(turn):
    """The doses follow the rows, or move on by one row from each column to the next."""
    rules = campaign("dose_error = 0\n" + BY_ROW + ONE_LINE, utility="parameters")
    levels, rng = np.linspace(0, 2, 8), np.random.default_rng(0)
    candidates = [Condition(doses={"x": dose}) for dose in levels]
    forecasts, _ = forecast_models(rules, prior(rules), (), candidates, rng, placed=True)
    rows, columns = np.array([well_position(well) for well in FORMATS[96].wells()]).T
    held = (rows + turn * columns) % 8
    plate = WholePlate(dict(zip(FORMATS[96].wells(), held.tolist(), strict=True)), {})
    gain, error = PlateScorer(rules, forecasts, 96).gains(plate, 1900, rng)["parameters"]

    design = np.column_stack([np.ones(96), levels[held]])
    covariance = 0.3**2 * np.eye(96) + 0.5**2 * (rows[:, None] == rows)
    exact = np.linalg.slogdet(np.eye(2) + design.T @ np.linalg.solve(covariance, design))[1] / 2
    assert gain == pytest.approx(exact, abs=3 * error + 0.05)
    assert (exact > 4.5) == bool(turn)


def test_a_plate_for_a_person_is_little_work_and_loses_little():
    rules = campaign(BINDING, wells=44, utility="joint")
    series, plan = plan_for(rules, f"handler.driver = 'hand'\n{STOCK}")
    free, _ = plan_for(rules, f"handler = {{ driver = 'hand', design = 'free' }}\n{STOCK}")
    assert free.series is None and plan.layout.series and len(plan.layout.wells) == 96
    assert len(plan.strokes()) <= 40 and plan.volume_settings() <= 5
    assert series.expected_gain > 0.8 * free.expected_gain
    assert series == type(series).model_validate_json(series.model_dump_json())

    unread = [[well.condition for well in plan.layout.wells]]
    second, _ = plan_for(rules, f"handler.driver = 'hand'\n{STOCK}", pending=unread)
    assert second.expected_gain < series.expected_gain / 2


@pytest.mark.parametrize("policy", ["random", "equidistant"])
def test_a_baseline_for_a_person_is_a_plate_of_serial_dilutions_too(policy):
    design, plan = plan_for(campaign(BINDING, policy=policy), f"handler.driver = 'hand'\n{STOCK}")
    assert design.policy == policy and plan.layout.series and len(plan.layout.wells) == 56


def test_a_plate_too_small_for_two_columns_is_designed_freely():
    design, plan = plan_for(campaign(BINDING, wells=3), f"handler.driver = 'hand'\n{STOCK}")
    assert design.series is None and len(plan.layout.wells) == 14


@pytest.mark.parametrize("handler", ["hand", "tecan"])
def test_a_price_on_the_stock_saves_most_of_it_and_little_information_is_lost(handler):
    rules, lab = campaign(BINDING), f"handler.driver = '{handler}'\n{STOCK}"
    plain, lavish = plan_for(rules, lab)
    priced, frugal = plan_for(rules, lab + "prices = { per_plate = 100, per_ul = { L = 1 } }")
    assert frugal.stocks_used_ul()["L"] < lavish.stocks_used_ul()["L"] / 2
    assert priced.expected_gain > 0.8 * plain.expected_gain


def test_the_plates_size_is_where_a_well_stops_paying_for_itself():
    """With n wells split between the ends, the information G(n) on a line is known exactly.

    A well pays if it gives more than half of what the best plate on offer gives for its cost. An
    evenly spread plate is not the best on offer, so the optimum at its rate is no target, but only
    an upper bound. The plate that is optimal at its own rate has G' = G / (2 cost), and so
    maximises G² / cost. Each revision of the rate moves the size from the first toward the second,
    and the design must end nearer the second.
    """
    rules = campaign(ONE_LINE, utility="parameters", explore=0, wells=90)
    lab = "stocks.x.concentration = 200\nplate = { blanks = 0, references = 0, replicates = 1 }\n"
    lab += "handler.driver = 'tecan'\nprices = { per_well = 1, per_plate = %g }"

    def information(doses):
        design = np.column_stack([np.ones(len(doses)), doses]) / 0.3
        return np.linalg.slogdet(np.eye(2) + design.T @ design)[1] / 2

    gains = {n: information(np.resize([0, 2], n)) for n in range(2, 91)}
    for per_plate in (10, 100):
        spread_rate = information(np.linspace(0, 2, 90)) / (per_plate + 90) / 2
        largest = max((gain - spread_rate * n, n) for n, gain in gains.items())[1]
        smallest = max((gain**2 / (per_plate + n), n) for n, gain in gains.items())[1]
        size = len(plan_for(rules, lab % per_plate)[0].conditions)
        assert smallest <= size < (smallest + largest) / 2
