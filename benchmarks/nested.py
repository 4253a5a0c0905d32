"""`occamlab analyze --no-sensitivity` against nested samplers, each a whole process on one core.

The peers get Occamlab's own compiled likelihood, in batches of its own size where they can take
them, and have their default numbers of live points. Each process is run once before it is timed.
Occamlab's runs are short enough to feel a passing load, so its time is the median of five.
Below 8 parameters the peer is UltraNest with `vectorized=True`. Above, the peers are
UltraNest with its vectorised slice sampler, nautilus, and dynesty, which asks about one point at a
time. A peer that takes longer than --minutes is stopped.

CASES is as for cases.py. Cases with `[variation]` or time courses are left out. It needs Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from runs import resumable
from scipy.special import ndtri

FEW_PARAMETERS, SLICED_FROM = 8, 12
SHORT_RUNS = 5
# The peers take no infinite values.
IMPOSSIBLE = -1e100


def by_ultranest(log_likelihood, dimension, batch):
    import ultranest
    from ultranest import popstepsampler

    sampler = ultranest.ReactiveNestedSampler(
        [f"z{i}" for i in range(dimension)],
        log_likelihood,
        ndtri,
        vectorized=True,
        ndraw_min=batch,
    )
    if dimension >= SLICED_FROM:
        sampler.stepsampler = popstepsampler.PopulationSimpleSliceSampler(
            batch, 2 * dimension, popstepsampler.generate_mixture_random_direction
        )
    result = sampler.run(viz_callback=False, show_status=False)
    return result["logz"], result["logzerr"]


def by_nautilus(log_likelihood, dimension, batch):
    import nautilus

    sampler = nautilus.Sampler(
        ndtri, log_likelihood, dimension, vectorized=True, n_batch=batch, seed=0
    )
    sampler.run(discard_exploration=True)
    return sampler.log_z, sampler.n_eff**-0.5


def by_dynesty(log_likelihood, dimension, batch):
    import dynesty

    sampler = dynesty.NestedSampler(
        lambda point: log_likelihood(point[None])[0],
        ndtri,
        dimension,
        rstate=np.random.default_rng(0),
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1]


PEERS = {"ultranest": by_ultranest, "nautilus": by_nautilus, "dynesty": by_dynesty}


def by_peer(peer: str, folder: Path, only_compile: bool) -> dict:
    from occamlab.campaign.campaign_file import load_campaign
    from occamlab.data.tables import load_table
    from occamlab.inference.targets import marginal_target
    from occamlab.likelihood.density import Likelihood
    from occamlab.models.registry import build_model

    campaign = load_campaign(folder / "campaign.toml")
    wells = load_table(folder / "observations.csv", campaign).observations
    models = {}
    for name in campaign.models:
        model = build_model(campaign, name)
        likelihood = Likelihood(campaign, name, wells)
        target, calls = marginal_target(likelihood, likelihood.parameters), []

        def log_likelihood(points, target=target, calls=calls):
            start = time.perf_counter()
            values = np.maximum(target.log_likelihood(points), IMPOSSIBLE)
            calls.append((len(points), time.perf_counter() - start))
            return values

        log_likelihood(np.zeros((1, target.dimension)))
        if not only_compile:
            np.random.seed(0)
            with redirect_stdout(sys.stderr):
                found, error = PEERS[peer](log_likelihood, target.dimension, model.block_size)
            points, seconds = np.sum(calls, axis=0)
            models[name] = {"log_evidence": found, "log_evidence_se": error}
            models[name] |= {"points": points, "likelihood_seconds": seconds}
    return {"models": models}


def process(minutes: float, *arguments) -> dict:
    start = time.perf_counter()
    try:
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            capture_output=True,
            check=True,
            timeout=60 * minutes,
        )
    except subprocess.TimeoutExpired:
        return {"seconds": 60 * minutes, "models": None}
    return {"seconds": time.perf_counter() - start, "models": json.loads(done.stdout)["models"]}


def race(who: str, folder: Path, minutes: float) -> dict:
    if who == "occamlab":
        files = folder / "campaign.toml", folder / "observations.csv"
        command = ("-m", "occamlab", "analyze", *files, "--json", "--no-sensitivity")
        runs = [process(minutes, *command) for _ in range(1 + SHORT_RUNS)][1:]
        return sorted(runs, key=lambda run: run["seconds"])[SHORT_RUNS // 2]
    command = (__file__, folder, "--peer", who)
    process(minutes, *command, "--only-compile")
    return process(minutes, *command)


def entrants(folder: Path) -> list[str]:
    campaign = tomllib.loads((folder / "campaign.toml").read_text("utf-8"))
    if {"variation", "time"} & set(campaign):
        return []
    is_small = all(len(model["priors"]) < FEW_PARAMETERS for model in campaign["models"].values())
    return ["occamlab", *(["ultranest"] if is_small else PEERS)]


def describe(result: dict, known: dict, ours: float) -> str:
    times = f"{result['seconds']:.1f} s, {result['seconds'] / ours:.1f} times Occamlab's"
    if (models := result["models"]) is None:
        return f"stopped after {times}"
    miss = max(abs(models[name]["log_evidence"] - known[name]["log_evidence"]) for name in known)
    error = max(model["log_evidence_se"] for model in models.values())
    inside = sum(model.get("likelihood_seconds", 0) for model in models.values())
    spent = f"; {inside:.1f} s in the likelihood" * bool(inside)
    return f"{times}; worst miss {miss:.3f}, largest stated error {error:.3f}{spent}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", type=Path)
    parser.add_argument("--only", nargs="+", default=["*"], help="the names of some cases")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--core", type=int, default=0, help="the one core that is used")
    parser.add_argument("--peer", choices=PEERS, help=argparse.SUPPRESS)
    parser.add_argument("--only-compile", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        print(json.dumps(by_peer(options.peer, options.cases, options.only_compile)))
        return
    os.sched_setaffinity(0, {options.core})
    # An installed package has its bytecode on disk.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ |= dict.fromkeys(("OCCAMLAB_THREADS", "OMP_NUM_THREADS"), "1")
    found = (path for name in options.only for path in options.cases.glob(f"{name}/expected.json"))
    for expected in sorted(found):
        folder, known = expected.parent, json.loads(expected.read_text("utf-8"))
        keys = [f"{folder.name} {who}" for who in entrants(folder)]
        results = resumable(
            "nested",
            keys,
            lambda key, case_folder=folder: race(key.split()[-1], case_folder, options.minutes),
        )
        ours = None
        for key, result in zip(keys, results, strict=True):
            ours = ours or result["seconds"]
            print(f"{key}: {describe(result, known, ours)}", flush=True)


if __name__ == "__main__":
    main()
