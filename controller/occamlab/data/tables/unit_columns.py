"""Finding the columns that give the unit of each row's dose or time."""

import re

from occamlab.campaign.schema import Campaign
from occamlab.campaign.units import same_unit, standard_spelling
from occamlab.data.tables.header import Column, Header
from occamlab.data.tables.titles import UNIT, plain, split_unit
from occamlab.errors import Problem
from occamlab_protocols.spreadsheets.times import unit_named

_UNIT_WORD = re.compile(r"units?(?![a-z])([ _]of)?|\buom\b|einheit", re.IGNORECASE)
# Units of a reading, or the numbers of experimental units.
_OF_READINGS = re.compile(r"(?i)r[lf]u|m?od|a\.?u\b|abs|counts?|cp[sm]|\d+$")
_DOSE_WORD = re.compile(r"(?<![a-z])(conc(entration)?|dose)(?![a-z])", re.IGNORECASE)


def unit_column(name: str) -> str:
    """Return the key under which a header keeps the column of another column's units."""
    return f"unit of {name}"


def find_unit_columns(header: Header, campaign: Campaign) -> None:
    """Put each column of units to use for its doses or times, or note why that is ambiguous."""
    doses = [name for name in (*campaign.factors, "dose") if name in header.columns]
    timed = ["time"] if campaign.time and "time" in header.columns else []
    unnamed = []
    for column in header.unused():
        worded = _UNIT_WORD.search(column.title)
        units = set(header.cells(column)[:2000])
        follows_dose = _left_of(header, column) in doses and not all(map(_OF_READINGS.match, units))
        rest = _UNIT_WORD.sub("", column.title)
        if worded and (owner := _owner(header, rest, [*doses, *timed])):
            header.use(unit_column(owner), column)
        elif timed and units and all(map(unit_named, units)) and _left_of(header, column) == "time":
            header.use(unit_column("time"), column)
        elif _are_concentrations(units, titled=bool(worded)) or (worded and follows_dose):
            general = not re.sub(r"\d+$", "", plain(_DOSE_WORD.sub("", rest)))
            if general or follows_dose:
                unnamed.append((column, units))
    for column, units in unnamed:
        open_ = [name for name in doses if unit_column(name) not in header.columns]
        bare = [name for name in open_ if not header.columns[name].unit] or open_
        left = _left_of(header, column)
        if left in open_ and (len(unnamed) > 1 or header.columns[left].unit or len(bare) == 1):
            header.use(unit_column(left), column)
        elif len(bare) == 1 and (
            left != "value" or len(units) > 1 or _DOSE_WORD.search(column.title)
        ):
            header.use(unit_column(bare[0]), column)
        elif not all(_is_campaigns(unit, name, campaign) for unit in units for name in bare):
            owners = " or of ".join([*bare, *(["value"] if left == "value" else [])])
            message = (
                f"the units in column {column.index + 1} could be those of {owners}; give it a "
                f"header such as `{bare[0]} unit`, and each factor a column of its own"
            )
            header.problems.append(Problem(header.place, message))


def _are_concentrations(units: set[str], *, titled: bool) -> bool:
    # Without the word `unit` above it, a column of M and F is not one of molar units.
    known = [unit for unit in units if re.fullmatch(UNIT, standard_spelling(unit), re.I)]
    return (
        bool(known) if titled else 2 * len(known) >= len(units) and any(len(u) > 1 for u in known)
    )


def _owner(header: Header, words: str, names: list[str]) -> str | None:
    """The column that the other words of a header such as ``L unit`` name."""
    texts = (words.strip(" _.-()[]"), _DOSE_WORD.sub("", words).strip(" _.-()[]"))
    for spelt in (str, plain):
        for name in names:
            spellings = (name, split_unit(header.columns[name].title)[0])
            if any(text and spelt(text) in map(spelt, spellings) for text in texts):
                return name
    return None


def _left_of(header: Header, column: Column) -> str | None:
    return next((n for n, c in header.columns.items() if c.index == column.index - 1), None)


def _is_campaigns(unit: str, name: str, campaign: Campaign) -> bool:
    factors = [campaign.factors[name]] if name in campaign.factors else campaign.factors.values()
    return all(same_unit(unit, factor.unit) for factor in factors)
