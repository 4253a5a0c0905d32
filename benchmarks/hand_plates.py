"""Plates for a person against free designs: the work, the information, and position effects.

python benchmarks/hand_plates.py design [EXAMPLE ...] [--seeds 3] [--handler "max_actions = 40"]
    Designs 96 wells both ways, for a first plate and, with --later, for the plate after one has
    been read on the ordinary bench. Both are scored on the same forecasts, with each well's
    position and dilutions, on truths that neither search has seen.

python benchmarks/hand_plates.py bench [EXAMPLE ...] --seeds 20
    Pipettes both first plates on the ordinary bench, with paired truths, and analyses them. The
    information gained is the mean of log P(true model | plate) - log P(true model).

python benchmarks/hand_plates.py position --seeds 20
    Cells that ignore the dose, or respond weakly, on plates with strong position effects. The
    designed layout is compared with the same series running straight down every column.
"""

import argparse
import math
import statistics
import tomllib
from pathlib import Path

import numpy as np

from occamlab import steps
from occamlab.bench.truth import ModelTruth
from occamlab.campaign.campaign_file import load_campaign, parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.data.observations import Observation
from occamlab.design.forecast import forecast_models
from occamlab.design.whole_plates import PlateScorer, WholePlate
from occamlab.lab import parse_lab
from occamlab.lab.constraints import lab_constraints
from occamlab.models.parameters import Parameters
from occamlab.models.protocol import Points
from occamlab_drivers.simulated import BenchSettings, SimulatedBench
from occamlab_protocols.series_plates.arrangement import lay_out_series

BY_HAND = example_folder("knockdown").parent / "labs/by_hand.toml"
CONDITIONS = 44  # in duplicate, with eight controls
ORDINARY = BenchSettings(bench="ordinary")
UNEVEN = BenchSettings(sigma=0.1, row_sd=0.07, column_sd=0.07, edge_sd=0.15, gradient_sd=0.25)
SHAM = """
name = "sham"
factors.BMP4 = { range = [1e-3, 1e3], unit = "ng/mL" }
noise = { kind = "lognormal", sigma = "loguniform(0.02, 0.5)" }
models.flat = { signal = "a", priors = { a = "loguniform(0.1, 10)" } }
[models.responds]
signal = "a * exp(b * BMP4 / (half + BMP4))"
priors = { a = "loguniform(0.1, 10)", b = "normal(0, 0.3)", half = "loguniform(0.01, 100)" }
"""


def constraints_of(campaign, handler=""):
    document = tomllib.loads(BY_HAND.read_text("utf-8"))
    document["handler"] |= tomllib.loads(handler)
    document["stocks"] = dict.fromkeys(campaign.factors, document["stocks"]["BMP4"])
    return lab_constraints(campaign, parse_lab(document, Path("lab.toml")))


def designed(campaign, analysis, data, seed, handler):
    constraints = constraints_of(campaign, handler)
    options = {"conditions": CONDITIONS, "seed": seed, **constraints.limits()}
    return constraints, steps.design(campaign, analysis, data, **options)


def planned(constraints, design, seed):
    return constraints.plan(design.conditions, seed, design.series)


def read(campaign, plan, truth, seed, settings, **fixed):
    """The plate's observations. The seed draws the true values from their priors."""
    unknowns = Parameters(campaign.models[truth].priors)
    normals = np.random.default_rng(seed).standard_normal((len(unknowns.unknown), 1))
    table = unknowns.from_normals(normals)
    values = {name: float(table[row, 0]) for name, row in unknowns.rows.items()} | fixed
    backgrounds = dict.fromkeys(campaign.cell_lines or [None], 0.01 * bool(campaign.cell_lines))
    bench = SimulatedBench(
        ModelTruth(campaign, truth, values, backgrounds, seed, {"p": {}}), settings, seed
    )
    for step in bench.handler.prepare("p", plan, {}):
        bench.handler.transfer(step)
    return [
        Observation(
            doses=plan.reached[placed.well],
            cell_line=placed.condition.cell_line,
            value=reading.value,
            plate="p",
            well=placed.well,
            routes=plan.routes[placed.well],
        )
        for placed, reading in zip(
            plan.layout.wells, bench.reader.read("p", plan.layout), strict=True
        )
    ]


def analysed(campaign, data):
    return steps.update(campaign, data, seed=0, sensitivity=False, rough=True)


