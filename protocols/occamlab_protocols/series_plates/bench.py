"""What a person has for making a plate of serial dilutions, and where its columns can go."""

from functools import cached_property

from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock
from occamlab_protocols.placement import PlateSettings, usable_wells
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.values import Value

Slots = dict[str | None, list[tuple[str, ...]]]


class SeriesBench(Value):
    """The stocks, pipettes and assay plate, and how much work one plate may take.

    ``most_actions`` and ``most_settings`` are None where the lab leaves them to their defaults.
    """

    stocks: dict[str, Stock]
    settings: DilutionSettings
    plate: PlateSettings
    reference: Condition
    most_actions: int | None = None
    most_settings: int | None = None

    @cached_property
    def rows(self) -> list[int]:
        """The channels that reach a usable well in every column, which are the series' rows."""
        shape = FORMATS[self.plate.size]
        usable = set(shape.wells(edges=self.plate.use_edges))
        groups = [group for group in shape.channel_groups() if usable.intersection(group)]
        return [row for row in range(8) if all(group[row] in usable for group in groups)]

    @cached_property
    def slots(self) -> Slots:
        """The whole columns of each mapped cell line; without a map, all of them under None."""
        groups = FORMATS[self.plate.size].channel_groups()
        columns = [tuple(group[row] for row in self.rows) for group in groups]
        return {
            line: [column for column in columns if set(column) <= set(wells)]
            for line, wells in usable_wells(self.plate).items()
        }

    def columns_for(self, wells: int) -> int:
        """Count the whole columns that so many wells fill."""
        return min(wells // len(self.rows), sum(map(len, self.slots.values())))

    def limits(self, columns: int) -> tuple[int, int]:
        """Give the most actions and volume settings for a plate of so many columns.

        The defaults allow one action for each column, one series more than there are factors, and
        a volume for each factor's stock and for its vehicle. That is 40 and 5 for one factor in 96
        wells. A single channel takes an action for each well, and more for each series.
        """
        factors = len(self.stocks)
        by_column, by_series = (1, 14) if self.settings.multichannel else (len(self.rows), 25)
        return (
            self.most_actions or by_column * max(columns, 12) + by_series * (factors + 1),
            self.most_settings or 3 + 2 * factors,
        )
