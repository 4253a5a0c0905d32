import pytest

from occamlab_drivers.exports import ExportError, Signal, read_export, well_signals
from tests.drivers.exports.shapes import text

ROWS = [
    ["Well", "Firefly", "Renilla"],
    ["A1", 30, 10],
    ["A2", "OVRFLW", 20],
    ["A3", ">90", 30],
    ["A4", 80, "OVRFLW"],
    ["A5", 50, 0],
    ["A6", "MISSED", 10],
    ["A7", 20, ""],
]
READINGS = [reading for block in read_export(text(ROWS)).blocks for reading in block.readings]


def test_a_saturated_well_is_censored_at_its_limit_or_the_highest_reading():
    assert well_signals(READINGS, "firefly", wells=["A1", "A2", "A3", "A6", "H12"]) == {
        "A1": Signal(30),
        "A2": Signal(80, censored=True),
        "A3": Signal(90, censored=True),
        "A6": Signal(None, reason="reads MISSED"),
        "H12": Signal(None, reason="was not read"),
    }


def test_a_ratio_needs_a_sound_reference():
    signals = well_signals(READINGS, reference="Renilla")
    assert [signals[well] for well in ("A1", "A2", "A3")] == [
        Signal(3),
        Signal(4, True),
        Signal(3, True),
    ]
    for well, cause in [
        ("A4", "saturated"),
        ("A5", "reads 0"),
        ("A6", "MISSED"),
        ("A7", "not read"),
    ]:
        assert signals[well].value is None
        assert cause in signals[well].reason


def test_a_plate_that_is_all_saturated_has_no_bound():
    assert well_signals(READINGS[1:2])["A2"].value is None


def test_open_choices_are_refused():
    with pytest.raises(ExportError, match="'Firefly', 'Renilla'"):
        well_signals(READINGS)
    with pytest.raises(ExportError, match="two different channels"):
        well_signals(READINGS, "Renilla", "Renilla")
    with pytest.raises(ExportError, match="A1 is read twice"):
        well_signals(READINGS * 2, "Firefly")
