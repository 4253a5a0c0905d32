import numpy as np
import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Measurement, Observation
from occamlab.data.planned import planned_measurements
from occamlab.errors import InputError, OccamlabError
from occamlab.models.protocol import Points
from occamlab.models.registry import build_model
from occamlab_protocols.conditions import Condition

TIMED = """
name = "timed"
factors.L.range = [0.1, 10]
time = { unit = "min", reads = [0, 2, 5] }
noise = { kind = "normal", sigma = 1 }

[models.binding]
reactions = ["L + R <-> C : K"]
totals = { R = 1 }
signal = { reporter = "C * (1 - exp(-k * time))", bound = "C" }
priors = { K = "loguniform(0.1, 10)", k = "loguniform(0.1, 1)" }
"""
SIMULATOR = '[models.box]\nsimulator = "box.py:run"\n'
WELLS = [Condition(doses={"L": dose}) for dose in (3, 0.5)]


def test_each_well_is_planned_at_every_read_and_readout_and_keeps_its_place():
    well = Observation(doses={"L": 1}, plate="p", well="B2", value=3)
    planned = planned_measurements(parse_campaign(TIMED), [well])
    assert [(m.time, m.readout) for m in planned[:3]] == [
        (0, "reporter"),
        (0, "bound"),
        (2, "reporter"),
    ]
    assert [(type(m), m.well) for m in planned] == [(Measurement, "B2")] * 6


def test_a_formula_gives_each_readout_at_each_time_with_its_derivatives():
    campaign = parse_campaign(TIMED)
    measurements = planned_measurements(campaign, WELLS)[::-1]
    points = Points.of(measurements)
    parameters, doses = np.array([[0.5, 2.0], [0.3, 0.7]]), np.array([[1.0, 2.0], [4.0, 8.0]])
    evaluate = build_model(campaign, "binding").signal_function().bind(points)
    found = evaluate(parameters, {"L": doses}, ["L"])

    bound = parameters[0] * doses[points.series] / (1 + parameters[0] * doses[points.series])
    is_bound = np.array([[m.readout == "bound"] for m in measurements])
    rise = np.where(is_bound, 1, 1 - np.exp(-parameters[1] * points.times[:, None]))
    np.testing.assert_allclose(found.values, bound * rise, rtol=1e-8)
    np.testing.assert_allclose(found.slopes[0], bound * (1 - bound) * rise, rtol=1e-6)
    weights = np.random.default_rng(0).normal(size=bound.shape)
    by_affinity = (weights * bound * (1 - bound) * rise).sum(axis=0) / parameters[0]
    np.testing.assert_allclose(found.pull_back(weights)[0], by_affinity, rtol=1e-6)


def test_a_simulator_gets_times_and_its_rivals_readouts():
    code = 'def run(c, p, rng): return c["L"] * c["time"] + 100 * (c["readout"] == "bound")'
    campaign = parse_campaign(TIMED + SIMULATOR, code={"box.py": code})
    points = Points.of(planned_measurements(campaign, WELLS[:1]))
    found = build_model(campaign, "box").simulate(
        np.empty((0, 1)), points, np.random.default_rng(0)
    )
    assert found[:, 0].tolist() == [0, 100, 6, 106, 15, 115]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"readout": "bound"}, "needs a time"), ({"time": 1}, "has no readout")],
)
def test_a_measurement_without_its_time_or_readout_is_refused(fields, cause):
    function = build_model(parse_campaign(TIMED), "binding").signal_function()
    with pytest.raises(OccamlabError, match=cause):
        function.bind(Points.of([Measurement(doses={"L": 1}, **fields)]))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("[models.binding]", "[models.flat]\nsignal = 1\n[models.binding]", "flat.signal: lacks"),
        ("sigma = 1", "sigma = 1, readouts.boud.sigma = 2", "did you mean bound?"),
        ('bound = "C"', 'bound = "C +"', "signal.bound: the expression stops short"),
        ('bound = "C"', 'bound = "Q"', "signal.bound: Q is not defined"),
        ("time = {", "# {", "give the campaign a [time] table"),
        ("factors.L", "factors.Time.range = [1, 2]\nfactors.L", "factors.Time: is the name of"),
        ("factors.L", "factors.readout.range = [1, 2]\nfactors.L", "with named readouts"),
        ("{ K =", "{ time = 1, K =", "priors.time: is the time since dosing"),
    ],
)
def test_a_mistake_with_time_or_readouts_is_named(old, new, expected):
    with pytest.raises(InputError) as caught:
        parse_campaign(TIMED.replace(old, new))
    assert expected in str(caught.value)


def test_time_and_readout_are_ordinary_names_in_a_campaign_that_has_neither():
    campaign = parse_campaign("""
        name = "own"
        factors = { time.range = [1, 9], readout.range = [1, 9] }
        noise = { kind = "normal", sigma = 1 }
        models.m.signal = "time * readout"
    """)
    points = Points.of([Condition(doses={"time": 2, "readout": 3})])
    assert build_model(campaign, "m").simulate(np.empty((0, 1)), points, None).tolist() == [[6]]


@pytest.mark.parametrize("model", ['simulator = "os:getcwd"', 'sbml = "model.xml"'])
def test_a_self_contained_campaign_names_no_simulator_or_file(model):
    parse_campaign(TIMED, self_contained=True)
    with pytest.raises(InputError, match="cannot name a simulator or a file"):
        parse_campaign(f"{TIMED}[models.box]\n{model}", self_contained=True)
