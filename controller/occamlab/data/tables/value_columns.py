"""The columns that hold a table's values: one, replicates side by side, or one for each kind.

A wide table has a column for each readout, time, cell line or compound, named in its header.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean

from occamlab.campaign.schema import Campaign
from occamlab.data.tables.header import Column, Header
from occamlab.data.tables.titles import plain, split_unit
from occamlab.errors import Problem
from occamlab_protocols.spreadsheets.cells import Calculated, is_measured, is_number, is_rounded
from occamlab_protocols.spreadsheets.times import split_step

_REPLICATE_WORD = r"rep(?:licate)?|y|read(?:ing)?|r"
_NUMBERED = re.compile(
    rf"(.*?)[ _.:(-]*(?:(?<![^\W_])(?:{_REPLICATE_WORD}))?[ _.#]*(?<!\d)(\d\d?)\)?", re.IGNORECASE
)
REPLICATE = re.compile(rf"(?:[A-Z]:)?(?:{_REPLICATE_WORD})[ _.#]*\d\d?", re.IGNORECASE)
# Replicates whose sums differ by more than this factor are more likely to be something else.
_MAX_REPLICATE_RATIO = 3.0


@dataclass(frozen=True)
class ValueColumn:
    """A column of values, and what its header says of each of them, such as their ``readout``."""

    column: Column
    says: Mapping[str, str] = field(default_factory=dict)


def find_value_columns(
    header: Header, campaign: Campaign, mapping: Mapping[str, str]
) -> list[ValueColumn]:
    """Return the columns of values, and mark them in the header as used."""
    if "value" in header.columns:
        first = header.columns["value"]
        says = _says(first.title, header, campaign) or {}
        titled = [ValueColumn(column, says) for column in (first, *_siblings(header, first))]
    else:
        titled = _numbered(header, mapping.get("value"))
        if not titled and "value" not in mapping:
            titled = _by_compound(header, campaign) or _by_kind(header, campaign)
    header.used |= {each.column.index for each in titled}
    found = []
    for each in titled:
        found += [each, *(replace(each, column=c) for c in _untitled_after(header, each.column))]
    header.used |= {each.column.index for each in found}
    return found


def _siblings(header: Header, first: Column) -> list[Column]:
    """Columns with the same header, perhaps numbered as spreadsheets and pandas do to repeats."""
    same = [column for column in header.unused() if column.title == first.title]
    numbered = [
        column
        for column in header.unused()
        if (found := _NUMBERED.fullmatch(column.title)) and found[1] == first.title
    ]
    # A single `value2` beside `value` is as likely to be another measurement.
    return same + (
        numbered if len(numbered) > 1 or any(c.title.endswith(".1") for c in numbered) else []
    )


def _numbered(header: Header, stem: str | None) -> list[ValueColumn]:
    """Columns such as ``value 1`` and ``value 2``, or ``Rep 1`` and ``Rep 2``."""
    columns, numbers = [], []
    for column in header.unused():
        title = column.title if _NUMBERED.fullmatch(column.title) else split_unit(column.title)[0]
        if found := _NUMBERED.fullmatch(title):
            named = plain(stem or "value") in (plain(found[1]), plain(title.rstrip("0123456789")))
            if named or (stem is None and REPLICATE.fullmatch(title)):
                columns.append(ValueColumn(column))
                numbers.append(int(found[2]))
    counting = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))
    return columns if counting else []


def _by_compound(header: Header, campaign: Campaign) -> list[ValueColumn]:
    """One column of doses, and then the values under the name of each factor."""
    if "dose" not in header.spare or "compound" in header.spare:
        return []
    columns = {name: header.columns[name] for name in campaign.factors if name in header.columns}
    if any(column.unit or column.index < header.spare["dose"].index for column in columns.values()):
        return []
    found = []
    for name, first in columns.items():
        del header.columns[name]
        found += [ValueColumn(c, {"compound": name}) for c in (first, *_siblings(header, first))]
        header.problems = [p for p in header.problems if f"could each be {name};" not in p.message]
    return found


def _by_kind(header: Header, campaign: Campaign) -> list[ValueColumn]:
    found = []
    others: dict[str, list[ValueColumn]] = {}
    for column in header.unused():
        numbered = _NUMBERED.fullmatch(column.title)
        for title in (column.title, *([numbered[1]] if numbered else [])):
            if says := _says(title, header, campaign):
                found.append(ValueColumn(column, says))
                break
        else:
            # Headers such as `OD 5 min` and `OD 10 min` may share any other word.
            step = split_step(column.title)
            if step.time and campaign.time and "time" not in header.columns:
                others.setdefault(step.rest, []).append(ValueColumn(column, {"time": step.time}))
    return found or (next(iter(others.values())) if len(others) == 1 else [])


def _says(title: str, header: Header, campaign: Campaign) -> dict[str, str] | None:
    """What a header says of its values, if it holds only a time, a readout or a cell line."""
    says = {}
    if campaign.time and "time" not in header.columns:
        step = split_step(title)
        if is_number(title):
            return {"time": title}
        if short := re.fullmatch(r"(?i)t_?(\d+(?:\.\d+)?)", title):
            return {"time": short[1]}
        if step.time:
            says["time"], title = step.time, step.rest
    for kind, names in (("readout", campaign.readouts), ("cell_line", campaign.cell_lines)):
        for text in (title, split_unit(title)[0]) if kind not in header.columns else ():
            matches = [n for n in names if n == text] or [
                n for n in names if plain(n) == plain(text)
            ]
            if len(matches) == 1:
                return says | {kind: matches[0]}
    return says if plain(title) in ("", "value") else None


def _untitled_after(header: Header, first: Column) -> list[Column]:
    """The replicates that follow a column without headers of their own, as Prism saves them."""
    if "well" in header.columns or header.sheet.separator == " ":
        return []
    free = {column.index: column for column in header.unused() if not column.title}
    found: list[Column] = []
    while (column := free.get(first.index + len(found) + 1)) is not None:
        cells = header.cells(column)
        derived = any(isinstance(cell, Calculated) for cell in cells)
        if derived or not any(map(is_measured, cells)) or _is_mean(header, column, [first, *found]):
            break
        if _splits_numbers(header, first, column):
            return []
        sizes = [sum(abs(row[i]) for row in _numbers(header, [first, column])) for i in (0, 1)]
        if max(sizes) > _MAX_REPLICATE_RATIO * min(sizes):
            message = (
                f"column {column.index + 1} has no header, and its numbers are unlike those of "
                f"{first.title!r}; give it that header if it holds replicates, and another if not"
            )
            header.problems.append(Problem(header.place, message))
        found.append(column)
    return [replace(column, title=f"{column.index + 1}") for column in found]


def _numbers(header: Header, columns: list[Column]) -> list[list[float]]:
    """The numbers of the rows that have one in each of the columns."""
    rows = range(header.row + 1, min(len(header.sheet.rows), header.row + 2000))
    cells = [[header.sheet.cell(row, column.index) for column in columns] for row in rows]
    parse = header.sheet.numbers.among([cell for row in cells for cell in row])
    return [[parse(cell) or 0 for cell in row] for row in cells if all(map(is_number, row))]


def _is_mean(header: Header, column: Column, replicates: list[Column]) -> bool:
    rows = _numbers(header, [column, *replicates])
    cell = max(header.cells(column), key=len)
    exact = all(is_rounded(cell, row[0], fmean(row[1:])) for row in rows)
    # The middle one of three replicates can be their mean by chance, but not in row after row.
    return exact and len(replicates) > 1 and len(rows) > (2 if len(replicates) > 2 else 5)


def _splits_numbers(header: Header, first: Column, column: Column) -> bool:
    """Whether the commas of a number, and not a separator, may have made the extra column."""
    if header.sheet.separator != ",":
        return False
    rows = (row for row in header.sheet.rows[header.row + 1 :] if any(row[column.index :][:1]))
    pairs = [(row[first.index], row[column.index]) for row in rows]
    if column.index >= len(header.titles):
        return not all("." in cell for cell, _ in pairs if is_number(cell))
    return any(re.fullmatch(r"0\d+", extra) for _, extra in pairs)
