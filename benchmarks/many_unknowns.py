"""The evidence of networks with 21 to 63 unknowns, against quadrature.

The network is that of tests/inference/separable_network.py. Each seed gives one set of readings.
"""

import argparse
import sys
from pathlib import Path

from runs import measured, resumable

import occamlab

sys.path.append(str(Path(__file__).parents[1]))
from tests.inference import separable_network

LIGANDS = (9, 16, 23, 30)


def sampled(campaign, wells) -> dict:
    model = occamlab.analyze(campaign, wells, sensitivity=False).models["network"]
    shown = model.model_dump(include={"log_evidence", "log_evidence_se", "converged"})
    return shown | {"unknowns": len(model.parameters)}


def compare(key: str) -> dict:
    ligands, seed = map(int, key.split())
    logs, wells = separable_network.readings(ligands, seed)
    found = measured(lambda: sampled(separable_network.campaign_of(ligands), wells))
    return found | {"known": separable_network.log_evidence(logs, fineness=2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    seeds = range(1, parser.parse_args().seeds + 1)
    keys = [f"{ligands} {seed}" for seed in seeds for ligands in LIGANDS]
    for key, result in zip(keys, resumable("many-unknowns", keys, compare), strict=True):
        print(
            f"{key}: {result['unknowns']} unknowns, "
            f"{result['log_evidence'] - result['known']:+.3f} nats "
            f"from {result['known']:.2f}, stated error {result['log_evidence_se']:.3f}, "
            f"converged {result['converged']}, {result['cpu_seconds']:.0f} CPU s",
            flush=True,
        )


if __name__ == "__main__":
    main()
