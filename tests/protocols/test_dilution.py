import random
from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from occamlab_drivers.plan_checks import check_volumes
from occamlab_protocols.conditions import Condition
from occamlab_protocols.deck import uneven_vehicles
from occamlab_protocols.dilution import (
    DilutionSettings,
    Stock,
    check_plan,
    plan_dilutions,
    reachable_range,
)
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.parts import part_of
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.transfers import Pipette
from occamlab_protocols.values import PlanError
from tests.drivers.plans import assert_makes_the_plate

STOCK = {"L": Stock(concentration=1e4)}
TIPS = (
    Pipette(name="small", min_ul=1, max_ul=20, step_ul=0.1, tips=10**5),
    Pipette(name="large", min_ul=20, max_ul=300, step_ul=1, tips=10**5),
)
EIGHT = Pipette(name="eight", min_ul=20, max_ul=200, step_ul=1, tips=10**5, channels=8)
ACOUSTIC = (Pipette(name="echo", min_ul=0.0025, max_ul=10, step_ul=0.0025, tips=0),)
BENCHES = [
    DilutionSettings(pipettes=TIPS),
    DilutionSettings(pipettes=TIPS, start_ul=25, final_ul=50, dilution_capacity_ul=200),
    DilutionSettings(pipettes=TIPS, dosing_plate=True, pauses=True),
    DilutionSettings(pipettes=(TIPS[0], EIGHT), dosing_plate=True, start_ul=40, final_ul=80),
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
    assert factors > 3 or not uneven_vehicles(plan)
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
    assert plan.routes["A1"]["L"][:-2] == plan.routes["A2"]["L"][:-1]


@pytest.mark.parametrize(
    ("doses", "message"),
    [
        ([{"L": 1e4}], "200 µL of L"),
        ([{"L": 4e3}] * 20, "1960 µL of L"),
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


def moves_of(plan):
    return [
        (
            (t.source.labware, t.source.well),
            (t.destination.labware, t.destination.well),
            t.volume_ul,
        )
        for t in plan.transfers
    ]


@pytest.mark.parametrize("bench", BENCHES[:4])
@pytest.mark.parametrize("top_share", [0.002, 0.1, 0.24])
def test_every_well_gets_the_same_vehicle_even_from_a_stock_that_fills_it(bench, top_share):
    stocks = {"L": Stock(concentration=1, volume_ul=5000), "M": Stock(concentration=1)}
    tops = [1, 0.99, 0.5, 0.04, 1e-3, 0]
    doses = [{"L": top_share * a, "M": top_share * b} for a in tops for b in (1, 0.01)]
    plan = plan_dilutions(layout_of(doses), stocks, bench)
    assert {reagent.vehicle for reagent in plan.reagents} == {"L buffer", "M buffer", None}
    assert_makes_the_plate(plan, moves_of(plan), near=0.06)


def test_stocks_share_a_vehicle_by_its_name_and_one_in_diluent_has_none():
    vehicles = {"L": "DMSO", "M": "DMSO", "N": "diluent"}
    stocks = {name: Stock(concentration=100, vehicle=vehicle) for name, vehicle in vehicles.items()}
    doses = [{"L": 5, "M": 0, "N": 9}, {"L": 2, "M": 3, "N": 0}, {"L": 0, "M": 0, "N": 0}]
    plan = plan_dilutions(layout_of(doses), stocks, DilutionSettings())
    assert [r.name for r in plan.reagents if not r.concentrations] == ["DMSO", "diluent"]
    assert plan.reagents[3].used_ul == 10


def test_routes_name_exactly_the_dilution_wells_that_a_dose_passed_through():
    doses = [{"L": 10.0**k} for k in range(-3, 4)] * 2
    plan = plan_dilutions(layout_of(doses), STOCK, BENCHES[3])
    passed = {r.location: () for r in plan.reagents if r.concentrations}
    for t in plan.transfers:
        if t.source in passed and not t.only_mixes:
            passed[t.destination] = (*passed[t.source], t.source)
    for at, route in ((at, route) for at, route in passed.items() if at.labware == "assay"):
        dilutions = [v.well for v in route if v.labware == "dilutions"]
        assert plan.routes[at.well]["L"] == (*dilutions, "well")
        assert [v.well for v in route if v.labware == "dosing"] == [at.well]


def test_a_plate_that_needs_more_tips_than_the_deck_holds_pauses_for_them():
    doses = [{"L": 10.0 ** (k % 6 - 3), "M": 1} for k in range(384)]
    bench = DilutionSettings(dosing_plate=True, pauses=True, start_ul=40, final_ul=80)
    plan = plan_dilutions(layout_of(doses), STOCK | {"M": STOCK["L"]}, bench)
    assert sum(plan.tips().values()) > 2 * (384 + 288)
    for part in plan.parts():
        check_volumes(part_plan := part_of(plan, part.start))
        assert part_plan.tips()["p20"] <= 384 and part_plan.tips()["p300"] <= 288
        assert part_plan.uses("assay") == (part.start >= plan.cells_from)


def test_a_stock_too_small_for_the_dosing_plate_is_dosed_directly():
    stocks = {"L": Stock(concentration=1e4, volume_ul=520)}
    assert reachable_range(stocks, BENCHES[2], 20)["L"][1] > 900
    plans = [plan_dilutions(layout_of([{"L": 940}] * n), stocks, BENCHES[2]) for n in (18, 20)]
    assert [plan.uses("dosing") for plan in plans] == [True, False]
