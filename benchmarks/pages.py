"""How fast the pages of a campaign of 100 384-well plates answer, idle and during inference.

One round runs on the simulated bench, and its rows are copied for the other 99, since only the
record's size matters here.
"""

import socket
import statistics
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlmodel import insert, select

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.data.tables import write_table
from occamlab.lab import parse_lab
from occamlab.store import queries, tables
from occamlab.store.database import Store

PLATES, REPEATS = 100, 15
TEXT = (example_folder("knockdown") / "campaign.toml").read_text("utf-8")
CAMPAIGN = parse_campaign(
    TEXT.replace("wells = 24", 'policy = "random"\nwells = 188').replace("rounds = 6", "rounds = 1")
)
PIPETTES = [
    {"name": "p20", "min_ul": 1, "max_ul": 20, "step_ul": 0.1, "tips": 10_000},
    {"name": "p300", "min_ul": 20, "max_ul": 300, "step_ul": 0.1, "tips": 10_000},
]
LAB = {
    "stocks": {"BMP4": {"concentration": 100, "unit": "ug/mL", "volume_ul": 2000}},
    "plate": {"size": 384},
    "dilution": {"pipettes": PIPETTES, "start_ul": 30, "final_ul": 60, "well_capacity_ul": 100},
    "simulation": {"truth": "twostep", "plate_sd": 0.2},
}
OF_A_PLATE = (tables.PlanRow, tables.ReadRow, tables.ResultRow, tables.EventRow)


def make_record(folder: Path) -> str:
    """Returns the last plate's name."""
    occamlab.run(CAMPAIGN, parse_lab(LAB, folder / "lab.toml"), folder)
    with Store(folder) as store, store.writing() as db:

        def copy(row, **changes):
            db.add(new := type(row)(**row.model_dump(exclude={"id"}) | changes))
            return new

        campaign, plate = db.get_one(tables.CampaignRow, 1), db.get_one(tables.PlateRow, 1)
        revision = db.exec(select(tables.RevisionRow)).all()[-1]
        posterior = db.get_one(tables.PosteriorRow, revision.id)
        rows = [r for kind in OF_A_PLATE for r in db.exec(select(kind).where(kind.plate_id == 1))]
        steps = [step.model_dump() for step in db.exec(select(tables.StepRow))]
        for number in range(2, PLATES + 1):
            name = f"{campaign.prefix}-r{number}"
            new_plate = copy(plate, name=name, round=number)
            new_revision = copy(
                revision, data_version=number, round=number, wells=number * plate.wells
            )
            db.flush()
            copy(posterior, revision_id=new_revision.id)
            db.exec(insert(tables.StepRow), params=[s | {"plate_id": new_plate.id} for s in steps])
            for row in rows:
                new = copy(row, plate_id=new_plate.id)
                if isinstance(new, tables.ResultRow):
                    new.observations = [well | {"plate": name} for well in new.observations]
        campaign.data_version = campaign.analysed_version = PLATES
        with (folder / "wells.csv").open("w", encoding="utf-8") as table:
            write_table(queries.observations(db, campaign.id), CAMPAIGN, table)
    return name


def fetch_ms(address: str) -> float:
    start = time.perf_counter()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as answer:
        answer.read()
    return 1000 * (time.perf_counter() - start)


def measure(site: str, plate: str, label: str) -> None:
    for path in (
        "/",
        f"/campaign?name={CAMPAIGN.name}",
        f"/plate?name={plate}",
        f"/well?plate={plate}&name=H12",
    ):
        times = [fetch_ms(site + path) for _ in range(REPEATS)]
        middle = statistics.median(times)
        print(f"{label}, {path}: median {middle:.0f} ms, worst {max(times):.0f} ms", flush=True)


def main(folder: Path) -> None:
    plate = make_record(folder)
    print("The record is made.", flush=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    site, command = f"http://127.0.0.1:{port}", [sys.executable, "-m", "occamlab"]
    serve = [*command, "serve", "--dir", folder, "--port", str(port)]
    analyze = [
        *command,
        "analyze",
        example_folder("knockdown") / "campaign.toml",
        folder / "wells.csv",
    ]
    with subprocess.Popen(serve, stderr=subprocess.PIPE) as server:
        try:
            server.stderr.readline()
            fetch_ms(f"{site}/api/version")
            measure(site, plate, "idle")
            with subprocess.Popen(analyze, stderr=subprocess.PIPE) as busy:
                busy.stderr.readline()
                measure(site, plate, "during inference")
                busy.kill()
            for name in ("bayes_factor", "response"):
                figure = f"{site}/api/figures/{name}.svg?campaign={CAMPAIGN.name}"
                print(f"{name}: first {fetch_ms(figure):.0f} ms, again {fetch_ms(figure):.0f} ms")
        finally:
            server.terminate()


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
