"""The evidence of networks with 21 to 63 unknowns, against independent answers.

python benchmarks/many_unknowns.py quadrature [--seeds 2]
    The network of tests/inference/separable_network.py, whose evidence is known by quadrature.

python benchmarks/many_unknowns.py nautilus [--seeds 2]
    The `knockdown` example with its preset, on two random plates of the ordinary bench. nautilus
    samples the close Laplace approximation, which is then corrected at its own posterior draws. So
    this checks the samplers; tests/likelihood/ checks the integral over the effects.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from rounds import simulated
from runs import measured, resumable
from scipy.special import logsumexp, ndtri

import occamlab
from occamlab.likelihood.density import Likelihood

sys.path.append(str(Path(__file__).parents[1]))
from tests.inference import separable_network

LIGANDS = (9, 16, 23, 30)
CORRECTING_DRAWS = 4000


def ours(campaign, wells, name: str) -> dict:
    alone = campaign.model_copy(update={"models": {name: campaign.models[name]}})
    model = occamlab.analyze(alone, wells, sensitivity=False).models[name]
    shown = model.model_dump(include={"log_evidence", "log_evidence_se", "converged"})
    return shown | {"unknowns": len(model.parameters)}


def by_quadrature(ligands: str, seed: int) -> dict:
    logs, wells = separable_network.readings(int(ligands), seed)
    found = measured(lambda: ours(separable_network.campaign_of(int(ligands)), wells, "network"))
    return found | {"known": separable_network.log_evidence(logs, fineness=2)}


def by_nautilus(name: str, seed: int) -> dict:
    import nautilus

    campaign, _, plates = simulated("knockdown", 2, seed)
    wells = [well for plate in plates for well in plate]
    likelihood = Likelihood(campaign, name, wells).relinearised()
    parameters, rng = likelihood.parameters, np.random.default_rng(seed)
    sampler = nautilus.Sampler(
        ndtri,
        lambda points: np.maximum(likelihood(parameters.from_normals(points.T)), -1e100),
        len(parameters.unknown),
        vectorized=True,
        n_batch=256,
        seed=seed,
    )
    sampler.run(discard_exploration=True, n_eff=2000)
    points, log_weights, logs = sampler.posterior()
    picks = rng.choice(len(points), CORRECTING_DRAWS, p=np.exp(log_weights))
    ratios = likelihood.estimate(parameters.from_normals(points[picks].T), rng) - logs[picks]
    known = sampler.log_z + logsumexp(ratios) - np.log(CORRECTING_DRAWS)
    return measured(lambda: ours(campaign, wells, name)) | {"known": known}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("against", choices=["quadrature", "nautilus"])
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    work, cases = (by_quadrature, LIGANDS)
    if options.against == "nautilus":
        work, cases = by_nautilus, ("onestep", "twostep")
    keys = [f"{case} {seed}" for seed in range(1, options.seeds + 1) for case in cases]
    results = resumable(
        f"many-unknowns-{options.against}",
        keys,
        lambda key: work(key.split()[0], int(key.split()[1])),
    )
    for key, own in zip(keys, results, strict=True):
        print(
            f"{key}: {own['unknowns']} unknowns, {own['log_evidence'] - own['known']:+.3f} nats "
            f"from {own['known']:.2f}, stated error {own['log_evidence_se']:.3f}, "
            f"converged {own['converged']}, {own['cpu_seconds']:.0f} CPU s",
            flush=True,
        )


if __name__ == "__main__":
    main()
