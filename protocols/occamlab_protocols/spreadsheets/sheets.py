"""From a file's bytes to sheets of cells, whether it is delimited text or a workbook."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import pairwise

from occamlab_protocols.spreadsheets import limits
from occamlab_protocols.spreadsheets.cells import DecimalMark, Numbers, Stored, is_number
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name
from occamlab_protocols.spreadsheets.text import decode
from occamlab_protocols.spreadsheets.workbooks import is_workbook, read_workbook

_SEPARATORS = ("\t", ";", ",", "|")
_GROUPED = re.compile(r"(?<=[\t;])-?\d{1,3}(,\d{3})+(?=[\t;\n])")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e]")
_PLAIN_SPACES = str.maketrans("\u00a0\u2009\u202f", "   ", "\u200b\u200e\u200f\u2060")
_NEEDS_CLEANING = re.compile(
    f"{_CONTROL.pattern}|[\u00a0\u2009\u202f\u200b-\u200f\u2060]|=\"|'[=+\\-@']"
)
_FORMULA_START = re.compile(r"'*[=+\-@]")


@dataclass(frozen=True)
class Sheet:
    """The trimmed cells of a text file or of one sheet of a workbook.

    ``name`` is empty for text, and ``separator`` for a workbook. ``lines`` gives each row's line in
    the file, and ``unended`` says that no line break ends it. ``time_unit`` is the unit that the
    user gives to times that have none.
    """

    name: str
    rows: list[list[str]]
    lines: list[int]
    numbers: Numbers
    separator: str = ""
    unended: bool = False
    time_unit: str | None = None

    def cell(self, row: int, column: int) -> str:
        """Return a cell, or empty text for a position outside the sheet."""
        inside = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if inside else ""

    def place(self, row: int) -> str:
        """Say where a row stands in the file, for messages."""
        line = self.lines[row]
        return f"sheet {self.name}, row {line}" if self.name else f"line {line}"

    def ends_at(self, row: int) -> bool:
        """Tell whether this is text with nothing below the row."""
        below = range(row + 1, len(self.rows))
        return bool(self.separator) and not any(any(self.rows[later]) for later in below)

    def stops_within(self, row: int, width: int) -> bool:
        """Tell whether the file breaks off in this row, before ``width`` cells."""
        return self.unended and row == len(self.rows) - 1 and len(self.rows[row]) < width


def read_sheets(data: bytes, *, decimal: DecimalMark | None = None) -> list[Sheet]:
    """Return the sheets that hold anything. The content tells the format, not the file's name."""
    limits.check_size(len(data), limits.MAX_BYTES, "bytes")
    if is_workbook(data):
        sheets = []
        for name, cells in read_workbook(data).items():
            rows = [[trim(cell) for cell in row] for row in cells]
            lines = list(range(1, len(rows) + 1))
            sheets.append(Sheet(name, rows, lines, Numbers(rows, "", decimal)))
    else:
        sheets = [_text_sheet(decode(data), decimal)]
    if sheets := [sheet for sheet in sheets if any(map(any, sheet.rows))]:
        return sheets
    raise ExportError("the file is empty; save or export it again")


def chosen_sheets(data: bytes, decimal: DecimalMark | None, name: str | None) -> list[Sheet]:
    """Return every sheet, or only the one named. Text has one sheet, whatever name is asked for."""
    sheets = read_sheets(data, decimal=decimal)
    if name is None or not sheets[0].name:
        return sheets
    name = match_name(name, (sheet.name for sheet in sheets), "sheet")
    return [sheet for sheet in sheets if sheet.name == name]


def as_text(cell: str) -> str:
    """Quote text so that no spreadsheet runs it as a formula; ``read_sheets`` undoes this."""
    return f"'{cell}" if _FORMULA_START.match(cell.strip()) else cell


def csv_cell(value: str | float) -> str:
    """Format a number at full precision, or text so that it stays text."""
    return as_text(value) if isinstance(value, str) else repr(float(value)).removesuffix(".0")


def trim(cell: str) -> str:
    """Remove the spaces, invisible characters and spreadsheet quoting around a cell."""
    if not cell or isinstance(cell, Stored):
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
    declared = re.match(r'"?sep=(.)"?\n', text)
    separator = declared[1] if declared else _find_separator(text)
    cells = len(text.split(None, limits.MAX_CELLS)) if separator == " " else text.count(separator)
    limits.check_extent(text.count("\n"), cells)
    rows, lines = _split(text, separator)
    if separator == " " and (aligned := _aligned_rows(text)):
        rows, separator = aligned, "\t"
    return Sheet("", rows, lines, Numbers(rows, separator, decimal), separator, text[-1:] != "\n")


def _find_separator(text: str) -> str:
    """The separator that sets the most numbers free; a wrong one leaves them stuck together."""
    # The commas of 1,234,567 would otherwise outvote the tab or the semicolon before it.
    sample = _GROUPED.sub("1", text[:50_000])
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
    clean = trim if _NEEDS_CLEANING.search(text) else str.strip
    for row in rows:
        row[:] = map(clean, row)
    return rows, lines


def _aligned_rows(text: str) -> list[list[str]] | None:
    """The cells of a table whose columns are lined up with spaces, and hold spaces too."""
    lines = text.removesuffix("\n").split("\n")
    header, *body = [line for line in lines if line.strip()] or [""]
    starts = [
        word.start()
        for word in re.finditer(r"(?<= )\S", header[:2000])
        if all(line[word.start() - 1 : word.start()] in " " for line in body)
        if 2 * sum(line[word.start() : word.start() + 1] not in " " for line in body) > len(body)
    ]
    if not starts or len(body) < 2 or "  " not in text or '"' in text:
        return None
    spans = list(pairwise([0, *starts, max(map(len, lines))]))
    rows = [[trim(line[start:stop]) for start, stop in spans] for line in lines]
    words = [cell.split() for row in rows for cell in row if " " in cell]
    # Two numbers in one cell show that the columns are not lined up after all.
    return rows if words and all(sum(map(is_number, each)) < 2 for each in words) else None
