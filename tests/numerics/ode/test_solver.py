import numpy as np
import pytest
from scipy.integrate import solve_ivp

from occamlab.numerics.graphs.nodes import ArrayFunction, Node, apply
from occamlab.numerics.ode.kernel import FAILED, SOLVED, UNDEFINED
from occamlab.numerics.ode.rosenbrock import System, rodas_step
from occamlab.numerics.ode.solver import Solver


def system(rates, count):
    time, states = Node("t"), tuple(Node(f"y{i}") for i in range(count))
    return System(time, states, tuple(rates(time, states)))


def solve(rates, start, times, tolerance=1e-6, max_steps=10_000, **values):
    solver = Solver(system(rates, len(start)), range(len(start)), tolerance, max_steps)
    times = np.array(times, dtype=float)
    states, outcomes = solver.solve(values, start, times, np.array([0, len(times)]))
    return states[:, 0].squeeze(), outcomes.squeeze()


def settle(rates, start):
    solver = Solver(system(rates, len(start)), range(len(start)), 1e-6, 10_000, to_rest=True)
    states, outcomes = solver.settle({}, start)
    return states.ravel(), outcomes.item()


def robertson(t, y):
    slow, fast, fastest = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]
    return [fast - slow, slow - fast - fastest, fastest]


def van_der_pol(t, y):
    return [y[1], 1000 * (1 - y[0] * y[0]) * y[1] - y[0]]


def fast_binding(t, y):
    """An enzyme in molar units, which binds a million times faster than it turns over."""
    binding, turnover = 1e12 * y[0] * y[1] - 1e5 * y[2], 0.1 * y[2]
    return [turnover - binding, -binding, binding - turnover, turnover]


def cascade(t, y):
    return [1 - y[0], *(y[i] - y[i + 1] for i in range(9))]


@pytest.mark.parametrize(
    ("rates", "start", "times", "within"),
    [
        (robertson, [1, 0, 0], np.logspace(-5, 8, 40), 3e-6),
        # Errors in phase add up over the jumps of a relaxation oscillator.
        (van_der_pol, [2, 0], np.linspace(0, 2000, 21), 1e-4),
        (fast_binding, [1e-9, 1e-6, 0, 0], np.logspace(-8, 4.5, 40), 3e-6),
        (cascade, [0] * 10, np.linspace(0, 20, 41), 3e-6),
    ],
)
def test_stiff_problems_agree_with_lsoda(rates, start, times, within):
    found, outcome = solve(rates, start, times)
    atol = 1e-16 * (max(start) or 1)
    expected = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=1e-11, atol=atol).y
    scale = np.abs(expected) + 1e-3 * np.abs(expected).max(axis=1, keepdims=True)
    assert outcome == SOLVED
    assert np.max(np.abs(found - expected) / scale) < within


def test_a_step_has_order_five_and_its_interpolant_order_four():
    equations = system(lambda t, y: [y[0] * y[0] * apply("cos", t)], 1)
    step = rodas_step(equations, Node("h"))
    sizes = np.array([0.04, 0.02])
    change, b0, b1, b2 = ArrayFunction([*step.change, *step.bends[0]])(
        {"t": 0.3, "y0": 1.0, "h": sizes}
    )
    for share, local_order in ((1, 6), (0.4, 5)):
        found = 1 + share * (change + (1 - share) * (b0 + share * (b1 + share * b2)))
        errors = np.abs(found - 1 / (1 + np.sin(0.3) - np.sin(0.3 + share * sizes)))
        assert np.log2(errors[0] / errors[1]) == pytest.approx(local_order, abs=0.3)


def test_a_fast_state_is_right_between_the_ends_of_long_steps():
    times = np.linspace(0.1, 50, 200)
    found, _ = solve(
        lambda t, y: [1.0, 1e9 * (y[0] * y[0] / (1 + y[0] * y[0]) - y[1])], [0, 0], times
    )
    np.testing.assert_allclose(found[1], times**2 / (1 + times**2), rtol=3e-6)


def test_a_saturated_enzyme_uses_no_more_substrate_than_there_is():
    times, km = np.linspace(0, 15, 11), np.logspace(-8, -4, 9)
    found, _ = solve(lambda t, y: [-30 * y[0] / (Node("km") + y[0])], [200], times, km=km)
    expected = np.maximum(200 - 30 * times, 0)[:, None]
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=1e-3)


def test_a_short_pulse_into_a_system_at_rest_is_not_missed():
    def rates(t, y):
        return [apply("less", 700.0, t) * apply("less", t, 700.001)]

    np.testing.assert_allclose(solve(rates, [0], [600, 1000])[0], [0, 0.001], rtol=1e-6)


def test_jumps_at_times_that_are_not_known_ahead_are_crossed():
    found, _ = solve(lambda t, y: [apply("floor", t)], [0], [0.5, 3.5])
    np.testing.assert_allclose(found, [0, 4.5], rtol=1e-4)


def test_each_draw_ends_in_its_own_way_whatever_its_neighbours_do():
    k = np.tile([-1.0, 1.0, np.nan], 30)
    found, outcomes = solve(lambda t, y: [Node("k") * y[0] * y[0]], [1], [0.5, 2], k=k)
    assert outcomes.tolist() == [SOLVED, FAILED, UNDEFINED] * 30
    assert np.isnan(found[:, outcomes != SOLVED]).all()
    np.testing.assert_allclose(found[:, 0], [1 / 1.5, 1 / 3], rtol=1e-6)
    assert (found[:, ::3] == found[:, :1]).all()


def test_many_reads_take_no_more_steps_than_few():
    times = np.linspace(0, 5, 5000)
    found, outcome = solve(lambda t, y: [-y[0]], [1], times, max_steps=40)
    assert outcome == SOLVED
    np.testing.assert_allclose(found, np.exp(-times), rtol=3e-6)
    assert solve(lambda t, y: [-y[0]], [1], times, max_steps=5)[1] == FAILED


def test_rest_waits_for_a_process_a_billion_times_slower_than_the_fastest():
    def rates(t, y):
        fast, slow = 1e4 * (2 * y[0] - y[1]), 1e-5 * (y[1] - y[2])
        return [-fast, fast - slow, slow]

    found, outcome = settle(rates, [1, 0, 0])
    assert outcome == SOLVED
    np.testing.assert_allclose(found, [0.2, 0.4, 0.4], rtol=1e-5)


@pytest.mark.parametrize(
    ("rates", "outcome"),
    [
        (lambda t, y: [1e-3, 0.0], UNDEFINED),
        (lambda t, y: [y[1], -y[0]], FAILED),
    ],
    ids=["grows", "oscillates"],
)
def test_a_system_that_never_rests_has_no_steady_state(rates, outcome):
    found, ended = settle(rates, [1, 0])
    assert (ended, np.isnan(found).all()) == (outcome, True)


@pytest.mark.parametrize(
    ("initial", "starts", "cause"),
    [
        ([1.0, 1.0], [0, 2], "1 states, and not 2"),
        ([1.0], [0, 1], "run of the times"),
        ([1.0], [0, 2, 2], "run of the times"),
        ([np.ones((33, 1, 1))], [0, 2], "up to 32 variants"),
        ([np.ones((1, 3, 1))], [0, 2], "of 1 series"),
    ],
)
def test_arrays_that_the_kernel_would_overrun_are_refused(initial, starts, cause):
    solver = Solver(system(lambda t, y: [-y[0]], 1), [0], 1e-6, 100)
    with pytest.raises(ValueError, match=cause):
        solver.solve({}, initial, np.array([1.0, 2.0]), np.array(starts))
