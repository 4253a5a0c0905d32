"""What a cell says: a number in any locale's spelling, a reader's marker, or a well's name."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Literal

from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets.errors import ExportError

DecimalMark = Literal[".", ","]

# The headers of the two columns in which a list may give a well's row and column apart.
ROW_TITLE = re.compile(r"(well|plate)?[\s_]?row", re.IGNORECASE)
COLUMN_TITLE = re.compile(r"(well|plate)?[\s_]?col(umn|\.)?", re.IGNORECASE)

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
# Digits with perhaps a point that cannot be a thousands separator. Most cells are like this.
_UNAMBIGUOUS = re.compile(r"-?(?:\d{1,15}|(?![1-9]\d{0,2}\.\d{3}$)\d{1,15}\.\d{1,20})", re.ASCII)
_SATURATED = re.compile(
    r"#?(ovrflw|ovfl?w?|over(flow)?|over[ -]?range|sat(urated)?\.?|high|\+{3,})|[>≥]=? ?max\.?",
    re.IGNORECASE,
)
_NO_READING = re.compile(
    r"#?(n[./]?a\.?|n[./]?d\.?|null|none|missed|missing|masked|empty|invalid|no ?data|not read)"
    r"|\?+|[-–—.]+|\*?[-\d.,]+\*",
    re.IGNORECASE,
)
_FAULT = re.compile(r"nan|error|low|under|out|(range|path|fit)\?|#\S+|<.*", re.IGNORECASE)
_WELL = re.compile(r"([A-Z]|A[A-F])[ :_-]?0*([1-9][0-9]?):?", re.IGNORECASE)


class Stored(str):
    """A number that a workbook holds as a number, so that no locale has touched its spelling."""


class Calculated(Stored):
    """A number that a workbook's formula has calculated from other cells."""


class AmbiguousNumberError(ExportError):
    """A number such as 1,234 in a file that does not show which decimal mark it uses."""


