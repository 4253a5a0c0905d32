import gc

import numba
import numpy as np
import pytest

from occamlab.numerics.graphs.derivatives import jacobian, pull_back
from occamlab.numerics.graphs.kernel import Kernel, Variables
from occamlab.numerics.graphs.nodes import ELEMENTARY, ArrayFunction, Node, apply
from occamlab.numerics.ode.program import LANES, compile_program, run_program

X, Y = Node("x"), Node("y")
UNARY = ("abs", "sqrt", *ELEMENTARY)
BINARY = ("add", "subtract", "multiply", "divide", "power", "minimum", "maximum", "less", "equal")
TERMS = {
    **{name: apply(name, X) for name in UNARY},
    **{name: apply(name, X, Y) for name in BINARY},
    "where": apply("where", apply("less", X, Y), X * X, 3.0),
    "fused": 2 * X + Y - 3 * Y * Y + X * (X - 7 * Y),
    "whole powers": apply("power", X, 3.0) + apply("power", Y, -2.0),
}


def test_the_interpreter_agrees_with_numpy_on_every_operation():
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, LANES))
    x[:3], y[:3] = [np.nan, 1, 0.5], [1, np.nan, 0.5]
    terms = [*TERMS.values(), apply("gamma", X), X, 5.0]
    program = compile_program([X, Y], terms)
    memory = program.new_registers()
    memory[: 2 * LANES] = [*x, *y]
    numba.njit(run_program, error_model="numpy")(program.code, program.numbers, memory)
    for at, expected in zip(program.outputs, ArrayFunction(terms)({"x": x, "y": y}), strict=True):
        np.testing.assert_allclose(memory[at : at + LANES], expected, rtol=1e-12)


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
