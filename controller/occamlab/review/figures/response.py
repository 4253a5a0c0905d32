"""Figures of what the models predict, beside what the wells read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from occamlab.numerics.batching import Floats
from occamlab.review.figures import style
from occamlab.review.predictions import gap, predict, residuals
from occamlab.review.report_data import ReportData
from occamlab_protocols.conditions import Condition

_READING = "Reading (reader's units)"
_GAP = "Gap (sigmas of one well)"
# More points than this are drawn as one picture, which keeps the file small.
_MOST_VECTOR_POINTS = 1500


@dataclass(frozen=True)
class _DoseAxis:
    """Log10 doses over a factor's range and data, with a place to their left for zero."""

    factor: str
    low: float
    high: float

    @classmethod
    def of(cls, data: ReportData, factor: str) -> "_DoseAxis":
        low, high = data.campaign.factors[factor].range
        seen = {well.doses[factor] for well in data.observations} - {0}
        lowest = min(seen | {low or min(seen, default=high / 1000)})
        return cls(factor, np.log10(min(lowest, high / 2)), np.log10(max(seen | {high})))

    @property
    def zero_at(self) -> float:
        return self.low - (self.high - self.low) / 5

    def doses(self, count: int) -> Floats:
        return np.concatenate([[0], np.logspace(self.low, self.high, count)])

    def place(self, doses: Sequence[float] | Floats) -> Floats:
        return np.log10(np.maximum(doses, 10**self.zero_at))

    def label(self, data: ReportData, axes: Axes, which: str = "x") -> None:
        style.mark_decades(axes, which, self.low, self.high, self.zero_at)
        axes.set(**{f"{which}label": style.dose_label(data.campaign, self.factor)})


def _lines(data: ReportData) -> list[str | None]:
    return [*data.campaign.cell_lines] or [None]


def _condition(data: ReportData, line: str | None, doses: dict[str, float]) -> Condition:
    return Condition(doses=dict.fromkeys(data.campaign.factors, 0.0) | doses, cell_line=line)


def _only(wells: Sequence[Condition], line: str | None, *factors: str) -> NDArray[np.bool_]:
    """Which wells are on this line and hold no other factor."""
    return np.array(
        [
            well.cell_line == line and all(f in factors for f, dose in well.doses.items() if dose)
            for well in wells
        ],
        dtype=bool,
    )


def _doses(wells: Sequence[Condition], factor: str) -> Floats:
    return np.array([well.doses[factor] for well in wells])


def _corrected(data: ReportData) -> Floats:
    if not data.observations:
        return np.empty(0)
    analysis = data.analysis
    return residuals(data.campaign, analysis, analysis.best_model, data.observations).corrected


def _dots(axes: Axes, x: Floats, y: Floats, **look: Any) -> None:
    many = len(x) > _MOST_VECTOR_POINTS
    look = {"s": 3 if many else 14, "linewidths": 0, "zorder": 3} | look
    axes.scatter(x, y, rasterized=many, **look)


def dose_response(data: ReportData) -> Figure:
    """Plot the wells and each model's predictions against the dose of each factor."""
    campaign, wells, lines = data.campaign, data.observations, _lines(data)
    figure, grid = style.panels(len(campaign.factors), len(lines), sharey=True)
    values, censored = _corrected(data), np.array([w.censored for w in wells], dtype=bool)
    for factor, row in zip(campaign.factors, grid, strict=True):
        axis = _DoseAxis.of(data, factor)
        doses = axis.doses(60)
        x, seen = axis.place(doses), axis.place(_doses(wells, factor))
        for line, axes in zip(lines, row, strict=True):
            conditions = [_condition(data, line, {factor: dose}) for dose in doses]
            for model in campaign.models:
                curve = predict(campaign, data.analysis, model, conditions)
                look = style.model_style(campaign, model)
                band = (x[1:], curve.low[1:], curve.high[1:])
                axes.fill_between(*band, color=look["color"], alpha=0.16, linewidth=0)
                axes.plot(x[1:], curve.median[1:], **look)
                axes.vlines(
                    x[0], curve.low[0], curve.high[0], look["color"], linewidth=8, alpha=0.2
                )
            for marker, chosen in (("o", ~censored), ("^", censored)):
                chosen = chosen & _only(wells, line, factor)
                _dots(axes, seen[chosen], values[chosen], color=style.INK, marker=marker)
            axis.label(data, axes)
            axes.set_title(style.plain(line or ""))
        row[0].set(ylabel=_READING, yscale="log" if campaign.noise.on_log_scale else "linear")
    style.model_legend(figure, campaign, {model: model for model in campaign.models})
    return figure


