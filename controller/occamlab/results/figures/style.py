"""How every figure looks."""

import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from occamlab.campaign.schema import Campaign

_SETTINGS: Any = {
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
_SEVERAL_PANELS = 9
# matplotlib's settings are the whole process's.
_DRAWING = threading.Lock()


@contextmanager
def drawing() -> Iterator[None]:
    """Apply the project's style to the figures that are made in this block."""
    with _DRAWING, mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, out: Path | IO[bytes], file_format: str) -> None:
    """Write a figure as SVG or PNG."""
    # Left to itself, matplotlib would draw all of it twice, the first time only to lay it out.
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    with mpl.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
        try:
            metadata = {"Date": None} if file_format == "svg" else None
            figure.savefig(out, format=file_format, metadata=metadata)
        finally:
            figure.set_layout_engine(layout)


def file_of(figure: Figure, file_format: str) -> bytes:
    """Give the bytes of a figure's SVG or PNG file."""
    output = io.BytesIO()
    with drawing():
        save(figure, output, file_format)
    return output.getvalue()


class _NotebookFigure(Figure):
    """A figure that shows itself in a notebook, as a plain one does only once pyplot is in use."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return file_of(self, "png"), {"width": round(self.get_figwidth() * self.dpi)}


def plain(text: str) -> str:
    """Escape users' text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def model_style(campaign: Campaign, model: str) -> dict[str, Any]:
    """Give the colour and the line by which a model is always shown."""
    return line_style(list(campaign.models).index(model))


def line_style(index: int) -> dict[str, Any]:
    """Give the colour and the dashes of the line with this index."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def model_legend(figure: Figure, campaign: Campaign, labels: dict[str, str]) -> None:
    """Add a legend that gives each model in ``labels`` its text."""
    handles = [Line2D([], [], **model_style(campaign, model)) for model in labels]
    texts = [plain(label) for label in labels.values()]
    figure.legend(handles, texts, loc="outside upper center", ncols=min(len(labels), 4))


def panels(
    rows: int, columns: int, size: Sequence[float] = (3.3, 2.8), **shared: Any
) -> tuple[Figure, Any]:
    """Make a figure with a grid of panels, each of ``size`` in inches."""
    inches = (max(size[0] * columns, 5.2), max(size[1] * rows + 0.3, 2.2))
    if rows * columns > _SEVERAL_PANELS:
        mpl.rcParams["axes.titley"] = 1.0  # To search for each title's height would take seconds.
    figure = _NotebookFigure(figsize=inches)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def wrapped_panels(
    count: int, columns: int, size: Sequence[float] = (3.3, 2.8), **shared: Any
) -> tuple[Figure, Any]:
    """Make a figure with ``count`` panels, in rows of at most ``columns``."""
    columns = min(max(count, 1), columns)
    figure, grid = panels(max(-(-count // columns), 1), columns, size, **shared)
    for axes in grid.flat[count:]:
        axes.set_axis_off()
    return figure, grid


def mark_thresholds(axes: Axes, threshold: float) -> None:
    """Shade where a Bayes factor decides nothing, on an axis that holds its log10."""
    level = np.log10(threshold)
    axes.axhspan(-level, level, color=GREY, alpha=0.15, linewidth=0)
    for edge in (-level, level):
        axes.axhline(edge, color=INK, linewidth=0.8, linestyle=(0, (4, 3)))


def dose_label(campaign: Campaign, factor: str) -> str:
    """Give the label of a factor's axis, with its unit."""
    unit = campaign.factors[factor].unit
    return plain(f"{factor} ({unit})" if unit else factor)


def power_of_ten(exponent: float, _position: object = None) -> str:
    """Format a tick on an axis that holds log10 values."""
    return f"{float(f'{10**exponent:.3g}'):g}" if abs(exponent) <= 3 else f"$10^{{{exponent:g}}}$"


def mark_decades(axes: Axes, which: str, low: float, high: float, zero_at: float) -> None:
    """Label an axis that holds log10 doses, with a place set apart for no dose at all."""
    decades = np.arange(np.ceil(low - 1e-9), high + 1e-9)
    ticks = decades[:: 1 + len(decades) // 6] if len(decades) > 1 else np.array([low, high])
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks([zero_at, *ticks], ["0", *map(power_of_ten, ticks.round(6))])
