"""How every figure looks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from occamlab.campaign.schema import Campaign

SETTINGS: Any = {
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#52606d",
    "legend.frameon": False,
    "svg.hashsalt": "occamlab",
}
INK, GREY = "#1f2933", "#9aa5b1"

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes differ too, for print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def plain(text: str) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def model_style(campaign: Campaign, model: str) -> dict[str, Any]:
    index = list(campaign.models).index(model)
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def model_legend(figure: Figure, campaign: Campaign, labels: dict[str, str]) -> None:
    handles = [Line2D([], [], **model_style(campaign, model)) for model in labels]
    texts = [plain(label) for label in labels.values()]
    figure.legend(handles, texts, loc="outside upper center", ncols=min(len(labels), 4))


def panels(
    rows: int, columns: int, size: Sequence[float] = (3.3, 2.8), **shared: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(size[0] * columns, 5.2), max(size[1] * rows + 0.3, 2.2)))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def dose_label(campaign: Campaign, factor: str) -> str:
    unit = campaign.factors[factor].unit
    return plain(f"{factor} ({unit})" if unit else factor)


def power_of_ten(exponent: float, _position: object = None) -> str:
    return f"{float(f'{10**exponent:.3g}'):g}" if abs(exponent) <= 3 else f"$10^{{{exponent:g}}}$"


def mark_decades(axes: Axes, which: str, low: float, high: float, zero_at: float) -> None:
    """Label an axis that holds log10 doses, with a place set apart for no dose at all."""
    decades = np.arange(np.ceil(low - 1e-9), high + 1e-9)
    ticks = decades[:: 1 + len(decades) // 6] if len(decades) > 1 else np.array([low, high])
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks([zero_at, *ticks], ["0", *map(power_of_ten, ticks.round(6))])
