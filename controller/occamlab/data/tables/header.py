"""Finding a table's header, and which of its columns holds what."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from occamlab.campaign.schema import Campaign
from occamlab.data.tables.titles import FIXED, Claim, claims
from occamlab.errors import Problem
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets.cells import is_number
from occamlab_protocols.spreadsheets.sheets import Sheet

_HEADER_WITHIN_ROWS = 200


@dataclass(frozen=True)
class Column:
    """A column's position and header, and the unit and logarithm that the header states."""

    index: int
    title: str
    unit: str | None = None
    log_base: float | None = None


@dataclass
class Header:
    """A table's row of headers, and the columns that are in use.

    ``columns`` is keyed by the campaign's names. ``spare`` holds columns of times, readouts,
    compounds or doses that the campaign has no use for, as far as the headers alone show.
    """

    sheet: Sheet
    row: int
    columns: dict[str, Column] = field(default_factory=dict)
    spare: dict[str, Column] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    @property
    def titles(self) -> list[str]:
        """The headers, in order."""
        return self.sheet.rows[self.row]

    @property
    def place(self) -> str:
        """Where the headers stand, for messages."""
        return self.sheet.place(self.row)

    def use(self, name: str, column: Column) -> None:
        """Take a column as the one of that name."""
        self.columns[name] = column
        self.used.add(column.index)

    def unused(self) -> list[Column]:
        """Return the columns that are not in use, also those to the right of the last header."""
        width = max(map(len, self.sheet.rows[self.row : self.row + 2000]))
        free = (index for index in range(width) if index not in self.used)
        return [Column(index, self.sheet.cell(self.row, index)) for index in free]

    def cells(self, column: Column) -> list[str]:
        """Return the cells under a header that are neither empty nor the header again."""
        index, rows = column.index, self.sheet.rows[self.row + 1 :]
        return [
            row[index] for row in rows if index < len(row) and row[index] not in ("", column.title)
        ]

    def ignored(self) -> tuple[str, ...]:
        """Name the unused columns that have a header or hold a number."""
        return tuple(
            column.title or f"column {column.index + 1}, which has no header"
            for column in self.unused()
            if column.title or any(map(is_number, self.cells(column)))
        )


def find_header(sheet: Sheet, campaign: Campaign, mapping: Mapping[str, str]) -> Header:
    """Return the first of the rows that name the most columns; titles may stand above it."""
    filled = [row for row, cells in enumerate(sheet.rows) if any(cells)][:_HEADER_WITHIN_ROWS]
    headers = (_read_header(sheet, row, campaign, mapping) for row in filled)
    return max(headers, key=lambda h: (len(h.columns) + len(h.spare), sum(map(bool, h.titles)) > 1))


def _read_header(sheet: Sheet, row: int, campaign: Campaign, mapping: Mapping[str, str]) -> Header:
    header = Header(sheet, row)
    wanted = {"time": campaign.time, "readout": campaign.readouts, "compound": None, "dose": None}
    campaign_names = (*campaign.factors, *campaign.group_columns)
    spare = {name for name, needed in wanted.items() if not needed and name not in campaign_names}
    rivals: dict[str, list[tuple[int, Column]]] = {}
    for index, title in enumerate(header.titles):
        options = claims(title, campaign, mapping)
        options = [
            claim for claim in options if claim.name not in spare or claim.looseness < 0
        ] or options
        closest: list[Claim] = [c for c in options if c.looseness == options[0].looseness]
        if len(closest) > 1:
            names = " or ".join(claim.name for claim in closest)
            message = f"the column {title!r} could be {names}; rename it"
            header.problems.append(Problem(header.place, message))
        for looseness, name, unit, log_base in closest[:1]:
            rivals.setdefault(name, []).append((looseness, Column(index, title, unit, log_base)))
    for name, found in rivals.items():
        found.sort(key=lambda claim: claim[0])
        best, column = found[0]
        if name in spare:
            header.spare[name] = column
            if name != "dose" or campaign.factors.keys() <= rivals.keys():
                continue
        else:
            header.use(name, column)
        # `value` beside `Value (blanked)` is a choice for the user; `S` beside `s` is not.
        same = [
            other
            for looseness, other in found
            if looseness == best
            or (looseness < 3 and name not in mapping and (other.unit or name in FIXED))
        ]
        replicates = name == "value" and len({other.title for other in same}) == 1
        if len(same) > 1 and not replicates:
            listed = " and ".join(f"{c.title!r} (column {c.index + 1})" for c in same)
            cause = f"{listed} could each be {name}; "
            mend = compose("delete one, or choose with ", Action.COLUMN, f" {name}=HEADER")
            header.problems.append(Problem(header.place, compose(cause, mend)))
    return header
