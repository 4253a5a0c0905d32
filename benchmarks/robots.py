"""Full two-ligand plates in Opentrons' simulator: every dose recomputed, and the cells' time out.

python -m benchmarks.robots [LAB:WELLS ...]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from occamlab_protocols.deck import uneven_vehicles
from occamlab_protocols.parts import minutes
from tests.drivers.plans import assert_makes_the_plate, handler_of, lab_of, lab_plan
from tests.drivers.test_opentrons import VENV, Run

CASES = [
    f"{lab}_worklist:{wells}" for wells in (96, 384) for lab in ("opentrons", "flex", "flex_96")
]
# The 96-channel pipette cannot measure the small top-ups of vehicle that 384 wells need.
UNEVEN_CASE = "flex_96_worklist:384"


def opentrons(folder, *arguments):
    python = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    environment = os.environ | {"OT_API_CONFIG_DIR": str(folder)}
    return subprocess.run([python, *arguments], env=environment, check=True, capture_output=True)


def main():
    for case in sys.argv[1:] or CASES:
        file, wells = case.split(":")
        lab = lab_of(f"plate.size = {wells}", file)
        plan = lab_plan(lab, wells=int(wells))
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            protocol, output = handler_of(lab).write("p", plan, {}, folder).files[0], folder / "out"
            opentrons(folder, "-m", "opentrons.cli", "analyze", "--json-output", output, protocol)
            run = Run(json.loads(output.read_text(encoding="utf-8")))
            uneven = uneven_vehicles(plan)
            assert_makes_the_plate(plan, run.moves, even=case != UNEVEN_CASE)
            fastest = max(keys["flowRate"] for keys in run.on_cells)
            print(f"{case}: doses right; tips {plan.tips()}; {len(run.pauses)} pauses")
            print(f"  at most {fastest:g} µL/s on cells", *uneven, sep="; ")
            times = [minutes(plan), minutes(plan, plan.cells_from)]
            print("  our estimate: {:.0f} min in all, {:.1f} with the cells out".format(*times))
            # The estimator knows only the OT-2's deck.
            if lab.handler.settings.robot == "ot2":
                done = opentrons(folder, "tests/drivers/opentrons_estimate.py", protocol)
                times = json.loads(done.stdout.splitlines()[-1])
                print("  Opentrons': {:.0f} min in all, {:.1f} with the cells out".format(*times))


if __name__ == "__main__":
    main()
