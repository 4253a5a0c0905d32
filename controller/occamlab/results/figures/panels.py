"""What the figures of predictions share: dose axes, the choice of wells, bands and points."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isclose
from statistics import median_high
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator
from numpy.typing import NDArray

from occamlab.data.observations import Measurement
from occamlab.numerics.batching import Floats
from occamlab.results.figures import style
from occamlab.results.report_data import ReportData

# More points than this are drawn as one picture, which keeps the file small.
_MOST_VECTOR_POINTS = 1500
# With more panels than this, the minor ticks of several decades would take seconds to draw.
_MANY_PANELS = 12
# Dosing and reading take a while to go round a plate, so a well's read stands for a time that is
# within this share of its own.
_TIME_TOLERANCE = 0.1
# A held dose is given to two figures, and a well counts as having it within this share.
_DOSE_TOLERANCE = 0.05


@dataclass(frozen=True)
class DoseAxis:
    """Log10 doses over a factor's range and data, with a place to their left for zero."""

    factor: str
    low: float
    high: float

    @classmethod
    def of(cls, data: ReportData, factor: str) -> Self:
        """Make the axis that holds a factor's range and every dose that a well got."""
        low, high = data.campaign.factors[factor].range
        seen = {well.doses[factor] for well in data.observations} - {0}
        lowest = min(seen | {low or min(seen, default=high / 1000)})
        return cls(factor, np.log10(min(lowest, high / 2)), np.log10(max(seen | {high})))

    @property
    def zero_at(self) -> float:
        """The place on the axis that stands for no dose."""
        return self.low - (self.high - self.low) / 5

    def doses(self, count: int) -> Floats:
        """Give zero, and then ``count`` doses that are evenly spaced along the axis."""
        return np.concatenate([[0], np.logspace(self.low, self.high, count)])

    def place(self, doses: Sequence[float] | Floats) -> Floats:
        """Give each dose's place on the axis."""
        return np.log10(np.maximum(doses, 10**self.zero_at))

    def label(self, data: ReportData, axes: Axes, which: str = "x") -> None:
        """Put the ticks and the label on a panel's x or y axis."""
        style.mark_decades(axes, which, self.low, self.high, self.zero_at)
        axes.set(**{f"{which}label": style.dose_label(data.campaign, self.factor)})


@dataclass(frozen=True)
class View:
    """The cell line, readout and time that one panel shows. Each is None where there is none.

    ``held`` gives the doses of any factors that all of the panel's wells have.
    """

    cell_line: str | None
    readout: str | None
    time: float | None
    held: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, data: ReportData, cell_line: str | None, readout: str | None) -> Self:
        """Make the view at the time at which the wells were typically last read."""
        last: dict[Hashable, float] = {}
        for well in (w for w in data.observations if w.readout == readout):
            if well.time is not None:
                last[_series(well)] = max(well.time, last.get(_series(well), 0))
        time = median_high(last.values()) if last else max(read_times(data), default=None)
        return cls(cell_line, readout, time)

    @classmethod
    def of_sweeps(cls, data: ReportData, readout: str | None, factor: str) -> list[Self]:
        """Make each cell line's view of a factor's dose response.

        If the factor does nothing alone, as an inhibitor, the others are held at some dose.
        """
        campaign, views = data.campaign, [cls.of(data, line, readout) for line in cell_lines(data)]
        if len(campaign.factors) == 1:
            return views
        doses = campaign.factors[factor].range
        ends = [view.measurement(data, {factor: dose}) for dose in doses for view in views]
        medians = [data.fitted(model).predict(ends).median for model in campaign.models]
        low, high = np.hsplit(np.array(medians), 2)
        acts_alone = (abs(high - low) > 1e-9 * abs(low)).any(axis=0)
        return [
            view if alone else view._with_others_held(data, factor)
            for view, alone in zip(views, np.ravel(acts_alone), strict=True)
        ]

    def _with_others_held(self, data: ReportData, factor: str) -> Self:
        """They are held at the doses with which the wells have the most doses of this factor."""
        factors = data.campaign.factors
        tried: dict[tuple[float, ...], set[float]] = {}
        others = [name for name in factors if name != factor]
        for well in (well for well in data.observations if well.cell_line == self.cell_line):
            if any(doses := tuple(float(f"{well.doses[name]:.2g}") for name in others)):
                tried.setdefault(doses, set()).add(well.doses[factor])
        tops = tuple(factors[name].range[1] for name in others)
        best = max(tried, key=lambda doses: (len(tried[doses]), doses), default=tops)
        return replace(
            self, held={name: dose for name, dose in zip(others, best, strict=True) if dose}
        )

    def measurement(self, data: ReportData, doses: Mapping[str, float]) -> Measurement:
        """Describe a well of this view that has these doses, and no others but those held."""
        return Measurement(
            doses=dict.fromkeys(data.campaign.factors, 0.0) | dict(self.held) | dict(doses),
            cell_line=self.cell_line,
            readout=self.readout,
            time=self.time,
        )

    def holds(self, data: ReportData, *factors: str) -> NDArray[np.bool_]:
        """Tell which observations are in this view and differ only in the factors named."""
        time = self.time or 0
        nearest: dict[Hashable, float] = {}
        for well in data.observations:
            known = nearest.get(_series(well), _TIME_TOLERANCE * time)
            nearest[_series(well)] = min(known, abs((well.time or 0) - time))
        return np.array(
            [
                (well.cell_line, well.readout) == (self.cell_line, self.readout)
                and abs((well.time or 0) - time) <= nearest[_series(well)]
                and all(
                    name in factors
                    or isclose(dose, self.held.get(name, 0), rel_tol=_DOSE_TOLERANCE)
                    for name, dose in well.doses.items()
                )
                for well in data.observations
            ],
            dtype=bool,
        )

    def title(self, data: ReportData, *first: str) -> str:
        """Give a panel's title: the words in ``first``, the cell line, held doses and the time."""
        clock = data.campaign.time
        when = f"at {self.time:.4g} {clock.unit}" if clock and self.time is not None else None
        units = data.campaign.units
        held = (f"{name} {dose:g} {units[name] or ''}".strip() for name, dose in self.held.items())
        return style.plain(", ".join(filter(None, [*first, self.cell_line, *held, when])))


