"""One well's result, as inference takes it."""

from pydantic import Field

from occamlab_protocols.conditions import Condition


class Observation(Condition):
    """A condition and the value measured for it.

    With ``censored``, the well was saturated: the true value is ``value`` or more. ``routes``
    gives, by factor, the intermediate dilutions that the dose passed through, in order; wells of
    one plate that share one share its pipetting error.
    """

    value: float
    censored: bool = False
    plate: str = ""
    well: str | None = None
    round: int | None = None
    routes: dict[str, tuple[str, ...]] = Field(default_factory=dict)
