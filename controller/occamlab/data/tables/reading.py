"""From a table to observations."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.tables.choice import choose_header, raise_problems
from occamlab.data.tables.fields import FieldReader
from occamlab.data.tables.header import Header
from occamlab.data.tables.pooling import Entry, check_pooling, group_reads, mean_of
from occamlab.data.tables.rows import TableRows
from occamlab.data.tables.sources import DataFrame, opened_sheets, source_name
from occamlab.data.tables.value_columns import ValueColumn
from occamlab.errors import InputError, Problem
from occamlab.hints import File
from occamlab_protocols.spreadsheets.cells import (
    DecimalMark,
    is_missing,
    is_number,
    is_saturated,
    stated_limit,
)

_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "x"), True),
    **dict.fromkeys(("false", "no", "n", "0", ""), False),
}
_MOST_PLACES = 100


@dataclass(frozen=True)
class LeftOut:
    """A well that gives no observation."""

    place: str
    reason: str


@dataclass(frozen=True)
class Table:
    """A table's observations, and all that the user should know about how it was read."""

    observations: tuple[Observation, ...]
    left_out: tuple[LeftOut, ...] = ()
    ignored_columns: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def remarks(self) -> list[str]:
        """Say, in a sentence each, what was left out, ignored, converted or assumed."""
        places: dict[str, list[str]] = {}
        for well in self.left_out:
            places.setdefault(well.reason, []).append(well.place)
        remarks = [
            f"left out ({reason}): {'; '.join(at[:_MOST_PLACES])}"
            + (f"; and {len(at) - _MOST_PLACES:,} more" if len(at) > _MOST_PLACES else "")
            for reason, at in places.items()
        ]
        if self.ignored_columns:
            remarks.append(f"ignored columns: {', '.join(map(repr, self.ignored_columns))}")
        return [*remarks, *self.notes]


def read_table(
    path: File | DataFrame,
    campaign: Campaign,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    notify: Callable[[str], None] | None = None,
) -> tuple[Observation, ...]:
    """Return the observations of ``load_table``, and tell ``notify`` each of its remarks."""
    table = load_table(path, campaign, columns=columns, decimal=decimal, sheet=sheet)
    if notify:
        for remark in table.remarks():
            notify(f"{source_name(path)}: {remark}")
    return table.observations


