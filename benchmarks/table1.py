"""Table 1 of Zaballa and Hui (2022), from a study of the `paper` example under each engine.

Every figure is two-step over one-step after five rounds: the median, then the quartiles.
"""

import argparse
import sys

from runs import RESULTS

import occamlab
from occamlab.campaign.examples import example_folder
from occamlab.inference.results import TAIL_RATIO, format_bayes_factor

# The median, the quartiles and the runs that finished, from the paper's table and appendix.
PUBLISHED = {
    ("onestep", "random"): "0.05 (0.02 to 0.17), 14",
    ("onestep", "equidistant"): "0.55 (0.09 to 3.72), 26",
    ("onestep", "information"): "0.03 (0.01 to 0.05), 15",
    ("twostep", "random"): "0.74 (0.22 to 1.28), 21",
    ("twostep", "equidistant"): "2.12 (0.79 to 16.11), 25",
    ("twostep", "information"): "5.70 (1.38 to 34.66), 16",
}


def cell(arm, field: str) -> str:
    if arm is None or not arm.rounds:
        return "no run"
    sign = 1 if arm.truth == "twostep" else -1
    low, median, high = sorted(sign * value for _, value in getattr(arm.rounds[-1], field))
    failed = f" and {arm.failed} failed" if arm.failed else ""
    figures = map(format_bayes_factor, (median, low, high))
    return "{} ({} to {}), {}{}".format(*figures, arm.runs - arm.failed, failed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="for each of paper and neural")
    minutes, columns = parser.parse_args().minutes, {"Published": PUBLISHED}
    for engine in ("exact", "paper", "neural"):
        study = occamlab.run_study(
            example_folder("paper") / "campaign.toml",
            RESULTS / f"table1-{engine}",
            runs=50,
            engine=engine,
            minutes=None if engine == "exact" else minutes,
            progress=lambda message, engine=engine: print(engine, message, file=sys.stderr),
        )
        arms = {(arm.truth, arm.policy): arm for arm in study.arms}
        if engine == "paper":
            columns[TAIL_RATIO] = {key: cell(arms.get(key), "log_tail_ratio") for key in PUBLISHED}
        columns[engine] = {key: cell(arms.get(key), "log_bayes_factor") for key in PUBLISHED}
    print("| True model, policy |", " | ".join(columns), "|")
    print("|---" * (1 + len(columns)) + "|")
    for key in PUBLISHED:
        print(f"| {', '.join(key)} |", " | ".join(own[key] for own in columns.values()), "|")


if __name__ == "__main__":
    main()