@lru_cache(maxsize=4096)
def _meanings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number."""
    if _UNAMBIGUOUS.fullmatch(cell):
        return {".": float(cell)} if "." in cell else dict.fromkeys(".,", float(cell))
    text = unicodedata.normalize("NFKC", cell) if "０" <= cell[-1:] <= "９" else cell
    text = text.replace("−", "-")
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if len(text) < 400 and spelling.fullmatch(text):
            digits = re.sub(rf"[^\deE+{mark}-]", "", text)
            if math.isfinite(value := float(digits.replace(",", "."))):
                found[mark] = value
    return found


def is_number(cell: str) -> bool:
    """Tell whether a cell is a finite number under either decimal mark."""
    return bool(_meanings(cell))


def is_measured(cell: str) -> bool:
    """Tell whether a cell holds a number, or says that the well was saturated."""
    return bool(cell) and (is_number(cell) or is_saturated(cell))


def is_value(cell: str) -> bool:
    """Tell whether a reader could have put this in a well's place."""
    return is_number(cell) or is_saturated(cell) or is_missing(cell) or bool(_FAULT.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says that there is no reading or that it was excluded."""
    return not cell or bool(_NO_READING.fullmatch(cell))


def is_saturated(cell: str) -> bool:
    """Tell whether a cell says that the well was above the reader's range."""
    return bool(_SATURATED.fullmatch(cell)) or stated_limit(cell) is not None


def stated_limit(cell: str) -> str | None:
    """Return the number of a marker such as ``>3.5``."""
    limit = cell.lstrip(">≥= ")
    return limit if cell.startswith((">", "≥")) and is_number(limit) else None


def whole_number(cell: str) -> int | None:
    """Return a count or an index however it is formatted, as 7, 07, 7.00 or 7.0E+00, or None."""
    value = min(_meanings(cell).values(), default=-1.0)
    return int(value) if 0 <= value < 1e9 and value.is_integer() else None


def well_label(cell: str) -> str | None:
    """Return ``B3`` for ``b03`` or ``B:3``, on plates of up to 1536 wells; None for other text."""
    match = _WELL.fullmatch(cell) if 1 < len(cell) < 8 and cell[0] > "9" else None
    return f"{match[1].upper()}{match[2]}" if match and int(match[2]) <= 48 else None


def _proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of the cells that can be read in only one way."""
    typed = (
        _meanings(stated_limit(c) or c) for c in {c for c in cells if not isinstance(c, Stored)}
    )
    return {mark for meanings in typed if len(meanings) == 1 for mark in meanings}


def _has_thousands(written: str, decimal: str, cells: list[str]) -> bool:
    """Whether 1,234 is a thousand beside numbers that prove the other mark to be the decimal one.

    Among small numbers such as 0.987 and 1.1, it is as likely that the wrong mark was typed.
    """
    typed = {cell: _meanings(cell) for cell in set(cells)}
    sure = {cell: m[decimal] for cell, m in typed.items() if len(set(m.values())) == 1}
    if any(written in cell or abs(number) >= 10 for cell, number in sure.items()):
        return True
    # A decimal ends in 0 only where the numbers are padded to three places.
    padded = any(len(cell.partition(decimal)[2]) == 3 for cell in sure)
    return not padded and all(c.endswith("0") for c, m in typed.items() if m and c not in sure)


def _look_grouped(cells: list[str]) -> bool | None:
    """Whether the whole numbers beside 1.234 or 1,234 suggest thousands; None if they say nothing.

    A count such as 987 does, and so does any whole number beside 1.200, since no format pads only
    some of its numbers. A thousand that is written without a mark shows that none is used.
    """
    typed = {cell.lstrip("+-") for cell in cells if not isinstance(cell, Stored)}
    whole = {int(cell) for cell in typed if re.fullmatch(r"[1-9]\d{0,14}", cell, re.ASCII)}
    marked = {cell for cell in typed if len(set(_meanings(cell).values())) > 1}
    # Some locales begin to use the mark at five digits.
    if max(whole, default=0) >= (1000 if any(len(cell) == 5 for cell in marked) else 10_000):
        return False
    padded = whole and any(cell.endswith("0") for cell in marked)
    return True if padded or any(number > 100 and number % 25 for number in whole) else None


class Numbers:
    """Reads a sheet's numbers. ``1,234`` is settled by the numbers around it, or refused.

    Where it is settled by little more than custom, ``notes`` says how it was read.
    """

    def __init__(self, rows: list[list[str]], separator: str, decimal: DecimalMark | None) -> None:
        self._rows, self._separator, self._decimal = rows, separator, decimal
        self.notes: list[str] = []

    @cached_property
    def _marks_of_sheet(self) -> set[str]:
        return _proven_marks(cell for row in self._rows for cell in row)

    @cached_property
    def _decimals_in_sheet(self) -> int:
        cells = {cell for row in self._rows for cell in row}
        return sum(bool(_proven_marks([cell])) for cell in cells)

    @cached_property
    def _of_absorbance(self) -> bool:
        return any("absorbance" in cell.lower() for row in self._rows for cell in row)

    def among(self, neighbours: list[str]) -> Callable[[str], float | None]:
        """Return a parser for the cells of one column or grid; it gives None for text."""
        settled: dict[str, str | None] = {}

        def parse(cell: str) -> float | None:
            if isinstance(cell, Stored):
                return float(cell)
            meanings = _meanings(cell)
            if len(meanings) < 2 or meanings["."] == meanings[","]:
                return next(iter(meanings.values()), None)
            written = "," if "," in cell else "."
            if written not in settled:
                settled[written] = self._decimal or self._settle(written, neighbours)
            if (mark := settled[written]) is None:
                low, high = sorted(meanings.values(), key=abs)
                raise AmbiguousNumberError(
                    compose(
                        f"{cell} is ambiguous: it could be {low:g} or {high:g}; name the decimal "
                        "mark with ",
                        Action.DECIMAL,
                        ", or save the numbers without thousands separators",
                    )
                )
            return meanings[mark]

        return parse

    def _settle(self, written: str, neighbours: list[str]) -> str | None:
        """The decimal mark that holds where ``written`` stands before exactly three digits."""
        other = "." if written == "," else ","
        near = _proven_marks(neighbours)
        if near == {written}:
            return written
        if near:
            return other if near == {other} and _has_thousands(written, other, neighbours) else None
        grouped, of_sheet = _look_grouped(neighbours), self._marks_of_sheet
        if of_sheet == {other}:
            return other if grouped or self._separator == written else None
        # A date or a version number elsewhere in the file is too little against such a pattern.
        if grouped:
            return None
        # No absorbance is in the thousands.
        numbers = filter(is_number, neighbours)
        small = all(re.fullmatch(r"-?\d([.,]\d{3})?", cell) for cell in numbers)
        if grouped is False or (small and self._of_absorbance):
            return written
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        by_custom = {";": ",", ",": "."}.get(self._separator) == written
        # A version number or two, such as 3.11, do not speak for a whole plate.
        is_slight = self._decimals_in_sheet < 3
        stray = written == "." and len(neighbours) >= 24 and is_slight
        if not by_custom and (of_sheet != {written} or stray):
            return None
        if is_slight and (written, self._separator) != (".", ",") and not self.notes:
            self.notes.append(
                compose(
                    f"numbers such as 1{written}234 are read as decimals; if they are in the "
                    "thousands, give ",
                    Action.DECIMAL,
                    " point" if written == "," else " comma",
                )
            )
        return written


def is_rounded(cell: str, number: float, exact: float) -> bool:
    """Tell whether a cell, whose value is ``number``, shows ``exact`` to its own decimal places."""
    return abs(number - exact) <= max(0.51 * 10.0 ** -decimals(cell), 1e-9 * abs(exact))


def decimals(cell: str) -> int:
    """Count the decimal places to which a cell gives its number."""
    found = re.search(r"(?:[.,](\d*))?(?:[eE]([+-]?\d{1,3}))?$", cell)
    return max(len(found[1] or "") - int(found[2] or 0), -300) if found else 0
