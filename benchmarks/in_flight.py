"""Days and plates to a verdict with three plates in flight, against one at a time.

The knockdown example runs on its simulated lab: office hours, a day to settle and a day to
incubate, from a Monday morning. Run n has a truth drawn from the priors with seed n (even runs
one-step, odd runs two-step), and the same truth and bench under both settings.

python -m benchmarks.in_flight --runs 20                  with real inference and design
python -m benchmarks.in_flight --runs 20 --bench ordinary with a real bench's variation
python -m benchmarks.in_flight --runs 2 --stand-ins       the scheduling alone
"""

import argparse
import tempfile
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from statistics import mean

from benchmarks.runs import measured, resumable
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.daemon import service
from occamlab.lab import load_lab, parse_lab
from occamlab.steps import Methods
from occamlab.store import reports
from occamlab.store.database import Store
from occamlab.store.tables import FolderRow
from tests import rig

MONDAY = datetime(2030, 1, 7, 9, tzinfo=UTC)
IN_FLIGHT = (1, 3)


def sparse_evidence(campaign, wells, **options):
    """Every sixteenth well adds evidence, so that a verdict takes four plates."""
    return rig.analyze(campaign, wells[::16], **options)


def top_doses(campaign, analysis, wells, *, controls, **options):
    """Every condition is that of the reference wells."""
    design = rig.design(campaign, analysis, wells, **options)
    return design.model_copy(update={"conditions": controls[-1:] * len(design.conditions)})


def one_campaign(key: str, bench: str | None, stand_ins: bool) -> dict:
    run, in_flight = map(int, key.split())
    example = example_folder("knockdown")
    text = (example / "campaign.toml").read_text("utf-8")
    campaign = parse_campaign(text.replace("[budget]", f"[budget]\nin_flight = {in_flight}"))
    campaign, lab = campaign.model_copy(update={"seed": run}), load_lab(example / "lab.toml")
    truth = ("onestep", "twostep")[run % 2]
    cells = {"truth": truth, "seed": run, "parameters": {}} | ({"bench": bench} if bench else {})
    changes = {
        "simulation": lab.document["simulation"] | cells,
        "people": lab.document["people"] | {"timezone": "UTC"},
    }
    methods = rig.cheap(sparse_evidence, top_doses) if stand_ins else Methods()
    with tempfile.TemporaryDirectory() as scratch, Store(scratch, create=True) as store:
        with store.writing() as db:
            db.get_one(FolderRow, 1).virtual_now = MONDAY
        lab = parse_lab(lab.document | changes, Path(scratch, "lab.toml"))
        report = service.run(scratch, campaign, lab, methods=methods)
        with store.reading() as db:
            events = [event for event in reports.events(db) if event.kind == "verdict"]
    # The verdict stood from the first time that it was given after any other.
    undone = [i for i, event in enumerate(events) if f": {report.verdict}." not in event.message]
    stood = events[undone[-1] + 1 if undone else 0]
    return {
        "in_flight": in_flight,
        "verdict": report.verdict,
        "right": report.best_model == truth,
        "reopened": bool(undone),
        "days": (stood.at - MONDAY).total_seconds() / 86400,
        "plates": sum(plate.dosed_at is not None for plate in report.plates),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--bench", choices=["ordinary", "harsh"])
    parser.add_argument("--stand-ins", action="store_true")
    options = parser.parse_args()
    name = "-".join(filter(None, ["in_flight", options.bench, "stand-ins" * options.stand_ins]))
    keys = (f"{run} {in_flight}" for run in range(options.runs) for in_flight in IN_FLIGHT)
    work = partial(one_campaign, bench=options.bench, stand_ins=options.stand_ins)
    results = list(resumable(name, keys, lambda key: measured(partial(work, key))))
    means = []
    for in_flight in IN_FLIGHT:
        arm = [result for result in results if result["in_flight"] == in_flight]
        decided = [result["right"] for result in arm if result["verdict"] == "decided"]
        means.append([mean(result[key] for result in arm) for key in ("days", "plates")])
        print(
            f"{in_flight} in flight: {means[-1][0]:.1f} days and {means[-1][1]:.1f} plates; of "
            f"{len(arm)}, {sum(decided)} decided rightly, {len(decided) - sum(decided)} wrongly, "
            f"and {sum(result['reopened'] for result in arm)} were reopened"
        )
    days, plates = (several / one for one, several in zip(*means, strict=True))
    print(f"{days:.2f} times the days (target 0.5), for {plates:.2f} times the plates (target 1.5)")


if __name__ == "__main__":
    main()