def pair(data: ReportData, first: str, second: str) -> Figure:
    """Plot each model's prediction over the doses of two factors, with the wells."""
    campaign, wells, lines = data.campaign, data.observations, _lines(data)
    across, up = _DoseAxis.of(data, first), _DoseAxis.of(data, second)
    xs, ys = across.doses(19), up.doses(19)
    conditions = [
        _condition(data, line, {first: x, second: y}) for line in lines for y in ys for x in xs
    ]
    curves = {m: predict(campaign, data.analysis, m, conditions) for m in campaign.models}
    maps = {model: curve.median for model, curve in curves.items()}
    values = _corrected(data)
    shown = np.concatenate([values, *maps.values()])
    shown = shown[np.isfinite(shown)]
    norm = (LogNorm if campaign.noise.on_log_scale else Normalize)(
        *np.quantile(shown, [0.01, 0.99])
    )
    rival = data.analysis.closest_rival
    figure, grid = style.panels(len(lines), len(maps) + bool(rival), sharex=True, sharey=True)
    seen = across.place(_doses(wells, first)), up.place(_doses(wells, second))

    def heat(column: int, title: str, heights: Floats, **look: Any) -> Any:
        for line, axes, part in zip(
            lines, grid[:, column], np.split(heights, len(lines)), strict=True
        ):
            cells = (across.place(xs), up.place(ys), part.reshape(len(ys), -1))
            mesh = axes.pcolormesh(*cells, rasterized=True, **look)
            axes.set_title(style.plain(f"{title}, {line}" if line else title))
            across.label(data, axes)
            up.label(data, axes, "y")
            axes.label_outer()
        return mesh

    for column, (model, medians) in enumerate(maps.items()):
        mesh = heat(column, model, medians, norm=norm)
        for line, axes in zip(lines, grid[:, column], strict=True):
            chosen = _only(wells, line, first, second)
            look = {"c": values[chosen], "norm": norm, "edgecolors": "white", "linewidths": 0.7}
            _dots(axes, seen[0][chosen], seen[1][chosen], s=34, **look)
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.8}
    figure.colorbar(mesh, ax=grid[:, : len(maps)], label=_READING, aspect=20 * len(maps), **bar)
    if rival:
        gaps = np.abs(gap(curves[data.analysis.best_model], curves[rival])[1])
        top = np.nanmax(gaps, initial=1.0)
        mesh = heat(len(maps), "Gap", gaps, cmap="Greys", vmin=0, vmax=top)
        figure.colorbar(mesh, ax=grid[:, -1], label=_GAP, **bar)
    return figure


def residual_clouds(data: ReportData) -> Figure:
    """Plot each model's residuals."""
    campaign, wells = data.campaign, data.observations
    columns = min(len(campaign.models), 3)
    figure, grid = style.panels(-(-len(campaign.models) // columns), columns, sharey=True)
    numbers = np.array([not well.censored for well in wells])
    for axes in grid.flat[len(campaign.models) :]:
        axes.set_axis_off()
    for model, axes in zip(campaign.models, grid.flat, strict=False):
        found = residuals(campaign, data.analysis, model, wells)
        colour = style.model_style(campaign, model)["color"]
        _dots(axes, found.expected[numbers], found.errors[numbers], color=colour)
        for level in (-2, 0, 2):
            axes.axhline(level, color=style.GREY, linewidth=0.8, linestyle="--" if level else "-")
        axes.set(title=style.plain(model), xlabel="Predicted reading (reader's units)")
        axes.set_xscale("log" if campaign.noise.on_log_scale else "linear")
    for axes in grid[:, 0]:
        axes.set_ylabel("Residual (sigmas)")
    return figure


def disagreement(data: ReportData) -> Figure:
    """Plot how far apart the two leading models' predictions are, by dose."""
    campaign, analysis, lines = data.campaign, data.analysis, _lines(data)
    leaders = (analysis.best_model, str(analysis.closest_rival))
    planned = data.design.conditions if data.design else ()

    def gaps(conditions: Sequence[Condition]) -> Floats:
        return gap(*(predict(campaign, analysis, model, conditions) for model in leaders))

    figure, grid = style.panels(len(campaign.factors), len(lines), (3.3, 2.3), sharey=True)
    for factor, row in zip(campaign.factors, grid, strict=True):
        axis = _DoseAxis.of(data, factor)
        doses = axis.doses(60)[1:]
        for line, axes in zip(lines, row, strict=True):
            low, middle, high = gaps([_condition(data, line, {factor: d}) for d in doses])
            axes.fill_between(
                axis.place(doses), low, high, color=style.GREY, alpha=0.3, linewidth=0
            )
            axes.plot(axis.place(doses), middle, color=style.INK, linewidth=1)
            axes.axhline(0, color=style.GREY, linewidth=0.8)
            if here := [c for c in planned if c.cell_line == line]:
                x = axis.place(_doses(here, factor))
                _dots(axes, x, gaps(here)[1], color=style.INK, marker="D", s=22, clip_on=False)
            axis.label(data, axes)
            axes.set_title(style.plain(line or ""))
        row[0].set_ylabel(_GAP)
    title = f"{' less '.join(leaders)}, each factor alone"
    note = "; diamonds are the latest plate's conditions" if planned else ""
    figure.suptitle(style.plain(title + note), fontsize="medium")
    return figure
