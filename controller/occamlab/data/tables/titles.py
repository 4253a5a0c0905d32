"""What a column's header says: which of the campaign's names it stands for, and in what unit."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from occamlab.campaign.schema import Campaign
from occamlab_protocols.spreadsheets.times import is_time_title

FIXED = ("value", "cell_line", "plate", "well", "round", "censored")
_ALIASES = {
    "plate": ("plateid", "platename", "platenumber", "plateno", "platebarcode", "barcode"),
    "well": ("wellid", "wellname", "wellposition"),
    "cell_line": ("celllines", "celltype"),
    "value": ("values",),
    "readout": ("channel",),
    "dose": ("conc", "concentration", "finalconc", "finalconcentration"),
    "compound": ("ligand", "drug", "agonist", "inhibitor", "compoundname", "compoundid"),
}
_NARROW_BRACKETS = str.maketrans("（）［］", "()[]")
UNIT = r"(?:[fpnuµμm]?M|(?:[fpnuµμm]|mc)?(?:g|mol|i?u)\s?(?:/|_per_|_|\sper\s)\s?[uµμmd]?l)"
_UNIT_WITHIN = re.compile(rf"(?<![^\W\d_])(?=[^Mm]|M\b|m\w){UNIT.replace('l)', '[lL])')}(?![^\W_])")
_WITH_UNIT = (
    re.compile(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]"),
    re.compile(rf"(.+?)(?:\s+in\s+|[\s,/_]+)({UNIT})", re.IGNORECASE),
)
_LOGARITHM = re.compile(
    r"(?<![^\W_])(?P<minus>(?:^|(?<=[ (]))[-−] ?|neg(?:ative)?[ _]?)?"
    r"(?:log[ _]?(?P<base>10|2|e\b)?(?:(?!(?-i:[a-z]))|(?=conc|dose))|(?P<short>l[ng])(?![^\W_]))"
    r"(?:[ _]?of )?|^(?P<p>(?-i:p))(?=\[|conc)",
    re.IGNORECASE,
)


class Claim(NamedTuple):
    """A name that a header could stand for. The lower ``looseness`` is, the closer the match.

    ``log_base`` is given where the column holds logarithms; it is 0.1 for negative logarithms.
    """

    looseness: int
    name: str
    unit: str | None = None
    log_base: float | None = None


def route_column(factor: str) -> str:
    """Return the name of the column that holds a factor's intermediate dilutions."""
    return f"{factor}_route"


def column_names(campaign: Campaign) -> list[str]:
    """Return the names that a table's columns can have. A factor keeps its name from any other."""
    factors = {plain(name) for name in campaign.factors}
    further = ("time", "readout", "compound", "dose", *map(route_column, campaign.factors))
    names = [*campaign.factors, *FIXED, *campaign.group_columns]
    needed = ["time"] * bool(campaign.time) + ["readout"] * bool(campaign.readouts)
    return list(dict.fromkeys([*names, *needed, *(n for n in further if plain(n) not in factors)]))


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Return text without the case, spaces and punctuation in which people's spellings differ."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text)).casefold()


def unit_within(text: str) -> str | None:
    """Return a unit of concentration that stands anywhere in a text, or None."""
    found = _UNIT_WITHIN.search(text[:500])
    return found[0] if found else None


def split_unit(title: str) -> tuple[str, str | None]:
    """Split a header such as ``BMP4 (ng/mL)`` or ``BMP4_nM`` into its name and its unit."""
    split = next(filter(None, (pattern.fullmatch(title) for pattern in _WITH_UNIT)), None)
    return (split[1], split[2] or None) if split else (title, None)


def claims(title: str, campaign: Campaign, mapping: Mapping[str, str]) -> list[Claim]:
    """Return the names that a header could stand for, the closest first."""
    if len(title) > 200 or (not re.search(r"[^\W\d]", title) and title not in mapping.values()):
        return []
    title = " ".join(title.translate(_NARROW_BRACKETS).split())
    found = [
        claim for name in column_names(campaign) for claim in _claim(title, name, campaign, mapping)
    ]
    return sorted(found, key=lambda claim: claim.looseness)


def _claim(
    title: str, name: str, campaign: Campaign, mapping: Mapping[str, str]
) -> Iterator[Claim]:
    stem, unit = split_unit(title)
    # A factor that is itself a logarithm takes its column as it stands.
    dosed = name in campaign.factors or name == "dose"
    bare, log_base = (
        _without_logarithm(title) if dosed and "log" not in name.lower() else ("", None)
    )
    if name in mapping:
        theirs = mapping[name]
        tests = [title == theirs, stem == theirs, plain(theirs) in (plain(title), plain(stem))]
        if any(tests):
            unit = split_unit(bare)[1] if log_base else unit
            unit = unit or (unit_within(title) if dosed else None)
            yield Claim(tests.index(True) - len(tests), name, unit, log_base)
    elif title == name:
        yield Claim(0, name)
    elif name == "time" and name not in campaign.factors:
        # An unknown unit must still be reported, so any header that starts with the word counts.
        if is_time_title(title) or plain(stem) == name:
            yield Claim(3, name, unit)
    elif log_base and plain(title) != plain(name):
        yield from (c._replace(looseness=4, log_base=log_base) for c in _named(bare, name))
    else:
        yield from _named(title, name)


def _named(title: str, name: str) -> Iterator[Claim]:
    stem, unit = split_unit(title)
    bare = re.sub(r"(?i)^(conc(entration)?|dose)\.?[ _]|[ _](conc(entration)?|dose)\.?$", "", stem)
    if plain(title) == plain(name) and not unit:
        yield Claim(2, name)
    elif bare.strip("[]") == name:
        yield Claim(1, name, unit)
    elif plain(bare) == plain(name):
        yield Claim(2, name, unit)
    elif plain(title) == plain(name):
        yield Claim(2, name)
    elif plain(stem) in _ALIASES.get(name, ()):
        yield Claim(3, name, unit if name == "dose" else None)


def _without_logarithm(title: str) -> tuple[str, float | None]:
    """A header such as ``log10([L]/nM)`` as ``[L]/nM``, and the base of its logarithm."""
    if not (found := _LOGARITHM.search(title)):
        return title, None
    spelt = (found["base"] or found["short"] or "10").lower()
    base = {"2": 2.0, "e": math.e, "ln": math.e}.get(spelt, 10.0)
    rest = f"{title[: found.start()]} {title[found.end() :]}"
    rest = re.sub(r"[ ,]*([)\]])", r"\1", re.sub(r"([(\[])[ ,]*", r"\1", rest))
    rest = re.sub(r"\(\)|\[\]", "", rest).strip(" _,")
    rest = re.sub(r"^\((.*?)\)(?!\))", r"\1", rest)
    return rest, 1 / base if found["minus"] or found["p"] else base
