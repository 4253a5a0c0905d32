"""A study as the terminal shows it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from rich.console import RenderableType
from rich.table import Table

from occamlab.cli.views import new_table, plain
from occamlab.inference.results import TAIL_RATIO, format_bayes_factor
from occamlab.study.summary import Arm, Band, Quartiles, Share, Study
from occamlab.verdict.outcomes import Verdict

_MOST_ERRORS = 3


def study_view(study: Study, folder: Path) -> Iterator[RenderableType]:
    """A table for each true model, the calibration of the probabilities, and any failures."""
    for truth in dict.fromkeys(arm.truth for arm in study.arms):
        yield _outcomes(truth, [arm for arm in study.arms if arm.truth == truth], study.threshold)
    if any(study.calibration.values()):
        yield _calibration(study.calibration)
    yield "Shares have their 95% intervals, and medians their quartiles. – means not reached."
    for arm in study.arms:
        for error, count in list(arm.errors.items())[:_MOST_ERRORS]:
            yield plain(f"{count} failed with {arm.truth} true, {arm.policy}: {error}")
    if study.unfinished:
        yield f"{study.unfinished} runs were not begun. The same command goes on with them."
    yield plain(f"The runs, summary.json, trend.png and final.png are in {folder}.")


def _outcomes(truth: str, arms: Sequence[Arm], threshold: float) -> Table:
    title = f"If {truth} is true (a Bayes factor of {threshold:g} decides)"
    table = new_table(title, [""], [arm.policy for arm in arms])

    def add(label: str, cell: Callable[[Arm], str]) -> None:
        table.add_row(label, *map(cell, arms))

    add("Runs (failed)", lambda arm: f"{arm.runs} ({arm.failed})")
    add("Decided rightly", lambda arm: _share(arm.right))
    add("Decided wrongly", lambda arm: _share(arm.wrong))
    add("No model fits", lambda arm: str(arm.verdicts.get(Verdict.NO_MODEL_FITS, 0)))
    add("Plates to decide", lambda arm: _spread(arm.plates_to_decision, "{:g}".format))
    add("Wells to decide", lambda arm: _spread(arm.wells_to_decision, "{:g}".format))
    for name in dict.fromkeys(name for arm in arms for name in arm.stock_ul_to_stop):
        used = [arm.stock_ul_to_stop.get(name) for arm in arms]
        cells = (_spread(spread, "{:.3g}".format) if spread else "–" for spread in used)
        table.add_row(f"{name} stock used, µL", *cells)
    for label, field in (("Bayes factor", "log_bayes_factor"), (TAIL_RATIO, "log_tail_ratio")):
        columns = [[getattr(trend, field) for trend in arm.rounds] for arm in arms]
        if not any(map(any, columns)):
            continue
        table.add_section()
        table.add_row(label)
        for index in range(max(map(len, columns))):
            cells = (
                _spread(by_round[index], format_bayes_factor) if by_round else "–"
                for by_round in columns
            )
            table.add_row(f"  round {index + 1}", *cells)
    return table


def _calibration(by_policy: Mapping[str, Sequence[Band]]) -> Table:
    title = "How often the most probable model was the true one"
    table = new_table(title, ["Policy", "Probability"], ["Runs", "Stated", "True"])
    for policy, bands in by_policy.items():
        for band in bands:
            span = f"{band.low:g} to {band.high:g}"
            table.add_row(policy, span, str(band.runs), f"{band.stated:.1%}", _share(band.right))
    return table


def _share(share: Share) -> str:
    return f"{share.share:.0%} ({100 * share.low:.0f} to {100 * share.high:.0f})"


def _spread(quartiles: Quartiles, show: Callable[[float], str]) -> str:
    low, median, high = ("–" if value is None else show(value) for _, value in quartiles)
    return f"{median} ({low} to {high})"
