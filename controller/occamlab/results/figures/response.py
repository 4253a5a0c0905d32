"""Figures of what the models predict by dose, beside what the wells read."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from occamlab.data.planned import planned_measurements
from occamlab.numerics.batching import Floats
from occamlab.results.figures import panels, style
from occamlab.results.figures.panels import DoseAxis, View
from occamlab.results.predictions import gap
from occamlab.results.report_data import ReportData
from occamlab_protocols.conditions import Condition

_GAP_LABEL = "Gap (sigmas of one well)"
_MOST_READS = 8


def _doses(wells: Sequence[Condition], factor: str) -> Floats:
    return np.array([well.doses[factor] for well in wells])


def dose_response(data: ReportData) -> Figure:
    """Plot the wells and each model's predictions by dose, a row for each readout and factor."""
    campaign, lines = data.campaign, panels.cell_lines(data)
    rows = list(product(panels.readouts(data), campaign.factors))
    shared = "row" if len(campaign.readouts) > 1 else True
    figure, grid = style.panels(len(rows), len(lines), sharey=shared)
    for (readout, factor), row in zip(rows, grid, strict=True):
        axis = DoseAxis.of(data, factor)
        doses = axis.doses(60)
        x, seen = axis.place(doses), axis.place(_doses(data.observations, factor))
        views = View.of_sweeps(data, readout, factor)
        sweeps = [view.measurement(data, {factor: dose}) for view in views for dose in doses]
        by_model = [data.fitted(name).predict(sweeps).split(len(views)) for name in campaign.models]
        for view, axes, *curves in zip(views, row, *by_model, strict=True):
            for model, curve in zip(campaign.models, curves, strict=True):
                look = style.model_style(campaign, model)
                band = (curve.low[1:], curve.median[1:], curve.high[1:])
                panels.draw_band(axes, x[1:], band, look)
                axes.vlines(
                    x[0], curve.low[0], curve.high[0], look["color"], linewidth=8, alpha=0.2
                )
            panels.draw_wells(axes, data, seen, view.holds(data, factor))
            axis.label(data, axes)
            axes.set_title(view.title(data))
        row[0].set_ylabel(panels.reading_label(readout))
    for axes in grid[:, 0]:
        panels.scale_readings(axes, data)
    style.model_legend(figure, campaign, {model: model for model in campaign.models})
    return figure


def pair(data: ReportData, first: str, second: str, readout: str | None) -> Figure:
    """Plot each model's prediction of a readout over the doses of two factors, with the wells."""
    campaign, wells = data.campaign, data.observations
    views = [View.of(data, line, readout) for line in panels.cell_lines(data)]
    across, up = DoseAxis.of(data, first), DoseAxis.of(data, second)
    xs, ys = across.doses(19), up.doses(19)
    measurements = [
        view.measurement(data, {first: x, second: y}) for view in views for y in ys for x in xs
    ]
    curves = {model: data.fitted(model).predict(measurements) for model in campaign.models}
    maps = {model: curve.median for model, curve in curves.items()}
    values = data.fitted(data.analysis.best_model).corrected
    in_view = [view.holds(data, first, second) for view in views]
    shown = np.concatenate([*(values[mask] for mask in in_view), *maps.values()])
    shown = shown[np.isfinite(shown)]
    norm = (LogNorm if campaign.noise.on_log_scale else Normalize)(
        *np.quantile(shown, [0.01, 0.99])
    )
    rival = data.analysis.closest_rival
    figure, grid = style.panels(len(views), len(maps) + bool(rival), sharex=True, sharey=True)
    seen = across.place(_doses(wells, first)), up.place(_doses(wells, second))

    def heat(column: int, title: str, heights: Floats, **look: Any) -> Any:
        for view, axes, part in zip(
            views, grid[:, column], np.split(heights, len(views)), strict=True
        ):
            cells = (across.place(xs), up.place(ys), part.reshape(len(ys), -1))
            mesh = axes.pcolormesh(*cells, rasterized=True, **look)
            axes.set_title(view.title(data, title))
            across.label(data, axes)
            up.label(data, axes, "y")
            axes.label_outer()
        return mesh

    for column, (model, medians) in enumerate(maps.items()):
        mesh = heat(column, model, medians, norm=norm)
        for chosen, axes in zip(in_view, grid[:, column], strict=True):
            look = {"c": values[chosen], "norm": norm, "edgecolors": "white", "linewidths": 0.7}
            panels.draw_points(axes, seen[0][chosen], seen[1][chosen], s=34, **look)
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.8}
    label = panels.reading_label(readout)
    figure.colorbar(mesh, ax=grid[:, : len(maps)], label=label, aspect=20 * len(maps), **bar)
    if rival:
        gaps = np.abs(gap(curves[data.analysis.best_model], curves[rival])[1])
        top = np.nanmax(gaps, initial=1.0)
        mesh = heat(len(maps), "Gap", gaps, cmap="Greys", vmin=0, vmax=top)
        figure.colorbar(mesh, ax=grid[:, -1], label=_GAP_LABEL, **bar)
    return figure


