import numpy as np
import pytest

from occamlab_drivers.conformance import check_instrument
from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.plan_checks import check_volumes
from occamlab_drivers.simulated import BenchSettings, SimulatedBench
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock, plan_dilutions
from occamlab_protocols.parts import part_of
from occamlab_protocols.placement import PlateSettings, lay_out

LAYOUT = lay_out(
    [Condition(doses={"L": 10.0**k}) for k in range(-3, 4)],
    PlateSettings(),
    Condition(doses={"L": 1}),
    0,
)
PLAN = plan_dilutions(LAYOUT, {"L": Stock(concentration=1e4)}, DilutionSettings())
DOSES = np.array([PLAN.reached[w.well]["L"] for w in LAYOUT.wells])
EXACT = {"pipetting_error": 0, "sigma": 0}


def bench_with(folder=None, **settings):
    return SimulatedBench(
        lambda _, wells: [w.doses["L"] for w in wells], BenchSettings(**settings), 1, folder
    )


def run(bench, steps=slice(None), plate="p"):
    for step in bench.handler.prepare(plate, PLAN, {})[steps]:
        bench.handler.transfer(step)
    return [reading.value for reading in bench.reader.read(plate, LAYOUT)]


def test_an_exact_bench_gives_the_planned_doses_and_a_real_one_comes_near():
    assert run(bench_with(**EXACT)) == pytest.approx(DOSES)
    ratios = np.array(run(bench_with(sigma=0)))[DOSES > 0] / DOSES[DOSES > 0]
    assert 0.001 < np.abs(np.log(ratios)).max() < 0.4


def test_a_resumed_run_matches_an_unbroken_one_despite_a_torn_record(tmp_path):
    first = bench_with(tmp_path, plate_sd=0.2)
    assert not any(run(first, slice(10)))
    with next(tmp_path.glob("*.log")).open("ab") as file:
        file.write(b"\n<1")
    second = bench_with(tmp_path, plate_sd=0.2)
    assert second.clock.now() == first.clock.now()
    assert run(second, slice(10, None)) == run(bench_with(plate_sd=0.2))
    assert second.executed("p") == list(PLAN.transfers)


def test_a_repeated_transfer_doses_twice():
    bench, last = bench_with(**EXACT), PLAN.transfers[-1]
    index = [w.well for w in LAYOUT.wells].index(last.destination.well)
    once, twice = run(bench)[index], run(bench, slice(-1, None))[index]
    assert twice == pytest.approx(2 * once * 200 / (200 + last.volume_ul))


def test_noise_has_its_stated_size_and_bright_wells_saturate():
    bench = bench_with(pipetting_error=0)
    values = np.array([run(bench, plate=f"p{i}") for i in range(20)])
    assert np.log(values[:, DOSES > 0] / DOSES[DOSES > 0]).std() == pytest.approx(0.1, rel=0.15)
    assert [v is None for v in run(bench_with(**EXACT, saturation=50))] == list(DOSES > 50)


def test_a_slot_holds_one_plate():
    bench = bench_with()
    bench.incubator.store("a", 0)
    with pytest.raises(InstrumentError, match="holds a"):
        bench.incubator.store("b", 0)
    bench.incubator.fetch("a", 0)
    bench.incubator.store("b", 0)


@pytest.mark.parametrize("name", ["handler", "incubator", "reader"])
def test_instruments_keep_the_promises_of_real_ones(name):
    assert max(check_volumes(PLAN, step_ul=0.1).values()) <= 15_000
    check_instrument(getattr(bench_with(), name), PLAN)


def felt(plan, **settings):
    """Each well's reading on a bench whose only errors are those given, run part by part."""
    bench = SimulatedBench(
        lambda _, wells: [w.doses["L"] or 1 for w in wells], BenchSettings(**EXACT | settings), 1
    )
    for part in plan.parts():
        for step in bench.handler.prepare("p", part_of(plan, part.start), {}):
            bench.handler.transfer(step)
    return np.array([r.value for r in bench.reader.read("p", LAYOUT)]) / np.where(DOSES, DOSES, 1)


def planned(**settings):
    stocks = {"L": Stock(concentration=1e4)}
    return plan_dilutions(LAYOUT, stocks, DilutionSettings(dosing_plate=True, **settings))


def test_errors_made_before_a_pause_reach_the_cells_after_it():
    paused, unbroken = (felt(planned(pauses=p), pipetting_error=1) for p in (True, False))
    assert paused == pytest.approx(unbroken) and np.ptp(paused) > 0.01


def test_mixing_with_a_small_stroke_shows_and_turning_the_well_over_does_not():
    plan = planned()
    small = {"volume_ul": 20, "mix_ul": 20, "mix_cycles": 2}
    capped = [t.model_copy(update=small) if t.only_mixes else t for t in plan.transfers]
    assert np.log(felt(plan, mixing_error=0.3)).std() < 0.01
    assert (
        np.log(felt(plan.model_copy(update={"transfers": tuple(capped)}), mixing_error=0.3)).std()
        > 0.1
    )


def test_a_vehicle_effect_is_the_same_in_every_well_only_if_the_vehicle_is():
    plan = planned()
    assert felt(plan, vehicle_effect=-3) == pytest.approx(np.exp(-0.3), rel=0.005)
    # The same transfers, with water in the vehicle's tube.
    reagents = [
        r if r.concentrations else r.model_copy(update={"vehicle": None}) for r in plan.reagents
    ]
    uneven = felt(plan.model_copy(update={"reagents": tuple(reagents)}), vehicle_effect=-3)
    assert uneven == pytest.approx(np.exp(-3 * DOSES / 1e4), rel=0.005)
