import random
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest

from occamlab_protocols.mixups import Move, find_mixup
from occamlab_protocols.plates import FORMATS, well_position
from occamlab_protocols.series_plates.arrangement import arranged, lay_out_series
from occamlab_protocols.series_plates.planner import plan_series
from tests.drivers.plans import assert_makes_the_plate
from tests.protocols.series import CASES, STOCK, family_of


@cache
def plates_of(case):
    family = family_of(**CASES[case])
    plates = family.sample(12, random.Random(1))
    assert plates
    return family, [*plates[:6], *family.variants(plates[0], 3, random.Random(1))]


def layout_of(plate, bench, seed=0, tries=30, unlike=()):
    return lay_out_series(arranged(plate, bench, seed, tries, unlike), bench)


def moves_of(plan):
    return [
        (*((at.labware, at.well) for at in (t.source, t.destination)), t.volume_ul)
        for t in plan.transfers
    ]


@pytest.mark.parametrize("case", CASES)
def test_every_plate_keeps_to_the_labs_settings_and_is_made_with_round_volumes(case):
    family, plates = plates_of(case)
    bench, (low, high) = family.bench, family.ranges["a"]
    for plate in plates:
        layout = layout_of(plate, bench, tries=2)
        plan = plan_series(layout, bench.stocks, bench.settings)
        assert_makes_the_plate(plan, moves_of(plan), near=0.006)
        assert all(t.volume_ul % (5 if t.volume_ul > 20 else 1) == 0 for t in plan.transfers)
        doses = [dose for well in plan.reached.values() for dose in well.values() if dose]
        assert low * 0.999 <= min(doses) and max(doses) <= high * 1.001
        wells, roles = [w.well for w in layout.wells], Counter(w.role for w in layout.wells)
        assert len(set(wells)) == len(wells) <= CASES[case].get("wells", 96)
        assert set(wells) <= set(FORMATS[layout.size].wells(edges=bench.plate.use_edges))
        assert roles["blank"] >= bench.plate.blanks and roles["reference"]
        assert min(Counter(str(w.condition) for w in layout.wells).values()) >= 2
        seeded = layout.seeded()
        if case == "a cell map":
            for placed in layout.wells:
                assert (
                    family.lines[well_position(placed.well)[1] // 4] == placed.condition.cell_line
                )
        assert len(seeded) == 1 or case != "one line a plate"
        assert all("," not in block for block in seeded.values()) or layout.size > 96


def test_one_factor_in_96_wells_takes_at_most_40_actions_and_5_settings():
    family, plates = plates_of("one factor")
    for plate in plates:
        plan = plan_series(
            layout_of(plate, family.bench), family.bench.stocks, family.bench.settings
        )
        assert len(plan.layout.wells) == 96
        assert len(plan.strokes()) <= 40 and plan.volume_settings() <= 5


@pytest.mark.parametrize("case", ["one factor", "a very strong stock", "a narrow range"])
def test_routes_follow_the_liquid_and_each_dilution_is_mixed_before_it_is_drawn_on(case):
    family, plates = plates_of(case)
    for plate in plates:
        plan = plan_series(
            layout_of(plate, family.bench, tries=1), family.bench.stocks, family.bench.settings
        )
        passed = {r.location: () for r in plan.reagents if r.concentrations}
        held_ul, mixed_ul = defaultdict(float), defaultdict(float)
        for t in plan.transfers:
            if t.source in passed and not t.only_mixes:
                assert t.source.labware == "stocks" or mixed_ul[t.source] >= 3 * held_ul[t.source]
                passed[t.destination] = (*passed[t.source], t.destination.well)
                mixed_ul[t.destination] = 0
            held_ul[t.destination] += t.volume_ul * (not t.only_mixes)
            mixed_ul[t.destination] += t.mix_ul * (t.mix_cycles + t.only_mixes)
        made = {at.well: (*r[:-1], "well") for at, r in passed.items() if at.labware == "assay"}
        assert made == {well: routes["a"] for well, routes in plan.routes.items() if routes["a"]}


def test_no_dose_follows_the_rows_the_columns_or_the_edge():
    """A series that runs straight down the plate has a correlation of 1 with the rows."""
    family, plates = plates_of("one factor")
    for seed, plate in enumerate(plates[:6]):
        wells = layout_of(plate, family.bench, seed, tries=200).wells
        rows, columns = np.array([well_position(well.well) for well in wells]).T
        doses = np.array([well.condition.doses["a"] for well in wells])
        ranks = np.searchsorted(np.unique(doses), doses)
        for position in (rows, columns, np.isin(rows, (0, 7)) | np.isin(columns, (0, 11))):
            assert abs(np.corrcoef(ranks, position)[0, 1]) < 0.4


def test_a_turned_plate_and_another_plate_of_the_same_design_are_recognised():
    family, plates = plates_of("one factor")
    turn, rng = Move(flip_rows=True, flip_columns=True), random.Random(0)
    for number, plate in enumerate(plates[:6]):
        other = layout_of(plate, family.bench, number, 200)
        planned = layout_of(plate, family.bench, number, 200, unlike=[other])

        def read(layout):
            doses = {well.well: well.condition.doses["a"] for well in layout.wells}
            return {w: (0.02 + d / (d + 3)) * rng.lognormvariate(0, 0.12) for w, d in doses.items()}

        turned = {turn.read_as(well, 96): value for well, value in read(planned).items()}
        assert find_mixup(planned, read(planned), {"other": other}) is None
        assert find_mixup(planned, read(other), {"other": other}).plate == "other"
        assert find_mixup(planned, turned, {"other": other}).move == turn


def test_a_stock_of_another_strength_gives_the_same_doses_from_the_same_series():
    family, (plate, *_) = plates_of("one factor")
    layout, stock = layout_of(plate, family.bench), STOCK.model_copy(update={"concentration": 23e3})
    plan = plan_series(layout, {"a": stock}, family.bench.settings)
    assert_makes_the_plate(plan, moves_of(plan), near=0.03)


def test_no_plate_is_offered_where_whole_columns_do_not_fit():
    by_row = {"seeding": "map", "cell_map": {"wild type": "A1:D12", "first": "E1:H12"}}
    assert family_of(wells=15).sample(5, random.Random(0)) == []
    assert family_of(plate=by_row, lines=["wild type", "first"]).sample(5, random.Random(0)) == []
