import numpy as np
import pytest

from occamlab_drivers.conformance import check_instrument
from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.plan_checks import check_volumes
from occamlab_drivers.simulated import BenchSettings, SimulatedBench
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock, plan_dilutions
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
