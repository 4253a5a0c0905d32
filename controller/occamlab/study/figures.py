"""A study's two figures: the Bayes factor by round, and its spread at the end."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from occamlab.results.figures import style
from occamlab.study.plan import Run
from occamlab.study.summary import Arm, Study

_DECADE = math.log(10)
_ORDER = ("information", "equidistant", "random")


def save_figures(study: Study, runs: Sequence[Sequence[Run]], folder: Path) -> None:
    """Write the trend and final figures, as PNG and SVG. ``runs`` holds each arm's runs."""
    arms = [(arm, arm_runs) for arm, arm_runs in zip(study.arms, runs, strict=True) if arm.rounds]
    for name, draw in (("trend", _trend), ("final", _boxes)) if arms else ():
        with style.drawing():
            figure = _by_truth(study, arms, draw)
            for suffix in ("png", "svg"):
                style.save(figure, folder / f"{name}.{suffix}", suffix)


def _by_truth(
    study: Study, arms: Sequence[tuple[Arm, Sequence[Run]]], draw: Callable[..., None]
) -> Figure:
    truths = list(dict.fromkeys(arm.truth for arm, _ in arms))
    figure, [row] = style.panels(1, len(truths), (4.0, 3.4))
    for truth, axes in zip(truths, row, strict=True):
        draw(axes, [pair for pair in arms if pair[0].truth == truth])
        style.mark_thresholds(axes, study.threshold)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(FuncFormatter(style.power_of_ten))
        axes.set_title(style.plain(f"{truth} is true"))
    row[0].set_ylabel("Bayes factor for the true model")
    return figure


def _look(arm: Arm) -> dict[str, Any]:
    return style.line_style(_ORDER.index(arm.policy))


def _trend(axes: Axes, arms: Sequence[tuple[Arm, Sequence[Run]]]) -> None:
    for arm, _ in arms:
        by_round = [list(dict(trend.log_bayes_factor).values()) for trend in arm.rounds]
        low, median, high = np.array([[0, 0, 0], *by_round], dtype=float).T / _DECADE
        rounds, look = np.arange(len(median)), _look(arm)
        axes.plot(rounds, median, marker="o", markersize=3, label=arm.policy, **look)
        axes.fill_between(rounds, low, high, color=look["color"], alpha=0.13, linewidth=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("Round (medians, with quartiles)")
    axes.legend()


def _boxes(axes: Axes, arms: Sequence[tuple[Arm, Sequence[Run]]]) -> None:
    """Extremes are left out, since one run can lie thousands of decades from the rest."""
    for place, (arm, runs) in enumerate(arms):
        logs = [run.rounds[-1].log_bayes_factor / _DECADE for run in runs if run.rounds]
        axes.boxplot(
            logs,
            positions=[place],
            widths=0.5,
            showfliers=False,
            tick_labels=[f"{arm.policy}\n{len(logs)} runs"],
            medianprops={"color": _look(arm)["color"], "linewidth": 2},
        )
    axes.set_xlabel("At the end (whiskers: 1.5 interquartile ranges)")
