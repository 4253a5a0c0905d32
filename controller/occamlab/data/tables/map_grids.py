"""Plate maps that are drawn as grids, as the tables that they stand for."""

from collections.abc import Mapping

from occamlab.campaign.schema import Campaign
from occamlab.data.tables.doses import unused_units
from occamlab.data.tables.titles import claims, unit_within
from occamlab_drivers.exports.bare_grids import find_bare_grids
from occamlab_drivers.exports.grids import find_grids, find_turned_grids
from occamlab_drivers.exports.headings import titles_of
from occamlab_drivers.exports.patches import Patch
from occamlab_protocols.spreadsheets.cells import DecimalMark, Numbers
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.sheets import Sheet


class _WellSheet(Sheet):
    """A sheet made from grids, in which a row is found by its well."""

    def place(self, row: int) -> str:
        return f"well {self.rows[row][0]}" if row else "the grids' titles"


def find_map_grids(
    sheets: list[Sheet], campaign: Campaign, mapping: Mapping[str, str]
) -> list[Patch]:
    """Return the grids of a map, and any blocks of numbers whose wells cannot be told."""
    grids = []
    for sheet in sheets:
        corners = (*campaign.factors, *mapping.values())
        found = find_grids(sheet, corners) or find_turned_grids(sheet)
        grids += found + find_bare_grids(sheet, {row for grid in found for row in grid.rows})
    return [grid for grid in grids if grid.cells or grid.is_unread]


def grids_as_table(
    grids: list[Patch], campaign: Campaign, mapping: Mapping[str, str], decimal: DecimalMark | None
) -> tuple[Sheet, list[str]]:
    """Make a table with a row for each well and a column for each grid, and remark on the rest."""
    columns: list[tuple[str, dict[str, str]]] = []
    named: dict[str, str] = {}
    notes = [f"left out, at {grid.note}" for grid in grids if grid.is_unread]
    for grid in (grid for grid in grids if not grid.is_unread):
        title, name = _title(grid, grids, campaign, mapping)
        if name in named:
            raise ExportError(
                f"{grid.place}: {name} has a second grid; a map drawn as grids holds one plate, so "
                "use a list with a `plate` column for several"
            )
        named |= {name: title} if name else {}
        columns.append((title or f"the grid at {grid.place}", grid.cells))
    absent = [name for name in campaign.factors if name not in named]
    if absent and ("dose" not in named or len(columns) < 2):
        if unread := [grid.note for grid in grids if grid.is_unread]:
            raise ExportError(unread[0])
        titles = ", ".join(repr(title) for title, _ in columns)
        raise ExportError(
            f"there is no grid for {', '.join(absent)} among {titles}; write the name above its "
            f"grid, or name yours with --column {absent[0]}=TITLE"
        )
    texts = [
        " ".join(cells)
        for sheet in {id(grid.sheet): grid.sheet for grid in grids}.values()
        for row, cells in enumerate(sheet.rows)
        if not any(grid.sheet is sheet and row in grid.rows for grid in grids)
    ]
    if not any(unit_within(text) for title, cells in columns for text in (title, *cells.values())):
        notes += [n for f, unit in campaign.units.items() for n in unused_units(texts, f, unit)]
    wells = list(dict.fromkeys(well for _, cells in columns for well in cells))
    rows = [["well", *(title for title, _ in columns)]]
    rows += [[well, *(cells.get(well, "") for _, cells in columns)] for well in wells]
    return _WellSheet("", rows, [], Numbers(rows, grids[0].sheet.separator, decimal)), notes


def _title(
    grid: Patch, grids: list[Patch], campaign: Campaign, mapping: Mapping[str, str]
) -> tuple[str, str | None]:
    """A grid's title, and the campaign's name that it stands for, if any."""
    written = [
        text.removesuffix(":") for text in (grid.label, grid.corner, *titles_of(grid)) if text
    ]
    # A sheet's name is the title of its first grid, and not of a grid of units below that.
    first = next(other for other in grids if other.sheet is grid.sheet) is grid
    titles = [*written, *([grid.sheet.name] if first and grid.sheet.name else [])]
    claimed = [(found[0], title) for title in titles if (found := claims(title, campaign, mapping))]
    if not claimed:
        return next((title for title in titles if any(map(str.isalnum, title))), ""), None
    claim, title = min(
        claimed, key=lambda pair: pair[0].name in ("dose", "compound", "well", "plate")
    )
    # The name may stand in one place and the unit in another.
    unit = next(filter(None, map(unit_within, titles)), None)
    if unit and not claim.unit and claim.name in campaign.factors:
        title = f"{title} ({unit})"
    return title, claim.name
