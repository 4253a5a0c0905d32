"""Readers of the files that plate readers export and people save."""

from occamlab_drivers.exports.blocks import Block, Export
from occamlab_drivers.exports.reading import read_export
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.well_values import WellValue, time_courses, well_signals

# The name under which released drivers know a well's value.
Signal = WellValue

__all__ = [
    "Block",
    "Export",
    "ExportError",
    "Signal",
    "WellValue",
    "read_export",
    "time_courses",
    "well_signals",
]
