import pytest

from occamlab_drivers.exports import read_export
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.well_values import WellValue, time_courses, well_signals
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
        "A1": WellValue(30),
        "A2": WellValue(80, censored=True),
        "A3": WellValue(90, censored=True),
        "A6": WellValue(None, reason="reads MISSED"),
        "H12": WellValue(None, reason="was not read"),
    }


def test_a_ratio_needs_a_sound_reference():
    signals = well_signals(READINGS, reference="Renilla")
    assert [signals[well] for well in ("A1", "A2", "A3")] == [
        WellValue(3),
        WellValue(4, True),
        WellValue(3, True),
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


RUN = [
    ["Well", "Time (s)", "Firefly", "Time (s)", "Renilla"],
    ["A1", 60, "OVRFLW", 70, 20],
    ["A1", 0, 30, 10, 10],
    ["A2", 0, "MISSED", 10, 10],
    ["A2", 60, 80, 70, 0],
]
KINETIC = read_export(text(RUN)).readings()


def test_time_courses_are_in_order_and_censored_at_the_highest_reading_of_the_run():
    courses = time_courses(KINETIC, wells=["A1", "H12"])
    assert list(courses) == ["Firefly", "Renilla"]
    assert courses["Firefly"] == {
        "A1": [WellValue(30, time_s=0, repeat=1), WellValue(80, True, time_s=60, repeat=2)],
        "H12": [WellValue(None, reason="was not read")],
    }


def test_a_time_course_is_divided_by_the_reference_of_the_same_cycle():
    courses = time_courses(KINETIC, reference="renilla")["Firefly"]
    assert [(r.time_s, r.value, r.censored) for r in courses["A1"]] == [
        (0, 3, False),
        (60, 4, True),
    ]
    assert [r.reason for r in courses["A2"]] == ["reads MISSED", "reads 0 in the reference channel"]


def test_a_missed_read_does_not_pair_the_others_with_the_wrong_reference():
    rows = [RUN[0], ["A1", 0, "", 10, 1], ["A1", 60, 20, 70, 2], ["A1", 120, 30, 130, 3]]
    rows += [["A2", 0, 10, 10, 1], ["A2", 60, 20, 70, ""], ["A2", 120, 30, 130, 3]]
    courses = time_courses(read_export(text(rows)).readings(), reference="Renilla")["Firefly"]
    assert [[read.value for read in courses[w]] for w in courses] == [[10, 10], [10, None, 10]]


def test_no_read_of_a_kinetic_run_is_picked_as_the_endpoint():
    with pytest.raises(ExportError, match="kinetic run, with 2 reads"):
        well_signals(KINETIC, "Firefly")