def information(campaign, analysis, data, plans, seed):
    """Each plan's expected information, as a mean over four sets of noise."""
    points = Points.of([well.condition for plan in plans for well in plan.layout.wells])
    rng, indices = np.random.default_rng([1, seed]), iter(points.series.tolist())
    forecasts, _ = forecast_models(campaign, analysis, data, points.conditions, rng, placed=True)
    scorer = PlateScorer(campaign, forecasts, 96)
    plates = [WholePlate({w.well: next(indices) for w in p.layout.wells}, p.routes) for p in plans]
    return [
        statistics.fmean(
            scorer.gains(plate, 1900, np.random.default_rng(n))["model"][0] for n in range(4)
        )
        for plate in plates
    ]


def compare_designs(campaign, options):
    prior, totals = analysed(campaign, []), np.zeros(2)
    first = designed(campaign, prior, [], 0, options.handler) if options.later else None
    for seed in range(options.seeds):
        truth = list(campaign.models)[seed % 2]
        data = read(campaign, planned(*first, seed), truth, seed, ORDINARY) if first else []
        analysis = analysed(campaign, data)
        if data and steps.judge_evidence(campaign, analysis).verdict != "running":
            print(f"  seed {seed}: the first plate gives a verdict", flush=True)
            continue
        plans = [
            planned(*designed(campaign, analysis, data, seed, handler), seed)
            for handler in (options.handler, 'design = "free"')
        ]
        totals += (gains := information(campaign, analysis, data, plans, seed))
        for name, plan, gain in zip(("series", "free"), plans, gains, strict=True):
            print(
                f"  seed {seed}, {name}: {len(plan.layout.wells)} wells, {len(plan.strokes())} "
                f"actions, {plan.volume_settings()} settings, {gain:.3f} nats, "
                f"{sum(plan.stocks_used_ul().values()):.0f} µL of stock",
                flush=True,
            )
    print(f"  in all, {totals[0] / (totals[1] or math.nan):.0%} of the free design's information")


def compare_on_bench(campaign, options):
    prior, handlers = analysed(campaign, []), (options.handler, 'design = "free"')
    designs, gains = [designed(campaign, prior, [], 0, handler) for handler in handlers], []
    for seed in range(options.seeds):
        truth = list(campaign.models)[seed % 2]
        tables = [
            read(campaign, planned(*design, seed), truth, seed, ORDINARY) for design in designs
        ]
        after = [analysed(campaign, table).models[truth].probability for table in tables]
        gains.append(
            [math.log(probability / prior.models[truth].probability) for probability in after]
        )
        print(f"  seed {seed}: P(true) {after[0]:.3f} by series, {after[1]:.3f} free", flush=True)
    (series, free), gaps = np.mean(gains, axis=0), np.subtract(*np.transpose(gains))
    error = gaps.std(ddof=1) / math.sqrt(len(gaps))
    print(f"  nats gained: {series:.3f} by series, {free:.3f} free; difference ± {error:.3f}")


def position(options):
    campaigns = {
        "with the cells preset": parse_campaign(SHAM + '[variation]\npreset = "cells"'),
        "with no [variation]": parse_campaign(SHAM),
    }
    for label, campaign in campaigns.items():
        constraints, design = designed(campaign, analysed(campaign, []), [], 0, options.handler)

        def straight(seed, constraints=constraints, design=design):
            plate = planned(constraints, design, seed).layout.series
            series = tuple(row.model_copy(update={"path": tuple(range(8))}) for row in plate.series)
            layout = lay_out_series(plate.model_copy(update={"series": series}), constraints.series)
            return constraints.plan_layout(layout)

        for truth, fixed in (("flat", {}), ("responds", {"b": 0.2, "half": 1})):
            logs = {"designed": [], "straight": []}
            for seed in range(options.seeds):
                for name, plan in zip(
                    logs, (planned(constraints, design, seed), straight(seed)), strict=True
                ):
                    analysis = analysed(
                        campaign, read(campaign, plan, truth, seed, UNEVEN, **fixed)
                    )
                    logs[name].append(analysis.log_bayes_factor("responds", "flat")[0])
            for name, factors in logs.items():
                print(
                    f"{label}, {truth} true, {name}: a Bayes factor of 10 for a response on "
                    f"{sum(log > math.log(10) for log in factors)} of {len(factors)} plates; "
                    f"median log {statistics.median(factors):.1f}",
                    flush=True,
                )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", choices=["design", "bench", "position"])
    parser.add_argument("examples", nargs="*", default=["knockdown", "ligand_pair"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--later", action="store_true", help="design second plates")
    parser.add_argument("--handler", default="", help="keys for the lab's [handler], as TOML")
    options = parser.parse_args()
    if options.job == "position":
        position(options)
        return
    for name in options.examples:
        print(name, flush=True)
        campaign = load_campaign(example_folder(name) / "campaign.toml")
        (compare_designs if options.job == "design" else compare_on_bench)(campaign, options)


if __name__ == "__main__":
    main()
