"""From a file's bytes to sheets of cells, whether it is delimited text or a workbook."""

import csv
import io
import re
from dataclasses import dataclass

from occamlab_drivers.exports import limits
from occamlab_drivers.exports.cells import DecimalMark, Numbers, Stored, is_number
from occamlab_drivers.exports.errors import ExportError
from occamlab_drivers.exports.names import match_name
from occamlab_drivers.exports.text import decode
from occamlab_drivers.exports.workbooks import is_workbook, read_workbook

_SEPARATORS = ("\t", ";", ",", "|")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e]")
_PLAIN_SPACES = str.maketrans("\u00a0\u2009\u202f", "   ", "\u200b\u200e\u200f\u2060")
_FORMULA_START = re.compile(r"'*[=+\-@]")


@dataclass(frozen=True)
class Sheet:
    """Trimmed cells. ``name`` is empty for text, and ``separator`` for a workbook.

    ``lines`` gives each row's line in the file; ``unended`` says that no line break ends it.
    """

    name: str
    rows: list[list[str]]
    lines: list[int]
    numbers: Numbers
    separator: str = ""
    unended: bool = False

    def cell(self, row: int, column: int) -> str:
        inside = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if inside else ""

    def place(self, row: int) -> str:
        line = self.lines[row]
        return f"sheet {self.name}, row {line}" if self.name else f"line {line}"

    def ends_at(self, row: int) -> bool:
        """Whether this is text with nothing below the row."""
        below = range(row + 1, len(self.rows))
        return bool(self.separator) and not any(any(self.rows[later]) for later in below)

    def stops_within(self, row: int, width: int) -> bool:
        """Whether the file breaks off in this row, before ``width`` cells."""
        return self.unended and row == len(self.rows) - 1 and len(self.rows[row]) < width


def read_sheets(data: bytes, *, decimal: DecimalMark | None = None) -> list[Sheet]:
    """The sheets that hold anything. The content tells the format; a name could mislead."""
    limits.check_size(len(data), limits.MAX_BYTES, "bytes")
    if is_workbook(data):
        sheets = []
        for name, cells in read_workbook(data).items():
            rows = [[_trim(cell) for cell in row] for row in cells]
            lines = list(range(1, len(rows) + 1))
            sheets.append(Sheet(name, rows, lines, Numbers(rows, "", decimal)))
    else:
        sheets = [_text_sheet(decode(data), decimal)]
    if sheets := [sheet for sheet in sheets if any(map(any, sheet.rows))]:
        return sheets
    raise ExportError("the file is empty; save or export it again")


def chosen_sheets(data: bytes, decimal: DecimalMark | None, name: str | None) -> list[Sheet]:
    """Every sheet, or only the one named. Text has one sheet, whatever name is asked for."""
    sheets = read_sheets(data, decimal=decimal)
    if name is None or not sheets[0].name:
        return sheets
    name = match_name(name, (sheet.name for sheet in sheets), "sheet")
    return [sheet for sheet in sheets if sheet.name == name]


def as_text(cell: str) -> str:
    """Text that no spreadsheet will run as a formula; ``read_sheets`` gives it back as it was."""
    return f"'{cell}" if _FORMULA_START.match(cell.strip()) else cell


def csv_cell(value: str | float) -> str:
    """A number at full precision, or text that stays text."""
    return as_text(value) if isinstance(value, str) else repr(float(value)).removesuffix(".0")


def _trim(cell: str) -> str:
    if isinstance(cell, Stored):
        return cell
    # Control characters could drive a terminal, and dropping one could join two numbers.
    cell = _CONTROL.sub("\ufffd", cell.translate(_PLAIN_SPACES).strip("\x00").strip())
    if cell.startswith('="') and cell.endswith('"'):  # Keeps a barcode's leading zeros in Excel.
        return cell[2:-1].strip()
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def _text_sheet(text: str, decimal: DecimalMark | None) -> Sheet:
    if re.match(r"\s*(<\?xml|<html|<!doctype|<table|%PDF)", text, re.IGNORECASE):
        raise ExportError("XML, HTML and PDF are not read; export the data as text, CSV or .xlsx")
    limits.check_size(text.count("\n"), limits.MAX_ROWS, "rows")
    limits.check_size(max(map(text.count, _SEPARATORS)), limits.MAX_CELLS, "cells")
    declared = re.match(r'"?sep=(.)"?\n', text)
    separator = declared[1] if declared else _find_separator(text)
    if separator == " ":
        limits.check_size(len(text.split(None, limits.MAX_CELLS)), limits.MAX_CELLS, "cells")
    rows, lines = _split(text, separator)
    return Sheet("", rows, lines, Numbers(rows, separator, decimal), separator, text[-1:] != "\n")


def _find_separator(text: str) -> str:
    """The separator that sets the most numbers free; a wrong one leaves them stuck together."""
    sample = text[:200_000]
    scores = {
        separator: (
            sum(is_number(cell) for row in _split(sample, separator)[0] if row[1:] for cell in row),
            sum(separator in line for line in sample.split("\n")),
        )
        for separator in (*_SEPARATORS, " ")
        if separator in sample
    }
    spaced, _ = scores.pop(" ", (0, 0))
    best = max(scores, key=scores.__getitem__, default=",")
    # Spaces lose empty cells, so they count only where nothing else comes close.
    freed, _ = scores.get(best, (0, 0))
    return " " if spaced > 2 * freed and not (freed and best == "\t") else best


def _split(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    rows, lines = [], []
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    try:
        reader = csv.reader(
            io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True
        )
        start = 1
        for row in reader:
            rows.append(row)
            lines.append(start)
            start = reader.line_num + 1
    except csv.Error:
        # A stray quote in a note must not swallow the lines below it.
        try:
            rows = [
                next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                for line in text.removesuffix("\n").split("\n")
            ]
        except csv.Error:
            raise ExportError(
                f"a cell holds more than {csv.field_size_limit():,} characters; this is not a table"
            ) from None
        lines = list(range(1, len(rows) + 1))
    return [[_trim(cell) for cell in row] for row in rows], lines
