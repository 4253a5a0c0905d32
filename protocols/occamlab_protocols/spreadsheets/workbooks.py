"""The cells of Excel workbooks, old and new."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator

from occamlab_protocols.spreadsheets import limits
from occamlab_protocols.spreadsheets.cells import Calculated, Stored
from occamlab_protocols.spreadsheets.errors import ExportError

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_BARE_BIFF = (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08")
_EXCEL_ROWS = 2**20

_Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]


def is_workbook(data: bytes) -> bool:
    """Tell whether a file's bytes start as an Excel workbook does."""
    return data.startswith((_ZIP, _COMPOUND_FILE, *_BARE_BIFF))


def read_workbook(data: bytes) -> dict[str, list[list[str]]]:
    """Return each sheet's rows. A formula gives the value that Excel last calculated for it."""
    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with warnings.catch_warnings():
            # Instruments write workbooks without default styles, which has no bearing on values.
            warnings.filterwarnings("ignore", module="openpyxl")
            for name, source in _xlsx(data) if data.startswith(_ZIP) else _xls(data):
                rows = sheets[name] = []
                for number, values in enumerate(source, 1):
                    row = ["" if value is None else cell_text(value) for value in values]
                    cells += len(row)
                    limits.check_size(cells, limits.MAX_CELLS, "cells")
                    # Formatting alone can reach Excel's last row, so empty rows count only there.
                    limit = limits.MAX_ROWS if any(row) else _EXCEL_ROWS
                    limits.check_size(number, limit, "rows")
                    if any(row):
                        rows += [*([] for _ in range(number - 1 - len(rows))), row]
    except ExportError:
        raise
    except Exception as error:  # Damage surfaces from the libraries as almost any exception.
        raise ExportError(
            "the workbook is damaged, cut short or protected by a password; "
            "open it in Excel and save it again as .xlsx or CSV"
        ) from error
    return sheets


def cell_text(value: object) -> str:
    """Spell a cell's value as text, in which a number stays marked as one."""
    if type(value) in (int, float) and isinstance(value, int | float) and math.isfinite(value):
        return Stored(repr(value).removesuffix(".0"))
    return value if isinstance(value, Calculated) else str(value)


def _xlsx(data: bytes) -> _Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than the size that an entry declares.
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_size(unpacked, limits.MAX_UNPACKED_BYTES, "bytes once unpacked")
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        if not any("workbook" in name.lower() for name in parts):
            raise ExportError(
                "the file is an archive but no .xlsx workbook; save it as .xlsx or CSV"
            )
        # Counting tags takes a moment, where parsing them would take a minute.
        rows = cells = formulas = 0
        for content in map(archive.read, parts):
            rows += len(re.findall(rb"<(?:\w+:)?row[ >]", content))
            cells += len(re.findall(rb"<(?:\w+:)?c[ >/]", content))
            formulas += bool(re.search(rb"<(?:\w+:)?f[ >]", content))
        limits.check_extent(rows, cells)

    def sheets(*, values: bool) -> _Sheets:
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=values, keep_links=False
        )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Instruments often declare a wrong extent.
            yield sheet.title, sheet.iter_rows(values_only=True)
        book.close()

    if not formulas:
        yield from sheets(values=True)
        return
    for (name, shown), (_, typed) in zip(sheets(values=True), sheets(values=False), strict=True):
        yield name, (map(_marked, *pair) for pair in zip(shown, typed, strict=True))


def _marked(value: object, typed: object) -> object:
    """A cell's value, marked if it is a number that a formula derives from other cells."""
    formula = getattr(typed, "text", typed)  # An array formula is an object.
    derived = isinstance(formula, str) and re.match(r"=.*[A-Z]\$?\d", formula)
    return Calculated(text) if derived and isinstance(text := cell_text(value), Stored) else value


def _xls(data: bytes) -> _Sheets:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())
