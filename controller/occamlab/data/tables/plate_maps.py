"""Pairing a reader's export with a plate map, which says what each well held."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from occamlab.campaign.schema import Campaign
from occamlab.data.readings.channels import (
    ChannelNames,
    Channels,
    NoChannelError,
    chosen_readouts,
    find_channels,
)
from occamlab.data.readings.times import check_time_options, first_time_s, is_kinetic, with_times
from occamlab.data.readings.values import observation_of, readout_values
from occamlab.data.tables.choice import checked_mapping, choose_header, raise_problems
from occamlab.data.tables.fields import FieldReader, Fields
from occamlab.data.tables.map_grids import find_map_grids, grids_as_table
from occamlab.data.tables.pooling import check_compounds
from occamlab.data.tables.reading import LeftOut, Table, check_sign
from occamlab.data.tables.rows import TableRows
from occamlab.data.tables.sources import DataFrame, opened_sheets, source_name
from occamlab.data.tables.titles import claims, plain
from occamlab.errors import InputError, Problem
from occamlab.hints import File
from occamlab_drivers.exports import Export
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.cells import DecimalMark
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name
from occamlab_protocols.spreadsheets.sheets import Sheet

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
    check_time_options(campaign, first_read_s, interval_s)
    chosen = ChannelNames(channel, reference, readouts or {})
    observations, left_out, problems = [], [], []
    pairs = _pair_plates(export, list(maps), plate)
    for exported, mapped in pairs.items():
        name, wells, part = mapped or exported, maps[mapped], export.on_plate(exported)
        readings: Sequence[Reading] = part.readings(channel, reference, *chosen.readouts.values())
        channels = _channels(readings, campaign, wells, chosen)
        timed_by_map = any("time" in fields for fields in wells.values())
        readings, began_s = _timed(
            readings, channels, campaign, timed_by_map, first_read_s, interval_s
        )
        if began_s is not None and first_read_s is None:
            notes.append(
                f"the first read is taken as {began_s:g} s after dosing; correct it with "
                "--first-read"
            )
        values = readout_values(readings, channels, began_s, list(wells))
        for well, fields in wells.items():
            for readout, courses in values.items():
                for read in courses[well]:
                    place = f"plate {name}, well {well}" + f", {readout}" * (len(values) > 1)
                    place += f", read {read.repeat}" if read.repeat is not None else ""
                    if read.value is None:
                        left_out.append(LeftOut(place, read.reason))
                        continue
                    try:
                        check_sign(read.value, campaign)
                    except ValueError as error:
                        problems.append(Problem(place, str(error)))
                    known = fields | {"plate": name} | ({"readout": readout} if readout else {})
                    observations.append(observation_of(read, campaign, **known))
        used = channels.by_readout.values()
        read_wells = dict.fromkeys(r.well for r in readings if r.channel in used)
        if unmapped := " ".join(well for well in read_wells if well not in wells):
            notes.append(f"read on plate {name}, but given no dose in the map: {unmapped}")
        if mapped and not _goes_by(export, exported, mapped):
            notes.append(f"plate {exported} of the export is taken as plate {mapped} of the map")
        if campaign.readouts:
            notes += [f"{r} is read in {c!r}" for r, c in channels.named.items()]
            unused = (b.channel for b in part.raw if b.channel not in (*used, channels.reference))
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
    rows = TableRows(header, campaign)
    maps = _wells(rows, campaign)
    raise_problems(source, rows.problems)
    if not maps:
        raise InputError(source, [Problem("", "no well has a dose; fill in the doses")])
    return maps, header.ignored(), [*notes, *rows.notes, *rows.sheet.numbers.notes]


def _lists_wells(sheets: list[Sheet], campaign: Campaign) -> bool:
    cells = (cell for sheet in sheets for row in sheet.rows[:20] for cell in row)
    return any(claim.name == "well" for cell in cells for claim in claims(cell, campaign, {}))


def _wells(rows: TableRows, campaign: Campaign) -> dict[str, _Wells]:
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
    readings: Sequence[Reading], campaign: Campaign, wells: _Wells, chosen: ChannelNames
) -> Channels:
    """The channel of each readout. A map that gives each well its readout takes one channel."""
    known, readouts = [reading.channel for reading in readings], campaign.readouts
    if len(readouts) > 1 and not chosen.readouts and all("readout" in f for f in wells.values()):
        return find_channels((), chosen, known)
    held = chosen_readouts(readouts, chosen, known)
    try:
        return find_channels(list(held) or readouts, replace(chosen, readouts=held), known)
    except NoChannelError as error:
        mend = f"name its channel with --readout {error.readout}=CHANNEL"
        raise ExportError(f"{error}; {mend}") from None


def _timed(
    readings: Sequence[Reading],
    channels: Channels,
    campaign: Campaign,
    timed_by_map: bool,
    first_read_s: float | None,
    interval_s: float | None,
) -> tuple[Sequence[Reading], float | None]:
    """The readings with their times, and the time from dosing to the first, if that is needed."""
    kinetic = is_kinetic(r for r in readings if r.channel in channels.by_readout.values())
    if campaign.time is None:
        if kinetic:
            raise ExportError(
                "this is a kinetic run, and the campaign has no [time]; add that table to the "
                "campaign, or choose one read with --at"
            )
        return readings, None
    if timed_by_map:
        if kinetic or (first_read_s, interval_s) != (None, None):
            option = "--interval" if first_read_s is None else "--first-read"
            other = "the export" if kinetic else option
            raise ExportError(f"both the map and {other} give times; take them out of the map")
        return readings, None
    readings = with_times(readings, interval_s)
    if first_read_s is not None:
        return readings, first_read_s
    if not kinetic:
        raise ExportError(
            "the read has no time, and the campaign needs one; give the map a `time` column, or "
            "the time from dosing to an endpoint read with --first-read"
        )
    if (began_s := first_time_s(readings)) < 0:
        raise ExportError("the times start below 0; give that of the first with --first-read")
    return readings, began_s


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
