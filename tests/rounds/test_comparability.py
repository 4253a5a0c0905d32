"""Stocks, lots and assay settings that change in the course of a campaign."""

import os
from datetime import timedelta

import pytest

from occamlab.daemon.watch import LabFileWatcher
from occamlab.lab import load_lab
from occamlab.rounds import actions
from occamlab.rounds.corrections.amendments import amend
from tests.rig import MONDAY, ROUTINE, campaign_text
from tests.rounds.by_hand import LAB, give, to_the_read


def stock(concentration=1, lot="A"):
    return f"stocks.L = {{ concentration = {concentration}, unit = 'uM', lot = '{lot}' }}\n"


def second_plate_read(rig, lab, text=None, **export):
    bench = to_the_read(rig(stock() + LAB).submit(rounds=3))
    if text:
        amend(bench.store, text, "tester")
    give(bench)
    bench = to_the_read(rig(lab))
    give(bench, "one-r2", **export)
    return bench


def test_each_well_carries_the_local_day_of_its_dosing(rig):
    bench = rig("people.timezone = 'Pacific/Kiritimati'").submit(rounds=2).run()
    # Monday 10:00 UTC is already Tuesday there.
    days = [str(MONDAY.date() + timedelta(days=n)) for n in (1, 2)]
    assert sorted({tuple(well.groups.items()) for well in bench.observations()}) == [
        (("day", day),) for day in days
    ]


@pytest.mark.parametrize(
    ("lab", "export", "said", "column"),
    [
        (stock(lot="B") + LAB, {}, "its L is of lot 'B', not 'A'", "L_lot"),
        (stock() + LAB.replace("hours = 0", "hours = 1e-6"), {}, "incubation_hours is", "assay"),
        (stock() + LAB + "assay.before_read = 'Lyse.'", {}, "before_read is 'Lyse.'", "assay"),
        (stock() + LAB, {"channel": "OD450"}, "its channel is 'OD450', not 'Signal'", "assay"),
    ],
    ids=["lot", "incubation", "steps", "channel"],
)
def test_an_unlike_plate_waits_until_the_campaign_allows_for_it(rig, lab, export, said, column):
    bench = second_plate_read(rig, lab, **export)
    (task,) = bench.tasks()
    assert (task.kind, said in task.instructions) == ("unlike", True)
    assert {well.plate for well in bench.observations()} == {"one-r1"}
    effects = task.instructions.partition("[variation]: ")[2].partition(". This task")[0]
    amend(bench.store, f"{campaign_text(rounds=3)}variation.{effects}", "tester")
    assert "unlike" not in [task.kind for task in bench.run().tasks()]
    assert len({(well.plate, well.groups[column]) for well in bench.observations()}) == 2
    assert len({well.groups[column] for well in bench.observations()}) == 2


def test_a_person_is_asked_once_about_a_new_lot(rig):
    bench = second_plate_read(rig, stock(lot="B") + LAB)
    bench.answer("keep")
    give(to_the_read(bench), "one-r3")
    assert [len(plate.flags) for plate in bench.report().plates] == [0, 1, 0]
    assert [plate.lots["L"] for plate in bench.report().plates] == ["A", "B", "B"]
    assert bench.report().verdict == "budget_spent"


def test_a_preset_allows_for_lots(rig):
    text = campaign_text(rounds=3) + "variation.preset = 'cells'"
    bench = second_plate_read(rig, stock(lot="B") + LAB, text)
    assert {well.groups["lot"] for well in bench.observations()} == {"A", "B"}


@pytest.mark.parametrize(
    ("answer", "dose_ratio", "volume_ratio", "lot"),
    [("old", 1, 1, "A"), ("new", 2, 1, "B"), ("rewrite", 1, 0.5, "B")],
)
def test_a_stock_changed_after_the_sheet_is_written_is_asked_about(
    rig, answer, dose_ratio, volume_ratio, lot
):
    bench = rig(stock() + LAB).submit()
    while (task := bench.run().tasks()[0]).kind in ROUTINE:
        actions.confirm(bench.store, task.id, None, "tester")
    before, doses = bench.plan(), [well.doses["L"] for well in bench.plate().contents]
    bench = rig(stock(2, "B") + LAB).run()
    assert "stock of L changed after its worklist" in bench.answer(answer, "stock").instructions
    assert (bench.run().tasks() == (task,)) == (answer != "rewrite")
    give(to_the_read(bench))
    wells = bench.observations()
    assert [w.doses["L"] for w in wells] == pytest.approx([dose_ratio * d for d in doses], rel=0.05)
    drawn_ul = [sum(r.used_ul for r in p.reagents if r.name == "L") for p in (before, bench.plan())]
    assert drawn_ul[1] / drawn_ul[0] == pytest.approx(volume_ratio, rel=0.25)
    assert {well.groups["lot"] for well in wells} == {lot}


def test_a_lab_file_edited_under_a_running_daemon_brings_one_alert(rig, tmp_path):
    (path := tmp_path / "lab.toml").write_text(stock() + LAB, encoding="utf-8")
    bench = rig(LAB)
    watcher = LabFileWatcher(bench.store, load_lab(path))
    edits = ((f"# A comment\n{stock()}", 0), ("[[", 0), (stock(2), 1), (stock(2), 1))
    for moment, (text, alerts) in enumerate(edits):
        path.write_text(text + LAB, encoding="utf-8")
        os.utime(path, (moment, moment))
        watcher.check()
        assert len(bench.events("lab")) == alerts
