import random
from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import (
    DilutionSettings,
    Stock,
    check_plan,
    plan_dilutions,
    reachable_range,
)
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.transfers import Pipette
from occamlab_protocols.values import PlanError

STOCK = {"L": Stock(concentration=1e4)}
TIPS = (
    Pipette(name="small", min_ul=1, max_ul=20, step_ul=0.1, tips=10**5),
    Pipette(name="large", min_ul=20, max_ul=300, step_ul=1, tips=10**5),
)
ACOUSTIC = (Pipette(name="echo", min_ul=0.0025, max_ul=10, step_ul=0.0025, tips=0),)
BENCHES = [
    DilutionSettings(pipettes=TIPS),
    DilutionSettings(pipettes=TIPS, start_ul=25, final_ul=50, dilution_capacity_ul=200),
    DilutionSettings(pipettes=ACOUSTIC, start_ul=45, final_ul=50, mix=False),
]


def layout_of(doses):
    wells = zip(FORMATS[384].wells(), doses, strict=False)
    return Layout(
        size=384,
        wells=[PlacedWell(well=w, role="sample", condition=Condition(doses=d)) for w, d in wells],
    )


@given(st.sampled_from(BENCHES), st.integers(1, 10), st.sampled_from([1, 7, 60]), st.integers())
def test_any_reachable_plate_is_planned_and_conserves_mass(bench, factors, wells, seed):
    rng = random.Random(seed)
    stocks = {f"L{i}": Stock(concentration=10 ** rng.uniform(0, 5)) for i in range(factors)}
    ranges = reachable_range(stocks, bench, wells)
    doses = [
        {
            n: rng.choice([0, lo, hi, lo * (hi / lo) ** rng.random()])
            for n, (lo, hi) in ranges.items()
        }
        for _ in range(wells)
    ]
    plan = plan_dilutions(layout_of(doses), stocks, bench)
    volume, mass = Counter(), defaultdict(Counter)
    for reagent in plan.reagents:
        volume[reagent.location] = reagent.needed_ul
        mass[reagent.location].update(
            {n: c * reagent.needed_ul for n, c in reagent.concentrations.items()}
        )
    for t in plan.transfers:
        assert bench.finest.min_ul <= t.volume_ul <= volume[t.source]
        moved = {n: m * t.volume_ul / volume[t.source] for n, m in mass[t.source].items()}
        mass[t.source].subtract(moved)
        mass[t.destination].update(moved)
        volume[t.source] -= t.volume_ul
        volume[t.destination] += t.volume_ul
    assay = {place.well: place for place in volume if place.labware == "assay"}
    for placed in plan.layout.wells:
        assert volume[assay[placed.well]] == pytest.approx(bench.room_ul)
        for name, dose in placed.condition.doses.items():
            landed = mass[assay[placed.well]][name] / bench.final_ul
            assert landed == pytest.approx(plan.reached[placed.well][name], rel=1e-6, abs=0)
            rounding = bench.finest.step_ul / bench.finest.min_ul / 2
            assert landed == pytest.approx(dose, rel=rounding, abs=0)


def test_six_decades_use_accurate_volumes_and_a_shared_series():
    plan = plan_dilutions(
        layout_of([{"L": 10.0**k} for k in range(-3, 4)]), STOCK, DilutionSettings()
    )
    assert min(t.volume_ul for t in plan.transfers) >= 8
    assert plan.routes["A1"]["L"][:-1] == plan.routes["A2"]["L"]


@pytest.mark.parametrize(
    ("doses", "message"),
    [
        ([{"L": 1e4}], "200 µL of L"),
        ([{"L": 4e3}] * 20, "1940 µL of L"),
        ([{"M": 1}], "no stock"),
        ([{"L": 0}] * 300, "300 tips"),
    ],
)
def test_impossible_plans_give_the_numbers(doses, message):
    with pytest.raises(PlanError, match=message):
        plan_dilutions(layout_of(doses), STOCK, DilutionSettings())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"new_tip": False}, "clean tip"),
        ({"volume_ul": 0}, "range"),
        ({"volume_ul": 290}, "overfills"),
    ],
)
def test_the_check_catches_a_spoiled_plan(change, message):
    plan = plan_dilutions(layout_of([{"L": 1}]), STOCK, DilutionSettings())
    transfers = [t.model_copy(update=change) for t in plan.transfers]
    with pytest.raises(PlanError, match=message):
        check_plan(plan.model_copy(update={"transfers": transfers}), STOCK, DilutionSettings())


def test_diluent_is_spread_over_troughs():
    layout = layout_of([{"L": 0}] * 384)
    plan = plan_dilutions(layout, STOCK, BENCHES[0])
    assert [reagent.used_ul for reagent in plan.reagents] == [11_200, 11_200, 11_200, 4800]
    with pytest.raises(PlanError, match="4 troughs"):
        plan_dilutions(layout, STOCK, DilutionSettings(pipettes=TIPS, diluent_wells=3))
