"""Limits on size. They leave room for 384 wells, 300 reads and 3 channels in any layout."""

from occamlab_protocols.spreadsheets.errors import ExportError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 4_000_000
MAX_ROWS = 500_000
MAX_READINGS = 1_000_000
MAX_BLOCKS = 10_000
# No reader has more filters than this, so more wavelengths than this are a spectrum.
MAX_CHANNELS = 12
# A list describes each reading in up to this many cells. Further cells of a row are readings.
_DESCRIBING_CELLS = 10


def check_size(found: int, limit: int, what: str) -> None:
    """Refuse a file that has more of something than the limit allows."""
    if found > limit:
        raise ExportError(
            f"the file is too large: the limit is {limit:,} {what}; "
            "split it, or save only the data that are needed"
        )


def check_extent(rows: int, cells: int) -> None:
    """Refuse a file from its counts of rows and cells, before any time is spent on parsing it."""
    check_size(cells, MAX_CELLS, "cells")
    check_size(cells - _DESCRIBING_CELLS * rows, MAX_READINGS, "readings")
