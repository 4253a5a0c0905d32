import numpy as np
import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.models.equilibrium import reference, solver
from occamlab.models.equilibrium.model import EquilibriumModel
from occamlab.models.protocol import Points
from occamlab.models.registry import build_model
from occamlab.models.response import response
from occamlab_protocols.conditions import Condition
from tests.campaigns import BINDING

DOSES = np.array([0, 1e-3, 0.1, 1, 30, 1e3])


def signals(model):
    campaign = parse_campaign(f"""
        name = "one"
        factors.L.range = [1e-3, 1e3]
        noise = {{ kind = "normal", sigma = 1 }}
        [models.m]
        {model}
    """)
    return response(campaign, "m", {})([Condition(doses={"L": dose}) for dose in DOSES])


def bound_pair(constant, first, second):
    linear = 1 + constant * (first + second)
    product = constant * first * second
    return 2 * product / (linear + np.sqrt(linear**2 - 4 * constant * product))


@pytest.mark.parametrize(
    ("reactions", "rest", "signal", "expected"),
    [
        (["L + A + B <-> T : 3"], "totals = {A=1, B=0.4}", "T", bound_pair(3 * DOSES, 1, 0.4)),
        (
            ["D + B <-> T : 5", "L + A <-> D : 2"],
            "totals = {A=1, B=0.4}",
            "T",
            bound_pair(10 * DOSES / (1 + 2 * DOSES), 1, 0.4),
        ),
        (["L + A + B <-> T : 3"], "totals = {A=1, B=0}", "T + A", 1 + 0 * DOSES),
        (
            ["L + R <-> C : 4"],
            'totals = {R=2}\ndepleted = ["L"]',
            "L",
            DOSES - bound_pair(4, DOSES, 2),
        ),
        (["C <-> L + R : 0.5"], "totals = {R=1}", "C", DOSES / (0.5 + DOSES)),
        (
            ["R <-> Ra : 0.1", "2 L + Ra <-> C : 7"],
            "totals = {R=1}",
            "Ra + C",
            (0.1 + 0.7 * DOSES**2) / (1.1 + 0.7 * DOSES**2),
        ),
        (["2 L <-> L2 : 3"], "", "L2", 3 * DOSES**2),
        ([], "", "L ** 2.5 / (1 + L ** 2.5)", DOSES**2.5 / (1 + DOSES**2.5)),
    ],
    ids=["one step", "two steps", "no B", "depleted", "dissociation", "states", "dimer", "formula"],
)
def test_networks_match_their_closed_forms(reactions, rest, signal, expected):
    found = signals(f'reactions = {reactions}\n{rest}\nsignal = "{signal}"')
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-15)


def test_a_negative_constant_leaves_the_signal_undefined():
    found = signals('reactions = ["L + R <-> C : -1"]\ntotals = {R=1}\nsignal = "C"')
    assert np.isnan(found).all()


@pytest.fixture
def dimer():
    campaign = parse_campaign(BINDING)
    signal = build_model(campaign, "dimer")
    lines = ["full", "low", "none"] * 2
    conditions = [Condition(doses={"L": d}, cell_line=c) for d, c in zip(DOSES, lines, strict=True)]
    return campaign, signal, np.array([[2.0, 50], [30, 1], [1.5, 1]]), Points.of(conditions)


def test_a_solve_that_does_not_converge_goes_to_cvxpy(dimer, monkeypatch):
    campaign, signal, parameters, points = dimer
    expected = signal.bind(points)(parameters, slopes=["L"])
    monkeypatch.setattr(solver, "MAX_STEPS", 1)
    found = EquilibriumModel(campaign, "dimer").bind(points)(parameters, slopes=["L"])
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-7)
    np.testing.assert_allclose(found.slopes, expected.slopes, rtol=1e-3, atol=1e-7)


def test_when_both_solvers_fail_the_error_gives_the_inputs(dimer, monkeypatch):
    campaign, _, parameters, points = dimer
    monkeypatch.setattr(solver, "MAX_STEPS", 1)
    monkeypatch.setattr(reference, "_minimise", lambda *_: np.array([0.0]))
    monkeypatch.setattr(reference, "_POLISH_STEPS", 1)
    with pytest.raises(reference.EquilibriumError, match=r"dimer could not be solved .* K = "):
        EquilibriumModel(campaign, "dimer").bind(points)(parameters)


