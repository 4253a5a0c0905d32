"""Steady states a second, for the BMP networks with constants drawn over four decades."""

import statistics
import time

import numpy as np

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.models.parameters import Parameters
from occamlab.models.signal import compiled_signal

WELLS, DRAWS, REPEATS = 96, 8192, 5


def pathway(mechanism: str, ligands: int, type1: int, type2: int) -> str:
    names = [f"L{i}" for i in range(ligands)]
    totals = iter(np.random.default_rng(0).uniform(0.1, 1, type1 + type2))
    return "\n".join(
        [
            'name = "solver"\nnoise = { kind = "normal", sigma = 1 }',
            *(f"factors.{name}.range = [1e-3, 1e3]" for name in names),
            f'[models.m.bmp]\nmechanism = "{mechanism}"\nligands = {names}',
            *(f"type1.A{i} = {next(totals)}" for i in range(type1)),
            *(f"type2.B{i} = {next(totals)}" for i in range(type2)),
            'affinity = "loguniform(1e-2, 1e2)"\nefficiency = "uniform(0.1, 1)"',
        ]
    )


def rate(mechanism: str, size: tuple[int, int, int]) -> float:
    campaign = parse_campaign(pathway(mechanism, *size))
    rng = np.random.default_rng(0)
    parameters = Parameters(campaign.models["m"].priors)
    table = parameters.from_normals(rng.standard_normal((len(parameters.unknown), DRAWS)))
    doses = 10 ** rng.uniform(-3, 3, (size[0], WELLS))
    signal = compiled_signal(campaign, "m")
    signal(table[:, :1], doses)
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        signal(table, doses)
        seconds.append(time.perf_counter() - start)
    return WELLS * DRAWS / statistics.median(seconds)


if __name__ == "__main__":
    for size in [(1, 1, 1), (2, 2, 2), (10, 4, 3)]:
        for mechanism in ("onestep", "twostep"):
            print(f"{'×'.join(map(str, size))} {mechanism}: {rate(mechanism, size):,.0f} solves/s")
