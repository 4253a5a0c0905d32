"""Whether verdicts can be trusted on a real bench: whole campaigns, with truths from the priors.

Each campaign has up to four plates of at most 60 wells, and stops at its verdict. Even seeds take
the first model as true, and odd seeds the second. The sets are:

  ordinary    the knockdown example with designed plates, on config/labs/ordinary_bench.toml
  titration   the same truths and bench, with the equidistant policy
  priced      the same truths and bench, designed at the prices of config/labs/priced_bench.toml
  harsh       designed plates on config/labs/harsh_bench.toml
  hill        the ordinary bench, whose cells obey a Hill curve with n = 3, which is no candidate
  neural      the single_cells example, whose random simulators are read with its own noise
  course      the internalisation example on its own bench, with well, plate and potency effects
  endpoint    the same truths and bench, with every plate read once, at the last time

Develop on the default seeds, and keep --report for the figures that are published. Each finished
run adds a line to results/real-bench/LABEL/SET.jsonl, and the same command resumes.
"""

import argparse
import json
import math
import os
import re
import statistics
import time
import traceback
from collections import Counter
from concurrent.futures import as_completed
from pathlib import Path
from typing import NamedTuple

import loky
from runs import RESULTS, measured

from occamlab.campaign.campaign_file import load_campaign, parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.study.plan import Run, RunKey
from occamlab.study.summary import calibration, share

PLATES, MOST_WELLS = 4, 60
FIRST_REPORTING_SEED = 1_000_000
LABS = example_folder("knockdown").parent / "labs"
COURSE_LAB = example_folder("internalisation") / "lab.toml"
# As high as the scarcer receptor allows, with the candidates' own ranges for the rest.
HILL = """
[models.hill]
signal = "eps * min(A0, B0) * BMP4**3 / (half**3 + BMP4**3)"
priors = { half = "loguniform(1e-2, 1e2)", eps = "uniform(0.1, 1)" }
"""


class Set(NamedTuple):
    example: str
    lab: Path
    policy: str
    runs: int
    endpoint: bool = False


SETS = {
    "ordinary": Set("knockdown", LABS / "ordinary_bench.toml", "information", 100),
    "titration": Set("knockdown", LABS / "ordinary_bench.toml", "equidistant", 100),
    "priced": Set("knockdown", LABS / "priced_bench.toml", "information", 100),
    "harsh": Set("knockdown", LABS / "harsh_bench.toml", "information", 50),
    "hill": Set("knockdown", LABS / "ordinary_bench.toml", "information", 50),
    "neural": Set("single_cells", example_folder("single_cells") / "lab.toml", "information", 20),
    "course": Set("internalisation", COURSE_LAB, "information", 30),
    "endpoint": Set("internalisation", COURSE_LAB, "information", 30, endpoint=True),
}


def simulate(name: str, seed: int, rough: bool, table: Path | None) -> dict:
    """One campaign's result. With ``table``, its observations are written there for `analyze`."""
    from occamlab.data.tables import write_table
    from occamlab.study.api import plan_study
    from occamlab.study.campaigns import SimulatedCampaign

    setting = SETS[name]
    campaign = load_campaign(example_folder(setting.example) / "campaign.toml")
    if setting.endpoint:
        # A single read that is spread over the list is the last one.
        last = f"reads = {list(campaign.time.spread(1))}"
        campaign = parse_campaign(re.sub(r"reads = .*\nchoose = .*", last, campaign.text))
        assert len(campaign.time.reads) == 1
    plan = plan_study(campaign, setting.lab, PLATES, fixed={}, stop_at_verdict=True, rough=rough)
    assert plan.design.wells * plan.plate.replicates + len(plan.plate.controls) <= MOST_WELLS
    truths = parse_campaign(campaign.text + HILL) if name == "hill" else None
    truth = "hill" if truths else list(campaign.models)[seed % 2]
    cell = RunKey(truth=truth, policy=setting.policy, number=seed)
    simulated = SimulatedCampaign(plan, cell, campaign.folder, truths)
    try:
        run = simulated.run()
    except Exception:
        run = Run(cell=cell, verdict="failed", error=traceback.format_exc())
    if table:
        with table.open("w", encoding="utf-8", newline="") as file:
            write_table(simulated.observations, campaign, file)
    return {"run": run.model_dump(mode="json")}


def work(name: str, seed: int, rough: bool, table: Path | None, deadline: float) -> dict | None:
    """A run with its costs, simulators' processes included; None if the time is up."""
    if time.time() > deadline:
        return None
    before = sum(os.times()[:4])
    line = measured(lambda: simulate(name, seed, rough, table))
    return line | {"cpu_seconds": round(sum(os.times()[:4]) - before, 1)}


def outcome(run: Run) -> str:
    if run.winner:
        return "right" if run.winner == run.cell.truth else "wrong"
    return run.verdict if run.verdict in ("no_model_fits", "failed") else "open"


