"""Pairing a reader's export with a plate map, which says what each well held."""

import os
from collections.abc import Mapping
from typing import Any

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.tables.header import claims, plain
from occamlab.data.tables.reading import (
    LeftOut,
    Table,
    check_sign,
    choose_header,
    opened,
    raise_problems,
)
from occamlab.data.tables.rows import Rows
from occamlab.errors import InputError, Problem
from occamlab_drivers.exports import Export, ExportError
from occamlab_drivers.exports.cells import DecimalMark, Numbers, is_missing
from occamlab_drivers.exports.grids import find_grids
from occamlab_drivers.exports.labels import title_of
from occamlab_drivers.exports.names import match_name
from occamlab_drivers.exports.sheets import Sheet, read_sheets

_Wells = dict[str, dict[str, Any]]


def pair_with_map(
    export: Export,
    plate_map: str | os.PathLike[str],
    campaign: Campaign,
    *,
    plate: str | None = None,
    channel: str | None = None,
    reference: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: DecimalMark | None = None,
) -> Table:
    """An observation for each well that the map lists and the export has a reading of.

    Raises InputError for what is wrong in the map, and ExportError for a choice left open.
    """
    source = str(plate_map)
    with opened(plate_map) as data:
        sheets = read_sheets(data, decimal=decimal)
        listed = _grids_as_list(sheets, campaign, columns or {}, decimal)
    header = choose_header(source, listed or sheets, campaign, columns or {}, needs="well")
    rows = Rows(header, campaign)
    maps: dict[str, _Wells] = {}
    for row in rows:
        # A well with no dose of anything, not even 0, was not part of the experiment.
        if not all(is_missing(rows.text(row, factor)) for factor in campaign.factors):
            fields = rows.well_fields(row)
            if not rows.text(row, "well"):
                rows.problems.append(Problem(rows.place(row, "well"), "is empty; name the well"))
            maps.setdefault(fields["plate"], {})[fields["well"]] = fields
    raise_problems(source, rows.problems)
    if not maps:
        raise InputError(source, [Problem("", "no well has a dose; fill in the doses")])

    observations, left_out, problems, notes = [], [], [], rows.notes
    pairs = _pair_plates(export, list(maps), plate)
    for theirs, ours in pairs.items():
        name = ours or theirs
        signals = export.signals(
            plate=theirs, channel=channel, reference=reference, wells=maps[ours]
        )
        for well, signal in signals.items():
            place = f"plate {name}, well {well}"
            if signal.value is None:
                left_out.append(LeftOut(place, signal.reason))
                continue
            try:
                check_sign(signal.value, campaign)
            except ValueError as error:
                problems.append(Problem(place, str(error)))
            fields = maps[ours][well] | {"plate": name}
            observations.append(Observation(**fields, value=signal.value, censored=signal.censored))
        read = export.signals(plate=theirs, channel=channel, reference=reference)
        if unmapped := " ".join(well for well in read if well not in signals):
            notes.append(f"read on plate {name}, but given no dose in the map: {unmapped}")
        if ours and not _goes_by(export, theirs, ours):
            notes.append(f"plate {theirs} of the export is taken as plate {ours} of the map")
    raise_problems("the export", problems)
    if not observations:
        raise ExportError(
            "none of the map's wells has a reading; check that it is this plate's map"
        )
    if plate is None:
        notes += [f"plate {p} is not in the export" for p in maps if p not in pairs.values()]
        notes += [f"plate {p} is not in the map" for p in export.plates if p not in pairs]
    return Table(tuple(observations), tuple(left_out), header.ignored, tuple(notes))


def _goes_by(export: Export, plate: str, name: str) -> bool:
    names = (alias for block in export.blocks if block.plate == plate for alias in block.names)
    return plain(name) in map(plain, names)


def _pair_plates(export: Export, mapped: list[str], chosen: str | None) -> dict[str, str]:
    """From each plate of the export to the map's plate of the same name, or its only one."""
    first, *others = export.plates
    if chosen and not others and len(mapped) > 1 and not _goes_by(export, first, chosen):
        return {first: match_name(chosen, mapped, "plate")}
    plates = export.plates if chosen is None else export.on_plate(chosen).plates
    if len(plates) == len(mapped) == 1:
        return {plates[0]: mapped[0]}
    pairs = [(p, name) for p in plates for name in mapped if _goes_by(export, p, name)]
    if pairs and len(pairs) == len(dict(pairs)) == len({name for _, name in pairs}):
        return dict(pairs)
    named = ", ".join(map(repr, filter(None, mapped))) or "none"
    raise ExportError(
        f"the export's plates ({', '.join(map(repr, plates))}) cannot be paired with the map's "
        f"({named}); choose one with --plate, or use the same names in the map's `plate` column"
    )


def _grids_as_list(
    sheets: list[Sheet], campaign: Campaign, mapping: Mapping[str, str], decimal: DecimalMark | None
) -> list[Sheet]:
    """A map drawn as grids, each titled with its column's name, as the table that it stands for."""
    titled: dict[str, tuple[str, dict[str, str]]] = {}
    for grid in (grid for sheet in sheets for grid in find_grids(sheet)):
        for title in (grid.label, grid.corner, title_of(grid), grid.sheet.name):
            title = title.removesuffix(":")
            if claim := min(claims(title, campaign, mapping), key=lambda c: c[0], default=None):
                if claim[1] in titled:
                    raise ExportError(
                        f"{grid.place}: {claim[1]} has a second grid; a map drawn as grids holds "
                        "one plate, so use a list with a `plate` column for several"
                    )
                titled[claim[1]] = title, grid.cells
                break
    if not titled:
        return []
    if absent := [name for name in campaign.factors if name not in titled]:
        raise ExportError(f"there is no grid for {', '.join(absent)}; title one with each name")
    wells = list(dict.fromkeys(well for _, cells in titled.values() for well in cells))
    rows = [["well", *(title for title, _ in titled.values())]]
    rows += [[well, *(cells.get(well, "") for _, cells in titled.values())] for well in wells]
    numbers = Numbers(rows, sheets[0].separator, decimal)
    return [_WellSheet("", rows, [], numbers)]


class _WellSheet(Sheet):
    """A sheet made from grids, in which a row is found by its well."""

    def place(self, row: int) -> str:
        return f"well {self.rows[row][0]}" if row else "the grids' titles"