def residual_clouds(data: ReportData) -> Figure:
    """Plot residuals against predicted readings, a panel for each model and readout."""
    campaign, wells = data.campaign, data.observations
    shown = list(product(panels.readouts(data), campaign.models))
    figure, grid = style.wrapped_panels(len(shown), min(len(campaign.models), 3), sharey=True)
    for (readout, model), axes in zip(shown, grid.flat, strict=False):
        fitted, colour = data.fitted(model), style.model_style(campaign, model)["color"]
        measured = np.array([w.readout == readout and not w.censored for w in wells], dtype=bool)
        panels.draw_points(axes, fitted.expected[measured], fitted.errors[measured], color=colour)
        for level in (-2, 0, 2):
            axes.axhline(level, color=style.GREY, linewidth=0.8, linestyle="--" if level else "-")
        axes.set_title(style.plain(", ".join(filter(None, [model, readout]))))
        axes.set_xlabel("Predicted reading (reader's units)")
        panels.scale_readings(axes, data, "x")
    for axes in grid[:, 0]:
        axes.set_ylabel("Residual (sigmas)")
    return figure


def disagreement(data: ReportData) -> Figure:
    """Plot the gap between the two leading models by dose, a row for each readout and factor."""
    campaign, analysis, lines = data.campaign, data.analysis, panels.cell_lines(data)
    leaders = (analysis.best_model, str(analysis.closest_rival))
    planned = data.design.conditions if data.design else ()
    times = panels.read_times(data)
    times = times[:: -(1 + len(times) // _MOST_READS)]

    def gaps(conditions: Sequence[Condition], readout: str | None) -> Floats:
        """The gap's quartiles, (3, conditions), at the read at which it is widest."""
        of_readout = [
            m for m in planned_measurements(campaign, conditions, times) if m.readout == readout
        ]
        found = gap(*(data.fitted(model).predict(of_readout) for model in leaders))
        found = found.reshape(3, len(conditions), -1)
        return found[:, np.arange(len(conditions)), np.nan_to_num(abs(found[1])).argmax(axis=1)]

    planned_gaps = {
        readout: gaps(planned, readout)[1] for readout in panels.readouts(data) if planned
    }
    rows = list(product(panels.readouts(data), campaign.factors))
    figure, grid = style.panels(len(rows), len(lines), (3.3, 2.3), sharey=True)
    for (readout, factor), row in zip(rows, grid, strict=True):
        axis = DoseAxis.of(data, factor)
        doses = axis.doses(60)[1:]
        views = [replace(view, time=None) for view in View.of_sweeps(data, readout, factor)]
        sweeps = [view.measurement(data, {factor: dose}) for view in views for dose in doses]
        quartiles = np.hsplit(gaps(sweeps, readout), len(views))
        for view, axes, (low, middle, high) in zip(views, row, quartiles, strict=True):
            x = axis.place(doses)
            axes.fill_between(x, low, high, color=style.GREY, alpha=0.3, linewidth=0)
            axes.plot(x, middle, color=style.INK, linewidth=1)
            axes.axhline(0, color=style.GREY, linewidth=0.8)
            if (
                here := np.array([condition.cell_line == view.cell_line for condition in planned])
            ).any():
                x, y = axis.place(_doses(planned, factor))[here], planned_gaps[readout][here]
                panels.draw_points(axes, x, y, color=style.INK, marker="D", s=22, clip_on=False)
            axis.label(data, axes)
            axes.set_title(view.title(data, readout or ""))
        row[0].set_ylabel(_GAP_LABEL)
    title = f"{' less '.join(leaders)}, one factor at a time"
    note = "; diamonds are the latest plate's conditions" if planned else ""
    figure.suptitle(style.plain(title + note), fontsize="medium", wrap=True)
    return figure