def load_table(
    path: File | DataFrame,
    campaign: Campaign,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> Table:
    """Read an observation table from a file or a DataFrame.

    ``columns`` maps the campaign's names to the table's own headers, as in ``{"value": "RLU"}``.
    Raises InputError, which lists every problem in the table.
    """
    source = source_name(path)
    with opened_sheets(path, decimal, sheet) as sheets:
        header, values = choose_header(source, sheets, campaign, columns or {}, is_map=False)
    rows = TableRows(header, campaign)
    left_out: list[LeftOut] = []
    entries = _entries(rows, values, campaign, left_out)
    _bound_saturated(entries)
    groups = group_reads([entry for entry in entries if entry.value is not None], rows)
    check_pooling(groups, rows, campaign)
    raise_problems(source, rows.problems)

    reason = "saturated, on a plate with no number to bound it"
    left_out += [LeftOut(rows.sheet.place(e.row), reason) for e in entries if e.value is None]
    if not (observations := tuple(map(mean_of, groups))):
        message = "no row has a value; fill in the `value` column with each well's reading"
        raise InputError(source, [Problem("", message)])
    notes = [*rows.notes, *rows.sheet.numbers.notes, *_value_notes(header, values, campaign)]
    if saturated := sum(observation.censored for observation in observations):
        notes.append(f"saturated wells, taken as at or above their limit: {saturated}")
    return Table(observations, tuple(left_out), header.ignored(), tuple(notes))


def _entries(
    rows: TableRows, values: list[ValueColumn], campaign: Campaign, left_out: list[LeftOut]
) -> list[Entry]:
    """An entry for each cell that holds a value. The others join ``left_out``."""
    reader = FieldReader(rows, campaign, [v.says["time"] for v in values if "time" in v.says])
    parse = rows.parser(*(each.column for each in values))
    entries = []
    for row in rows.body:
        flagged = bool(rows.read(row, "censored", _flag))
        cells = [rows.sheet.cell(row, each.column.index) for each in values]
        if not any(cells) and not flagged:
            left_out.append(LeftOut(rows.sheet.place(row), "no value"))
        for each, cell in zip(values, cells, strict=True):
            censored = is_saturated(cell) or (flagged and bool(cell or len(cells) == 1))
            if is_missing(cell) and not censored:
                left_out += [LeftOut(rows.sheet.place(row), f"reads {cell}")] if cell else []
                continue
            entry = Entry(row, reader.of(row, each.says), None, censored, is_saturated(cell))
            try:
                entry.value = _value(cell, parse, campaign)
            except ValueError as error:
                entry.value = 1.0  # It stands in until the problems are raised.
                rows.report(row, each.column, str(error))
            entries.append(entry)
    reader.finish()
    return entries


def _bound_saturated(entries: list[Entry]) -> None:
    """A saturated well is at least as bright as any that the reader could still measure."""
    highest: dict[tuple[str, str | None], float] = {}
    keys = [(entry.fields["plate"], entry.fields.get("readout")) for entry in entries]
    for key, entry in zip(keys, entries, strict=True):
        if entry.value is not None and not entry.saturated:
            highest[key] = max(entry.value, highest.get(key, entry.value))
    for key, entry in zip(keys, entries, strict=True):
        if entry.value is None:
            entry.value = highest.get(key)


def _flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError(f"{cell[:60]!r} should be true, false or empty")
    return _FLAGS[cell.lower()]


def _value(cell: str, parse: Callable[[str], float | None], campaign: Campaign) -> float | None:
    """The number in a cell, or None for a saturated well with no stated limit."""
    if (value := parse(stated_limit(cell) or cell)) is not None:
        check_sign(value, campaign)
        return value
    if is_missing(cell) or is_saturated(cell):
        return None
    if cell.startswith(("<", "≤")) and is_number(cell.lstrip("<≤= ")):
        mend = "only upper limits are understood, so give the number that was measured"
    else:
        mend = "give the reading, leave the cell empty if there is none, or OVRFLW if saturated"
    raise ValueError(f"{cell[:60]!r} is not a finite number; {mend}")


def _value_notes(header: Header, values: list[ValueColumn], campaign: Campaign) -> list[str]:
    """Say how several columns of values were taken, and that a unit on values is not used."""
    notes = []
    kinds = [kind.replace("_", " ") for kind in dict.fromkeys(k for v in values for k in v.says)]
    if kinds and len(values) > 1:
        notes.append(
            f"the headers of {len(values)} columns give their values' {' and '.join(kinds)}"
        )
    if campaign.time and any(is_number(v.says.get("time", "")) for v in values):
        notes.append(f"the times in the headers are taken in {campaign.time.unit}")
    most = max(Counter(tuple(each.says.items()) for each in values).values())
    if "well" not in header.columns:
        if most > 1:
            notes.append(
                f"{most} columns side by side are taken as replicates, each in its own well"
            )
        if campaign.time and campaign.variation:
            notes.append("there is no `well` column, so each read counts as a well of its own")
    if unit := values[0].column.unit:
        notes.append(f"the values are taken as they stand; their unit, {unit}, is not used")
    return notes


def check_sign(value: float, campaign: Campaign) -> None:
    """Raise ValueError for a value that the campaign's noise cannot give."""
    if value <= 0 and campaign.noise.on_log_scale:
        raise ValueError(
            f"{value:g} has no logarithm, so {campaign.noise.kind} noise cannot give it; use raw "
            "readings, with no blank subtracted, and give [noise] a `background`, or set its "
            'kind to "normal", with `cv` for noise that grows with the signal'
        )
