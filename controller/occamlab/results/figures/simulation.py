"""The figures of ``simulate``: a model file's species, and a campaign's predicted signals."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from occamlab.campaign.schema import Campaign
from occamlab.models.sweeps import Sweep
from occamlab.numerics.batching import Floats
from occamlab.results.figures import style

_MOST_ROWS, _MOST_LABELS = 12, 20

# A curve's label, its x values, and its median, low and high values, (3, points).
_Curve = tuple[str, Sequence[float], Floats]


def draw_species(out: Path, times: Floats, levels: Mapping[str, Floats], label: str) -> None:
    """Draw each quantity against time, in the format that the file's name gives."""
    with style.drawing():
        figure, [[axes]] = style.panels(1, 1, (7, 4.2))
        lines = [
            axes.plot(times, values, **style.line_style(index))[0]
            for index, values in enumerate(levels.values())
        ]
        axes.set(xlabel="time", ylabel=label)
        if len(levels) <= _MOST_LABELS:
            figure.legend(lines, list(levels), loc="outside right upper")
        style.save(figure, out, out.suffix[1:].lower())


def draw_sweeps(
    out: Path,
    campaign: Campaign,
    sweeps: Sequence[Sweep],
    reads: Sequence[float],
    bands: Mapping[str, Floats],
) -> list[str]:
    """Draw a column of panels for each model, and a row for each sweep and readout.

    ``bands`` holds each model's median, low and high signals, (3, conditions, reads, readouts),
    with the conditions of all sweeps in order. Returns notes on what was left out.
    """
    ends = np.cumsum([len(sweep.conditions) for sweep in sweeps])
    rows = [
        (sweep, slice(end - len(sweep.conditions), end), index, readout)
        for sweep, end in zip(sweeps, ends, strict=True)
        for index, readout in enumerate(campaign.readouts or ["signal"])
    ]
    with style.drawing():
        figure, grid = style.panels(
            min(len(rows), _MOST_ROWS), len(bands), (3.8, 2.8), sharey="row"
        )
        for panels, (sweep, span, index, readout) in zip(grid, rows, strict=False):
            for axes, (name, band) in zip(panels, bands.items(), strict=True):
                _draw_curves(axes, _curves(campaign, sweep, reads, band[:, span, :, index]))
                title = ", ".join(filter(None, [name, sweep.conditions[0].cell_line]))
                axes.set_title(style.plain(title))
                if campaign.time and len(reads) > 1:
                    axes.set_xlabel(f"time ({campaign.time.unit})")
                else:
                    doses = [condition.doses[sweep.factor] for condition in sweep.conditions]
                    axes.set_xscale("symlog", linthresh=min(filter(None, doses), default=1))
                    axes.set_xlabel(style.dose_label(campaign, sweep.factor))
            panels[0].set_ylabel(style.plain(readout))
            if 0 < len(panels[-1].get_legend_handles_labels()[1]) <= _MOST_LABELS:
                panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        style.save(figure, out, out.suffix[1:].lower())
    if len(rows) <= _MOST_ROWS:
        return []
    return [f"The figure shows the first {_MOST_ROWS} of {len(rows)} rows of panels."]


def _curves(campaign: Campaign, sweep: Sweep, reads: Sequence[float], band: Floats) -> list[_Curve]:
    """A curve over time for each condition; or, with one read, over the swept factor's doses."""
    over_time = len(reads) > 1
    members: dict[str, list[int]] = {}
    for index, condition in enumerate(sweep.conditions):
        label = ", ".join(
            f"{name} {dose:g} {campaign.factors[name].unit or ''}".rstrip()
            for name, dose in condition.doses.items()
            if (over_time or name != sweep.factor)
            and any(other.doses[name] != dose for other in sweep.conditions)
        )
        members.setdefault(style.plain(label), []).append(index)
    if over_time:
        return [(label, reads, band[:, indices[0]]) for label, indices in members.items()]
    doses = np.array([condition.doses[sweep.factor] for condition in sweep.conditions])
    in_order = {label: sorted(indices, key=doses.__getitem__) for label, indices in members.items()}
    return [
        (label, doses[indices].tolist(), band[:, indices, 0]) for label, indices in in_order.items()
    ]


def _draw_curves(axes: Axes, curves: Sequence[_Curve]) -> None:
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    for (label, x, (median, low, high)), colour in zip(curves, colours, strict=True):
        axes.fill_between(x, low, high, color=colour, alpha=0.25 / len(curves) ** 0.5, linewidth=0)
        axes.plot(x, median, color=colour, label=label, marker="o" if len(x) == 1 else None)
