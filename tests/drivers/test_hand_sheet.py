"""The sheet is judged by what a person would make who had nothing else to go by."""

import random
import re
from itertools import pairwise
from xml.etree import ElementTree

import pytest

from occamlab_protocols.series_plates.arrangement import arranged, lay_out_series
from occamlab_protocols.series_plates.planner import plan_series
from tests.drivers.plans import assert_makes_the_plate, handler_of, lab_of, lab_plan
from tests.protocols.series import CASES, family_of
from tests.review.conftest import browser  # noqa: F401


def wells_in(text):
    """The wells that a step names, in groups that one stroke reaches."""
    if found := re.fullmatch(r"columns? ([\d, ]+?)(?:, rows ([A-P ]+))?", text):
        rows = (found[2] or "A B C D E F G H").split()
        return [[row + column for row in rows] for column in found[1].split(", ")]
    return [
        [f"{chr(row)}{column}"]
        for part in text.split(", ")
        for first, last in [(part.split(":")[0], part.split(":")[-1])]
        for column in range(int(first[1:]), int(last[1:]) + 1)
        for row in range(ord(first[0]), ord(last[0]) + 1)
    ]


def follow(page, plan):
    """The sheet's tables, and the strokes of its steps, each with its pipette and its moves."""
    *tables, steps = (
        [[cell.text or "" for cell in row] for row in ElementTree.fromstring(table).find("tbody")]
        for table in re.findall(r"<table.*?</table>", page, re.DOTALL)
    )
    places = [(reagent.location.labware, reagent.location.well) for reagent in plan.reagents]
    tubes = dict(zip((row[0] for row in tables[2]), places, strict=True))
    strokes = []
    for _, pipette, _, volume, source, target, _ in (row for row in steps if len(row) > 1):
        times, _, volume_ul = volume.rpartition(" × ")
        plate, wells = target.split(" ", 1)
        if "→" in wells:
            path = [
                tubes.get(source) or tuple(source.split()),
                *((plate, w) for w in wells.split(" → ")),
            ]
            strokes += [(pipette, [(*pair, float(volume_ul))]) for pair in pairwise(path)]
            continue
        for group in wells_in(wells):
            if source in tubes:
                origins = [tubes[source]] * len(group)
            elif source == "(only mix)" or "the same wells" in source:
                origins = [("dosing" if "same" in source else plate, well) for well in group]
            elif "column" in source:
                stride = 2 if plan.layout.size > 96 else 1
                rows = (chr(65 + (ord(well[0]) - 65) // stride) for well in group)
                origins = [("dilutions", row + source.split()[-1]) for row in rows]
            else:
                origins = [tuple(source.split())]
            moves = [(a, (plate, b), float(volume_ul)) for a, b in zip(origins, group, strict=True)]
            strokes += [(pipette, moves)] * int(times or 1)
    return tables, strokes


def sheet_of(plan, folder):
    return handler_of(lab_of(file="by_hand")).write("p", plan, {}, folder).files[0]


def series_plans(case, count):
    family = family_of(**CASES[case])
    plates = family.sample(12, random.Random(0))[:count]
    assert plates
    bench = family.bench
    layouts = (lay_out_series(arranged(plate, bench, 0, 3), bench) for plate in plates)
    return [plan_series(layout, bench.stocks, bench.settings) for layout in layouts]


def assert_the_sheet_makes_the_plate(plan, folder):
    page = sheet_of(plan, folder).read_text("utf-8")
    (plate_map, seeded, _), strokes = follow(page, plan)
    assert_makes_the_plate(plan, [move for _, moves in strokes for move in moves])
    assert f"{len(strokes)} pipetting actions" in page
    lines = {well: line for line, wells in seeded for (well,) in wells_in(wells)}
    for placed in plan.layout.wells:
        doses = [*placed.condition.doses.values()]
        shown = plate_map[ord(placed.well[0]) - 65][int(placed.well[1:])].split()[: len(doses)]
        assert [*map(float, shown)] == pytest.approx(doses, rel=0.05)
        assert lines[placed.well] == (placed.condition.cell_line or "all")
    assert (
        page.index("serial dilutions") < page.index("from the incubator") < page.index("Dose the")
    )
    return page


@pytest.mark.parametrize("case", CASES)
def test_a_person_who_follows_the_sheet_makes_the_series(tmp_path, case):
    for plan in series_plans(case, 6):
        assert_the_sheet_makes_the_plate(plan, tmp_path)


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("by_hand", ""),
        (None, "handler.driver = 'hand'"),
        ("by_hand", "dilution.dosing_plate = false"),
    ],
)
def test_a_person_who_follows_the_sheet_makes_a_free_plate(tmp_path, file, text):
    page = assert_the_sheet_makes_the_plate(lab_plan(lab_of(text, file), wells=40), tmp_path)
    assert "10000 ng/mL" in page and "a in ng/mL; b in ng/mL" in page


@pytest.mark.parametrize("case", ["one factor", "two factors", "384 wells"])
def test_the_sheet_prints_on_two_pages(browser, tmp_path, case):  # noqa: F811
    plan = max(series_plans(case, 6), key=lambda plan: len(plan.strokes()))
    page = browser.new_page()
    page.set_content(sheet_of(plan, tmp_path).read_text("utf-8"))
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 2
    page.close()
