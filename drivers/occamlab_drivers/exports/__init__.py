"""Readers of the files that plate readers export and people save."""

from occamlab_drivers.exports.blocks import Block, Export
from occamlab_drivers.exports.errors import ExportError
from occamlab_drivers.exports.reading import read_export
from occamlab_drivers.exports.signals import Signal, well_signals

__all__ = ["Block", "Export", "ExportError", "Signal", "read_export", "well_signals"]
