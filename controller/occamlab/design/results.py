"""What a design policy returns. Imports no numerical library and stores as JSON."""

from typing import TYPE_CHECKING, Self

from pydantic import Field

from occamlab.display import Attached, Displayed, Table, data_frame
from occamlab_protocols.conditions import Condition
from occamlab_protocols.series_plates.recipe import SeriesPlate

if TYPE_CHECKING:
    from pandas import DataFrame


class Design(Displayed):
    """The conditions for one plate, before replicates and controls are added.

    ``expected_gain`` is the information, in nats, that the whole plate is expected to give on what
    ``utility`` names. ``model_gain`` is the information on which model is right.
    ``series`` gives the serial dilutions that make the conditions, on a plate for a person.
    ``times`` are when the whole plate is read, in the unit of the campaign's ``[time]``.
    ``checkpoints`` holds each model's checkpoint that the design has added to, for the next round.
    """

    conditions: tuple[Condition, ...]
    policy: str
    utility: str
    seed: int
    expected_gain: float
    expected_gain_se: float
    model_gain: float
    model_gain_se: float
    series: SeriesPlate | None = Field(default=None, exclude_if=lambda value: value is None)
    times: tuple[float, ...] = Field(default=(), exclude_if=lambda value: not value)
    checkpoints: dict[str, bytes] = Field(default_factory=dict, exclude=True, repr=False)
    _to_fill_in: Attached[Table] = Attached()

    def to_frame(self) -> "DataFrame":
        """Give the readings to take as a pandas DataFrame, with ``value`` left to fill in.

        ``analyze`` takes the frame once it is filled. This needs the ``pandas`` extra.
        """
        return data_frame(self._table())

    def _with_table(self, table: Table) -> Self:
        design = self.model_copy()
        design._to_fill_in = Attached(table)
        return design

    def _headline(self) -> str:
        return (
            f"{len(self.conditions)} conditions. Expected information ({self.utility}): "
            f"{self.expected_gain:.3f} ± {self.expected_gain_se:.3f} nats."
        )

    def _table(self) -> Table:
        """The table that ``propose`` made, or only the conditions for a design that was stored."""
        factors = list(dict.fromkeys(name for well in self.conditions for name in well.doses))
        rows = ((well.cell_line, *map(well.doses.get, factors), None) for well in self.conditions)
        return self._to_fill_in.value or [("cell_line", *factors, "value"), *rows]
