"""What a plate of serial dilutions holds, and where.

Each series fills one column of the dilution plate. A multichannel pipette then copies that column
onto several columns of cells.
"""

from occamlab_protocols.conditions import Condition
from occamlab_protocols.values import Value


class Series(Value):
    """A serial dilution of ``factors``, with ``carry_ul`` passed from each well to the next.

    It has this many ``doses``, and its other wells are blanks. Its first well gets the stocks or,
    with ``branch``, a carry from that step of the plate's first series. ``path`` gives the rows of
    the dilution plate, counted from zero, from the strongest well to the blanks.
    """

    factors: tuple[str, ...]
    carry_ul: float
    doses: int
    branch: int | None = None
    path: tuple[int, ...] = ()


class DosedColumn(Value):
    """The assay wells that one stroke doses from a series, from the rear channel to the front."""

    cell_line: str | None
    series: int
    wells: tuple[str, ...] = ()


class SeriesPlate(Value):
    """A plate's series and columns. Every dilution well holds ``volume_ul`` before its carry.

    ``tops`` gives the dose that cells get of each factor from a well that is made from its stock.
    """

    volume_ul: float
    tops: dict[str, float]
    series: tuple[Series, ...]
    columns: tuple[DosedColumn, ...] = ()

    def shares(self, series: Series) -> list[float]:
        """Give the strength of each dose of a series, as a share of the tops."""
        step = series.carry_ul / (self.volume_ul + series.carry_ul)
        trunk = self.series[0].carry_ul / (self.volume_ul + self.series[0].carry_ul)
        first = 1.0 if series.branch is None else trunk**series.branch * step
        return [first * step**number for number in range(series.doses)]

    def doses(self, series: Series) -> list[dict[str, float]]:
        """Give the doses from each well of a series, from the rear row to the front."""
        shares = dict(zip(series.path, self.shares(series), strict=False))
        return [
            {
                name: top * shares.get(row, 0.0) * (name in series.factors)
                for name, top in self.tops.items()
            }
            for row in sorted(series.path)
        ]

    def conditions(self) -> dict[str, Condition]:
        """Give each assay well's condition, with doses to three figures."""
        by_series = [
            [{name: float(f"{dose:.3g}") for name, dose in well.items()} for well in self.doses(s)]
            for s in self.series
        ]
        return {
            well: Condition(doses=doses, cell_line=column.cell_line)
            for column in self.columns
            for well, doses in zip(column.wells, by_series[column.series], strict=True)
        }

    def portions(self, series: Series) -> int:
        """Count how many times a series' first well is filled.

        It is filled twice where the carry would take more than a third of it.
        """
        return 2 if series.branch is None and series.carry_ul > self.volume_ul / 3 else 1

    def yield_ul(self, index: int) -> float:
        """Give the least volume that a well of this series holds once all the carries are made."""
        series = self.series[index]
        branches = [s for s in self.series if s.branch is not None and index == 0]
        drawn_ul = [sum(s.carry_ul for s in branches if s.branch == b.branch) for b in branches]
        first_ul = self.portions(series) * self.volume_ul - series.carry_ul * (
            series.branch is None
        )
        return min(first_ul, self.volume_ul - max(drawn_ul, default=0))
