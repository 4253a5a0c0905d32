"""One measurement of one well, as inference takes it."""

from pydantic import Field

from occamlab_protocols.conditions import Condition


class Measurement(Condition):
    """What a well holds, where it is, and when and in which readout it is read.

    ``time`` is in the unit of the campaign's ``[time]``. ``groups`` holds the further columns that
    effects can group wells by, such as ``day`` and ``lot``. ``routes`` gives, by factor, the
    intermediate dilutions that the dose passed through, in order; wells of one plate that share one
    share its pipetting error.
    """

    plate: str = ""
    well: str | None = None
    round: int | None = None
    routes: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    time: float | None = Field(default=None, exclude_if=lambda value: value is None)
    readout: str | None = Field(default=None, exclude_if=lambda value: value is None)
    groups: dict[str, str] = Field(default_factory=dict, exclude_if=lambda value: not value)


class Observation(Measurement):
    """A measurement and its value.

    With ``censored``, the well was saturated, and the true value is ``value`` or more.
    """

    value: float
    censored: bool = False
