import re
from itertools import groupby

import pytest

from occamlab_protocols.conditions import Condition
from occamlab_protocols.placement import PlateSettings, lay_out, plate_room
from occamlab_protocols.plates import well_position
from occamlab_protocols.values import PlanError

LINES = ["wt", "kd"]
WT, KD = (Condition(doses={"L": 1}, cell_line=line) for line in LINES)
MAPPED = PlateSettings(seeding="map", cell_map={"wt": "A1:H4", "kd": "a5:h06, A12"})


def test_a_map_is_kept_and_its_room_is_exact():
    assert plate_room(MAPPED, LINES, WT).by_line == {"wt": 13, "kd": 7}
    layout = lay_out([WT] * 13 + [KD] * 7, MAPPED, WT, 1)
    assert len({w.well for w in layout.wells}) == 48
    for placed in layout.wells:
        assert (placed.condition.cell_line == "wt") == (well_position(placed.well)[1] < 4)
    with pytest.raises(PlanError, match=r"18 wells.* 17 seeded with kd"):
        lay_out([KD] * 8, MAPPED, WT, 1)


def test_one_line_a_plate_refuses_another():
    with pytest.raises(PlanError, match="needs the cell line kd"):
        lay_out([KD], PlateSettings(seeding="one_line"), WT, 1)


def test_the_seed_decides_positions_and_edges_stay_empty():
    first, again, other = (
        lay_out([KD] * 26, PlateSettings(use_edges=False), WT, s) for s in (1, 1, 2)
    )
    assert first == again != other
    assert {w.well for w in first.wells} == {f"{r}{c}" for r in "BCDEFG" for c in range(2, 12)}


@pytest.mark.parametrize(
    ("wells", "message"), [("A1:B2, B2", "2 times"), ("P1", "lacks"), ("A1:", "not a well")]
)
def test_bad_maps_are_refused(wells, message):
    with pytest.raises(ValueError, match=message):
        PlateSettings(seeding="map", cell_map={"wt": wells})


@pytest.mark.parametrize(("counts", "whole_columns"), [((5, 12), True), ((20, 24), False)])
def test_cell_lines_are_seeded_in_blocks_that_change_places(counts, whole_columns):
    first_lines = set()
    for seed in range(6):
        layout = lay_out([WT] * counts[0] + [KD] * counts[1], PlateSettings(), WT, seed, LINES)
        in_order = sorted(layout.wells, key=lambda placed: well_position(placed.well)[::-1])
        lines = [line for line, _ in groupby(placed.condition.cell_line for placed in in_order)]
        assert sorted(lines) == sorted(LINES)
        first_lines.add(lines[0])
        blocks = [re.fullmatch(r"A\d+:H\d+", wells) for wells in layout.seeded().values()]
        assert all(blocks) == whole_columns
    assert first_lines == set(LINES)
