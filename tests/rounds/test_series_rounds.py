"""A person's plates of serial dilutions, from the design to the observations."""

import random

import pytest

from occamlab_protocols.series_plates.family import Family
from tests.rig import cheap, design
from tests.rounds.by_hand import LAB, give, has_its_own_readings, to_the_read


def same_series(campaign, analysis, wells, *, series, ranges, **options):
    family = Family(series, ranges, [None], series.columns_for(48))
    plate = family.sample(4, random.Random(0))[0]
    return design(campaign, analysis, wells, **options).model_copy(update={"series": plate})


def test_two_plates_of_one_design_are_told_apart_and_keep_their_routes(rig):
    bench = rig(LAB, methods=cheap(design=same_series)).submit(wells=20, rounds=2, in_flight=2)
    to_the_read(bench)
    assert "serial dilutions" in next(bench.folder.rglob("one-r1-sheet.html")).read_text("utf-8")
    give(bench, "one-r1", of="one-r2")
    assert "that of one-r2" in " ".join(task.instructions for task in bench.tasks())
    give(bench, "one-r2", name="second.csv", seed=1)
    assert has_its_own_readings(bench, "one-r2", seed=1)
    plan = bench.plan("one-r2")
    assert {w.well: w.routes for w in bench.observations()} == plan.routes


@pytest.mark.parametrize(("change", "is_series"), [("", True), ("handler.driver = 'tecan'", False)])
def test_a_seeded_plate_keeps_its_doses_when_the_stock_changes(rig, change, is_series):
    options = {"methods": cheap(design=same_series)}
    bench = rig(LAB + "people.approve_designs = true\nsimulation.operator = false", **options)
    before = bench.submit(wells=20).run().plan()
    bench.close()
    lab = LAB.replace('handler.driver = "hand"', change or 'handler.driver = "hand"')
    after = rig(lab + "stocks.L = { concentration = 1.7, unit = 'uM' }", **options).plan()
    assert after.layout.wells == before.layout.wells and bool(after.layout.series) == is_series
    assert after.stocks_used_ul()["L"] < before.stocks_used_ul()["L"]
    for well, doses in before.reached.items():
        assert after.reached[well] == pytest.approx(doses, rel=0.03)
