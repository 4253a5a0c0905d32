"""The evidence against known answers, and its stated error against the scatter over seeds.

Each folder of CASES holds campaign.toml, observations.csv and expected.json, which gives each
model's ``log_evidence`` and its number of ``parameters``. The neural engine takes the models as
black boxes, and is given only the cases with fewer than eight.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from runs import resumable

import occamlab


def analyze(key: str) -> dict:
    folder, engine, seed = key.rsplit(" ", 2)
    start = time.perf_counter()
    findings = occamlab.analyze(
        Path(folder, "campaign.toml"),
        Path(folder, "observations.csv"),
        seed=int(seed),
        engine=engine,
        sensitivity=False,
    )
    models = {name: (m.log_evidence, m.log_evidence_se) for name, m in findings.models.items()}
    learnt = {
        n: np.mean(m.learning.log_evidences) for n, m in findings.models.items() if m.learning
    }
    return {"seconds": time.perf_counter() - start, "models": models, "learnt": learnt}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--engine", default="exact")
    options = parser.parse_args()
    for path in sorted(options.cases.glob("*/expected.json")):
        known = json.loads(path.read_text("utf-8"))
        if options.engine == "neural" and max(model["parameters"] for model in known.values()) >= 8:
            continue
        keys = (f"{path.parent} {options.engine} {seed}" for seed in range(options.seeds))
        try:
            runs = list(resumable("cases", keys, analyze))
        except occamlab.OccamlabError as error:
            print(f"{path.parent.name}: refused, because {error}", flush=True)
            continue
        print(f"{path.parent.name}: median {np.median([run['seconds'] for run in runs]):.1f} s")
        best = max(known, key=lambda name: known[name]["log_evidence"])
        found = {name: np.array([run["models"][name] for run in runs]).T for name in known}
        for name, (values, errors) in found.items():
            misses = values - known[name]["log_evidence"]
            line = f"  {name}: misses {misses.round(3)}, stated errors {errors.round(3)}"
            if name != best:
                expected = known[best]["log_evidence"] - known[name]["log_evidence"]
                factors = (found[best][0] - values).round(2)
                line += f"; log Bayes factor of {best} over it {factors}, known {expected:.2f}"
                if options.engine == "neural":
                    alone = [run["learnt"][best] - run["learnt"][name] for run in runs]
                    line += f", by the networks alone {np.round(alone, 2)}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
