"""The rows of a table, cell by cell, with every problem noted at its line and column."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import suggest
from occamlab.campaign.units import UnitError, convert
from occamlab.data.tables.header import UNIT, Header, plain, route_column
from occamlab.errors import Problem
from occamlab_drivers.exports.cells import is_missing, is_number, well_label, whole_number
from occamlab_protocols.plates import well_name, well_position

NO_PLATE = "(none)"
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "x"), True),
    **dict.fromkeys(("false", "no", "n", "0", ""), False),
}
_DOSE_WITH_UNIT = re.compile(rf"(.{{0,40}}?\d) ?({UNIT})", re.IGNORECASE)

_Parsed = TypeVar("_Parsed")


class Rows:
    """The rows under a header. What is wrong gathers in ``problems``, and remarks in ``notes``."""

    def __init__(self, header: Header, campaign: Campaign) -> None:
        self.problems: list[Problem] = []
        self.notes: list[str] = []
        self.sheet = header.sheet
        self._header, self._campaign = header, campaign
        self._titles = self.sheet.rows[header.row]
        self._body = [
            row
            for row in range(header.row + 1, len(self.sheet.rows))
            if any(self.sheet.rows[row]) and self.sheet.rows[row] != self._titles
        ]
        self._units = self._column_units()
        self._parsers = {
            name: self.sheet.numbers.among([self.text(row, name) for row in self._body])
            for name in (*campaign.factors, "value")
        }
        self._plates_are_named = any(self.text(row, "plate") for row in self._body)
        self._wells: dict[tuple[str, str], int] = {}
        if not campaign.cell_lines:
            self._refuse_pooled_lines()

    def __iter__(self) -> Iterator[int]:
        """The rows that hold a well, without comments, footnotes and rows of the wrong width."""
        width = max(index for index, title in enumerate(self._titles) if title) + 1
        remarks = {row for row in self._body if self._is_comment(row)}
        for row in reversed(self._body):
            filled = [cell for cell in self.sheet.rows[row] if cell]
            if len(filled) > 1 or is_number(filled[0]) or well_label(filled[0]):
                break
            remarks.add(row)
        for row in self._body:
            cells = self.sheet.rows[row]
            if row in remarks:
                self.notes.append(f"{self.sheet.place(row)} is taken as a remark, not a well")
            elif self.sheet.stops_within(row, width):
                self.problems.append(
                    Problem(self.sheet.place(row), "the file is cut short here; save it again")
                )
            elif (self.sheet.separator == "," and any(map(is_number, cells[width:]))) or (
                self.sheet.separator == " " and len(cells) != width
            ):
                message = (
                    f"has {len(cells)} cells under {width} headers; if a decimal comma or a name "
                    "holds the separator, save the table with semicolons or tabs"
                )
                self.problems.append(Problem(self.sheet.place(row), message))
            else:
                yield row

    def text(self, row: int, name: str) -> str:
        column = self._header.columns.get(name)
        return self.sheet.cell(row, column.index) if column else ""

    def place(self, row: int, name: str) -> str:
        return f"{self.sheet.place(row)}, column {self._header.columns[name].title}"

    def read(self, row: int, name: str, parse: Callable[[str], _Parsed]) -> _Parsed | None:
        try:
            return parse(self.text(row, name))
        except ValueError as error:
            self.problems.append(Problem(self.place(row, name), str(error)))
            return None

    def number(self, name: str, cell: str) -> float:
        if (value := self._parsers[name](cell)) is not None:
            return value
        if name != "value":
            raise ValueError(f"{cell[:60]!r} is not a number; give the dose, or 0 for none")
        if cell.startswith(("<", "≤")) and is_number(cell.lstrip("<≤= ")):
            mend = "only upper limits are understood, so give the number that was measured"
        else:
            mend = "give the reading, leave the cell empty if there is none, or OVRFLW if saturated"
        raise ValueError(f"{cell[:60]!r} is not a finite number; {mend}")

    def flag(self, row: int, name: str) -> bool:
        return bool(self.read(row, name, _flag))

    def well_fields(self, row: int) -> dict[str, Any]:
        """Everything of an observation but its value; sound only while there are no problems."""
        factors = self._campaign.factors
        routes = {
            factor: tuple(step.strip() for step in route.split(">"))
            for factor in factors
            if route_column(factor) not in factors
            if (route := self.text(row, route_column(factor)))
        }
        plate = self.read(row, "plate", self._plate) or ""
        well = self.read(row, "well", _well)
        if well and (first := self._wells.setdefault((plate, well), row)) != row:
            message = (
                f"well {well} is also on {self.sheet.place(first)}; a well is listed once a plate, "
                "so mend its name or give each plate its own name in a `plate` column"
            )
            self.problems.append(Problem(self.place(row, "well"), message))
        return {
            "doses": {name: self.read(row, name, partial(self._dose, name)) for name in factors},
            "cell_line": self.read(row, "cell_line", self._cell_line),
            "plate": plate,
            "well": well,
            "round": self.read(row, "round", _round),
            "routes": routes,
        }

    def _is_comment(self, row: int) -> bool:
        first, *others = self.sheet.rows[row]
        return first.startswith("#") and not any(map(is_number, others))

    def _column_units(self) -> dict[str, str | None]:
        """The unit of each dose column, from its title or from a row of units below the titles."""
        units = {name: self._header.columns[name].unit for name in self._campaign.factors}
        if self._body and not any(map(is_number, self.sheet.rows[self._body[0]])):
            below = {name: self.text(self._body[0], name).strip("()[]") for name in units}
            if all(re.fullmatch(f"(?i){UNIT}|", u) for u in below.values()) and any(below.values()):
                units = {name: units[name] or below[name] or None for name in units}
                del self._body[0]
        for name, unit in units.items():
            wanted = self._campaign.factors[name].unit
            try:
                if unit and not wanted:
                    self.notes.append(
                        f"{name} is in {unit} here and has no unit in the campaign; "
                        "its doses are taken as they stand"
                    )
                elif self._convert(name, 1.0, unit) != 1:
                    self.notes.append(f"{name} is converted from {unit} to {wanted}")
            except UnitError as error:
                self.problems.append(Problem(self.place(self._header.row, name), str(error)))
                wanted = None
            units[name] = unit if wanted else None
        return units

    def _convert(self, name: str, dose: float, unit: str | None) -> float:
        factor = self._campaign.factors[name]
        if unit is None or _folded(unit) == _folded(factor.unit or ""):
            return dose
        return convert(dose, _folded(unit, keep_case=True), factor.unit, factor.molar_mass)

    def _dose(self, name: str, cell: str) -> float:
        if not cell:
            raise ValueError("is empty; give the dose, or 0 for none")
        own = _DOSE_WITH_UNIT.fullmatch(cell)
        dose = self.number(name, own[1] if own else cell)
        if dose < 0:
            raise ValueError(
                f"{cell} is negative; give the concentration itself, not its logarithm"
            )
        dose = self._convert(name, dose, own[2] if own else self._units[name])
        if not math.isfinite(dose):
            raise ValueError(f"{cell} is too large to be a dose")
        return abs(dose)

    def _cell_line(self, cell: str) -> str | None:
        lines = self._campaign.cell_lines
        if not lines:
            return None
        if cell in lines:
            return cell
        matches = [line for line in lines if not cell or _spaced(line) == _spaced(cell)]
        if len(matches) == 1:
            return matches[0]
        cause = f"{cell[:60]!r} is not a cell line of the campaign" if cell else "is empty"
        raise ValueError(cause + (suggest(cell, lines) or f"; use one of {', '.join(lines)}"))

    def _plate(self, cell: str) -> str:
        if self._plates_are_named and not cell:
            raise ValueError(
                "is empty, though other rows name their plate; fill it in on every row"
            )
        return "" if cell == NO_PLATE else str(cell)

    def _refuse_pooled_lines(self) -> None:
        names = {plain(self.text(row, "cell_line")) for row in self._body} - {""}
        if len(names) > 1:
            message = (
                "names several cell lines, but the campaign has none; add them under "
                "[cell_lines], or delete the column to pool them"
            )
            self.problems.append(Problem(self.place(self._header.row, "cell_line"), message))


def _folded(unit: str, *, keep_case: bool = False) -> str:
    unit = re.sub(r"(?i)_per_|\sper\s|_", "/", re.sub("[µμΜ]", "u", unit))
    return unit if keep_case else unit.lower()


def _spaced(name: str) -> str:
    """Signs stay, since ``CD4+`` and ``CD4-`` are different cells."""
    return re.sub(r"[\s_]|(?<=\w)-(?=\w)", "", unicodedata.normalize("NFKC", name)).casefold()


def _flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError(f"{cell[:60]!r} should be true, false or empty")
    return _FLAGS[cell.lower()]


def _well(cell: str) -> str | None:
    return well_name(*well_position(well_label(cell) or cell[:60])) if cell else None


def _round(cell: str) -> int | None:
    if (number := whole_number(cell)) is None and not is_missing(cell):
        raise ValueError(f"{cell[:60]!r} is not a round; give a whole number")
    return number
