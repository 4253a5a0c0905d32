import math

import numpy as np
import pytest
from pydantic import ValidationError

from occamlab_drivers.simulated import BenchSettings, Cells, Sample, SimulatedBench
from occamlab_drivers.simulated.variation import expected_readings
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.plates import FORMATS

SEEDS = 400
# Three standard errors of a standard deviation that is estimated from SEEDS draws.
CLOSE = 3 / math.sqrt(2 * SEEDS)
# Each place differs from the first in as little as it can: plate, day, lot, well and cell line.
PLACES = {
    "first": ("p1", "mon", "x", "B2", "a"),
    "same row": ("p1", "mon", "x", "B3", "a"),
    "same column": ("p1", "mon", "x", "C2", "a"),
    "other line": ("p1", "mon", "x", "D4", "b"),
    "same day": ("p2", "mon", "x", "B2", "a"),
    "next day": ("p3", "tue", "x", "B2", "a"),
    "next lot": ("p4", "wed", "y", "B2", "a"),
}
OTHER_DAYS = {"next day", "next lot"}
OTHER_PLATES = {"same day", *OTHER_DAYS}
ALL = PLACES.keys() - {"first"}


def expect(settings, cells, wells, seed=0, plate="p"):
    placed = [PlacedWell(well=w, role="sample", condition=c) for w, c in wells.items()]
    layout = Layout(size=96, wells=placed)
    return expected_readings(
        plate, layout, [Sample(**dict(c)) for c in wells.values()], cells, settings, seed
    )


def product(wells, scales):
    """Dose times the constant R times the parameter k, which are both 1."""
    doses = np.array([well.doses["L"] for well in wells])
    return doses * scales.get("R", 1) * scales.get("k", 1)


def at_places(settings, seed):
    """The signal is 4 and the background 1 everywhere."""
    values = {}
    for name, (plate, day, lot, well, line) in PLACES.items():
        groups = {"day": day, "L_lot": lot, "lot": plate}
        cells = Cells(product, lambda _: 1.0, ("R",), groups=groups)
        wells = {well: Condition(doses={"L": 4}, cell_line=line)}
        [values[name]] = expect(settings, cells, wells, seed, plate)
    return values


def gain(y):
    return np.log(y / 5)


def signal(y):
    return np.log((y - 1) / 4)


def power(y):
    return np.log(np.log(y - 1) / np.log(4))


def baseline(y):
    return y - 5


def listed(on, *by):
    return {"effects": [{"on": on, "by": by, "sd": 0.3}]}


