"""Pairing a reader's export with a plate map, which says what each well held."""

from collections.abc import Mapping

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.tables.choice import checked_mapping, choose_header, raise_problems
from occamlab.data.tables.fields import FieldReader, Fields
from occamlab.data.tables.map_grids import find_map_grids, grids_as_table
from occamlab.data.tables.pooling import check_compounds
from occamlab.data.tables.reading import LeftOut, Table, check_sign
from occamlab.data.tables.rows import Rows
from occamlab.data.tables.sources import DataFrame, opened_sheets, source_name
from occamlab.data.tables.timing import Timing
from occamlab.data.tables.titles import claims, plain
from occamlab.errors import InputError, Problem, suggest
from occamlab.hints import File
from occamlab_drivers.exports import Export
from occamlab_protocols.spreadsheets.cells import DecimalMark
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name
from occamlab_protocols.spreadsheets.sheets import Sheet
from occamlab_protocols.well_values import WellValue, time_courses

_Wells = dict[str, Fields]


def pair_with_map(
    export: Export,
    plate_map: File | DataFrame,
    campaign: Campaign,
    *,
    plate: str | None = None,
    channel: str | None = None,
    reference: str | None = None,
    readouts: Mapping[str, str] | None = None,
    first_read_s: float | None = None,
    interval_s: float | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: DecimalMark | None = None,
) -> Table:
    """Make an observation of each reading of the wells that the map lists.

    ``readouts`` gives the channel of each of the campaign's readouts. ``first_read_s`` is the time
    from dosing to a plate's first read; without it, the export's own times count from dosing.
    ``interval_s`` is the time between reads, for an export that only numbers them. Raises
    InputError for what is wrong in the map, and ExportError for a choice left open.
    """
    maps, ignored, notes = _read_map(plate_map, campaign, columns or {}, decimal)
    observations, left_out, problems = [], [], []
    pairs = _pair_plates(export, list(maps), plate)
    for theirs, ours in pairs.items():
        name, wells, part = ours or theirs, maps[ours], export.on_plate(theirs)
        channels = _channels(part, campaign, wells, channel, readouts or {})
        readings = part.readings(*channels.values(), reference)
        found = time_courses(readings, channels.values(), reference)
        timing = Timing(part, campaign, first_read_s, interval_s)
        for well, fields in wells.items():
            for readout, courses in zip(channels, found.values(), strict=True):
                for read in courses.get(well, [WellValue(None, reason="was not read")]):
                    place = f"plate {name}, well {well}" + f", {readout}" * (len(channels) > 1)
                    place += f", read {read.repeat}" if read.repeat is not None else ""
                    if read.value is None:
                        left_out.append(LeftOut(place, read.reason))
                        continue
                    try:
                        check_sign(read.value, campaign)
                    except ValueError as error:
                        problems.append(Problem(place, str(error)))
                    own = fields | {"plate": name, "time": timing.of(read, fields.get("time"))}
                    own |= {"readout": readout} if readout else {}
                    observations.append(
                        Observation(**own, value=read.value, censored=read.censored)
                    )
        notes += timing.notes
        read_wells = dict.fromkeys(well for courses in found.values() for well in courses)
        if unmapped := " ".join(well for well in read_wells if well not in wells):
            notes.append(f"read on plate {name}, but given no dose in the map: {unmapped}")
        if ours and not _goes_by(export, theirs, ours):
            notes.append(f"plate {theirs} of the export is taken as plate {ours} of the map")
        if campaign.readouts:
            notes += [f"{r} is read in {c!r}" for r, c in zip(channels, found, strict=True) if r]
            unused = [b.channel for b in part.raw if b.channel not in found] * (reference is None)
            notes += [f"the channel {each!r} is not used" for each in unused]
    raise_problems("the export", problems)
    if not observations:
        raise ExportError(
            "none of the map's wells has a reading; check that it is this plate's map"
        )
    if plate is None:
        notes += [f"plate {p} is not in the export" for p in maps if p not in pairs.values()]
        notes += [f"plate {p} is not in the map" for p in export.plates if p not in pairs]
    return Table(tuple(observations), tuple(left_out), ignored, tuple(dict.fromkeys(notes)))


