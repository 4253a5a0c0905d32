"""What a user of a release does, through its commands and public names alone."""

import csv
import io
import json
import math
import random
import re
import subprocess
import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

import occamlab
from occamlab.cli import main

INPUTS = Path(__file__).with_name("inputs")
# Each folder that make.py wrote, by the commit of its release.
RELEASES = {
    path.parent.name: path.parent for path in sorted(Path(__file__).parent.glob("*/surface.json"))
}
STUDY = ("study", "campaign.toml", "--lab", "simulated.toml", "--dir", "study", "--rounds", 2)
STUDY += ("--truth", "saturating", "--policy", "random", "--processes", 1)


def command(*arguments):
    """Run a command that must succeed, and return what it printed."""
    with redirect_stdout(io.StringIO()) as printed:
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            assert not stop.code, f"{arguments} exited with {stop.code}"
    return printed.getvalue()


def as_json(*arguments):
    """Run a command with --json, and return its document."""
    return json.loads(command(*arguments, "--json"))


@contextmanager
def served(folder):
    """Serve a folder on loopback, and give an HTTP client for it."""
    serve = [sys.executable, "-m", "occamlab", "serve", "--dir", folder, "--port", "0"]
    with subprocess.Popen(serve, stderr=subprocess.PIPE, encoding="utf-8") as server:
        try:
            address = re.search(r"http://\S+", server.stderr.readline())[0]
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                yield client
        finally:
            server.terminate()


def reading(plate, well, dose):
    """Give what a well reads if the saturating model is true, with K = 100 nM."""
    noise = random.Random(f"{plate} {well}").gauss(0, 0.05)
    return (0.1 + 10 * dose / (100 + dose)) * math.exp(noise)


def do_tasks(folder):
    """Confirm each waiting task, and save the reader's export where a read is asked for."""
    for task in occamlab.status(folder).tasks:
        if task.kind != "read":
            command("confirm", task.id, "--dir", folder)
            continue
        wells = as_json("status", "--dir", folder, "--plate", task.plate)["contents"]
        rows = [f"{w['well']},{reading(task.plate, w['well'], w['doses']['L']):.4f}" for w in wells]
        Path(folder, "inbox").mkdir(exist_ok=True)
        Path(folder, "inbox", f"{task.plate}.csv").write_text("\n".join(["well,value", *rows, ""]))


def record(folder):
    """Collect all that the commands tell of a folder: status, log, plates and exported tables."""
    status = as_json("status", "--dir", folder)
    found = {"status": status, "log": as_json("log", "--dir", folder)}
    for campaign in status["campaigns"]:
        for plate in (plate["name"] for plate in campaign["plates"]):
            found[f"plate {plate}"] = as_json("status", "--dir", folder, "--plate", plate)
        with TemporaryDirectory() as out:
            for path in occamlab.export(folder, out, campaign=campaign["name"]):
                text = path.read_text("utf-8-sig") if path.suffix == ".csv" else ""
                rows = csv.DictReader(io.StringIO(text))
                found[f"export {campaign['name']} {path.name}"] = list(rows)
    return found


def answers():
    """Run the commands that need no bench on the input files, in the present directory."""
    export = ("read", "export.csv")
    return {
        "check": as_json("check", "campaign.toml", "--lab", "simulated.toml"),
        "analyze": as_json("analyze", "campaign.toml", "wells.csv"),
        "propose": as_json("propose", "campaign.toml", "--policy", "equidistant"),
        "read": as_json(*export),
        "read --list": as_json(*export, "--list"),
        "read --map": as_json(*export, "--map", "map.csv", "--campaign", "campaign.toml"),
    }
