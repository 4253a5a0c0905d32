"""Readers of the files that plate readers export and people save."""

from occamlab_drivers.exports.errors import ExportError

__all__ = ["ExportError"]