def recorded(path: Path) -> dict[int, dict]:
    """The finished runs by seed. A line that a kill cut short is dropped from the file."""
    text = path.read_text("utf-8") if path.exists() else ""
    if not text.endswith("\n"):
        path.write_text(text := text[: text.rfind("\n") + 1], "utf-8")
    return {line["run"]["cell"]["number"]: line for line in map(json.loads, text.splitlines())}


def describe(name: str, line: dict) -> str:
    run = Run.model_validate(line["run"])
    logs = " ".join(f"{state.log_bayes_factor:.1f}" for state in run.rounds)
    return (
        f"{name} {run.cell.number}, {run.cell.truth} true: {outcome(run)}; log Bayes factors "
        f"{logs}; {line['cpu_seconds']:.0f} CPU s. {run.reason or run.error.splitlines()[-1]}"
    )


def report(name: str, lines: list[dict], asked: int) -> None:
    runs = [Run.model_validate(line["run"]) for line in lines]
    print(f"\n{name}: {len(runs)} of {asked} runs")
    for truth in (None, *sorted({run.cell.truth for run in runs})):
        counts = Counter(outcome(run) for run in runs if truth in (None, run.cell.truth))
        ends = ("right", "wrong", "no_model_fits", "open", "failed")
        print(f"  {truth or 'all':8}", ", ".join(f"{counts[end]} {end}" for end in ends))
    if not (ended := [run for run in runs if run.rounds]):
        return
    wrong = share(sum(outcome(run) == "wrong" for run in runs), len(runs))
    print(f"  wrong verdicts, 95% interval: {wrong.low:.1%} to {wrong.high:.1%}")
    last = [run.rounds[-1] for run in ended]
    costs = {
        "plates": [run.stopped_at for run in ended],
        "wells": [state.wells for state in last],
        "ligand, as the sum of the doses": [sum(state.doses.values()) for state in last],
        "ligand, as µL of stock": [sum(s.stock_ul.values()) for s in last if s.stock_ul],
        "CPU seconds": [line["cpu_seconds"] for line in lines],
    }
    for label, values in costs.items():
        if values:
            mean, median = statistics.fmean(values), statistics.median(values)
            print(f"  {label}: mean {mean:.4g}, median {median:.4g}")
    if used := [(sum(r.rounds[0].stock_ul.values()), r.rounds) for r in ended if last[0].stock_ul]:
        like_first = [first * len(plates_made) for first, plates_made in used]
        totals = [sum(plates_made[-1].stock_ul.values()) for _, plates_made in used]
        close = sum(abs(a / b - 1) <= 0.2 for a, b in zip(like_first, totals, strict=True))
        print(
            f"  stock, if every plate were like the first: {sum(like_first) / sum(totals):.0%} of "
            f"the use in all, and within 20% of it in {close} runs"
        )
    # No candidate is true in the Hill set, so its probabilities have nothing to match.
    for band in calibration(ended) if name != "hill" else ():
        print(
            f"  stated probability {band.low:g} to {band.high:g}: {band.runs} runs, "
            f"{band.stated * band.runs:.1f} expected right, {band.right.count} right"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--set", nargs="+", choices=SETS, default=list(SETS), dest="sets")
    parser.add_argument("--report", action="store_true", help="use the reporting seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed within the range")
    parser.add_argument("--runs", type=int, help="for each set; by default its full number")
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no run after this")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    parser.add_argument("--label", default="latest", help="keeps one version's results apart")
    parser.add_argument("--rough", action="store_true", help="estimate the evidence more roughly")
    parser.add_argument("--observations", action="store_true", help="keep each run's table")
    options = parser.parse_args()
    if not 0 <= options.first < FIRST_REPORTING_SEED // 2:
        parser.error(f"--first must be from 0 to {FIRST_REPORTING_SEED // 2 - 1}")

    first = options.first + FIRST_REPORTING_SEED * options.report
    counts = {name: options.runs or SETS[name].runs for name in options.sets}
    seeds = {name: range(first, first + count) for name, count in counts.items()}
    folder = RESULTS / "real-bench" / (options.label + "-rough" * options.rough)
    folder.mkdir(parents=True, exist_ok=True)
    done = {name: recorded(folder / f"{name}.jsonl") for name in seeds}
    # By seed first, so that a time limit leaves every set with about as many runs.
    left = sorted((seed, name) for name in seeds for seed in seeds[name] if seed not in done[name])
    deadline = time.time() + 60 * options.minutes
    pool = loky.ProcessPoolExecutor(options.processes, env={"OCCAMLAB_THREADS": "1"})
    try:
        jobs = {}
        for seed, name in left:
            table = folder / f"{name}-{seed}.csv" if options.observations else None
            jobs[pool.submit(work, name, seed, options.rough, table, deadline)] = seed, name
        for job in as_completed(jobs):
            if line := job.result():
                seed, name = jobs[job]
                done[name][seed] = line
                with (folder / f"{name}.jsonl").open("a", encoding="utf-8") as file:
                    print(json.dumps(line), file=file)
                print(describe(name, line), flush=True)
    finally:
        pool.shutdown(kill_workers=True)
    for name, numbers in seeds.items():
        report(name, [done[name][seed] for seed in numbers if seed in done[name]], len(numbers))


if __name__ == "__main__":
    main()
