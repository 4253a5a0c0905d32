"""Steady states a second, side by side with EQTK, for constants drawn over four decades.

EQTK gets the problem at its easiest: ligands folded into the constants, complexes of the same
receptors merged, and one set of constants a call with a batch of receptor totals.
"""

import statistics
import time
from itertools import product

import eqtk
import numpy as np

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.models.inputs import input_names
from occamlab.models.parameters import Parameters
from occamlab.models.protocol import Points
from occamlab.models.registry import build_model
from occamlab.numerics.batching import CORES
from occamlab_protocols.conditions import Condition

WELLS, DRAWS, PEER_DRAWS, REPEATS = 384, 2048, 8, 5


def pathway(mechanism: str, ligands: list[str], type1: list[str], type2: list[str]) -> str:
    return "\n".join(
        [
            'name = "solver"\nnoise = { kind = "normal", sigma = 1 }',
            *(f"factors.{name}.range = [1e-3, 1e3]" for name in ligands),
            *(f"cell_lines.any.{name}_total = 1" for name in type1 + type2),
            f'[models.m.bmp]\nmechanism = "{mechanism}"\nligands = {ligands}',
            *(f'type1.{name} = "{name}_total"' for name in type1),
            *(f'type2.{name} = "{name}_total"' for name in type2),
            'affinity = "loguniform(1e-2, 1e2)"\nefficiency = "uniform(0.1, 1)"',
        ]
    )


def for_eqtk(values: dict, doses: dict, type1: list[str], type2: list[str]):
    """The reactions' matrix, their constants and each species' efficiency, written out afresh."""
    receptors, complexes = type1 + type2, []
    for first in type1:
        pairs = [f"{ligand}_{first}" for ligand in doses]
        bound = np.array([*doses.values()]) * [values.get(f"K_{pair}", 1) for pair in pairs]
        if f"K_{pairs[0]}" in values:
            complexes.append(([first], bound.sum(), 0))
        for second in type2:
            shares = bound * [values[f"K_{pair}_{second}"] for pair in pairs]
            efficiency = np.average(
                [values[f"e_{pair}_{second}"] for pair in pairs], weights=shares
            )
            complexes.append(([first, second], shares.sum(), efficiency))
    held, constants, efficiencies = zip(*complexes, strict=True)
    used = np.array(
        [[name in held_receptors for name in receptors] for held_receptors in held], float
    )
    return np.hstack([-used, np.eye(len(held))]), constants, [0] * len(receptors) + [*efficiencies]


def timed(work):
    """The result, and the median seconds once it has been compiled."""
    result, seconds = work(), []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return result, statistics.median(seconds)


def compare(mechanism: str, size: tuple[int, int, int]) -> str:
    rng = np.random.default_rng(0)
    ligands, *receptors = ([f"{k}{i}" for i in range(n)] for k, n in zip("LAB", size, strict=True))
    campaign = parse_campaign(pathway(mechanism, ligands, *receptors))
    parameters = Parameters(campaign.models["m"].priors)
    table = parameters.from_normals(rng.standard_normal((len(parameters.unknown), DRAWS)))
    doses = 10 ** rng.uniform(-3, 3, (size[0], WELLS))
    totals = rng.uniform(0.1, 1, (size[1] + size[2], WELLS))
    model = build_model(campaign, "m")
    points = Points.of([Condition(doses=dict.fromkeys(ligands, 0.0))] * WELLS, range(WELLS))

    def signal(draws, inputs):
        overrides = dict(zip(input_names(campaign), inputs[:, :, None], strict=True))
        return model.simulate(draws, points, rng, overrides)

    _, seconds = timed(lambda: signal(table, np.vstack([doses, totals])))

    problems, ours = [], []
    for column, well_doses in zip(table.T[:PEER_DRAWS], doses.T, strict=False):
        values = dict(zip(parameters.rows, column, strict=True))
        problems.append(for_eqtk(values, dict(zip(ligands, well_doses, strict=True)), *receptors))
        ours.append(
            signal(column[:, None], np.vstack([np.tile(well_doses[:, None], WELLS), totals]))[:, 0]
        )
    start = np.hstack([totals.T, np.zeros((WELLS, len(problems[0][1])))])
    theirs, peer_seconds = timed(
        lambda: np.array([eqtk.solve(start, N=n, K=k) @ weights for n, k, weights in problems])
    )
    rate, peer_rate = WELLS * DRAWS / seconds, WELLS * PEER_DRAWS / peer_seconds
    gap = np.abs(ours / theirs - 1).max()
    return (
        f"{rate:,.0f} a second on {CORES} cores; EQTK {peer_rate:,.0f} on one; "
        f"{rate / peer_rate:.0f} times; they differ by at most {gap:.1e}"
    )


if __name__ == "__main__":
    if not eqtk.numba_check.numba_check()[0]:
        raise SystemExit("EQTK is running without numba; install the `benchmarks` extra")
    for size, mechanism in product([(2, 2, 2), (10, 4, 3)], ["onestep", "twostep"]):
        print(f"{'×'.join(map(str, size))} {mechanism}: {compare(mechanism, size)}", flush=True)
