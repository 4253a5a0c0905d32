"""Table 1 of Zaballa and Hui (2022), from the `paper` example at the published sizes.

Every figure is two-step over one-step after five rounds: the median, then the quartiles. `exact`,
`paper` and `neural` are studies under those engines, with the example's 5% noise. `noise-free` is
the setting as the paper states it. Readings without noise have no marginal likelihood, so it runs
Algorithm 1 alone. Each run is kept as it ends, and the same command resumes or adds more.
"""

import argparse
import itertools
import math
import sys
import time
from functools import partial

import loky
import numpy as np
from runs import RESULTS, measured, resumable

import occamlab
from occamlab.campaign.examples import example_folder
from occamlab.inference.results import TAIL_RATIO, format_bayes_factor, log_tail_ratio

CAMPAIGN = example_folder("paper") / "campaign.toml"
SETTINGS = ("exact", "paper", "noise-free", "neural")
# Without noise the learnt likelihood has only the width that it is given. This is the narrowest
# width tried at which the true model's posterior kept the true parameters in every trial.
NOISE_FREE_WIDTH = 0.04
# The median, the quartiles and the runs that finished, from the paper's table and appendix.
PUBLISHED = {
    ("onestep", "random"): "0.05 (0.02 to 0.17), 14",
    ("onestep", "equidistant"): "0.55 (0.09 to 3.72), 26",
    ("onestep", "information"): "0.03 (0.01 to 0.05), 15",
    ("twostep", "random"): "0.74 (0.22 to 1.28), 21",
    ("twostep", "equidistant"): "2.12 (0.79 to 16.11), 25",
    ("twostep", "information"): "5.70 (1.38 to 34.66), 16",
}


def noise_free_run(key: str) -> dict:
    """Run Algorithm 1 on exact signals. Each policy meets the same true parameters."""
    from occamlab import steps
    from occamlab.design.paper import choose
    from occamlab.design.policies import policy_for
    from occamlab.design.request import PlateRequest
    from occamlab.inference.engines.paper import variational
    from occamlab.inference.engines.paper.engine import with_statistic
    from occamlab.inference.engines.paper.posterior import Posterior
    from occamlab.inference.engines.request import Request

    variational.LEAST_SD = NOISE_FREE_WIDTH
    truth, policy, number = key.split()
    noisy = occamlab.load_campaign(CAMPAIGN)
    changes = {
        "engine": "paper",
        "noise": noisy.noise.model_copy(update={"kind": "normal", "sigma": 0.0, "background": 0.0}),
        "design": noisy.design.model_copy(update={"policy": policy}),
    }
    campaign, seed = noisy.model_copy(update=changes), [int(number), *truth.encode()]
    rng, wells, log_ratios = np.random.default_rng([*seed, 1]), [], []
    analysis = steps.update(campaign, wells, seed=0)

    def quiet(message: str) -> None:
        pass

    for round_ in range(1, campaign.most_rounds + 1):
        request = PlateRequest(conditions=1, seed=0)
        (space,), plate = policy_for(campaign, request).candidates(len(wells), rng)
        kept = {name: model.checkpoint for name, model in analysis.models.items()}
        if policy == "information":
            (best,), kept = choose(campaign, analysis, wells, space, plate, 1, rng, quiet, None)
            plate = [plate[best]]
        # A generator begun afresh draws the same parameters from the prior in every round.
        prior = Posterior(campaign, truth, np.random.default_rng(seed), None)
        value = prior.simulate(plate, 1)[1].item()
        wells.append(occamlab.Observation(**dict(plate[0]), value=value, round=round_))
        for name, model in analysis.models.items():
            request = Request(campaign, name, wells, rng, False, False, quiet, kept[name], None)
            analysis.models[name] = with_statistic(request, model)
        tails = (analysis.models[name].tail_probability for name in ("twostep", "onestep"))
        log_ratios.append(log_tail_ratio(*tails))
    return {"log_ratios": log_ratios, "doses": [well.doses["BMP4"] for well in wells]}


def kept_run(deadline: float, key: str) -> dict | None:
    """Give a run from the results, or else make it if there is still time."""

    def work(key: str) -> dict:
        if time.time() > deadline:
            raise TimeoutError
        run = measured(partial(noise_free_run, key))
        print("noise-free", key, run, file=sys.stderr)
        return run

    try:
        (run,) = resumable("table1-noise-free", [key], work)
    except TimeoutError:
        return None
    return run


def noise_free_columns(runs: int, minutes: float, processes: int | None) -> dict:
    """Make the runs by number first, so that a table cut short has as many in every cell."""
    cells = list(itertools.product(range(runs), PUBLISHED))
    keys = [f"{truth} {policy} {number}" for number, (truth, policy) in cells]
    with loky.ProcessPoolExecutor(processes, env={"OCCAMLAB_THREADS": "1"}) as pool:
        made = list(pool.map(partial(kept_run, time.time() + 60 * minutes), keys))
    column = {}
    for key in PUBLISHED:
        last = [
            run["log_ratios"][-1]
            for (_, cell_key), run in zip(cells, made, strict=True)
            if run and cell_key == key
        ]
        column[key] = cell(np.quantile(last, [0.25, 0.5, 0.75]), len(last)) if last else "no run"
    return {f"{TAIL_RATIO}, without noise": column}


def study_columns(engine: str, runs: int, minutes: float, processes: int | None) -> dict:
    """Run or resume the study under one engine."""
    study = occamlab.run_study(
        CAMPAIGN,
        RESULTS / "table1" / engine,
        runs=runs,
        engine=engine,
        minutes=minutes,
        processes=processes,
        progress=lambda message: print(engine, message, file=sys.stderr),
    )
    fields = {TAIL_RATIO: "log_tail_ratio"} if engine == "paper" else {}
    columns = {}
    for title, field in (fields | {engine: "log_bayes_factor"}).items():
        columns[title] = dict.fromkeys(PUBLISHED, "no run")
        for arm in (arm for arm in study.arms if arm.rounds):
            sign = 1 if arm.truth == "twostep" else -1
            logs = [sign * value for _, value in getattr(arm.rounds[-1], field)]
            failed = f" and {arm.failed} failed" if arm.failed else ""
            columns[title][arm.truth, arm.policy] = cell(logs, arm.runs - arm.failed) + failed
    return columns


def cell(log_quartiles, runs: int) -> str:
    """Write the median, the quartiles and the number of runs, as in PUBLISHED."""
    low, median, high = map(format_bayes_factor, sorted(log_quartiles))
    return f"{median} ({low} to {high}), {runs}"


def main() -> None:
    """Print the table as Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setting", choices=SETTINGS, action="append", help="by default, each")
    parser.add_argument("--runs", type=int, default=26, help="in each of the six cells")
    parser.add_argument("--minutes", type=float, default=math.inf, help="for each setting")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    options, columns = parser.parse_args(), {"Published": PUBLISHED}
    for setting in options.setting or SETTINGS:
        make = noise_free_columns if setting == "noise-free" else partial(study_columns, setting)
        columns |= make(options.runs, options.minutes, options.processes)
    print("| True model, policy |", " | ".join(columns), "|")
    print("|---" * (1 + len(columns)) + "|")
    for key in PUBLISHED:
        print(f"| {', '.join(key)} |", " | ".join(column[key] for column in columns.values()), "|")


if __name__ == "__main__":
    main()
