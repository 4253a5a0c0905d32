"""Finding a table's header, and what each of its columns holds."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from occamlab.campaign.schema import Campaign
from occamlab.errors import Problem
from occamlab_drivers.exports.sheets import Sheet

_FIXED = ("value", "cell_line", "plate", "well", "round", "censored")
_ALIASES = {
    "plate": ("plateid", "platename", "platenumber", "plateno", "platebarcode", "barcode"),
    "well": ("wellid", "wellname", "wellposition"),
    "cell_line": ("celllines", "celltype"),
    "value": ("values",),
}
_NARROW_BRACKETS = str.maketrans("（）［］", "()[]")
_HEADER_WITHIN_ROWS = 200
UNIT = r"(?:[fpnuµμm]?M|(?:[fpnuµμm]|mc)?(?:g|mol|i?u)\s?(?:/|_per_|_|\sper\s)\s?[uµμmd]?l)"
_WITH_UNIT = (
    re.compile(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]"),
    re.compile(rf"(.+?)(?:\s+in\s+|[\s,/_]+)({UNIT})", re.IGNORECASE),
)


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    unit: str | None


@dataclass(frozen=True)
class Header:
    """``columns`` is keyed by the campaign's names; ``ignored`` lists the other titles."""

    sheet: Sheet
    row: int
    columns: dict[str, Column]
    ignored: tuple[str, ...]
    problems: tuple[Problem, ...]


def route_column(factor: str) -> str:
    return f"{factor}_route"


def column_names(campaign: Campaign) -> list[str]:
    routes = [name for name in map(route_column, campaign.factors) if name not in campaign.factors]
    return [*campaign.factors, *_FIXED, *routes]


def plain(text: str) -> str:
    """Text without the case, spaces and punctuation in which people's spellings differ."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text)).casefold()


def find_header(sheet: Sheet, campaign: Campaign, mapping: Mapping[str, str]) -> Header:
    """The first of the rows that name the most columns; titles and notes may stand above it."""
    filled = [row for row, cells in enumerate(sheet.rows) if any(cells)][:_HEADER_WITHIN_ROWS]
    headers = (_read_header(sheet, row, campaign, mapping) for row in filled)
    return max(headers, key=lambda header: len(header.columns))


def claims(
    title: str, campaign: Campaign, mapping: Mapping[str, str]
) -> Iterator[tuple[int, str, str | None]]:
    """Each name that a title could stand for, with how loosely it does so and with its unit."""
    if len(title) > 200 or (not re.search(r"[^\W\d]", title) and title not in mapping.values()):
        return
    title = " ".join(title.translate(_NARROW_BRACKETS).split())
    split = next(filter(None, (pattern.fullmatch(title) for pattern in _WITH_UNIT)), None)
    stem, unit = (split[1], split[2] or None) if split else (title, None)
    bare = re.sub(r"(?i)^(conc(entration)?|dose)\.?[ _]|[ _](conc(entration)?|dose)\.?$", "", stem)
    for name in column_names(campaign):
        if name in mapping:
            theirs = mapping[name]
            tests = [title == theirs, stem == theirs, plain(theirs) in (plain(title), plain(stem))]
            if any(tests):
                yield tests.index(True) - len(tests), name, unit
        elif title == name or (plain(title) == plain(name) and not unit):
            yield (0 if title == name else 2), name, None
        elif bare.strip("[]") == name:
            yield 1, name, unit
        elif plain(bare) == plain(name):
            yield 2, name, unit
        elif plain(title) == plain(name):
            yield 2, name, None
        elif plain(stem) in _ALIASES.get(name, ()):
            yield 3, name, None


def _read_header(sheet: Sheet, row: int, campaign: Campaign, mapping: Mapping[str, str]) -> Header:
    titles = sheet.rows[row]
    place = sheet.place(row)
    problems = []
    rivals: dict[str, list[tuple[int, Column]]] = {}
    for index, title in enumerate(titles):
        options = sorted(claims(title, campaign, mapping), key=lambda claim: claim[0])
        closest = [claim for claim in options if claim[0] == options[0][0]]
        if len(closest) > 1:
            names = " or ".join(name for _, name, _ in closest)
            problems.append(Problem(place, f"the column {title!r} could be {names}; rename it"))
        for looseness, name, unit in closest[:1]:
            rivals.setdefault(name, []).append((looseness, Column(index, title, unit)))
    columns = {}
    for name, found in rivals.items():
        found.sort(key=lambda claim: claim[0])
        columns[name] = found[0][1]
        # `value` beside `Value (blanked)` is a choice for the user; `S` beside `s` is not.
        same = [
            column
            for looseness, column in found
            if looseness == found[0][0] or (name not in mapping and (column.unit or name in _FIXED))
            if looseness < 3 or looseness == found[0][0]
        ]
        if len(same) > 1:
            listed = " and ".join(f"{c.title!r} (column {c.index + 1})" for c in same)
            mend = f"delete one, or choose with --column {name}=HEADER"
            problems.append(Problem(place, f"{listed} could each be {name}; {mend}"))
    used = {column.index for column in columns.values()}
    ignored = tuple(title for index, title in enumerate(titles) if title and index not in used)
    return Header(sheet, row, columns, ignored, tuple(problems))
