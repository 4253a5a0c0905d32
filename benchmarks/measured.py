"""Verdicts on measured plates, whose evidence nobody knows.

FOLDER holds a folder for each data set, with campaign.toml and observations.csv. They are other
people's data, and are not shipped. The plates of `sham_doses` and `checkerboards` are separate
experiments, and are analysed one by one.
"""

import argparse
from pathlib import Path

from runs import measured, resumable

import occamlab
from occamlab.data.tables import load_table

PLATE_BY_PLATE = ("sham_doses", "checkerboards")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    tables = {}
    for path in sorted(parser.parse_args().folder.glob("*/campaign.toml")):
        name, campaign = path.parent.name, occamlab.load_campaign(path)
        for well in load_table(path.with_name("observations.csv"), campaign).observations:
            key = f"{name} {well.plate}" if name in PLATE_BY_PLATE else name
            tables.setdefault(key, (campaign, []))[1].append(well)

    def analyze(key: str) -> dict:
        found = occamlab.analyze(*tables[key], sensitivity=False)
        best = found.models[found.best_model]
        lead = found.log_bayes_factor(found.best_model, found.closest_rival or found.best_model)
        sigma = best.parameters.get("noise.sigma")
        return {
            "verdict": found.verdict,
            "best": found.best_model,
            "lead": round(lead[0], 2),
            "ruled out": found.ruled_out,
            "misfit": best.fit.misfit and round(best.fit.misfit, 3),
            "sigma": sigma and round(sigma.median, 4),
        }

    results = resumable("measured", tables, lambda key: measured(lambda: analyze(key)))
    for key, result in zip(tables, results, strict=True):
        print(key, *(f"{name} {value}" for name, value in result.items()), sep=", ", flush=True)


if __name__ == "__main__":
    main()
