import numpy as np
import pytest
from scipy.integrate import solve_ivp

from occamlab.campaign.campaign_file import load_campaign, parse_campaign
from occamlab.data.observations import Measurement
from occamlab.data.planned import planned_measurements
from occamlab.errors import InputError
from occamlab.models.protocol import Points
from occamlab.models.registry import build_model
from occamlab_protocols.conditions import Condition

UNTIMED = """
name = "kinetic"
factors.L.range = [0.1, 10]
noise = { kind = "normal", sigma = 1 }
"""
HEAD = UNTIMED + 'time = { unit = "min", reads = [0, 0.5, 2, 9] }\n'
L, T = np.array([[0], [0.3], [4]]), np.array([0, 0.5, 2, 9])
NOTHING = np.empty((0, 1))


def bind(model, head=HEAD, **options):
    campaign = parse_campaign(f"{head}[models.m]\n{model}", **options)
    wells = [Condition(doses={"L": dose}) for dose in L.ravel()]
    points = Points.of(planned_measurements(campaign, wells))
    return build_model(campaign, "m").signal_function().bind(points)


def bound(dose, time, kon=2, koff=0.5):
    return kon * dose / (kon * dose + koff) * -np.expm1(-(kon * dose + koff) * time)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ('rates.C = "2 * L * (1 - C) - 0.5 * C"', bound(L, T)),
        ('reactions = ["L + R <-> C : 2, 0.5"]\ninitial.R = 1', bound(L, T)),
        ('reactions = ["L + R -> C : 2", "C -> R : max(0.5, 0)"]\ninitial.R = 1', bound(L, T)),
        ('antimony = "$L + R -> C; 2 * L * R - 0.5 * C; R = 1"', bound(L, T)),
        ('antimony = "$L + R -> C; 2 * L * R - 0.5 * C; R = 1"\ninitial.R = 3', 3 * bound(L, T)),
        ('rates.C = "2 * L * (1 - C) - 0.5 * C"\ndead_time = 0.7', bound(L, T + 0.7)),
        ('rates.C = "L"\ninitial.C = 1\ndead_time = -1', 1 + L * np.maximum(T - 1, 0)),
        ('reactions = ["L -> C : 0.3"]\ndepleted = ["L"]', L * -np.expm1(-0.3 * T)),
        ('reactions = ["2 C -> : 0.3"]\ninitial.C = "L"', L / (1 + 0.6 * L * T)),
        ('reactions = ["0 -> C : L", "C + E -> E : 1"]\ninitial.E = 2', L / 2 * -np.expm1(-2 * T)),
        ('rates = { L = "-L", C = "L" }', L * -np.expm1(-T)),
        ('rates.C = "L * cos(time)"\ndead_time = 1', L * np.sin(T + 1)),
        ('rates.C = "-sqrt(C)"\ninitial.C = "L"', np.maximum(np.sqrt(L) - T / 2, 0) ** 2),
        ('rates.C = "3 + L - 2 * C"\npreequilibrate = true', 1.5 + L / 2 * -np.expm1(-2 * T)),
        (
            'rates.C = "3 - 2 * C"\ninitial.C = "L + 9"\npreequilibrate = ["L"]',
            1.5 + L * np.exp(-2 * T),
        ),
        ('rates = { C = "L - 2 * C", waste = "2 * C" }\nsteady_state = true', L / 2 + 0 * T),
    ],
)
def test_each_way_of_writing_a_model_gives_its_exact_solution(model, expected):
    found = bind(f'signal = "C"\n{model}')(NOTHING)
    np.testing.assert_allclose(found.values.reshape(3, 4), expected, rtol=1e-5, atol=1e-6)
    assert not found.failed.any()


def test_a_steady_state_needs_no_time_and_is_the_equilibrium():
    common = 'signal = "D"\npriors.K = "loguniform(0.01, 100)"\n'
    kinetic = 'reactions = ["L + R <-> C : K, 1", "2 C <-> D : 3e3, 1e3"]\ninitial.R = 1\n'
    equilibrium = 'reactions = ["L + R <-> C : K", "2 C <-> D : 3"]\ntotals.R = 1'
    constants = np.logspace(-2, 2, 9)[None]
    found = bind(f"{common}{kinetic}steady_state = true", UNTIMED)(constants, slopes=["L"])
    expected = bind(common + equilibrium, UNTIMED)(constants, slopes=["L"])
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-6)
    np.testing.assert_allclose(found.slopes, expected.slopes, rtol=1e-3)


