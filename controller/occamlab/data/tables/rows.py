"""The rows under a table's header, with every problem noted at its line and column."""

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from occamlab.campaign.schema import Campaign
from occamlab.data.tables.header import Column, Header
from occamlab.data.tables.titles import UNIT
from occamlab.data.tables.value_columns import REPLICATE
from occamlab.errors import Problem
from occamlab_protocols.spreadsheets.cells import is_number, well_label
from occamlab_protocols.spreadsheets.times import is_time, unit_named

_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|mean|average|median|sem|std?\.? ?dev|sd):?")

_Parsed = TypeVar("_Parsed")


class TableRows:
    """The rows under a header. What is wrong gathers in ``problems``, and remarks in ``notes``.

    ``body`` lists the rows that hold a well. ``subtitles`` holds, by column, a second row of
    headers, which gives units or numbers the replicates. ``remarks`` lists the rows of free text.
    """

    def __init__(self, header: Header, campaign: Campaign) -> None:
        self.header, self.sheet = header, header.sheet
        self._problems: dict[Problem, tuple[int, bool]] = {}
        self.notes: list[str] = []
        rows = [
            row
            for row in range(header.row + 1, len(self.sheet.rows))
            if any(self.sheet.rows[row]) and self.sheet.rows[row] != header.titles
        ]
        self.subtitles: dict[int, str] = {}
        if rows and self._is_second_header(rows[0], campaign):
            cells = self.sheet.rows[rows.pop(0)]
            self.subtitles = {index: cell.strip("()[]") for index, cell in enumerate(cells)}
        self.remarks = self._remarks(rows, campaign)
        self.notes += [
            f"{self.sheet.place(r)} is taken as a remark, not a well" for r in self.remarks
        ]
        skipped = set(self.remarks)
        self.body = list(self._whole(row for row in rows if row not in skipped))

    @property
    def problems(self) -> list[Problem]:
        """Every problem so far, by row. Those with a row's plate or well come first in it."""
        return sorted(self._problems, key=self._problems.__getitem__)

    def text(self, row: int, name: str) -> str:
        """Return a row's cell in the named column, or empty text if there is no such column."""
        column = self.header.columns.get(name)
        return self.sheet.cell(row, column.index) if column else ""

    def parser(self, *columns: Column) -> Callable[[str], float | None]:
        """Return the parser of the numbers in some columns. It gives None for text."""
        cells = [self.sheet.cell(row, column.index) for column in columns for row in self.body]
        return self.sheet.numbers.among(cells)

    def report(self, row: int, column: Column | None, message: str) -> None:
        """Note a problem in a cell, once however many values depend on it."""
        place = self.sheet.place(row) + (f", column {column.title}" if column else "")
        locates = column in map(self.header.columns.get, ("plate", "well"))
        self._problems.setdefault(Problem(place, message), (row, not locates))

    def read(self, row: int, name: str, parse: Callable[[str], _Parsed]) -> _Parsed | None:
        """Parse a row's cell in the named column. If that fails, note why and return None."""
        try:
            return parse(self.text(row, name))
        except ValueError as error:
            self.report(row, self.header.columns.get(name), str(error))
            return None

    def _is_second_header(self, row: int, campaign: Campaign) -> bool:
        cells = self.sheet.rows[row]
        if any(is_number(cell) or is_time(cell) for cell in cells):
            return False
        units = [self.text(row, name).strip("()[]") for name in (*campaign.factors, "dose")]
        if not all(re.fullmatch(f"(?i){UNIT}|", unit) for unit in units):
            return False
        timed = unit_named(self.text(row, "time").strip("()[]"))
        return any(units) or bool(timed) or all(map(REPLICATE.fullmatch, filter(None, cells)))

    def _remarks(self, rows: list[int], campaign: Campaign) -> list[int]:
        """Comments and rows of totals anywhere, and footnotes at the end."""
        lines = self.sheet.rows
        remarks = {
            r for r in rows if lines[r][0].startswith("#") and not any(map(is_number, lines[r][1:]))
        }
        remarks |= {row for row in rows if self._is_summary(row, campaign)}
        for row in reversed(rows):
            filled = [cell for cell in lines[row] if cell]
            if len(filled) > 1 or is_number(filled[0]) or well_label(filled[0]):
                break
            remarks.add(row)
        return sorted(remarks)

    def _is_summary(self, row: int, campaign: Campaign) -> bool:
        first = next(filter(None, self.sheet.rows[row]))
        if not _SUMMARY.fullmatch(first) or well_label(self.text(row, "well")):
            return False
        names = (*campaign.factors, *campaign.cell_lines, *campaign.readouts)
        return first.rstrip(":").lower() not in map(str.lower, names)

    def _whole(self, rows: Iterator[int]) -> Iterator[int]:
        """The rows that are neither cut short nor too wide; the others are noted as problems."""
        titles, separator = self.header.titles, self.sheet.separator
        titled = max(index for index, title in enumerate(titles) if title) + 1
        width = max(titled, max(self.header.used, default=0) + 1)
        # A column without a header, such as an average, has cells in a row of full length.
        beyond = len(titles) if width > titled else width
        for row in rows:
            cells = self.sheet.rows[row]
            if self.sheet.stops_within(row, titled):
                message = "the file is cut short here; save it again"
            elif (separator == "," and any(map(is_number, cells[max(width, beyond) :]))) or (
                separator == " " and len(cells) != width
            ):
                message = (
                    f"has {len(cells)} cells under {width} headers; if a decimal comma or a name "
                    "holds the separator, save the table with semicolons or tabs"
                )
            else:
                yield row
                continue
            self.report(row, None, message)