def test_overrides_replace_doses_constants_and_parameters_by_series_and_draw():
    rng = np.random.default_rng(0)
    points = Points.of([Condition(doses={"L": 1}, cell_line="low")] * 7, [0, 1, 2, 3, 4, 5, 0])
    dose, total, constant = rng.uniform(0.5, 2, (6, 1)), *rng.uniform(0.5, 2, (2, 6, 3))
    top = np.array([1.0, 2, 3])
    evaluate = build_model(parse_campaign(BINDING), "single").bind(points)
    overrides = {"L": dose, "R0": total, "K": constant}
    found = evaluate(np.array([[9.0] * 3, top]), overrides, ["R0", "K"])
    bound = (constant * dose / (1 + constant * dose))[points.series]
    expected = top * total[points.series] * bound
    np.testing.assert_allclose(found.values, expected)
    np.testing.assert_allclose(found.slopes, [expected, expected * (1 - bound)])
    by_parameter = found.pull_back(np.ones((7, 3)))
    np.testing.assert_allclose(by_parameter, [np.zeros(3), expected.sum(axis=0) / top])


MANY = """
name = "many"
factors = { L0.range = [0, 9], L1.range = [0, 9], L2.range = [0, 9], L3.range = [0, 9] }
noise = { kind = "normal", sigma = 1 }
[models.m]
signal = "sqrt(2 * (T_L0_A_B + e_L1_A_B * T_L1_A_B + T_L2_A_B * e_L2_A_B + T_L3_A_B)) - D_L0_A"
[models.m.bmp]
mechanism = "twostep"
ligands = ["L0", "L1", "L2", "L3"]
type1.A = 1
type2.B = 0.5
affinity = "uniform(0, 3)"
efficiency = "uniform(0, 3)"
"""


def many_ligands(values, doses):
    """Ligands that share two receptors act as one, so that the balance is a quadratic."""
    first, second, efficiency = (
        np.array([values[name.format(i)] for i in range(4)])
        for name in ("K_L{}_A", "K_L{}_A_B", "e_L{}_A_B")
    )
    dimers, weights = first * doses, first * second * doses
    constant = weights.sum() / (1 + dimers.sum())
    sum_ = 1.5 + 1 / constant
    bound = (sum_ - np.sqrt(sum_**2 - 2)) / 2
    trimers = bound * weights / weights.sum() * [1, *efficiency[1:3], 1]
    return np.sqrt(2 * trimers.sum()) - dimers[0] * (1 - bound) / (1 + dimers.sum())


def test_merged_complexes_give_the_signal_and_both_kinds_of_slope():
    campaign, rng = parse_campaign(MANY), np.random.default_rng(0)
    values, doses = rng.uniform(0.5, 3, 12), np.array([0.3, 0, 2, 0.7])

    def expected(values, doses):
        return many_ligands(dict(zip(campaign.models["m"].priors, values, strict=True)), doses)

    # The second well is a blank, where the root's slope is infinite.
    conditions = [
        Condition(doses=dict(zip(campaign.factors, d, strict=True))) for d in (doses, 0 * doses)
    ]
    evaluate = build_model(campaign, "m").bind(Points.of(conditions))
    found = evaluate(values[:, None], slopes=list(campaign.factors))
    results, pull_back = np.vstack([[found.values], found.slopes]), found.pull_back
    here = expected(values, doses)
    by_dose = [(expected(values, doses * np.exp(step)) - here) / 1e-7 for step in 1e-7 * np.eye(4)]
    by_value = [(expected(values + step, doses) - here) / 1e-7 for step in 1e-7 * np.eye(12)]
    np.testing.assert_allclose(results[:, :, 0], np.c_[[here, *by_dose], np.zeros(5)], atol=1e-6)
    np.testing.assert_allclose(pull_back(np.ones((2, 1)))[:, 0], by_value, atol=1e-6)
