"""Steady states a second, side by side with EQTK, for constants drawn over four decades.

EQTK's batched solver conserves every species, so it gets each ligand in a vast medium, as in the
BMP papers' simulator. It takes one set of constants a call, with a batch of doses.
"""

import statistics
import time
from itertools import product

import eqtk
import numpy as np

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.models.blocks import CORES
from occamlab.models.parameters import Parameters
from occamlab.models.signal import compiled_signal

WELLS, DRAWS, PEER_DRAWS, REPEATS = 384, 2048, 8, 5
MEDIUM = 1e10


def pathway(mechanism: str, ligands: list[str], type1: dict, type2: dict) -> str:
    return "\n".join(
        [
            'name = "solver"\nnoise = { kind = "normal", sigma = 1 }',
            *(f"factors.{name}.range = [1e-3, 1e3]" for name in ligands),
            f'[models.m.bmp]\nmechanism = "{mechanism}"\nligands = {ligands}',
            *(f"type1.{name} = {total}" for name, total in type1.items()),
            *(f"type2.{name} = {total}" for name, total in type2.items()),
            'affinity = "loguniform(1e-2, 1e2)"\nefficiency = "uniform(0.1, 1)"',
        ]
    )


def for_eqtk(mechanism: str, ligands: list[str], type1: dict, type2: dict, values: dict):
    """The reactions' matrix, their constants and each species' efficiency, written out afresh."""
    reactions, efficiencies = [], {}
    for ligand, first in product(ligands, type1):
        pair = f"{ligand}_{first}"
        if mechanism == "twostep":
            reactions.append(([ligand, first], pair, values[f"K_{pair}"] / MEDIUM))
        for second in type2:
            trimer = f"{pair}_{second}"
            efficiencies[trimer], constant = values[f"e_{trimer}"], values[f"K_{trimer}"]
            if mechanism == "twostep":
                reactions.append(([pair, second], trimer, constant))
            else:
                reactions.append(([ligand, first, second], trimer, constant / MEDIUM))
    species = [*ligands, *type1, *type2, *(made for _, made, _ in reactions)]
    changes = [[(name == made) - (name in used) for name in species] for used, made, _ in reactions]
    constants = [constant for _, _, constant in reactions]
    return np.array(changes, float), constants, [efficiencies.get(name, 0) for name in species]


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
    names = (
        [f"L{i}" for i in range(size[0])],
        {f"A{i}": rng.uniform(0.1, 1) for i in range(size[1])},
        {f"B{i}": rng.uniform(0.1, 1) for i in range(size[2])},
    )
    campaign = parse_campaign(pathway(mechanism, *names))
    parameters = Parameters(campaign.models["m"].priors)
    table = parameters.from_normals(rng.standard_normal((len(parameters.unknown), DRAWS)))
    doses = 10 ** rng.uniform(-3, 3, (size[0], WELLS))
    signal = compiled_signal(campaign, "m")
    ours, seconds = timed(lambda: signal(table, doses))

    problems = [
        for_eqtk(mechanism, *names, dict(zip(parameters.rows, column, strict=True)))
        for column in table.T[:PEER_DRAWS]
    ]
    totals = np.zeros((WELLS, len(problems[0][2])))
    totals[:, : size[0]] = MEDIUM * doses.T
    totals[:, size[0] : sum(size)] = [*names[1].values(), *names[2].values()]
    theirs, peer_seconds = timed(
        lambda: np.array([eqtk.solve(totals, N=n, K=k) @ weights for n, k, weights in problems]).T
    )
    rate, peer_rate = WELLS * DRAWS / seconds, WELLS * PEER_DRAWS / peer_seconds
    gap = np.abs(ours[:, :PEER_DRAWS] / theirs - 1).max()
    return (
        f"{rate:,.0f} a second on {CORES} cores; EQTK {peer_rate:,.0f} on one; "
        f"{rate / peer_rate:.0f} times; they differ by at most {gap:.1e}"
    )


if __name__ == "__main__":
    if not eqtk.numba_check.numba_check()[0]:
        raise SystemExit("EQTK is running without numba; install the `benchmarks` extra")
    for size, mechanism in product([(2, 2, 2), (10, 4, 3)], ["onestep", "twostep"]):
        print(f"{'×'.join(map(str, size))} {mechanism}: {compare(mechanism, size)}", flush=True)
