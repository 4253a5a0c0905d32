"""Limits on size, far above any real export or table."""

from occamlab_drivers.exports.errors import ExportError

MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 60_000_000
MAX_CELLS = 1_000_000
MAX_ROWS = 200_000
MAX_BLOCKS = 2_000


def check_size(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise ExportError(
            f"the file is too large: the limit is {limit:,} {what}; "
            "split it, or save only the data that are needed"
        )
