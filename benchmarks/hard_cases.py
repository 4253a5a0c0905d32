"""The stated error of the evidence against its scatter over seeds, on posteriors that are hard.

SHARED holds cases/degrader, a campaign with its observations, and the PEtab problem
petab/Boehm_JProteomeRes2014. Where no answer is known, a run is measured from the median of all.
"""

import argparse
import csv
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from rounds import simulated
from runs import measured, resumable

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.inference.samplers.evidence import estimate_evidence

sys.path.append(str(Path(__file__).parents[1]))
from tests.inference.samplers.targets import cross

CASES = ("cross", "mirror", "degrader", "boehm", "ligand_pair")


def mirror(idle: int, split: bool = False) -> tuple:
    """Two decays and parameters that do nothing. Priors that are `split` leave one image."""
    doses = np.linspace(0, 5, 25)
    values = np.exp(-0.3 * doses) + 2 * np.exp(-3 * doses)
    values += 1e-3 * np.random.default_rng(0).standard_normal(25)
    priors = dict.fromkeys("abkl", "loguniform(0.01, 100)")
    priors |= {"k": "loguniform(0.01, 1)", "l": "loguniform(1, 100)"} if split else {}
    priors |= {f"u{i}": "normal(0, 1)" for i in range(idle)}
    signal = "a * exp(-k * x) + b * exp(-l * x)" + "".join(f" + 0 * u{i}" for i in range(idle))
    lines = [
        'name = "decays"\nfactors.x.range = [0, 5]',
        'noise = { kind = "normal", sigma = "loguniform(1e-5, 100)" }',
        f'[models.decays]\nsignal = "{signal}"',
        *(f'priors.{name} = "{prior}"' for name, prior in priors.items()),
    ]
    pairs = zip(doses, values, strict=True)
    wells = [occamlab.Observation(doses={"x": dose}, value=value) for dose, value in pairs]
    return parse_campaign("\n".join(lines)), wells


def boehm(folder: Path, scratch: Path) -> tuple:
    """The problem's own bounds as log-uniform priors, with a sigma for each observable."""

    def rows(kind: str) -> list[dict]:
        lines = next(folder.glob(f"{kind}*.tsv")).read_text("utf-8").splitlines()
        return list(csv.DictReader(lines, delimiter="\t"))

    prior, observables = '"loguniform(1e-5, 1e5)"', rows("observables")
    estimated = [row["parameterId"] for row in rows("parameters") if row["estimate"] == "1"]
    lines = [
        'name = "boehm"\nfactors.dose.range = [0, 1]\ntime = { unit = "min", reads = [240] }',
        '[noise]\nkind = "normal"\nsigma = 1',
        *(f"readouts.{row['observableId']}.sigma = {prior}" for row in observables),
        '[models.stat5]\nsbml = "model.xml"',
        *(f'signal.{row["observableId"]} = "{row["observableFormula"]}"' for row in observables),
        *(f"priors.{name} = {prior}" for name in estimated if not name.startswith("sd_")),
    ]
    (scratch / "model.xml").write_bytes(next(folder.glob("*.xml")).read_bytes())
    (scratch / "campaign.toml").write_text("\n".join(lines), "utf-8")
    wells = [
        occamlab.Observation(
            doses={"dose": 1},
            time=float(row["time"]),
            readout=row["observableId"],
            value=float(row["measurement"]),
        )
        for row in rows("measurementData")
    ]
    return scratch / "campaign.toml", wells


def analyze(inputs: tuple, seed: int) -> dict:
    models = occamlab.analyze(*inputs, seed=seed, sensitivity=False).models
    return {name: [m.log_evidence, m.log_evidence_se, m.converged] for name, m in models.items()}


def run(key: str, shared: Path) -> dict:
    case, seed = key.split()[0], int(key.split()[1])
    if case == "cross":
        found = estimate_evidence(cross()[0], np.random.default_rng(seed))
        return {"models": {case: [found.log_evidence, found.standard_error, found.converged]}}
    with TemporaryDirectory() as scratch:
        if case == "mirror":
            inputs = mirror(15 + 5 * (seed % 6))
        elif case == "degrader":
            inputs = [
                shared / "cases/degrader" / name for name in ("campaign.toml", "observations.csv")
            ]
        elif case == "boehm":
            inputs = boehm(shared / "petab/Boehm_JProteomeRes2014", Path(scratch))
        else:
            campaign, _, plates = simulated(case, 3, seed=0)
            inputs = campaign, [well for plate in plates for well in plate]
        return {"models": analyze(inputs, seed)}


def known(case: str) -> float | None:
    if case == "mirror":
        return analyze(mirror(0, split=True), 0)["decays"][0] - np.log(2)
    return cross()[1] if case == "cross" else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--case", action="append", choices=CASES)
    options = parser.parse_args()
    for case in options.case or CASES:
        # Low seeds were used in development.
        keys = [f"{case} {100 + seed}" for seed in range(options.seeds)]
        runs = list(
            resumable("hard-cases", keys, lambda key: measured(lambda: run(key, options.shared)))
        )
        print(f"{case}: median {np.median([each['cpu_seconds'] for each in runs]):.1f} CPU s")
        for name in runs[0]["models"]:
            values, errors, converged = np.array([each["models"][name] for each in runs]).T
            centre = known(case) or np.median(values)
            worst = np.max(converged * np.abs(values - centre) / errors)
            print(
                f"  {name}: {values.mean():.3f} against {centre:.3f}, scatter "
                f"{values.std(ddof=1):.3f}, stated {np.sqrt(np.mean(errors**2)):.3f}, worst "
                f"{worst:.1f} errors, {converged.sum():.0f} of {len(runs)} converged",
                flush=True,
            )


if __name__ == "__main__":
    main()
