"""The stock that `check` foretells against what a run then uses, and how long `check` takes.

python benchmarks/reagents.py [EXAMPLE ...] [--rounds 1]
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import occamlab
from occamlab.campaign.examples import example_folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=["knockdown", "enzyme", "ligand_pair"])
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    for name in options.examples:
        lab, text = (
            example_folder(name) / "lab.toml",
            (example_folder(name) / "campaign.toml").read_text("utf-8"),
        )
        with tempfile.TemporaryDirectory() as folder:
            campaign = Path(folder, "campaign.toml")
            campaign.write_text(
                re.sub(r"rounds = \d+", f"rounds = {options.rounds}", text), "utf-8"
            )
            began = time.process_time()
            notes = occamlab.check(campaign, lab)
            print(f"{name}: check took {time.process_time() - began:.0f} CPU-s")
            print(*(f"  {note}" for note in notes if "µL" in note), sep="\n", flush=True)
            report = occamlab.run(campaign, lab, Path(folder, "run"))
            print(f"  {len(report.plates)} plates used {report.usage.reagents_ul}", flush=True)


if __name__ == "__main__":
    main()