@pytest.mark.parametrize(
    ("given", "measure", "differs"),
    [
        ({"day_sd": 0.3}, gain, OTHER_DAYS),
        ({"plate_sd": 0.3}, gain, OTHER_PLATES),
        ({"line_sd": 0.3}, gain, {"other line"}),
        ({"line_plate_sd": 0.3}, gain, {"other line", *OTHER_PLATES}),
        ({"row_sd": 0.3}, gain, ALL - {"same row"}),
        ({"column_sd": 0.3}, gain, ALL - {"same column"}),
        ({"well_gain_sd": 0.3}, gain, ALL),
        ({"constant_sd": 0.3}, signal, {"other line"}),
        ({"potency_day_sd": 0.3}, signal, OTHER_DAYS),
        ({"potency_plate_sd": 0.3}, signal, OTHER_PLATES),
        ({"potency_lot_sd": 0.3}, signal, {"next lot"}),
        ({"power_day_sd": 0.3}, power, OTHER_DAYS),
        ({"power_plate_sd": 0.3}, power, OTHER_PLATES),
        ({"baseline_sd": 0.3}, baseline, OTHER_PLATES),
        ({"well_baseline_sd": 0.3}, baseline, ALL),
        (listed("k", "day", "cell_line"), signal, {"other line", *OTHER_DAYS}),
        (listed("signal.amplitude", "column"), signal, {"same row", "other line"}),
        (listed("noise.gain", "donor"), gain, OTHER_PLATES),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_an_effect_has_its_size_and_is_shared_by_the_right_wells(given, measure, differs):
    settings = BenchSettings(**given)
    runs = [at_places(settings, seed) for seed in range(SEEDS)]
    effects = {name: measure(np.array([run[name] for run in runs])) for name in PLACES}
    first = effects.pop("first")
    assert first.std() == pytest.approx(0.3, rel=CLOSE)
    assert abs(first.mean()) < 3.5 * 0.3 / math.sqrt(SEEDS)
    for name, other in effects.items():
        if name in differs:
            assert abs(np.corrcoef(first, other)[0, 1]) < 4 / math.sqrt(SEEDS), name
        else:
            assert other == pytest.approx(first), name


def test_each_factor_has_its_own_potency_and_the_baseline_comes_after_the_gain():
    ratio = Cells(lambda wells, _: [w.doses["L"] / w.doses["M"] for w in wells])
    wells = {"B2": Condition(doses={"L": 1, "M": 1})}
    logs = np.log([expect(BenchSettings(potency_day_sd=0.3), ratio, wells, s) for s in range(400)])
    assert logs.std() == pytest.approx(0.3 * math.sqrt(2), rel=CLOSE)
    both, only_gain, only_baseline = (
        expect(BenchSettings(day_sd=day_sd, baseline_sd=baseline_sd), ratio, wells)
        for day_sd, baseline_sd in ((1, 1), (1, 0), (0, 1))
    )
    assert both == pytest.approx(only_gain + only_baseline - 1)


def test_the_power_keeps_the_pivot_and_the_sign():
    cells = Cells(lambda wells, _: [500, 50, -50, 0])
    wells = dict.fromkeys(["A1", "A2", "A3", "A4"], Condition(doses={"L": 1}))
    pivot, low, negative, zero = expect(
        BenchSettings(power_plate_sd=0.3, power_pivot=500), cells, wells
    )
    assert (pivot, negative, zero) == (500, -low, 0)
    assert low != pytest.approx(50)


def whole_plates(**given):
    wells = dict.fromkeys(FORMATS[96].wells(), Condition(doses={"L": 1}))
    settings = BenchSettings(**given)
    plates = [expect(settings, Cells(product), wells, plate=f"p{n}") for n in range(SEEDS)]
    return np.log(plates).reshape(-1, 8, 12)


def test_the_outer_ring_moves_as_one_against_the_middle():
    logs = whole_plates(edge_shift=-0.5, edge_sd=0.06)
    ring = np.ones((8, 12), bool)
    ring[1:-1, 1:-1] = False
    assert not logs[:, ~ring].any()
    assert not np.ptp(logs[:, ring], axis=1).any()
    assert logs[:, 0, 0].mean() == pytest.approx(-0.5, abs=0.01)
    assert logs[:, 0, 0].std() == pytest.approx(0.06, rel=CLOSE)


def test_a_gradient_is_a_plane_whose_size_is_from_side_to_side():
    logs = whole_plates(gradient_sd=0.2)
    assert (logs[:, 0, -1] - logs[:, 0, 0]).std() == pytest.approx(0.2, rel=CLOSE)
    assert (logs[:, -1, 0] - logs[:, 0, 0]).std() == pytest.approx(0.2, rel=CLOSE)
    for residue in (np.diff(logs, 2, axis=1), np.diff(logs, 2, axis=2), logs.mean(axis=(1, 2))):
        assert np.abs(residue).max() < 1e-12


@pytest.mark.parametrize("ranges", [{"L": (1e-3, 1e3)}, {}])
def test_the_misfit_is_smooth_lasting_and_its_share_of_the_range(ranges):
    doses = np.geomspace(1e-3, 1e3, 96)
    wells = {w: Condition(doses={"L": d}) for w, d in zip(FORMATS[96].wells(), doses, strict=True)}
    cells = Cells(
        lambda samples, _: [70 * w.doses["L"] / (1 + w.doses["L"]) for w in samples], ranges=ranges
    )
    settings, exact = BenchSettings(misfit=0.06), 70 * doses / (1 + doses)
    curves = np.array([expect(settings, cells, wells, seed) for seed in range(10)])
    errors = (curves - exact) / 70
    assert np.sqrt((errors**2).mean(axis=1)) == pytest.approx(0.06, rel=0.03)
    assert np.abs(np.diff(errors, 2)).max() < 0.01
    assert curves.min() > 0
    assert not np.allclose(curves[0], curves[1])
    assert expect(settings, cells, wells, plate="another") == pytest.approx(curves[0])


def test_a_named_bench_gives_the_sizes_that_are_left_out():
    harsh = BenchSettings(bench="harsh", row_sd=0)
    assert (harsh.sigma, harsh.edge_shift, harsh.column_sd, harsh.row_sd) == (0.24, -0.5, 0.11, 0)
    assert BenchSettings.model_validate_json(harsh.model_dump_json()) == harsh
    with pytest.raises(ValidationError, match="'ordinary' or 'harsh'"):
        BenchSettings(bench="typical")
    with pytest.raises(ValidationError, match="given twice"):
        BenchSettings(effects=2 * listed("L", "day")["effects"])


def test_a_plate_reads_the_same_whatever_was_read_before():
    wells = [PlacedWell(well="A1", role="blank", condition=Condition(doses={"L": 0}))]
    layout = Layout(size=96, wells=wells)
    one, other = (
        SimulatedBench(
            lambda _, samples: [0.5] * len(samples), BenchSettings(bench="harsh"), 3
        ).reader
        for _ in range(2)
    )
    assert one.read("first", layout) != one.read("second", layout) == other.read("second", layout)
