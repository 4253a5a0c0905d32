import pytest

from occamlab.campaign.units import UnitError, convert


@pytest.mark.parametrize(
    ("source", "target", "molar_mass", "expected"),
    [
        ("µg/mL", "ng/mL", None, 1000),
        ("μg/ml", "ug / mL", None, 1),
        ("ng/µL", "mg/L", None, 1),
        ("uM", "nM", None, 1000),
        ("nmol/L", "nM", None, 1),
        ("nM", "ng/mL", 26_000, 26),
        ("ug/mL", "nM", 25_000, 40),
        ("U/mL", "mU/mL", None, 1000),
        ("MOI", "MOI", None, 1),
    ],
)
def test_concentrations_convert(source, target, molar_mass, expected):
    assert convert(1, source, target, molar_mass) == expected


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("nM", "ng/mL", "molar_mass"),
        ("nm", "nM", "cannot be converted"),
        ("U/mL", "ng/mL", "cannot be converted"),
        ("Mg/mL", "mL", "cannot be converted"),
        ("nM", None, "has no unit"),
    ],
)
def test_a_mismatch_is_refused(source, target, cause):
    with pytest.raises(UnitError, match=cause):
        convert(1, source, target)
