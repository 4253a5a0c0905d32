import gc

import numba
import numpy as np
import pytest
from llvmlite import binding

from occamlab.numerics.graphs import machine_code
from occamlab.numerics.graphs.derivatives import jacobian, pull_back, sparsity
from occamlab.numerics.graphs.elimination import Elimination, pivot_order
from occamlab.numerics.graphs.kernel import Kernel, Variables
from occamlab.numerics.graphs.nodes import ELEMENTARY, ArrayFunction, Node, apply
from occamlab.numerics.ode.program import LANES, compile_program, run_program

X, Y = Node("x"), Node("y")
RUN = numba.njit(run_program, error_model="numpy")
UNARY = ("abs", "sqrt", *ELEMENTARY)
BINARY = ("add", "subtract", "multiply", "divide", "power", "minimum", "maximum", "less", "equal")
TERMS = {
    **{name: apply(name, X) for name in UNARY},
    **{name: apply(name, X, Y) for name in BINARY},
    "where": apply("where", apply("less", X, Y), X * X, 3.0),
    "fused": 2 * X + Y - 3 * Y * Y + X * (X - 7 * Y),
    "whole powers": apply("power", X, 3.0) + apply("power", Y, -2.0),
}


def interpreted(terms, x, y):
    program = compile_program([X, Y], terms)
    memory = program.new_registers()
    memory[: 2 * LANES] = [*x, *y]
    RUN(program.code, program.numbers, memory)
    return [memory[at : at + LANES] for at in program.outputs]


def compiled(terms, x, y):
    kernel = Kernel(Variables([X, Y], [], []), terms)
    return kernel(np.array([x, y]), np.empty((0, 1)), [])[0][:, 0]


def test_the_interpreter_agrees_with_numpy_on_every_operation():
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, LANES))
    x[:3], y[:3] = [np.nan, 1, 0.5], [1, np.nan, 0.5]
    terms = [*TERMS.values(), apply("gamma", X), X, 5.0]
    expected = np.broadcast_arrays(*ArrayFunction(terms)({"x": x, "y": y}))
    np.testing.assert_allclose(interpreted(terms, x, y), expected, rtol=1e-12)


def test_machine_code_agrees_with_numpy_on_every_operation_and_kind_of_variable():
    rng, z = np.random.default_rng(0), Node("exp")
    x, y, both = rng.uniform(-2, 2, 11), rng.uniform(-2, 2, 5), rng.uniform(-2, 2, (5, 11))
    x[:3], y[:3] = [np.nan, 1, 0.5], [1, np.nan, 0.5]
    long_sum = sum((z * (Y + n) for n in range(400)), 0.0)
    terms = [*TERMS.values(), apply("gamma", X), X, Y, 5.0, long_sum]
    kernel = Kernel(Variables([X], [Y], [z]), terms, [X * z, 2.0])
    outputs, sums = kernel(x[None], y[None], [both])
    expected = ArrayFunction(terms)({"x": x, "y": y[:, None], "exp": both})
    np.testing.assert_allclose(outputs, np.broadcast_arrays(*expected), rtol=1e-12)
    np.testing.assert_allclose(sums, [x * both.sum(axis=0), np.full(11, 10)])


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("name", TERMS)
def test_derivatives_agree_with_differences(name, reverse):
    x, y = np.array([-0.4, 0.3, 0.8, 1.7]), 0.6
    function = ArrayFunction([TERMS[name]])
    [row] = jacobian([TERMS[name]], [X, Y])
    if reverse:
        row = dict(enumerate(pull_back([(TERMS[name], 3.0), (TERMS[name], -2.0)], [X, Y])))
    for index, (dx, dy) in enumerate(1e-6 * np.eye(2)):
        [up], [down] = (function({"x": x + s * dx, "y": y + s * dy}) for s in (1, -1))
        [found] = ArrayFunction([row.get(index, 0.0)])({"x": x, "y": y})
        defined = np.isfinite(up)
        assert defined.any()
        found = np.broadcast_to(found, x.shape)[defined]
        np.testing.assert_allclose(found, (up - down)[defined] / 2e-6, rtol=1e-6, atol=1e-8)


def test_kernels_can_be_freed_by_the_cycle_collector():
    """It frees LLVM's objects in any order, and one that outlived its context would crash."""
    for number in range(20):
        cycle = [Kernel(Variables([X], [], []), [X * number])]
        cycle.append(cycle)
        assert cycle[0](np.ones((1, 1)), np.empty((0, 1)), [])[0].item() == number
        del cycle
        gc.collect(0)


@pytest.mark.parametrize("evaluate", [interpreted, compiled])
def test_equal_products_cancel_exactly(evaluate):
    x, y = np.random.default_rng(0).uniform(0, 2, (2, LANES))
    same = apply("abs", X)
    gaps = [X * Y - Y * X, 0.1 * X - 0.1 * same, same * Y + -X * Y]
    np.testing.assert_array_equal(evaluate([apply("sqrt", gap) for gap in gaps], x, y), 0)


def test_whole_powers_agree_with_numpy():
    x, powers = np.array([-1.7, 0.3, 2.0]), range(-17, 18)
    found = np.broadcast_arrays(*ArrayFunction([X**power for power in powers])({"x": x}))
    np.testing.assert_allclose(found, [x**power for power in powers], rtol=1e-14)


def check_compiled_operations():
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 11))
    terms = list(TERMS.values())
    np.testing.assert_allclose(compiled(terms, x, y), ArrayFunction(terms)({"x": x, "y": y}))


def test_code_is_compiled_for_a_processor_whose_features_are_unknown(monkeypatch):
    def fail():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr(binding, "get_host_cpu_features", fail)
    check_compiled_operations()


def test_code_that_is_too_long_to_optimise_is_right_too(monkeypatch):
    monkeypatch.setattr(machine_code, "_MAX_OPTIMISED_INSTRUCTIONS", 0)
    check_compiled_operations()


@pytest.mark.parametrize(
    "shapes",
    [
        [(2, 5), (1, 3), (3, 5)],
        [(1, 5), (0, 3), (3, 5)],
        [(1, 5), (1, 3)],
        [(1, 5), (1, 3), (2, 5)],
        [(1, 5), (1, 3), (3, 4)],
        [(1, 0, 5), (1, 3), (3, 5)],
    ],
)
def test_a_kernel_refuses_arrays_of_other_shapes(shapes):
    z = Node("z")
    by_draw, by_series, *by_both = map(np.ones, shapes)
    with pytest.raises(ValueError, match="shapes"):
        Kernel(Variables([X], [Y], [z]), [X * Y * z])(by_draw, by_series, by_both)


def test_sparsity_finds_the_entries_of_the_jacobian():
    terms = [X * Y, apply("exp", Y), apply("floor", X) + Y, Node("constant"), 2.0]
    assert sparsity(terms, [X, Y])[0] == [{0, 1}, {1}, {1}, set(), set()]


@pytest.mark.parametrize("symmetric", [False, True])
def test_elimination_agrees_with_dense_algebra(symmetric):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(12, 12)) * (rng.random((12, 12)) < 0.2) + 6 * np.eye(12)
    matrix, vector = matrix + symmetric * matrix.T, rng.normal(size=12)
    rows = [{j: entry for j, entry in enumerate(row) if entry} for row in matrix.tolist()]
    factors = Elimination(rows, pivot_order(rows, 1000), symmetric=symmetric)
    np.testing.assert_allclose(factors.solve(vector.tolist()), np.linalg.solve(matrix, vector))
