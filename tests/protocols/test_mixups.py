import math
import random

import pytest

from occamlab_protocols.conditions import Condition
from occamlab_protocols.mixups import Mixup, Move, find_mixup
from occamlab_protocols.placement import PlateSettings, lay_out
from occamlab_protocols.plates import FORMATS

TURNED = Move(flip_rows=True, flip_columns=True)


def layout_for(seed, conditions=24, **settings):
    rng = random.Random(seed)
    doses = [Condition(doses={"L": 10 ** rng.uniform(-2, 2)}) for _ in range(conditions)]
    return lay_out(doses, PlateSettings(**settings), Condition(doses={"L": 100}), seed)


def read(layout, seed, *, move=None, top=10.0, sigma=0.15, whole=True, gradient=0.0):
    """A whole plate's readings, in which a well without cells reads next to nothing."""
    rng, held = random.Random(seed), {w.well: w.condition.doses["L"] for w in layout.wells}
    values = {}
    for index, well in enumerate(FORMATS[layout.size].wells()):
        mean = 1 + top * held[well] / (1 + held[well]) if well in held else 0.05
        seen = (move or Move()).read_as(well, layout.size)
        if seen and (whole or well in held):
            values[seen] = mean * math.exp(rng.gauss(0, sigma) + gradient * index / layout.size)
    return values


def test_a_half_turn_puts_a1_at_the_far_corner():
    assert [TURNED.read_as("A1", 96), TURNED.read_as("B3", 384)] == ["H12", "O22"]
    assert [Move(down=1, right=-1).read_as(w, 96) for w in ("A2", "A1", "H2")] == ["B1", None, None]
    assert str(Move(down=1, right=-2)) == "shifted 1 row down and shifted 2 columns left"


SHAPES = [
    {},
    {"conditions": 44},
    {"conditions": 26, "use_edges": False},
    {"conditions": 4},
    {"conditions": 150, "size": 384},
    {"randomise": False},
]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("move", [TURNED, Move(flip_columns=True), Move(down=1), Move(right=-1)])
def test_a_turned_or_shifted_plate_is_recognised(shape, move):
    layout = layout_for(1, **shape)
    assert find_mixup(layout, read(layout, 2, move=move), {}) == Mixup(move=move)


@pytest.mark.parametrize("shape", SHAPES[:-1], ids=str)
@pytest.mark.parametrize("whole", [True, False])
def test_another_plates_readings_are_traced_to_it(shape, whole):
    planned, *rest = (layout_for(seed, **shape) for seed in range(4))
    others = dict(zip("abc", rest, strict=True))
    assert find_mixup(planned, read(others["b"], 5, whole=whole), others) == Mixup(plate="b")


@pytest.mark.parametrize("shape", [s for s in SHAPES if "size" not in s], ids=str)
@pytest.mark.parametrize("bench", [{}, {"top": 0}, {"top": 0.3, "gradient": 0.5}, {"sigma": 0.8}])
def test_a_plate_that_is_its_own_is_left_alone_however_poor(shape, bench):
    layouts = {str(seed): layout_for(seed, **shape) for seed in range(6)}
    for seed, (name, layout) in enumerate(layouts.items()):
        others = {other: each for other, each in layouts.items() if other != name}
        assert find_mixup(layout, read(layout, seed, whole=seed % 2, **bench), others) is None
