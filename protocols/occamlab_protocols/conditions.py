"""What a well is meant to hold."""

from occamlab_protocols.values import Value


class Condition(Value):
    """A dose of every factor, in the campaign's unit for it, on one cell line."""

    doses: dict[str, float]
    cell_line: str | None = None
