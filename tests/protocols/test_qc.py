import numpy as np
import pytest

from occamlab_protocols.conditions import Condition
from occamlab_protocols.placement import PlateSettings, lay_out
from occamlab_protocols.plates import FORMATS, well_position
from occamlab_protocols.qc import QcSettings, check_plate

INNER = FORMATS[96].wells(edges=False)
FAULTS = {
    "honest": lambda well, signal: signal,
    "dead": lambda well, signal: 0.02,
    "edge": lambda well, signal: signal * (1 if well in INNER else 0.7),
    "gradient": lambda well, signal: signal * (1 + well_position(well)[1] / 11 * 0.6),
}


def plate(seed, conditions, fault="honest"):
    """10% well noise, and 2% of wells three times too high or low."""
    rng = np.random.default_rng(seed)
    samples = [Condition(doses={"L": 10 ** rng.uniform(-3, 3)}) for _ in range(conditions)]
    layout = lay_out(samples, PlateSettings(), Condition(doses={"L": 10}), seed)
    values = {}
    for placed in layout.wells:
        dose = placed.condition.doses["L"]
        error = rng.lognormal(0, 0.1) * rng.choice([1, 3, 1 / 3], p=[0.98, 0.01, 0.01])
        values[placed.well] = FAULTS[fault](placed.well, 0.02 + dose / (1 + dose)) * error
    return layout, values


def failure_rate(conditions, fault, plates):
    return np.mean(
        [not check_plate(*plate(s, conditions, fault), QcSettings()).passed for s in range(plates)]
    )


@pytest.mark.parametrize("conditions", [1, 4, 44])
def test_honest_plates_rarely_fail(conditions):
    assert failure_rate(conditions, "honest", 200) <= 0.02


@pytest.mark.parametrize("fault", ["dead", "edge", "gradient"])
def test_faulty_plates_fail(fault):
    assert failure_rate(44, fault, 50) >= 0.8


def test_z_prime_and_cvs_match_a_worked_example():
    layout = lay_out(
        [], PlateSettings(blanks=3, references=3, randomise=False), Condition(doses={"L": 1}), 0
    )
    values = dict(zip((w.well for w in layout.wells), (9, 10, 11, 105, 110, 115), strict=True))
    report = check_plate(layout, values, QcSettings(min_z_prime=0.9))
    assert (report.z_prime, report.blank_cv, report.reference_cv) == pytest.approx(
        (0.82, 0.1, 5 / 110)
    )
    assert report.reasons == ("Z′ is 0.82; the least allowed is 0.9.",)


def test_wells_are_flagged():
    layout, values = plate(0, 44)
    gone, bright, stray, _ = (w.well for w in layout.wells if w.role == "reference")
    stray_blank = next(w.well for w in layout.wells if w.role == "blank")
    values |= {gone: float("nan"), bright: None, stray_blank: values[stray]}
    flags = check_plate(layout, values, QcSettings(), saturated={bright}).flags
    assert [flags[w] for w in (gone, bright, stray_blank)] == ["missing", "saturated", "outlier"]


@pytest.mark.parametrize("value", [None, 0.0, -1.0, 5.0])
def test_an_empty_or_constant_plate_fails(value):
    layout, values = plate(0, 4)
    assert not check_plate(layout, dict.fromkeys(values, value), QcSettings()).passed
