"""The loop that takes adaptive steps on many trajectories at once, compiled once by Numba.

Each lane of a program's registers holds one trajectory, with its own time and step size. When it
ends, the next trajectory takes its place, so a hard one never keeps the others waiting.
"""

import numpy as np
from numpy.typing import NDArray

from occamlab.numerics import vectors
from occamlab.numerics.batching import Floats, Indices
from occamlab.numerics.numba_cache import compiled_with
from occamlab.numerics.ode import program
from occamlab.numerics.ode.program import LANES, run_program

# How a trajectory ended. It is undefined if its rates are not finite, or if it never comes to rest.
SOLVED, UNDEFINED, FAILED = 0, 1, 2
_RUNNING = -1

# The shortest step, relative to the time. Below it, rounding hides where in the step a stage lies.
MIN_RELATIVE_STEP = 2e-14

# The first inputs of a step's program: the step size to try, the time, the time at which to end,
# and the time at which the reads count from. The carried values and the constants follow.
_SIZE, _TIME, _END, _OFFSET, _CARRIED = (index * LANES for index in range(5))
# Its first outputs: the squared error relative to the tolerance, the factor for the next step size,
# the step size that was taken, NaN unless the rates are finite, and the distance from rest. The
# time and the carried values after the step follow, and then five numbers for each observed state:
# its value, its change and its three bends.
_ERROR, _FACTOR, _TAKEN, _DEFINED, _UNREST, _NEXT_TIME, _NEXT = range(7)


@compiled_with(program, vectors)
def integrate(
    code: NDArray[np.uint32],
    numbers: Floats,
    outputs: Indices,
    memory: Floats,
    carried: int,
    max_steps: int,
    jumps: bool,
    inputs: Floats,
    times: Floats,
    starts: Indices,
    results: Floats,
    outcomes: NDArray[np.int8],
) -> None:
    """Integrate G variants of S series for D draws, and fill in ``results`` and ``outcomes``.

    ``inputs``, (inputs, G, S, D), holds each trajectory's first registers. Series s is read at the
    sorted ``times[starts[s]:starts[s + 1]]``, and ``results``, (observed, G, reads, D), gets the
    interpolated states. A read at infinity is the state at rest. ``outcomes`` is (S, D).

    The G variants sit in neighbouring lanes and take the steps that the first of them chooses, so
    their differences are smooth in their inputs. With ``jumps``, the rates may be discontinuous,
    and one step of the shortest size is accepted whatever its error, to get across.
    """
    width, variants, series_count, draws = inputs.shape
    groups = LANES // variants
    series, draw = np.full(groups, -1), np.zeros(groups, np.intp)
    read, steps = np.zeros(groups, np.intp), np.zeros(groups, np.intp)
    rejected, forced = np.zeros(groups, np.bool_), np.zeros(groups, np.bool_)
    at_error, at_factor, at_taken = outputs[_ERROR], outputs[_FACTOR], outputs[_TAKEN]
    at_defined, at_unrest, at_next_time = outputs[_DEFINED], outputs[_UNREST], outputs[_NEXT_TIME]
    started = running = 0

    while True:
        for group in range(groups if running < groups else 0):
            if series[group] < 0 and started < series_count * draws:
                s, d = divmod(started, draws)
                series[group], draw[group], read[group] = s, d, starts[s]
                steps[group], rejected[group], forced[group] = 0, False, False
                for variant in range(variants):
                    for row in range(width):
                        place = row * LANES + group * variants + variant
                        memory[place] = inputs[row, variant, s, d]
                started += 1
                running += 1
        if not running:
            return
        run_program(code, numbers, memory)

        for group in range(groups):
            s, d, first = series[group], draw[group], group * variants
            if s < 0:
                continue
            error, size = memory[at_error + first], memory[_SIZE + first]
            taken, next_time = memory[at_taken + first], memory[at_next_time + first]
            shortest = MIN_RELATIVE_STEP * memory[_TIME + first]
            force = jumps and size <= shortest and 1 < error < np.inf and not forced[group]
            at_rest = memory[at_unrest + first] <= 1
            for lane in range(first + 1, first + variants if at_rest else 0):
                at_rest = at_rest and not memory[at_unrest + lane] > 1
            outcome = _RUNNING
            steps[group] += 1

            if np.isnan(memory[at_defined + first]):
                outcome = UNDEFINED
            elif at_rest:
                for state in range(len(results)):
                    at_value = outputs[_NEXT + carried + 5 * state] + first
                    for variant in range(variants):
                        results[state, variant, read[group], d] = memory[at_value + variant]
                outcome = SOLVED
            elif error <= 1 or force:
                begin = end = read[group]
                while end < starts[s + 1] and times[end] + memory[_OFFSET + first] <= next_time:
                    end += 1
                read[group] = end
                for state in range(len(results) if end > begin else 0):
                    at = _NEXT + carried + 5 * state
                    for variant in range(variants):
                        lane = first + variant
                        value, change = memory[outputs[at] + lane], memory[outputs[at + 1] + lane]
                        b0, b1 = memory[outputs[at + 2] + lane], memory[outputs[at + 3] + lane]
                        b2, per_size = memory[outputs[at + 4] + lane], 1 / memory[at_taken + lane]
                        since = memory[_OFFSET + lane] - memory[_TIME + lane]
                        for index in range(begin, end):
                            share = max((times[index] + since) * per_size, 0.0)
                            bend = (1 - share) * (b0 + share * (b1 + share * b2))
                            results[state, variant, index, d] = value + share * (change + bend)

                factor = memory[at_factor + first]
                grown = taken * (min(factor, 1.0) if rejected[group] else factor)
                # A step that was cut short says nothing against the size that was tried.
                size = max(grown, size if taken < size else 0.0, MIN_RELATIVE_STEP * next_time)
                rejected[group], forced[group] = False, force
                for lane in range(first, first + variants):
                    memory[_TIME + lane] = memory[at_next_time + lane]
                    for row in range(carried):
                        memory[_CARRIED + row * LANES + lane] = memory[outputs[_NEXT + row] + lane]
                if end == starts[s + 1]:
                    outcome = SOLVED
                elif next_time >= memory[_END + first]:
                    outcome = UNDEFINED
            elif size <= shortest:
                outcome = FAILED
            else:
                size, rejected[group] = max(taken * memory[at_factor + first], shortest), True

            for lane in range(first, first + variants):
                memory[_SIZE + lane] = size
            if outcome == _RUNNING and steps[group] >= max_steps:
                outcome = FAILED
            if outcome != _RUNNING:
                outcomes[s, d], series[group] = outcome, -1
                running -= 1
                for index in range(starts[s], starts[s + 1] if outcome != SOLVED else 0):
                    for state in range(len(results)):
                        for variant in range(variants):
                            results[state, variant, index, d] = np.nan
