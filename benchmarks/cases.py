"""The evidence against known answers, and its stated error against the scatter over seeds.

Each folder of CASES holds campaign.toml, observations.csv and expected.json, which gives each
model's ``log_evidence``.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from runs import resumable

import occamlab


def analyze(key: str) -> dict:
    folder, _, seed = key.rpartition(" ")
    start = time.perf_counter()
    findings = occamlab.analyze(
        Path(folder, "campaign.toml"),
        Path(folder, "observations.csv"),
        seed=int(seed),
        sensitivity=False,
    )
    models = {name: (m.log_evidence, m.log_evidence_se) for name, m in findings.models.items()}
    return {"seconds": time.perf_counter() - start, "models": models}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    for path in sorted(options.cases.glob("*/expected.json")):
        keys = (f"{path.parent} {seed}" for seed in range(options.seeds))
        runs = list(resumable("cases", keys, analyze))
        print(f"{path.parent.name}: median {np.median([run['seconds'] for run in runs]):.1f} s")
        for name, known in json.loads(path.read_text("utf-8")).items():
            values, errors = np.array([run["models"][name] for run in runs]).T
            print(
                f"  {name}: worst miss {np.abs(values - known['log_evidence']).max():.3f}, "
                f"scatter {values.std(ddof=1):.3f}, stated error {errors.mean():.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
