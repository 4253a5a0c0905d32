"""The error for a file that cannot be read as asked."""


class ExportError(ValueError):
    """A file cannot be read as asked. The message gives the cause and the mend."""
