"""The stock that `check` foretells, against what whole campaigns then use.

python benchmarks/reagents.py [EXAMPLE ...] [--lab FILE] [--rounds 4] [--seeds 3]

A campaign stops at its verdict, so it is compared with the estimate for as many plates as it made.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import occamlab
from occamlab.bench.estimates import EstimateJob, use_of
from occamlab.campaign.examples import example_folder
from occamlab.hints import silently
from occamlab.lab import load_lab
from occamlab.lab.constraints import lab_constraints
from occamlab.steps import Methods


def compare(name, options):
    campaign_text = (example_folder(name) / "campaign.toml").read_text("utf-8")
    lab_text = (options.lab or example_folder(name) / "lab.toml").read_text("utf-8")
    lab_text = re.sub(r"(?m)^seed = .*\n", "", lab_text)
    with tempfile.TemporaryDirectory() as folder:
        campaign, lab = Path(folder, "campaign.toml"), Path(folder, "lab.toml")
        rounds = f"rounds = {options.rounds}"
        campaign.write_text(re.sub(r"rounds = \d+", rounds, campaign_text), "utf-8")
        lab.write_text(lab_text, "utf-8")
        began = time.process_time()
        constraints = lab_constraints(occamlab.load_campaign(campaign), load_lab(lab))
        expected = EstimateJob(constraints, Methods(), ())(silently)
        print(f"{name}: the estimate took {time.process_time() - began:.0f} CPU-s", flush=True)
        for seed in range(options.seeds):
            seeded = lab_text.replace("[simulation]\n", f"[simulation]\nseed = {seed}\n")
            lab.write_text(seeded, "utf-8")
            report = occamlab.run(campaign, lab, Path(folder, f"run-{seed}"))
            foretold = use_of(constraints, expected.first).plus(
                expected.later, len(report.plates) - 1
            )
            for stock, foretold_ul in foretold.stocks_ul.items():
                used_ul = report.usage.reagents_ul.get(stock, 0)
                print(
                    f"  seed {seed}, {len(report.plates)} plates: {foretold_ul:.0f} µL of {stock} "
                    f"foretold, and {used_ul:.0f} used",
                    flush=True,
                )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("examples", nargs="*", default=["knockdown", "enzyme", "ligand_pair"])
    parser.add_argument("--lab", type=Path, help="a simulated lab; by default the example's own")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    for name in options.examples:
        compare(name, options)


if __name__ == "__main__":
    main()
