"""Plans for the drivers' tests, and an account of a deck kept apart from the planner's."""

from collections import Counter, defaultdict

import pytest

from occamlab_drivers.registry import find_driver
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock, plan_dilutions
from occamlab_protocols.placement import PlateSettings, lay_out

DOSES = [(100, 0), (3, 40), (0.05, 0.7), (0, 0.002), (12, 12)]


def build(kind, name, dry_run=True, **keys):
    driver = find_driver(kind, name)
    return driver.build(driver.settings.model_validate(keys), dry_run=dry_run)


def real_plan(doses=DOSES, size=96, stock=None, **settings):
    conditions = [Condition(doses={"a": a, "b": b}) for a, b in doses]
    plate = PlateSettings(size=size, blanks=1, references=1)
    layout = lay_out(conditions, plate, conditions[-1], seed=0)
    stock = stock or Stock(concentration=2000)
    return plan_dilutions(layout, {"a": stock, "b": stock}, DilutionSettings(**settings))


def altered(plan, **changes):
    *rest, last = plan.transfers
    return plan.model_copy(update={"transfers": (*rest, last.model_copy(update=changes))})


def assert_makes_the_plate(plan, moves):
    """``moves`` are ``((labware, well), (labware, well), µL)``, as read from a robot's commands."""
    volumes, amounts = defaultdict(float), defaultdict(Counter)
    for placed in plan.layout.wells:
        volumes["assay", placed.well] = plan.start_ul
    for reagent in plan.reagents:
        at = reagent.location.labware, reagent.location.well
        volumes[at] = reagent.needed_ul
        amounts[at].update({f: c * reagent.needed_ul for f, c in reagent.concentrations.items()})
    for source, target, volume_ul in moves:
        assert 0 < volume_ul <= volumes[source]
        moved = {f: amount * volume_ul / volumes[source] for f, amount in amounts[source].items()}
        amounts[source].subtract(moved)
        amounts[target].update(moved)
        volumes[source] -= volume_ul
        volumes[target] += volume_ul
    for placed in plan.layout.wells:
        at = "assay", placed.well
        for factor, wanted in placed.condition.doses.items():
            made = amounts[at][factor] / volumes[at]
            assert made == pytest.approx(plan.reached[placed.well].get(factor, 0), rel=1e-9)
            assert made == pytest.approx(wanted, rel=0.05)
