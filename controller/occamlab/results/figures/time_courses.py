"""The figure of a readout over time."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from occamlab.results.figures import MOST_TIME_COURSES, panels, style
from occamlab.results.figures.panels import DoseAxis, View
from occamlab.results.report_data import ReportData
from occamlab_protocols.conditions import Condition

_CURVE_POINTS, _PANEL_COLUMNS = 60, 3

# A cell line, and the dose of each factor in the campaign's order.
_Key = tuple[str, tuple[float, ...]]


def time_courses(data: ReportData, readout: str | None) -> Figure:
    """Plot a readout over time with each model's band, a panel for each condition."""
    campaign, wells = data.campaign, data.observations
    assert campaign.time is not None, "only a campaign with [time] lists this figure"
    keys = [_key(data, well) if well.readout == readout else None for well in wells]
    shown = _spread(sorted(set(filter(None, keys))) or _unmeasured(data))
    times = np.linspace(0, panels.read_times(data)[-1] or 1, _CURVE_POINTS)
    measurements = [
        View(line or None, readout, time).measurement(
            data, dict(zip(campaign.factors, doses, strict=True))
        )
        for line, doses in shown
        for time in times
    ]
    figure, grid = style.wrapped_panels(len(shown), _PANEL_COLUMNS, (2.7, 2.1))
    for model in campaign.models:
        curve = data.fitted(model).predict(measurements)
        bands = np.split(np.array([curve.low, curve.median, curve.high]), len(shown), axis=1)
        for band, axes in zip(bands, grid.flat, strict=False):
            panels.draw_band(axes, times, list(band), style.model_style(campaign, model))
    seen = np.array([well.time for well in wells], dtype=float)
    for key, axes in zip(shown, grid.flat, strict=False):
        panels.draw_wells(
            axes, data, seen, np.array([well_key == key for well_key in keys], dtype=bool)
        )
        axes.set_title(_title(data, key))
        panels.scale_readings(axes, data)
    figure.supxlabel(f"Time ({campaign.time.unit})", fontsize="medium")
    figure.supylabel(panels.reading_label(readout), fontsize="medium")
    style.model_legend(figure, campaign, {model: model for model in campaign.models})
    return figure


def _key(data: ReportData, well: Condition) -> _Key:
    doses = tuple(float(f"{well.doses[name]:.4g}") for name in data.campaign.factors)
    return well.cell_line or "", doses


def _unmeasured(data: ReportData) -> list[_Key]:
    """Before any well is read, three doses of each factor alone stand in for the wells."""
    return [
        _key(data, View(line, None, None).measurement(data, {factor: dose}))
        for line in panels.cell_lines(data)
        for factor in data.campaign.factors
        for dose in DoseAxis.of(data, factor).doses(3)[1:]
    ]


def _spread(keys: Sequence[_Key]) -> list[_Key]:
    places = np.linspace(0, len(keys) - 1, min(len(keys), MOST_TIME_COURSES))
    return [keys[round(place)] for place in places]


def _title(data: ReportData, key: _Key) -> str:
    line, doses = key
    given = [
        f"{name} {dose:.3g} {unit or ''}".rstrip()
        for (name, unit), dose in zip(data.campaign.units.items(), doses, strict=True)
        if dose
    ]
    return style.plain(textwrap.fill(", ".join(filter(None, [line, *(given or ["no dose"])])), 32))
