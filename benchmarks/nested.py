"""`occamlab analyze` as a whole process, side by side with dynesty at its defaults.

dynesty gets Occamlab's own likelihood, compiled for the one point that it asks about at a time.
Both start with their compiled code on disk. CASES is as for cases.py; cases with
random effects or time courses are left out.
"""

import argparse
import json
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
from runs import resumable
from scipy.special import ndtri


def by_dynesty(folder: Path, most_calls: int | None) -> dict:
    import dynesty

    from occamlab.campaign.campaign_file import load_campaign
    from occamlab.data.tables import load_table
    from occamlab.likelihood.density import Likelihood
    from occamlab.models.protocol import Points
    from occamlab.models.registry import build_model

    campaign = load_campaign(folder / "campaign.toml")
    wells = load_table(folder / "observations.csv", campaign).observations
    models = {}
    for name in campaign.models:
        signal = build_model(campaign, name)
        signal.block_size, signal._width = 1, len(Points.of(wells).conditions)
        likelihood = Likelihood(campaign, name, wells)
        parameters, inside = likelihood.parameters, []

        def log_likelihood(normals, likelihood=likelihood, parameters=parameters, inside=inside):
            start = time.perf_counter()
            with np.errstate(all="ignore"):
                # Called directly, so that dynesty does not pay for the pool of threads.
                [(_, fit)] = likelihood._fit(parameters.from_normals(normals[:, None]), False)[1]
                (value,) = fit.log_likelihood() + likelihood._log_jacobian
            inside.append(time.perf_counter() - start)
            return value

        rng = np.random.default_rng(0)
        sampler = dynesty.NestedSampler(log_likelihood, ndtri, len(parameters.unknown), rstate=rng)
        sampler.run_nested(print_progress=False, maxcall=most_calls)
        models[name] = {
            "log_evidence": sampler.results.logz[-1],
            "log_evidence_se": sampler.results.logzerr[-1],
            "calls": len(inside),
            "likelihood_seconds": sum(inside),
        }
    return {"models": models}


def is_plain(folder: Path) -> bool:
    return not {"variation", "time"} & set(
        tomllib.loads((folder / "campaign.toml").read_text("utf-8"))
    )


def process(*arguments) -> dict:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)
    return {"seconds": time.perf_counter() - start, "models": json.loads(done.stdout)["models"]}


def race(key: str) -> dict:
    folder = Path(key)
    analyze = ("-m", "occamlab", "analyze", folder / "campaign.toml", folder / "observations.csv")
    process(*analyze, "--json", "--no-sensitivity")
    process(__file__, folder, "--dynesty", "--most-calls", 1)
    return {
        "evidence alone": process(*analyze, "--json", "--no-sensitivity"),
        "with other priors": process(*analyze, "--json"),
        "dynesty": process(__file__, folder, "--dynesty"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--dynesty", action="store_true", help="run only dynesty, on one case")
    parser.add_argument("--most-calls", type=int, help="cut that run short")
    options = parser.parse_args()
    if options.dynesty:
        print(json.dumps(by_dynesty(options.cases, options.most_calls)))
        return
    folders = sorted(path.parent for path in options.cases.glob("*/expected.json"))
    folders = list(filter(is_plain, folders))
    for folder, results in zip(folders, resumable("nested", map(str, folders), race), strict=True):
        known = json.loads((folder / "expected.json").read_text("utf-8"))
        for who, result in results.items():
            models = result["models"]
            miss = max(abs(models[n]["log_evidence"] - known[n]["log_evidence"]) for n in known)
            line = f"{folder.name}, {who}: {result['seconds']:.1f} s, worst miss {miss:.3f}"
            if who == "dynesty":
                calls, inside = (
                    sum(m[k] for m in models.values()) for k in ("calls", "likelihood_seconds")
                )
                line += f"; {calls} calls of the likelihood took {inside:.1f} s"
            print(line, flush=True)


if __name__ == "__main__":
    main()
