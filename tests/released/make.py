"""Store a release's public surface, and folders that it wrote, for later releases to be held to.

Run it once for each release, from the top of a checkout, with that release first on PYTHONPATH:

    python -m tests.released.make tests/released/NAME

What it writes is never edited. Databases are kept as SQL, and this machine's paths are replaced.
"""

import json
import multiprocessing
import os
import shutil
import sqlite3
import sys
import zlib
from contextlib import chdir, closing
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import occamlab
from occamlab_drivers.simulated.record import Record
from tests.released import surface
from tests.released.user import INPUTS, STUDY, answers, as_json, command, do_tasks, record, served

_LEFT_OUT = ("*.db*", "*.lock", "occamlab.log", "occamlab.token", "*.png", "*.svg")


def dying_at(kind, plate):
    """Make a listener that ends the process, as a crash would, at one event of one plate."""

    def on_event(event):
        if (event.kind, event.plate) == (kind, plate):
            os._exit(0)

    return on_event


def simulated():
    """Finish one campaign, and leave another with its second plate in the incubator."""
    occamlab.run("campaign.toml", "simulated.toml", "simulated")
    listener = dying_at("incubating", "second-r2")
    occamlab.run("second.toml", "simulated.toml", "simulated", on_event=listener)


def cut_short():
    """Die while the handler doses the first plate, after the last transfer but one."""
    append, plans = Record.append, []

    def append_and_die(self, plate, entry, *at):
        append(self, plate, entry, *at)
        if not isinstance(entry, int):
            plans.append(entry)
        elif entry == len(plans[-1].transfers) - 2:
            os._exit(0)

    Record.append = append_and_die
    occamlab.run("campaign.toml", "simulated.toml", "cut_short")


def demo():
    """Leave the demo with its second plate planned and not yet dosed."""
    occamlab.demo("demo", on_event=dying_at("designed", "bmp-demo-r2"))


def by_hand():
    """Pipette two plates by hand, and leave the second waiting for its export."""

    def on_event(event):
        if event.kind == "task":
            (task,) = occamlab.status("by_hand").tasks
            if (task.kind, task.plate) == ("read", "second-r2"):
                os._exit(0)
            do_tasks("by_hand")

    occamlab.run("second.toml", "by_hand.toml", "by_hand", on_event=on_event)


def timed():
    """Leave a time course with its first plate read and its second planned."""
    occamlab.run("timed.toml", "timed_lab.toml", "timed", on_event=dying_at("designed", "timed-r2"))


def mend_timed():
    """Correct a dose of the time course, and amend its threshold and a prior."""
    wells = as_json("status", "--dir", "timed", "--plate", "timed-r1")["contents"]
    well = max(wells, key=lambda well: well["doses"]["L"])
    dose = f"L={0.9 * well['doses']['L']:.3g}"
    command(
        "correct", "dose", "timed-r1", well["well"], dose, "--reason", "a slip", "--dir", "timed"
    )
    text = Path("timed.toml").read_text("utf-8").replace("1e30", "100")
    Path("amended.toml").write_text(text.replace("(10, 1000)", "(1, 1000)"), "utf-8")
    command("amend", "amended.toml", "--dir", "timed", "--reason", "K may be lower")


def dump(path):
    """Give a database as SQL. Revisions that a later one replaced keep 1 in 100 of their draws."""

    def thin(packed):
        models = json.loads(zlib.decompress(packed))
        kept = {m: {name: x[::100] for name, x in draws.items()} for m, draws in models.items()}
        return zlib.compress(json.dumps(kept).encode())

    with closing(sqlite3.connect(path)) as database:
        database.create_function("thin", 1, thin)
        database.execute(
            "UPDATE posterior SET draws = thin(draws) "
            "WHERE revision_id NOT IN (SELECT max(id) FROM revision GROUP BY campaign_id)"
        )
        return "".join(f"{line}\n" for line in database.iterdump())


def main(out):
    """Make every folder in a scratch directory, and write it and the surface to ``out``."""
    os.environ["LOGNAME"] = "tester"
    folders = (simulated, cut_short, demo, by_hand, timed)
    with TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copytree(INPUTS, ".", dirs_exist_ok=True)
        for make in folders:
            process = multiprocessing.get_context("spawn").Process(target=make)
            process.start()
            process.join()
            assert process.exitcode == 0
        well = as_json("status", "--dir", "simulated", "--plate", "second-r1")["contents"][0]
        command("exclude", "second-r1", well["well"], "--reason", "a bubble", "--dir", "simulated")
        mend_timed()
        command(*STUDY, "--runs", 1)
        with served("simulated") as client:
            facts = surface.describe(client.get("/api/openapi.json").json())
        documents = {f"{make.__name__}.json": record(make.__name__) for make in folders}
        for name in ("study", *(make.__name__ for make in folders)):
            shutil.copytree(name, out / name, ignore=shutil.ignore_patterns(*_LEFT_OUT))
            if name != "study":
                (out / name / "occamlab.sql").write_text(dump(f"{name}/occamlab.db"))
        for name, document in (
            documents | {"surface.json": facts, "answers.json": answers()}
        ).items():
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
            (out / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")
    checkout = Path(occamlab.__file__).parents[2]
    for file in (path for path in out.rglob("*") if path.is_file()):
        text = file.read_bytes().decode()
        text = text.replace(scratch, "/srv/lab").replace(str(checkout), "/opt/occamlab")
        if "by_hand" in str(file.relative_to(out)):
            # This folder is on real time, and must lie in the past on any machine that opens it.
            text = text.replace(f"{datetime.now(UTC):%Y-%m-%d}", "2025-01-04")
        file.write_bytes(text.encode())


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
