"""Trajectories a second against libRoadRunner at equal accuracy, and the cost of more reads.

    python benchmarks/kinetics.py [SPECIES ...]

The model is a kinase cascade behind a receptor, whose rate constants are each drawn over four
decades. Both solvers run on one thread, in this process, and are timed by CPU time. The error of a
trajectory is its largest against SciPy's LSODA at a tolerance of 1e-11, as a share of the value
plus a thousandth of that species' peak. libRoadRunner runs at several tolerances, and the ratio is
taken at the loosest whose 90th percentile of errors is no worse than twice Occamlab's.
"""

import sys
import time
from functools import partial

import antimony
import numpy as np
import roadrunner
from scipy.integrate import solve_ivp

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.model_specs import MAX_READOUTS
from occamlab.data.planned import planned_measurements
from occamlab.models.protocol import Points
from occamlab.models.registry import build_model
from occamlab_protocols.conditions import Condition

END, DRAWS, CHECKED, REPEATS = 60.0, 1024, 48, 3


def cascade(count):
    """Reactions as (reactants, products), and the starting levels of ``count`` species."""
    reactions = [(["R"], ["X0"]), (["X0"], ["R"])]
    start = {"R": 1.0, "X0": 0.0}
    for i in range(1, count // 2):
        start |= {f"Y{i}": 1.0, f"X{i}": 0.0}
        reactions.append(([f"X{i - 1}", f"Y{i}"], [f"X{i - 1}", f"X{i}"]))
        reactions.append(([f"X{i}"], [f"Y{i}"]))
    last = f"X{count // 2 - 1}"
    # The last kinase switches the receptor and the first kinase off, which couples the whole chain.
    reactions += [([last, "X0"], [last, "R"]), ([last, "X1"], [last, "Y1"])]
    if count % 2:
        start["Z"] = 0.0
        reactions += [([last], [last, "Z"]), (["Z"], [])]
    return reactions, start


def antimony_text(reactions, start):
    lines = [
        f"{' + '.join(before)} -> {' + '.join(after)}; k{i} * {' * '.join(before)}; k{i} = 1"
        for i, (before, after) in enumerate(reactions)
    ]
    return "\n".join([*lines, *(f"{name} = {level}" for name, level in start.items())])


def reference(reactions, start, times, constants):
    names = list(start)
    change = np.array([[b.count(n) - a.count(n) for a, b in reactions] for n in names])
    orders = np.array([[a.count(n) for n in names] for a, _ in reactions])

    def rates(_, y):
        return change @ (constants * (y**orders).prod(axis=1))

    levels = list(start.values())
    return solve_ivp(rates, (0, END), levels, "LSODA", times, rtol=1e-11, atol=1e-16).y.T


def ours(text, species, constants, times):
    """A function that gives the species, (draws, times, species), through the model's interface."""
    priors = ", ".join(f'k{i} = "loguniform(0.01, 100)"' for i in range(len(constants)))
    campaign = parse_campaign(f"""
        name = "cascade"
        factors.unused.range = [1, 2]
        time.unit = "min"
        noise = {{ kind = "normal", sigma = 1 }}
        [models.m]
        antimony = '''{text}'''
        signal = {{ {", ".join(f'{name} = "{name}"' for name in species)} }}
        priors = {{ {priors} }}
    """)
    points = Points.of(planned_measurements(campaign, [Condition(doses={"unused": 1})], times))
    function = build_model(campaign, "m").signal_function()
    evaluate = function.bind(points)
    blocks = np.split(constants, DRAWS // function.block_size, axis=1)
    return lambda: np.hstack([evaluate(b).values for b in blocks]).T.reshape(DRAWS, len(times), -1)


def theirs(runner, constants, times, tolerance):
    runner.integrator.relative_tolerance = tolerance
    runner.integrator.absolute_tolerance = 1e-3 * tolerance
    model, results = runner.model, []
    model.reset()
    levels = model.getFloatingSpeciesAmounts().copy()
    ids = model.getGlobalParameterIds()
    indices = np.array([ids.index(f"k{i}") for i in range(len(constants))], dtype=np.int32)
    for draw in np.ascontiguousarray(constants.T):
        model.setFloatingSpeciesAmounts(levels)
        model.setGlobalParameterValues(indices, draw)
        results.append(np.array(runner.simulate(0, END, len(times))))
    return np.array(results)


def timed(run):
    """The result, and the trajectories a CPU-second in the best of a few runs."""
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        result = run()
        seconds.append(time.process_time() - began)
    return result, DRAWS / min(seconds)


def error_of(found, expected):
    scale = np.abs(expected) + 1e-3 * np.abs(expected).max(axis=1, keepdims=True)
    return np.quantile((np.abs(found[:CHECKED] - expected) / scale).max(axis=(1, 2)), 0.9)


def compare(count):
    reactions, start = cascade(count)
    text, times = antimony_text(reactions, start), np.linspace(0, END, 11)
    constants = 10 ** np.random.default_rng(0).uniform(-2, 2, (len(reactions), DRAWS))
    expected = np.array([reference(reactions, start, times, k) for k in constants.T[:CHECKED]])
    species, expected = list(start)[:MAX_READOUTS], expected[:, :, :MAX_READOUTS]
    found, rate = timed(ours(text, species, constants, times))
    error = error_of(found, expected)
    print(f"{count} species, {len(reactions)} rate constants")
    print(f"  Occamlab: {rate:,.0f} a second, error {error:.1e}, {np.isnan(found).sum()} NaN")

    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(text)
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.timeCourseSelections = species
    for tolerance in (1e-6, 1e-7, 1e-8, 1e-9, 1e-10):
        found, their_rate = timed(partial(theirs, runner, constants, times, tolerance))
        their_error = error_of(found, expected)
        print(
            f"  libRoadRunner at {tolerance:g}: {their_rate:,.0f} a second, "
            f"error {their_error:.1e}; Occamlab is {rate / their_rate:.1f} times as fast"
        )
        if their_error <= 2 * error:
            break

    for read in (species[-1:], species):
        few, many = (
            timed(ours(text, read, constants, np.linspace(0, END, reads)))[1] for reads in (30, 300)
        )
        print(f"  300 reads of {len(read)} readout(s) take {few / many:.1f} times as long as 30")


if __name__ == "__main__":
    for species_count in map(int, sys.argv[1:] or (6, 12, 25, 50, 100)):
        compare(species_count)