def test_hill_functions_of_a_level_that_dies_away_agree_with_radau():
    evaluate = bind("""
        rates = { A = "-40 * A", B = "A ** n / (1 + A ** n) + 1 / (1 + (0.1 / A) ** n) - B" }
        initial.A = "L"
        signal = "B"
        priors.n = "uniform(0.5, 4)"
    """)
    powers = np.array([0.7, 2.5])
    found = evaluate(powers[None]).values.reshape(3, 4, 2)

    def rates(t, b):
        a = (4 * np.exp(-40 * t)) ** powers
        return a / (1 + a) + a / (a + 0.1**powers) - b

    expected = solve_ivp(rates, (0, 9), [0, 0], "Radau", T, rtol=1e-9, atol=1e-14).y.T
    np.testing.assert_allclose(found[2], expected, rtol=1e-4, atol=1e-6)
    assert (found[0] == 0).all()


BINDING = """
rates.C = "kon * L * (1 - C) - koff * C"
dead_time = "t0"
signal = { free = "1 - C", light = "top * C" }
[models.m.priors]
kon = "uniform(1, 3)"
koff = "uniform(0, 1)"
t0 = "uniform(0, 1)"
top = "normal(0, 9)"
"""
DRAWS = np.array([[2, 1.1, 2.9], [0.5, 0, 0.8], [0.1, 0.9, 0.4], [5, -3, 0]])


def exact_binding(dose, kon, koff, t0, top):
    level = bound(dose[:, None], T[:, None] + t0, kon, koff + 1e-300)
    return np.stack([1 - level, top * level], axis=2).reshape(24, -1)


@pytest.mark.parametrize("most_stored", [2**24, 1])
def test_overrides_slopes_and_gradients_agree_with_the_exact_solution(monkeypatch, most_stored):
    monkeypatch.setattr("occamlab.models.kinetics.model._MOST_STORED", most_stored)
    monkeypatch.setattr("occamlab.models.kinetics.model._MOST_VARIANTS", 3)
    doses = L * [[1, 1.2, 0.7]]
    found = bind(BINDING)(DRAWS, {"L": doses}, ["L", "top", "t0", "kon"])
    np.testing.assert_allclose(found.values, exact_binding(doses, *DRAWS), atol=1e-5)

    def change(index, step):
        up, down = ([doses, *DRAWS] for _ in range(2))
        up[index], down[index] = up[index] + 1e-6 * step, down[index] - 1e-6 * step
        return (exact_binding(*up) - exact_binding(*down)) / 2e-6

    for slope, index in zip(found.slopes, (0, 4, 3, 1), strict=True):
        np.testing.assert_allclose(slope, change(index, [doses, *DRAWS][index]), atol=1e-4)
    weights = np.random.default_rng(0).normal(size=(24, 3))
    expected = [(weights * change(index, 1)).sum(axis=0) for index in range(1, 5)]
    np.testing.assert_allclose(found.pull_back(weights), expected, rtol=1e-3, atol=1e-4)


def test_time_in_a_signal_includes_the_dead_time():
    model = 'rates.C = "L"\ndead_time = "t0"\nsignal = "C + time"\npriors.t0 = "uniform(0, 1)"'
    found = bind(model)(np.array([[0.25]]), slopes=["t0"])
    np.testing.assert_allclose(found.values.reshape(3, 4), (L + 1) * (T + 0.25))
    np.testing.assert_allclose(found.slopes.reshape(3, 4), (L + 1) * 0.25 + 0 * T, rtol=1e-6)


@pytest.mark.parametrize("extra", ["", "steady_state = true", "preequilibrate = true"])
def test_no_measurements_give_no_signals(extra):
    campaign = parse_campaign(f'{HEAD}[models.m]\nrates.C = "L - C"\nsignal = "C"\n{extra}')
    assert build_model(campaign, "m").simulate(NOTHING, Points.of([]), None).shape == (0, 1)


def test_asking_for_slopes_leaves_the_signals_as_they_are():
    evaluate = bind(BINDING)
    np.testing.assert_array_equal(evaluate(DRAWS).values, evaluate(DRAWS, {}, ["L"]).values)


