"""Steps that misbehave in a real worker process. A campaign's name says how.

They signal through files in the folder that ``SIGNALS`` names in the environment.
"""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from occamlab.steps import Methods
from tests import rig

SIGNALS = "OCCAMLAB_TEST_SIGNALS"


def analyze(campaign, wells, *, progress, **options):
    folder = Path(os.environ[SIGNALS])
    with (folder / f"{campaign.name}.pids").open("a", encoding="utf-8") as file:
        print(os.getpid(), file=file)
    if not (folder / "mended").exists():
        misbehave(campaign, folder, progress)
    return rig.analyze(campaign, wells, progress=progress, **options)


def misbehave(campaign, folder, progress):
    if campaign.name == "slow" and "flat" in campaign.models:
        progress("flat: 60% of the way")
        while not (folder / "mended").exists():
            time.sleep(0.02)
    elif campaign.name == "parent":
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        (folder / "child.pids").write_text(f"{child.pid}\n", encoding="utf-8")
        child.wait()
    elif campaign.name == "crash" or (campaign.name == "once" and len(pids("once")) == 1):
        os._exit(3)
    elif campaign.name == "greedy":
        bytearray(2**62)
    elif campaign.name == "killed":
        os.kill(os.getpid(), signal.SIGKILL)


def within_priors(campaign, wells):
    return None


IN_WORKER = Methods(analyze, rig.design, check_priors=within_priors)


def pids(name):
    """The process of each update of that campaign that has begun."""
    path = Path(os.environ[SIGNALS], f"{name}.pids")
    return [int(line) for line in path.read_text("utf-8").split()] if path.exists() else []


def is_gone(pid):
    try:
        # A killed process shows as a zombie before its other threads have ended.
        process = psutil.Process(pid)
        return process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
    except psutil.NoSuchProcess:
        return True


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
