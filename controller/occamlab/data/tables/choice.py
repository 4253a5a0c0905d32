"""Choosing the sheet that holds a campaign's table, and reporting what a table lacks."""

from collections import Counter
from collections.abc import Mapping, Sequence

from occamlab.campaign.schema import Campaign
from occamlab.data.tables.doses import find_compound_column
from occamlab.data.tables.header import Header, find_header
from occamlab.data.tables.titles import column_names
from occamlab.data.tables.unit_columns import find_unit_columns
from occamlab.data.tables.value_columns import ValueColumn, find_value_columns
from occamlab.errors import InputError, Problem, suggest
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets.sheets import Sheet


def choose_header(
    source: str,
    sheets: list[Sheet],
    campaign: Campaign,
    mapping: Mapping[str, str],
    *,
    is_map: bool,
) -> tuple[Header, list[ValueColumn]]:
    """Return the header and the value columns of the one sheet that has all that is needed.

    A plate map needs wells and no values. Raises InputError if no sheet or several will do.
    """
    mapping = checked_mapping(source, campaign, mapping)
    candidates = []
    for sheet in sheets:
        header = find_header(sheet, campaign, mapping)
        values = [] if is_map else find_value_columns(header, campaign, mapping)
        if is_map:
            header.used -= {
                c.index for n, c in header.columns.items() if n in ("value", "censored")
            }
        find_compound_column(header, campaign, in_titles=any("compound" in v.says for v in values))
        find_unit_columns(header, campaign)
        candidates.append((header, values, _absent(header, values, campaign, mapping, is_map)))
    complete = [candidate for candidate in candidates if not candidate[2]]
    if len(complete) > 1:
        names = ", ".join(repr(header.sheet.name) for header, _, _ in complete)
        mend = "keep one of them" if is_map else compose("choose one with ", Action.SHEET)
        raise InputError(
            source, [Problem("", compose(f"the sheets {names} each hold such a table; ", mend))]
        )
    header, values, absent = max(complete or candidates, key=lambda each: len(each[0].columns))
    titles = ", ".join(repr(title[:40]) for title in header.titles[:30] if title)
    lacking = [
        Problem(
            header.place,
            compose(
                f"there is no column {mapping.get(name, name)!r} among {titles}; "
                "add it, or name yours with ",
                Action.COLUMN,
                f" {name}=HEADER",
            ),
        )
        for name in absent
    ]
    raise_problems(source, [*header.problems, *lacking])
    return header, values


def checked_mapping(source: str, campaign: Campaign, mapping: Mapping[str, str]) -> dict[str, str]:
    """Refuse unknown names in the user's headers. A header of several factors is the dose's."""
    known = column_names(campaign)
    unknown = [
        Problem(
            compose(Action.COLUMN, f" {name}"),
            f"is not one of {', '.join(known)}{suggest(name, known)}",
        )
        for name in mapping
        if name not in known
    ]
    raise_problems(source, unknown)
    counts = Counter(title for name, title in mapping.items() if name in campaign.factors)
    return {
        "dose" if name in campaign.factors and counts[title] > 1 else name: title
        for name, title in mapping.items()
    }


def _absent(
    header: Header,
    values: list[ValueColumn],
    campaign: Campaign,
    mapping: Mapping[str, str],
    is_map: bool,
) -> list[str]:
    """The columns that the campaign needs, or the user has named, and the table does not have."""
    shared = "dose" in header.columns and "dose" not in campaign.factors
    needed = [] if shared else list(campaign.factors)
    needed += ["cell_line"] * (len(campaign.cell_lines) > 1) + ["well" if is_map else "value"]
    if not is_map:
        needed += ["time"] * bool(campaign.time) + ["readout"] * (len(campaign.readouts) > 1)
    needed += campaign.variation.required_columns if campaign.variation else ()
    present = {*header.columns, *(name for name in header.spare if name in mapping)}
    if values:
        present |= {"value"} | set.intersection(*(set(each.says) for each in values))
    return [name for name in dict.fromkeys([*needed, *mapping]) if name not in present]


def raise_problems(source: str, problems: Sequence[Problem]) -> None:
    """Raise all the problems together, if there are any."""
    if problems:
        raise InputError(source, problems)
