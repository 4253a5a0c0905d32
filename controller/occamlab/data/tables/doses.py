"""The doses of a table's rows, in the campaign's units."""

import math
import re
from collections.abc import Iterable
from functools import partial

from occamlab.campaign.schema import Campaign
from occamlab.campaign.units import UnitError, convert, same_unit, standard_spelling
from occamlab.data.tables.header import Header
from occamlab.data.tables.rows import TableRows
from occamlab.data.tables.titles import UNIT, plain, unit_within
from occamlab.data.tables.unit_columns import unit_column
from occamlab.errors import suggest
from occamlab_protocols.spreadsheets.cells import ROW_TITLE, is_missing

_DOSE_WITH_UNIT = re.compile(rf"(.{{0,40}}?\d) ?({UNIT})", re.IGNORECASE)
_NOTHING = re.compile(
    r"(?i).*\b(vehicle|veh|dmso|control|ctrl|untreated|blank|buffer|medi(um|a)|pbs)\b.*"
)
# Logarithms that give doses this many times outside a factor's range are in another unit.
_WRONG_UNIT_RATIO = 1e3


def factor_named(cell: str, factors: Iterable[str]) -> str | None:
    """Return the one factor that a cell names, in whatever case and punctuation, or None."""
    names = list(factors)
    matches = [cell] if cell in names else [n for n in names if plain(n) == plain(cell[:200])]
    return matches[0] if len(matches) == 1 else None


def find_compound_column(header: Header, campaign: Campaign, *, in_titles: bool) -> None:
    """Use one column of doses for the factors that have none, if each row names its factor.

    ``in_titles`` says that the headers of the values name the factors, so no column needs to.
    """
    absent = [name for name in campaign.factors if name not in header.columns]
    # Row letters are no compounds, even where the factors are called A and B.
    others = (column for column in header.unused() if not ROW_TITLE.fullmatch(column.title))
    for column in () if "compound" in header.spare else others:
        if any(factor_named(cell, campaign.factors) for cell in set(header.cells(column)[:2000])):
            header.spare["compound"] = column
            break
    if absent and "dose" in header.spare and (in_titles or "compound" in header.spare):
        header.use("dose", header.spare.pop("dose"))
        if not in_titles:
            header.use("compound", header.spare.pop("compound"))


