"""Which of a table's values belong together, and which must not be pooled unnoticed."""

import math
import re
from dataclasses import dataclass

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.tables.fields import Fields
from occamlab.data.tables.header import Column
from occamlab.data.tables.rows import TableRows
from occamlab.data.tables.titles import claims, plain
from occamlab_protocols.spreadsheets.cells import is_number
from occamlab_protocols.spreadsheets.times import is_time

# A column that shows a well's rows to be from different plates or channels.
_SEPARATES = re.compile(r"(day|date|run|exp|batch|assay|donor|bio|wavel|filter|label|plate).*")


@dataclass(slots=True)
class Entry:
    """One value of a table, which is None until the plate gives a bound to a saturated well.

    ``saturated`` says that the cell holds a marker, and not a number that was measured.
    """

    row: int
    fields: Fields
    value: float | None
    censored: bool
    saturated: bool


def group_reads(entries: list[Entry], rows: TableRows) -> list[list[Entry]]:
    """Group the reads of one well at one time in one readout, and note rows that disagree."""
    groups: dict[object, list[Entry]] = {}
    firsts: dict[tuple[str, str], Entry] = {}
    for index, entry in enumerate(entries):
        fields = entry.fields
        if (well := fields["well"]) is None:
            groups[index] = [entry]
            continue
        reads = groups.setdefault(
            (fields["plate"], well, fields.get("time"), fields.get("readout")), []
        )
        reads.append(entry)
        first = firsts.setdefault((fields["plate"], well), entry)
        differs = any(fields[name] != first.fields[name] for name in ("doses", "cell_line"))
        if differs or fields != reads[0].fields:
            message = (
                f"well {well} is also on {rows.sheet.place((first if differs else reads[0]).row)}, "
                "where it is described differently; mend its name, or give each plate its own name "
                "in a `plate` column"
            )
            rows.report(entry.row, rows.header.columns["well"], message)
    return list(groups.values())


def mean_of(reads: list[Entry]) -> Observation:
    """Make one observation of a well's reads. If one is a lower bound, then so is their mean."""
    values = [read.value for read in reads if read.value is not None]
    value = math.fsum(each / len(values) for each in values)
    return Observation(**reads[0].fields, value=value, censored=any(r.censored for r in reads))


def check_pooling(groups: list[list[Entry]], rows: TableRows, campaign: Campaign) -> None:
    """Refuse or remark on values that an unused column shows to be of different kinds."""
    header = rows.header
    repeated = [reads for reads in groups if len(reads) > 1]
    entries = [entry for reads in groups for entry in reads]

    def cells(column: Column, among: list[Entry]) -> set[str]:
        return {rows.sheet.cell(entry.row, column.index) for entry in among} - {""}

    def within_wells(column: Column) -> bool:
        return any(len(cells(column, reads)) > 1 for reads in repeated)

    def refuse(column: Column, message: str) -> None:
        rows.report(header.row, column, message)

    if (column := header.spare.get("time")) and len(times := cells(column, entries)) > 1:
        cause = "holds several times, but the campaign has no [time]"
        if within_wells(column) or _is_time_course(entries, rows, column, times):
            refuse(column, f"{cause}; add that table to it, or keep the rows of one time")
        else:
            rows.notes.append(f"the column {column.title!r} {cause}, so they are pooled")
    if (column := header.spare.get("readout")) and len(cells(column, entries)) > 1:
        cause = "names several readouts, but the campaign's models have one signal"
        if within_wells(column) or plain(column.title) == "readout":
            refuse(column, f"{cause}; name the readouts in `signal`, or keep the rows of one")
        else:
            rows.notes.append(f"the column {column.title!r} {cause}, so they are pooled")
    check_compounds(rows, campaign, [e.row for e in entries if any(e.fields["doses"].values())])
    for column in header.unused() if repeated else ():
        if _SEPARATES.fullmatch(plain(column.title)) and within_wells(column):
            refuse(
                column,
                "differs between rows of one well, so they are not reads of the same thing; give "
                "each plate its own name in a `plate` column, or keep the rows of one channel",
            )
    if repeated:
        rows.notes.append(
            f"wells that are read more than once: {len(repeated)}; the reads of each are averaged, "
            "because they are not independent wells. If they are from different plates, add a "
            "`plate` column"
        )


def check_compounds(rows: TableRows, campaign: Campaign, dosed: list[int]) -> None:
    """Refuse to take several compounds, in the ``dosed`` rows, as one factor."""
    if (column := rows.header.spare.get("compound")) and len(campaign.factors) == 1:
        cells = list(filter(None, (rows.sheet.cell(row, column.index) for row in dosed)))
        # Beside a column that bears the factor's name, free text such as `L + wash` is no compound.
        (factor,) = campaign.factors
        named = any(
            claim.name == factor
            for claim in claims(rows.header.columns.get(factor, column).title, campaign, {})
        )
        if named and not claims(column.title, campaign, {}):
            return
        if len(names := {plain(cell): cell for cell in cells}) > 1:
            message = (
                f"names several compounds ({', '.join(list(names.values())[:5])}), but the "
                "campaign has one factor; make each a factor, or keep the rows of one"
            )
            rows.report(rows.header.row, column, message)


def _is_time_course(entries: list[Entry], rows: TableRows, column: Column, times: set[str]) -> bool:
    """Whether conditions recur at set times. If not, the column only says when wells were read."""
    if 2 * len(times) > len(entries) and "well" in rows.header.columns:
        return False
    if not all(is_number(time) or (is_time(time) and ":" not in time) for time in times):
        return False
    by_condition: dict[object, set[str]] = {}
    for entry in entries:
        condition = (*entry.fields["doses"].values(), entry.fields["cell_line"])
        by_condition.setdefault(condition, set()).add(rows.sheet.cell(entry.row, column.index))
    return 2 * sum(len(seen) > 1 for seen in by_condition.values()) > len(by_condition)
