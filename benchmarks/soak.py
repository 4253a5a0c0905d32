"""The daemon's memory over 200 simulated plates in 5 campaigns. Linux only.

python -m benchmarks.soak              with real inference and design
python -m benchmarks.soak --stand-ins  the loop and its record alone
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import occamlab
from occamlab.bench.instruments import build_bench
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.daemon.process import Daemon
from occamlab.lab import parse_lab
from occamlab.rounds import admission
from occamlab.steps import Methods
from occamlab.store.database import Store
from tests import rig

# The rivals are one model under two names, so that no evidence can tell them apart.
CAMPAIGN = """
name = "soak{number}"
seed = {number}
factors.L = {{ range = [1, 100], unit = "nM" }}
noise = {{ kind = "lognormal", sigma = "loguniform(0.02, 0.5)", background = 0.1 }}
models.twin = {{ signal = "b * L", priors = {{ b = "loguniform(0.01, 1)" }} }}
models.rising = {{ signal = "b * L", priors = {{ b = "loguniform(0.01, 1)" }} }}
design = {{ policy = "random", wells = 4 }}
budget.rounds = {rounds}
stopping.threshold = 1e300
"""


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text(encoding="ascii").split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def soak(folder: Path, campaigns: int, rounds: int, stand_ins: bool) -> None:
    lab, plates, began = parse_lab(rig.LAB, folder / "lab.toml"), 0, time.monotonic()

    def count(event) -> None:
        nonlocal plates
        plates += event.kind == "done"
        if event.kind == "done" and plates % 20 == 0:
            seconds = time.monotonic() - began
            print(f"{plates:4} plates {resident_mb():7.1f} MB {seconds:6.0f} s", flush=True)

    with Store(folder, create=True) as store:
        bench = build_bench(lab, store, respond=rig.respond)
        with store.writing() as db:
            admission.admit_lab(db, lab, bench.mode)
            for number in range(campaigns):
                text = CAMPAIGN.format(number=number, rounds=rounds)
                admission.submit(db, parse_campaign(text), (), "soak")
        methods = rig.CHEAP if stand_ins else Methods()
        daemon = Daemon(store, lab, bench, methods=methods, on_event=count)
        daemon.serve(until=lambda: daemon.scheduler.wake_at is None)
    began = time.monotonic()
    status = occamlab.status(folder)
    print(f"status took {1000 * (time.monotonic() - began):.0f} ms")
    for report in status.campaigns:
        print(f"{report.name}: {report.verdict} after {len(report.rounds)} rounds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--stand-ins", action="store_true")
    with tempfile.TemporaryDirectory() as scratch:
        soak(Path(scratch), **vars(parser.parse_args()))