class Doses:
    """Reads each row's doses, with their units, from a column for each factor or one for all."""

    def __init__(self, rows: TableRows, campaign: Campaign) -> None:
        self._rows, self._factors = rows, campaign.factors
        columns = rows.header.columns
        self._with_column = [name for name in self._factors if name in columns]
        self._shared = [name for name in self._factors if name not in columns]
        self._names = [*self._with_column, *(["dose"] if self._shared else [])]
        self._parsers = {name: rows.parser(columns[name]) for name in self._names}
        self._units = {name: self._header_unit(name) for name in self._names}
        self._known: dict[tuple[str, str, str], float] = {}
        self._stated: dict[str, dict[str, None]] = {name: {} for name in self._factors}
        self._highest = dict.fromkeys(self._factors, 0.0)

    def are_given(self, row: int) -> bool:
        """Tell whether a row has a dose of anything, even 0, or names a vehicle."""
        return not all(is_missing(self._rows.text(row, n)) for n in (*self._names, "compound"))

    def of(self, row: int, compound: str | None = None) -> dict[str, float | None]:
        """Return a row's dose of each factor, or None where it has a problem.

        ``compound`` names the factor that the shared column doses, if the row itself does not.
        """
        rows = self._rows
        doses: dict[str, float | None] = dict.fromkeys(self._factors, 0.0)
        for name in self._with_column:
            doses[name] = rows.read(row, name, partial(self._dose, row, name, name))
        if self._shared and (
            name := compound or rows.read(row, "compound", partial(self._compound, row)) or ""
        ):
            doses[name] = rows.read(row, "dose", partial(self._dose, row, "dose", name))
        return doses

    def finish(self) -> None:
        """Remark on the units and logarithms that were met, and on units that were not used."""
        rows = self._rows
        for name, factor in self._factors.items():
            column = rows.header.columns[name if name in self._with_column else "dose"]
            units = [unit for unit in self._stated[name] if not same_unit(unit, factor.unit)]
            if column.log_base:
                rows.notes.append(
                    f"{column.title!r} holds logarithms, which are converted to doses"
                )
            if units and factor.unit:
                rows.notes.append(
                    f"{name} is converted from {' and '.join(units)} to {factor.unit}"
                )
            elif units and all(same_unit(unit, units[0]) for unit in units):
                rows.notes.append(
                    f"{name} is in {units[0]} here and has no unit in the campaign; "
                    "its doses are taken as they stand"
                )
            elif units:
                message = (
                    f"has doses in {' and '.join(units)}; give {name} a `unit` in the campaign"
                )
                rows.report(rows.header.row, column, message)
            elif not self._stated[name]:
                if (
                    column.log_base
                    and factor.unit
                    and 0 < self._highest[name] < factor.range[1] / _WRONG_UNIT_RATIO
                ):
                    message = (
                        f"as logarithms of {factor.unit}, these are far below the range of {name}; "
                        f"put their unit in the header, as in `log10 {name} (M)`"
                    )
                    rows.report(rows.header.row, column, message)
                texts = (
                    " ".join(rows.sheet.rows[r]) for r in (*range(rows.header.row), *rows.remarks)
                )
                rows.notes += unused_units(texts, name, factor.unit)

    def _header_unit(self, name: str) -> str | None:
        """The unit of a column of doses, from its header or from a row of units below that."""
        rows, column = self._rows, self._rows.header.columns[name]
        below = rows.subtitles.get(column.index) or None
        if column.unit and below and not same_unit(column.unit, below):
            rows.report(rows.header.row, column, f"has {below} below it; give one unit only")
        unit = column.unit or below
        try:
            if unit and name in self._factors:
                self._convert(name, 1.0, unit)
        except UnitError as error:
            rows.report(rows.header.row, column, str(error))
            return None
        return unit

    def _compound(self, row: int, cell: str) -> str | None:
        """The factor that a row names, or None for a well that gets none."""
        if name := factor_named(cell, self._shared):
            return name
        dose = self._rows.text(row, "dose")
        if is_missing(dose) and (is_missing(cell) or _NOTHING.fullmatch(cell)):
            return None
        with_unit = _DOSE_WITH_UNIT.fullmatch(dose)
        logged = self._rows.header.columns["dose"].log_base
        if self._parsers["dose"](with_unit[1] if with_unit else dose) == 0 and not logged:
            return None
        cause = f"{cell[:60]!r} is not a factor of the campaign" if cell else "is empty"
        mend = f"; name one of {', '.join(self._shared)}, or give a vehicle well the dose 0"
        raise ValueError(cause + (suggest(cell, self._shared) or mend))

    def _dose(self, row: int, column: str, name: str, cell: str) -> float:
        key = name, cell, self._rows.text(row, unit_column(column))
        if key not in self._known:
            self._known[key] = dose = self._parse(column, *key)
            self._highest[name] = max(self._highest[name], dose)
        return self._known[key]

    def _parse(self, column: str, name: str, cell: str, beside: str) -> float:
        if not cell:
            raise ValueError("is empty; give the dose, or 0 for none")
        with_unit = _DOSE_WITH_UNIT.fullmatch(cell)
        base = self._rows.header.columns[column].log_base
        if base and cell.lower().replace("−", "-") in ("-inf", "-∞"):
            return 0.0
        if (dose := self._parsers[column](with_unit[1] if with_unit else cell)) is None:
            raise ValueError(f"{cell[:60]!r} is not a number; give the dose, or 0 for none")
        if base:
            exponent = dose * math.log10(base)
            dose = float(f"{10**exponent:.14g}") if exponent < 300 else math.inf
        elif dose < 0:
            raise ValueError(
                f"{cell} is negative; give the concentration itself, or head the column "
                f"`log10 {name}` if it holds logarithms"
            )
        unit = self._unit(column, with_unit[2] if with_unit else None, beside, dose)
        if unit:
            self._stated[name][unit] = None
        dose = self._convert(name, dose, unit) if dose else 0.0
        if base and dose > _WRONG_UNIT_RATIO * self._factors[name].range[1]:
            raise ValueError(
                f"as a logarithm, {cell} is a dose far above the range of {name}; check the unit "
                "in the header, and write -inf for a well that gets none"
            )
        if not math.isfinite(dose):
            raise ValueError(f"{cell} is too large to be a dose")
        return abs(dose)

    def _unit(self, column: str, in_cell: str | None, beside: str, dose: float) -> str | None:
        """A dose's unit: the one in its cell, else in the column of units, else in the header."""
        above = self._units[column]
        if is_missing(beside):
            units = self._rows.header.columns.get(unit_column(column))
            if dose and not (in_cell or above) and units and self._rows.header.cells(units):
                raise ValueError("has no unit, though other rows have; fill in its unit")
            return in_cell or above
        if dose and (other := in_cell or above) and not same_unit(other, beside):
            raise ValueError(f"is given in both {other} and {beside}; keep one of the two units")
        return beside

    def _convert(self, name: str, dose: float, unit: str | None) -> float:
        factor = self._factors[name]
        if unit is None or factor.unit is None or same_unit(unit, factor.unit):
            return dose
        return convert(dose, standard_spelling(unit), factor.unit, factor.molar_mass)


def unused_units(texts: Iterable[str], name: str, unit: str | None) -> list[str]:
    """Remark on a unit in a title or a footnote that is not the one in which doses are taken."""
    mentioned = (found for text in texts if (found := unit_within(text)))
    other = next((found for found in mentioned if unit and not same_unit(found, unit)), None)
    note = (
        f"the file mentions {other}, but {name} has no unit in its header and is taken in {unit}; "
        f"if that is wrong, head it `{name} ({other})`"
    )
    return [note] if other else []
