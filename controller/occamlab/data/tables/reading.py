"""From a table file to observations."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import suggest
from occamlab.data.observations import Observation
from occamlab.data.tables.header import Header, column_names, find_header
from occamlab.data.tables.rows import Rows
from occamlab.errors import InputError, Problem
from occamlab_drivers.exports import ExportError
from occamlab_drivers.exports.cells import DecimalMark, is_missing, is_saturated, stated_limit
from occamlab_drivers.exports.limits import MAX_BYTES
from occamlab_drivers.exports.sheets import Sheet, chosen_sheets

_MOST_PROBLEMS = 200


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
        """The rest of the table's story, a sentence each."""
        places: dict[str, list[str]] = {}
        for well in self.left_out:
            places.setdefault(well.reason, []).append(well.place)
        remarks = [f"left out ({reason}): {'; '.join(at)}" for reason, at in places.items()]
        if self.ignored_columns:
            remarks.append(f"ignored columns: {', '.join(map(repr, self.ignored_columns))}")
        return [*remarks, *self.notes]


def read_table(
    path: str | os.PathLike[str],
    campaign: Campaign,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    notify: Callable[[str], None] | None = None,
) -> tuple[Observation, ...]:
    """The observations of ``load_table``; ``notify`` is told of each of its remarks."""
    table = load_table(path, campaign, columns=columns, decimal=decimal, sheet=sheet)
    if notify:
        for remark in table.remarks():
            notify(f"{path}: {remark}")
    return table.observations


def load_table(
    path: str | os.PathLike[str],
    campaign: Campaign,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> Table:
    """Read an observation table. Raises InputError, which lists every problem in it.

    ``columns`` maps the campaign's names to the table's own headers, as in ``{"value": "RLU"}``.
    """
    with opened(path) as data:
        sheets = chosen_sheets(data, decimal, sheet)
    header = choose_header(str(path), sheets, campaign, columns or {}, needs="value")
    rows = Rows(header, campaign)
    left_out, wells = [], []
    highest: dict[str, float] = {}
    for row in rows:
        cell = rows.text(row, "value")
        censored = rows.flag(row, "censored") or is_saturated(cell)
        if is_missing(cell) and not censored:
            left_out.append(LeftOut(rows.sheet.place(row), f"reads {cell}" if cell else "no value"))
            continue
        fields = rows.well_fields(row)
        value = rows.read(row, "value", lambda cell: _value(cell, rows, campaign))
        if value is not None and not is_saturated(cell):
            highest[fields["plate"]] = max(value, highest.get(fields["plate"], value))
        wells.append((row, fields, value, censored))
    raise_problems(str(path), rows.problems)

    observations = []
    for row, fields, value, censored in wells:
        # A saturated well is at least as bright as any that the reader could still measure.
        value = highest.get(fields["plate"]) if value is None else value
        if value is None:
            reason = "saturated, on a plate with no number to bound it"
            left_out.append(LeftOut(rows.sheet.place(row), reason))
        else:
            observations.append(Observation(**fields, value=value, censored=censored))
    if not observations:
        message = "no row has a value; fill in the `value` column with each well's reading"
        raise InputError(str(path), [Problem("", message)])
    if saturated := sum(observation.censored for observation in observations):
        rows.notes.append(f"saturated wells, taken as at or above their limit: {saturated}")
    return Table(tuple(observations), tuple(left_out), header.ignored, tuple(rows.notes))


def _value(cell: str, rows: Rows, campaign: Campaign) -> float | None:
    """The number in a cell, or None for a saturated well with no stated limit."""
    if is_missing(cell) or (is_saturated(cell) and not stated_limit(cell)):
        return None
    value = rows.number("value", stated_limit(cell) or cell)
    check_sign(value, campaign)
    return value


def check_sign(value: float, campaign: Campaign) -> None:
    if value <= 0 and campaign.noise.on_log_scale:
        raise ValueError(
            f"{value:g} has no logarithm, so {campaign.noise.kind} noise cannot give it; use raw "
            "readings, with no blank subtracted, and give [noise] a `background`, or set its "
            'kind to "normal", with `cv` for noise that grows with the signal'
        )


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[bytes]:
    """A file's bytes. Whatever then proves unreadable is reported under the file's name."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(str(path), [Problem("", f"cannot be read: {error.strerror}")]) from None
    try:
        yield data
    except ExportError as error:
        raise InputError(str(path), [Problem("", str(error))]) from None


def choose_header(
    source: str, sheets: list[Sheet], campaign: Campaign, mapping: Mapping[str, str], *, needs: str
) -> Header:
    """The header of the one sheet that has the campaign's columns and the one that it ``needs``."""
    known = column_names(campaign)
    raise_problems(
        source,
        [
            Problem(f"--column {name}", f"is not one of {', '.join(known)}{suggest(name, known)}")
            for name in mapping
            if name not in known
        ],
    )
    lines = ["cell_line"] if len(campaign.cell_lines) > 1 else []
    required = dict.fromkeys([*campaign.factors, *lines, needs, *mapping])
    headers = [find_header(sheet, campaign, mapping) for sheet in sheets]
    complete = [header for header in headers if required.keys() <= header.columns.keys()]
    if len(complete) > 1:
        names = ", ".join(repr(header.sheet.name) for header in complete)
        message = f"the sheets {names} each hold such a table; choose one with --sheet"
        raise InputError(source, [Problem("", message)])
    header = max(complete or headers, key=lambda header: len(header.columns))
    problems = list(header.problems)
    titles = ", ".join(repr(title[:40]) for title in header.sheet.rows[header.row][:30] if title)
    for name in required:
        if name not in header.columns:
            wanted = mapping.get(name, name)
            message = (
                f"there is no column {wanted!r} among {titles}; "
                f"add it, or name yours with --column {name}=HEADER"
            )
            problems.append(Problem(header.sheet.place(header.row), message))
    raise_problems(source, problems)
    return header


def raise_problems(source: str, problems: Sequence[Problem]) -> None:
    """Raise them all, giving each mend once however many rows need it."""
    listed, mends = [], set()
    for problem in problems[:_MOST_PROBLEMS]:
        cause, _, mend = problem.message.partition("; ")
        listed.append(Problem(problem.place, cause) if mend in mends else problem)
        mends.add(mend)
    if more := len(problems) - len(listed):
        listed.append(Problem("", f"and {more:,} more"))
    if listed:
        raise InputError(source, listed)
