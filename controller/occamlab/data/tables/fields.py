"""Everything that a table's row says of a measurement apart from its value."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any

from occamlab.campaign.schema import Campaign
from occamlab.data.tables.doses import Doses
from occamlab.data.tables.rows import TableRows
from occamlab.data.tables.titles import plain, route_column
from occamlab.data.tables.unit_columns import unit_column
from occamlab.errors import suggest
from occamlab_protocols.plates import well_name, well_position
from occamlab_protocols.spreadsheets.cells import is_missing, is_number, well_label, whole_number
from occamlab_protocols.spreadsheets.times import SECONDS, TimeParser, is_time_title, unit_named

NO_PLATE = "(none)"

Fields = dict[str, Any]


class FieldReader:
    """Reads the well, condition, time, readout and groups of each row, and notes any problems."""

    def __init__(
        self, rows: TableRows, campaign: Campaign, titled_times: Collection[str] = ()
    ) -> None:
        self._rows, self._campaign, self._titled_times = rows, campaign, titled_times
        self.doses = Doses(rows, campaign)
        self._plates_are_named = any(rows.text(row, "plate") for row in rows.body)
        self._routes = [f for f in campaign.factors if route_column(f) not in campaign.factors]
        self._groups = campaign.group_columns
        self._readouts = campaign.readouts
        self._required = campaign.variation.required_columns if campaign.variation else ()
        self._times: dict[str, float] = {}
        if not campaign.cell_lines:
            self._refuse_pooled_lines()

    def of(self, row: int, says: Mapping[str, str]) -> Fields:
        """Return the fields of a measurement, which are sound only while there are no problems.

        ``says`` holds what the header of the value's column gives in place of the row's cells.
        """
        rows = self._rows
        fields: Fields = {
            "plate": rows.read(row, "plate", self._plate) or "",
            "well": rows.read(row, "well", self._well),
            "doses": self.doses.of(row, says.get("compound")),
            "cell_line": says.get("cell_line") or rows.read(row, "cell_line", self._cell_line),
            "round": rows.read(row, "round", _round),
            "routes": {
                factor: tuple(step.strip() for step in route.split(">"))
                for factor in self._routes
                if (route := rows.text(row, route_column(factor)))
            },
        }
        if self._campaign.time and ("time" in says or "time" in rows.header.columns):
            fields["time"] = rows.read(row, "time", partial(self._time, row, says.get("time")))
        if self._readouts and ("readout" in rows.header.columns or len(self._readouts) == 1):
            fields["readout"] = rows.read(
                row, "readout", partial(_one_of, self._readouts, "readout")
            )
        if "readout" in says:
            fields["readout"] = says["readout"]
        groups = {name: rows.read(row, name, partial(self._group, name)) for name in self._groups}
        if any(groups.values()):
            fields["groups"] = {name: group for name, group in groups.items() if group}
        return fields

    def finish(self) -> None:
        """Remark on the units that were converted. Call it once all rows are read."""
        self.doses.finish()
        if self._campaign.time and self._times and self._clock.unit != self._campaign.time.unit:
            unit = self._campaign.time.unit
            self._rows.notes.append(f"time is converted from {self._clock.unit} to {unit}")

    @cached_property
    def _clock(self) -> TimeParser:
        assert self._campaign.time is not None
        rows, column = self._rows, self._rows.header.columns.get("time")
        title, unit = "", None
        if column:
            stated = rows.subtitles.get(column.index) or column.unit or ""
            title = column.title if is_time_title(column.title) else f"time ({stated})"
            words = (unit_named(word) for word in re.findall(r"[^\W\d_]+", column.title)[::-1])
            unit = unit_named(stated) or next(filter(None, words), None)
            if stated and not unit and not is_time_title(f"time ({stated})"):
                message = f"{stated!r} is not a unit of time; use s, min, h or d"
                rows.report(rows.header.row, column, message)
        cells = [*self._titled_times, *(self._time_cell(row) for row in rows.body)]
        return TimeParser(
            title, cells, rows.sheet.numbers, unit=unit, plain_unit=self._campaign.time.unit
        )

    def _time_cell(self, row: int) -> str:
        cell, unit = self._rows.text(row, "time"), self._rows.text(row, unit_column("time"))
        return f"{cell} {unit}" if unit and is_number(cell) else cell

    def _time(self, row: int, titled: str | None, _: str) -> float:
        assert self._campaign.time is not None
        cell = titled or self._time_cell(row)
        if cell not in self._times:
            if not cell:
                raise ValueError("is empty; give the time since dosing")
            if self._clock.by_calendar:
                raise ValueError(f"{cell} is a date or a time of day; give the time since dosing")
            time = self._clock.in_unit(cell, SECONDS[self._campaign.time.unit])
            if not 0 <= time < 1e300:
                raise ValueError(f"{cell} is not a time since dosing; give a time of 0 or more")
            self._times[cell] = abs(time)
        return self._times[cell]

    def _group(self, name: str, cell: str) -> str | None:
        if not cell and name in self._required:
            raise ValueError(f"is empty, though [variation] groups wells by {name}; fill it in")
        return str(cell).removesuffix(" 00:00:00") or None  # A workbook adds midnight to a date.

    def _cell_line(self, cell: str) -> str | None:
        lines = self._campaign.cell_lines
        return _one_of(lines, "cell line", cell) if lines else None

    def _plate(self, cell: str) -> str:
        if self._plates_are_named and not cell:
            raise ValueError(
                "is empty, though other rows name their plate; fill it in on every row"
            )
        return "" if cell == NO_PLATE else str(cell)

    @cached_property
    def _of_1536_wells(self) -> bool:
        """One well beyond P24 is more likely a slip than a sign of a larger plate."""
        wells = {well_label(self._rows.text(row, "well")) or "A1" for row in self._rows.body}
        return sum(not re.fullmatch(r"[A-P](1?\d|2[0-4])", well) for well in wells) > 1

    def _well(self, cell: str) -> str | None:
        if (well := well_label(cell)) and self._of_1536_wells:
            return well
        return well_name(*well_position(well or cell[:60])) if cell else None

    def _refuse_pooled_lines(self) -> None:
        rows = self._rows
        if len({plain(rows.text(row, "cell_line")) for row in rows.body} - {""}) > 1:
            message = (
                "names several cell lines, but the campaign has none; add them under "
                "[cell_lines], or delete the column to pool them"
            )
            rows.report(rows.header.row, rows.header.columns["cell_line"], message)


def _one_of(names: Collection[str], kind: str, cell: str) -> str:
    """The cell line or readout that a cell names. An empty cell will do where there is only one."""
    if cell in names:
        return str(cell)
    matches = [name for name in names if not cell or _spaced(name) == _spaced(cell)]
    if len(matches) == 1:
        return matches[0]
    cause = f"{cell[:60]!r} is not a {kind} of the campaign" if cell else "is empty"
    raise ValueError(cause + (suggest(cell, names) or f"; use one of {', '.join(names)}"))


def _spaced(name: str) -> str:
    """Signs stay, since ``CD4+`` and ``CD4-`` are different cells."""
    return re.sub(r"[\s_]|(?<=\w)-(?=\w)", "", unicodedata.normalize("NFKC", name)).casefold()


def _round(cell: str) -> int | None:
    if (number := whole_number(cell)) is None and not is_missing(cell):
        raise ValueError(f"{cell[:60]!r} is not a round; give a whole number")
    return number