def _read_map(
    plate_map: File | DataFrame,
    campaign: Campaign,
    mapping: Mapping[str, str],
    decimal: DecimalMark | None,
) -> tuple[dict[str, _Wells], tuple[str, ...], list[str]]:
    """The fields of each well by plate, the map's unused columns, and remarks on it."""
    source = source_name(plate_map)
    notes: list[str] = []
    with opened_sheets(plate_map, decimal) as sheets:
        mapping = checked_mapping(source, campaign, mapping)
        grids = find_map_grids(sheets, campaign, mapping)
        try:
            header, _ = choose_header(source, sheets, campaign, mapping, is_map=True)
        except InputError:
            if not any(grid.cells for grid in grids) and (
                not grids or _lists_wells(sheets, campaign)
            ):
                raise
            sheet, notes = grids_as_table(grids, campaign, mapping, decimal)
            header, _ = choose_header(source, [sheet], campaign, mapping, is_map=True)
        else:
            notes = [f"the grid at {grid.place} is not used" for grid in grids if grid.cells]
    rows = Rows(header, campaign)
    maps = _wells(rows, campaign)
    raise_problems(source, rows.problems)
    if not maps:
        raise InputError(source, [Problem("", "no well has a dose; fill in the doses")])
    return maps, header.ignored(), [*notes, *rows.notes, *rows.sheet.numbers.notes]


def _lists_wells(sheets: list[Sheet], campaign: Campaign) -> bool:
    cells = (cell for sheet in sheets for row in sheet.rows[:20] for cell in row)
    return any(claim.name == "well" for cell in cells for claim in claims(cell, campaign, {}))


def _wells(rows: Rows, campaign: Campaign) -> dict[str, _Wells]:
    reader, column = FieldReader(rows, campaign), rows.header.columns["well"]
    maps: dict[str, _Wells] = {}
    firsts: dict[tuple[str, str], int] = {}
    dosed = []
    # A well with no dose of anything, not even 0, was not part of the experiment.
    for row in filter(reader.doses.are_given, rows.body):
        fields = reader.of(row, {})
        if not rows.text(row, "well"):
            rows.report(row, column, "is empty; name the well")
        dosed += [row] if any(fields["doses"].values()) else []
        known = maps.setdefault(fields["plate"], {}).setdefault(fields["well"], fields)
        first = firsts.setdefault((fields["plate"], fields["well"]), row)
        if known == fields or not fields["well"]:
            continue
        # Where a column names the compound, a well that gets several has a row for each.
        given = {name: dose for name, dose in fields["doses"].items() if dose}
        clash = any(known["doses"][name] not in (0, dose) for name, dose in given.items())
        if (
            "compound" in rows.header.columns
            and not clash
            and fields | {"doses": known["doses"]} == known
        ):
            known["doses"] |= given
        else:
            message = (
                f"well {fields['well']} is also on {rows.sheet.place(first)}; a map lists a well "
                "once, so mend its name or give each plate its own name in a `plate` column"
            )
            rows.report(row, column, message)
    reader.finish()
    check_compounds(rows, campaign, dosed)
    for name, spare in rows.header.spare.items():
        if name in ("time", "readout") and len(set(rows.header.cells(spare))) > 1:
            rows.notes.append(
                f"the campaign has no {name}s, so those of {spare.title!r} are pooled"
            )
    return maps


def _channels(
    export: Export,
    campaign: Campaign,
    wells: _Wells,
    channel: str | None,
    readouts: Mapping[str, str],
) -> dict[str | None, str | None]:
    """The channel of each readout. The key is None where the map or the campaign settles it."""
    names = campaign.readouts
    for name in readouts:
        if name not in names:
            mend = f"; its readouts are {', '.join(names)}" if names else "; use --channel"
            raise ExportError(f"the campaign has no readout {name!r}{suggest(name, names) or mend}")
    if readouts and channel is not None:
        raise ExportError("--channel and --readout both choose channels; give one of them")
    if readouts:
        return {name: readouts[name] for name in names if name in readouts}
    if not names or all(fields.get("readout") for fields in wells.values()):
        return {None: channel}
    known = [block.channel for block in export.raw]
    try:
        if channel is None:
            return {name: match_name(name, known, "channel") for name in names}
        return {match_name(channel, names, "readout"): channel}
    except ExportError:
        raise ExportError(
            f"it is not clear which channel ({', '.join(map(repr, known))}) holds which readout "
            f"({', '.join(names)}); name each with --readout {names[0]}=CHANNEL"
        ) from None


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
