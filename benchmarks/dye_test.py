"""How often the dye test reports each kind of fault, on simulated benches that have one or none.

python benchmarks/dye_test.py [--seeds 100]
"""

import argparse
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

from occamlab.bench.dye_test import DyeTest
from occamlab.lab import parse_lab

BENCHES = [
    "",
    "orientation = 'turned'",
    "dilution_bias = -0.2",
    "pipette_bias.p20 = -0.2",
    "mixing_error = 5",
    "carry_over = 0.005",
    "reader_ceiling = 2",
    "saturation = 1.5",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = parser.parse_args().seeds
    for fault in BENCHES:
        found = Counter()
        for seed in range(seeds):
            text = f"stocks.L.concentration = 1\n[simulation]\nseed = {seed}\n{fault}"
            lab = parse_lab(tomllib.loads(text), Path("lab.toml"))
            with tempfile.TemporaryDirectory() as folder:
                test = DyeTest(lab, Path(folder), print, dry_run=False)
                test.make()
                found.update(test.report(test.read(), None).faults.keys())
        print(f"{fault or 'sound':28} of {seeds}: {dict(found)}", flush=True)


if __name__ == "__main__":
    main()
