"""What a reader reports for a well."""

from pydantic import Field

from occamlab_protocols.values import Value


class Reading(Value):
    """One well in one channel, as the instrument gave it.

    ``value`` is None where the instrument gave a marker such as ``OVRFLW`` in place of a number;
    ``marker`` then holds that text, and ``saturated`` tells whether it means "above my range".
    ``time_s`` is the instrument's own time of a kinetic read, and ``repeat`` the read's number.
    """

    well: str
    channel: str
    value: float | None
    marker: str | None = None
    saturated: bool = False
    time_s: float | None = Field(default=None, exclude_if=lambda value: value is None)
    repeat: int | None = Field(default=None, exclude_if=lambda value: value is None)