def _series(well: Measurement) -> Hashable:
    return well.plate, well.well, well.cell_line, well.readout, *well.doses.values()


def cell_lines(data: ReportData) -> list[str | None]:
    """List the campaign's cell lines, or None alone if it names none."""
    return [*data.campaign.cell_lines] or [None]


def readouts(data: ReportData) -> list[str | None]:
    """List the campaign's readouts, or None alone if it names none."""
    return [*data.campaign.readouts] or [None]


def read_times(data: ReportData) -> list[float]:
    """List the times that were read or are planned, in order. Without ``[time]`` there are none."""
    if data.campaign.time is None:
        return []
    seen = {well.time for well in data.observations if well.time is not None}
    return sorted(seen.union(data.campaign.time.reads)) or [1.0]


def reading_label(readout: str | None) -> str:
    """Give the label of an axis of readings."""
    return style.plain(f"{readout or 'Reading'} (reader's units)")


def scale_readings(axes: Axes, data: ReportData, which: str = "y") -> None:
    """Put a drawn panel's x or y axis of readings on the noise's scale, with few, short ticks."""
    if not data.campaign.noise.on_log_scale:
        return
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3) if high > 10 * low else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
    elif len(axes.figure.axes) > _MANY_PANELS:
        axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())


def draw_band(axes: Axes, x: Floats, band: Sequence[Floats], look: dict[str, Any]) -> None:
    """Draw a model's prediction from its low, median and high readings."""
    low, median, high = band
    axes.fill_between(x, low, high, color=look["color"], alpha=0.16, linewidth=0)
    axes.plot(x, median, **look)


def draw_wells(axes: Axes, data: ReportData, x: Floats, chosen: NDArray[np.bool_]) -> None:
    """Draw the chosen observations, corrected under the best model. ``x`` has all their places."""
    values = data.fitted(data.analysis.best_model).corrected
    censored = np.array([well.censored for well in data.observations], dtype=bool)
    if data.campaign.variation:
        # Effects that each well has of its own can draw it close to any model.
        raw = np.array([well.value for well in data.observations])
        draw_points(axes, x[chosen], raw[chosen], color=style.GREY, alpha=0.6, zorder=2.5)
    for marker, marked in (("o", chosen & ~censored), ("^", chosen & censored)):
        draw_points(axes, x[marked], values[marked], color=style.INK, marker=marker)


def draw_points(axes: Axes, x: Floats, y: Floats, **look: Any) -> None:
    """Draw points, which are smaller where there are many."""
    many = len(x) > _MOST_VECTOR_POINTS
    look = {"s": 3 if many else 14, "linewidths": 0, "zorder": 3} | look
    axes.scatter(x, y, rasterized=many, **look)