def test_wells_may_be_read_at_their_own_times_in_any_order():
    campaign = parse_campaign(f"{HEAD}[models.m]\n{BINDING}")
    reads = [(4, 7.0), (0.3, 0.1), (4, 0.2), (0.3, 0.1), (1, 0.0)]
    points = Points.of([Measurement(doses={"L": d}, time=t, readout="free") for d, t in reads])
    found = build_model(campaign, "m").simulate(
        DRAWS[:, :1], points, None, {"t0": np.zeros((3, 1))}
    )
    np.testing.assert_allclose(found[:, 0], [1 - bound(d, t) for d, t in reads], rtol=1e-5)


def test_a_failed_draw_is_told_from_one_where_the_model_is_undefined():
    found = bind("""
        reactions = ["2 C -> 3 C : k"]
        initial.C = "L"
        signal = "min(C, 1)"
        priors.k = "normal(0, 1)"
    """)(np.array([[0.001, 0.1, -1]]))
    assert found.failed.tolist() == [False, True, False]
    assert np.isnan(found.values).sum(axis=0).tolist() == [0, 4, 12]


def test_a_model_file_is_kept_with_the_campaign(tmp_path):
    model = 'sbml = "decay.ant"\nsignal = "L"\npriors.k = "uniform(0, 1)"'
    (tmp_path / "decay.ant").write_text("L -> ; k * L; k = 7", encoding="utf-16")
    (tmp_path / "campaign.toml").write_text(f"{HEAD}[models.m]\n{model}", encoding="utf-8")
    code = load_campaign(tmp_path / "campaign.toml").code
    (tmp_path / "decay.ant").unlink()
    found = bind(model, code=code)(np.array([[0.2]])).values
    np.testing.assert_allclose(found.reshape(3, 4), L * np.exp(-0.2 * T), rtol=1e-5)
    with pytest.raises(InputError, match=r"models\.m\.sbml: decay\.ant: cannot be read"):
        load_campaign(tmp_path / "campaign.toml")


def test_a_files_own_unit_of_time_is_converted_to_the_campaigns():
    text = "unit time_unit = 1 second; L -> ; 0.01 * L"
    found = bind(f'antimony = "{text}"\nsignal = "L + time"')(NOTHING).values
    np.testing.assert_allclose(found.reshape(3, 4), L * np.exp(-0.6 * T) + T, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            'rates.C = "-kof * C"\npriors.koff = 1',
            "rates.C: kof is not defined; did you mean koff?",
        ),
        ('rates.C = "1"\ninitial.c = 1', "initial.c: is not a state of this model; did you mean C"),
        ('rates.C = "1"\ninitial.C = "2 * C"', "the value of C depends on itself"),
        ('rates.C = "1"\npriors.C = 1', "priors.C: C is also a species"),
        ('rates = { C = "L", L = "-L" }\ninitial.L = 1', "initial.L: is already set"),
        ('reactions = ["L + R -> C : 1"]', "R starts at 0 and no reaction makes it"),
        ('reactions = ["L -> C : 1, 2"]', "needs one rate constant for each direction"),
        ('reactions = ["L -> C : 0,5"]', "decimals with a point"),
        ('reactions = ["L -> B -> C : 1"]', "needs exactly one arrow"),
        ('reactions = ["L -> B : 1", "B <-> C : 2"]', "reactions[2]: has one constant"),
        ('reactions = ["L -> C : 1"]\nrates.C = "1"', "rates.C: already changes by `reactions`"),
        ('rates.C = "1"\nantimony = "C = 1"', "rates: does not go with `antimony`"),
        ('antimony = "model.ant"', 'name a file with sbml = "FILE"'),
        ('sbml = "model.xml"', "the file is not stored with the campaign"),
        ('antimony = "C := 2; L := 3"', "L follows from a rule"),
        ('rates.C = "time"\nsteady_state = true', "has no steady state to read"),
        ('rates.C = "1"\npreequilibrate = ["M"]', "preequilibrate: M is not a factor"),
        ("priors.C = 1\ndead_time = 1", "dead_time: goes with rate equations"),
    ],
)
def test_a_mistake_is_named(model, expected):
    with pytest.raises(InputError) as caught:
        bind(f'signal = "C"\n{model}')
    assert expected in str(caught.value)


def test_rate_equations_need_times_to_be_read_at():
    with pytest.raises(InputError, match=r"models\.m: has rate equations, so .* a \[time\] table"):
        bind('signal = "C"\nrates.C = "L"', UNTIMED)
