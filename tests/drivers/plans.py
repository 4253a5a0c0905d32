"""Plans for the drivers' tests, and an account of a deck kept apart from the planner's."""

import random
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

import pytest

from occamlab.lab import parse_lab
from occamlab.lab.hardware import planner_settings
from occamlab_drivers.registry import find_driver
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock, plan_dilutions
from occamlab_protocols.placement import PlateSettings, lay_out

DOSES = [(100, 0), (3, 40), (0.05, 0.7), (0, 0.002), (12, 12)]
LABS = Path(__file__).resolve().parents[2] / "config/labs"


def build(kind, name, dry_run=True, **keys):
    driver = find_driver(kind, name)
    return driver.build(driver.settings.model_validate(keys), dry_run=dry_run)


def real_plan(doses=DOSES, size=96, stock=None, **settings):
    conditions = [Condition(doses={"a": a, "b": b}) for a, b in doses]
    plate = PlateSettings(size=size, blanks=1, references=1)
    layout = lay_out(conditions, plate, conditions[-1], seed=0)
    stock = stock or Stock(concentration=2000)
    return plan_dilutions(layout, {"a": stock, "b": stock}, DilutionSettings(**settings))


def lab_of(text="", file=None):
    """A real lab: a file of config/labs, with the tables of ``text`` merged in."""
    document = {"reader": {"driver": "folder"}, "stocks": {"a": {"concentration": 1}}}
    if file:
        document = tomllib.loads((LABS / f"{file}.toml").read_text(encoding="utf-8"))
    changes = {key: document.get(key, {}) | table for key, table in tomllib.loads(text).items()}
    return parse_lab(document | changes, Path("lab.toml"))


def lab_plan(lab, wells=12, decades=6, top=1000):
    """Two ligands on two cell lines, a third of the doses at the top, made by this lab."""
    rng = random.Random(0)

    def dose():
        return float(f"{top * 10 ** -max(rng.uniform(-decades / 2, decades), 0):.3g}")

    lines = ["wild type", "knock-down"]
    conditions = [
        Condition(doses={"a": dose(), "b": dose()}, cell_line=lines[n % 2])
        for n in range(wells // 2 - 2)
    ]
    plate = lab.plate.model_copy(update={"blanks": 2, "references": 2})
    layout = lay_out(conditions, plate, conditions[0], 0, lines)
    stock = Stock(concentration=10_000, unit="ng/mL", volume_ul=5000)
    return plan_dilutions(layout, {"a": stock, "b": stock}, planner_settings(lab))


def handler_of(lab):
    return find_driver("handler", lab.handler.driver).build(lab.handler.settings, dry_run=True)


def altered(plan, **changes):
    *rest, last = plan.transfers
    return plan.model_copy(update={"transfers": (*rest, last.model_copy(update=changes))})


def assert_makes_the_plate(plan, moves, exact=1e-9, near=0.05, even=True):
    """``moves`` are ``((labware, well), (labware, well), µL)``, as read from a robot's commands.

    Every well must get its doses, and if ``even``, as much of each vehicle as every other well.
    Returns, for each move, the µL left in its source.
    """
    volumes, amounts, left = defaultdict(float), defaultdict(Counter), []
    for placed in plan.layout.wells:
        volumes["assay", placed.well] = plan.start_ul
    for reagent in plan.reagents:
        at = reagent.location.labware, reagent.location.well
        volumes[at] = reagent.needed_ul
        amounts[at].update({f: c * reagent.needed_ul for f, c in reagent.concentrations.items()})
        amounts[at]["vehicle", reagent.vehicle] = reagent.needed_ul
    for source, target, volume_ul in moves:
        assert 0 < volume_ul <= volumes[source] + 1e-9
        moved = {f: amount * volume_ul / volumes[source] for f, amount in amounts[source].items()}
        amounts[source].subtract(moved)
        amounts[target].update(moved)
        volumes[source] -= volume_ul
        left.append(volumes[source])
        volumes[target] += volume_ul
    wells = [("assay", placed.well) for placed in plan.layout.wells]
    for placed, at in zip(plan.layout.wells, wells, strict=True):
        for factor, wanted in placed.condition.doses.items():
            made = amounts[at][factor] / volumes[at]
            assert made == pytest.approx(plan.reached[placed.well].get(factor, 0), rel=exact)
            assert made == pytest.approx(wanted, rel=near)
    for vehicle in {reagent.vehicle for reagent in plan.reagents if even} - {None}:
        shares = [amounts[at]["vehicle", vehicle] / volumes[at] for at in wells]
        assert min(shares) == pytest.approx(max(shares), rel=0.02 + exact, abs=2e-4)
    return left
