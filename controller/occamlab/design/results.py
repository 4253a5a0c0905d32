"""What a design policy returns. Imports no numerical library and stores as JSON."""

from pydantic import Field

from occamlab_protocols.conditions import Condition
from occamlab_protocols.series_plates.recipe import SeriesPlate
from occamlab_protocols.values import Value


class Design(Value):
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
