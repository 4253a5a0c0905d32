"""Kinetic exports with invented numbers. A value tells its channel, its well and its read."""

import csv
from datetime import datetime, timedelta

import pytest

from occamlab_drivers.exports import ExportError, read_export
from tests.drivers.exports.shapes import plate, text, value, xlsx

WELLS = list(plate())
FEW = ["A1", "A2", "A3", "B1", "B2", "B3"]
TIMES = [0, 300, 600]
READS = list(enumerate(TIMES))


def at(well, read, channel=0):
    return value(well, 1000 * read + 50000 * channel)


def across(wells, read, channel=0):
    return [at(well, read, channel) for well in wells]


def along(well, channel=0):
    return [at(well, read, channel) for read, _ in READS]


def clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def grid(read, channel=0, corner=""):
    body = ([r, *across((f"{r}{c}" for c in range(1, 13)), read, channel)] for r in "ABCDEFGH")
    return [[corner, *range(1, 13)], *body]


def turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def stacked(parts):
    return [row for part in parts for row in part]


def table(title, spell, channel=0, wells=WELLS):
    return [
        [title, "T° 600", *wells],
        *([spell(t), 37, *across(wells, n, channel)] for n, t in READS),
    ]


def cycles(channel=0):
    body = ([n + 1, t, 37.1, *across(WELLS, n, channel)] for n, t in READS)
    return [["Cycle Nr.", "Time [s]", "Temp. [°C]", *WELLS], *body]


def courses(data, **options):
    found = []
    for block in read_export(data, **options).raw:
        found.append({})
        for r in block.readings:
            found[-1].setdefault(r.well, []).append((r.time_s, r.marker or r.value))
    return found


def expected(channel=0, wells=WELLS, times=TIMES):
    return {well: list(zip(times, along(well, channel), strict=True)) for well in wells}


SETTINGS = [["Date", "1/2/2030"], ["Time", "10:15:00"], ["Start Kinetic", "Runtime 1:00:00"], []]
SLOPES = [["Results"], grid(7)[0], *([*row, "Max V [600]"] for row in grid(7)[1:])]
SECTION = ["Plate:", "P", 1.3, "PlateFormat", "Kinetic", "Absorbance", "Raw", 3, 600, 300, 1, 405]
LISTED = [(well, n, t) for n, t in READS for well in WELLS]

ONE_CHANNEL = {
    "clock down the rows": [*SETTINGS, ["600"], [], *table("Time", clock), [], *SLOPES],
    "clock across the columns": [*SETTINGS, ["600"], [], *turned(table("Time", clock))],
    "clock without a header": table("Kinetic read", clock),
    "minutes": table("Time (min)", lambda t: t / 60),
    "minutes and seconds": table("Time (mm:ss)", lambda t: f"{t // 60}:00"),
    "hours and minutes": table("Time (hh:mm)", lambda t: f"0:{t // 60:02}"),
    "units in the cells": table("", lambda t: f"{t}s"),
    "units in the cells, across": turned(table("", lambda t: f"{t}s")),
    "dates": table("Date Time", lambda t: f"2030-01-02 {clock(t + 36000)}"),
    "times of day": table("Time", lambda t: f"{clock(t + 3600)} PM"),
    "a longer header": table("Time since dosing (min)", lambda t: t / 60),
    "only a unit in the header": table("Incubation [s]", str),
    "a row of units": [table("Time", str)[0], ["s", "°C"], *table("Time", str)[1:]],
    "times on the right": [row[::-1] for row in cycles()],
    "wells on the right": [row[::-1] for row in turned(cycles())],
    "cycles down": cycles(),
    "cycles across": turned(cycles()),
    "latest first": [cycles()[0][1:], *(row[1:] for row in cycles()[:0:-1])],
    "stopped early": [*table("Time", clock), *[["0:00:00"]] * 3, [], *SLOPES],
    "stopped early, across": turned([*cycles(), [4, *[""] * 98], [5, *[""] * 98]]),
    "with an average below": [*table("Time", clock), ["Mean", "", *across(WELLS, 9)]],
    "with a slope beside": turned([*table("Time", clock), ["Slope", "", *across(WELLS, 9)]]),
    "and blanked": [["GFP"], *table("Time", clock), [], ["Blank GFP"], *table("Time", clock, 1)],
    "in two halves": [
        ["600"],
        *table("Time", clock, wells=WELLS[:48]),
        [],
        *table("Time", clock, wells=WELLS[48:]),
    ],
    "in two halves, across": [
        *turned(table("Time", clock, wells=WELLS[:2])),
        *turned(table("Time", clock, wells=WELLS[2:])),
    ],
    "wells after samples": [
        ["Reading", "avg. time [s]", *(f"Un{i:04} ({well})" for i, well in enumerate(WELLS))],
        *([n + 1, t, *across(WELLS, n)] for n, t in READS),
    ],
    "a time column for each well": [
        stacked(["Time [ms]", well] for well in WELLS),
        *(stacked([1000 * t, at(well, n)] for well in WELLS) for n, t in READS),
    ],
    "a row of times under each well": stacked(
        [[well, *along(well)], ["Time [s]", *TIMES]] for well in WELLS
    ),
    "times in the headers": [
        ["Well", *(f"OD {t // 60} min" for t in TIMES)],
        *([well, *along(well)] for well in WELLS),
    ],
    "times beside a row and a column": [
        ["Well Row", "Well Col", "Content", *["Raw Data (600)"] * 3],
        ["", "", "Time", *(f"0 h {t // 60} min" for t in TIMES)],
        *([well[0], well[1:], "Sample", *along(well)] for well in WELLS),
    ],
    "a row and a column along the top": turned(
        [
            ["Well Row", "Well Col", "Content", *["Raw Data (600)"] * 3],
            ["", "", "Time [s]", *TIMES],
            *([well[0], int(well[1:]), "Sample", *along(well)] for well in WELLS),
        ]
    ),
    "a long list": [["Well", "Time (s)", "Reading"], *([w, t, at(w, n)] for w, n, t in LISTED)],
    "a long list with cycles": [
        ["Plate", "Well", "Wavelength", "Reading", "Abs", "Meas. Time [s]"],
        *(["P 1", w, 340, n + 1, at(w, n), t] for w, n, t in LISTED[::-1]),
    ],
    "a well named once": [
        ["Well", "Time (s)", "OD"],
        *(["" if n else w, t, at(w, n)] for w in WELLS for n, t in READS),
    ],
    "a list for each time": stacked(
        [["Well", "Time", "OD"], *([w, clock(t), at(w, n)] for w in WELLS)] for n, t in READS
    ),
    "a titled list for each time": stacked(
        [[f"t = {t} s"], ["Well", "OD"], *([w, at(w, n)] for w in WELLS), []] for n, t in READS
    ),
    "a grid for each time": stacked([[f"{t // 60} min"], *grid(n), []] for n, t in READS),
    "a grid for each cycle": [
        ["OD600"],
        *stacked(
            [["Cycle Nr.", n + 1], ["Time [s]", t], ["Temp. [°C]", 37], *grid(n, corner="<>"), []]
            for n, t in READS
        ),
    ],
    "a grid for each numbered time": [
        *SETTINGS,
        *stacked([[f"600 - Time {n + 1} ({clock(t)})"], *grid(n), []] for n, t in READS),
        *SLOPES,
    ],
    "bare grids": stacked(
        [
            [f"Cycle: {n + 1}"],
            [f"Time [s]: {t}"],
            [f"T[°C]: 3{n}"],
            *(r[1:] for r in grid(n)[1:]),
            [],
        ]
        for n, t in READS
    ),
    "times in the corners": stacked(grid(n, corner=f"{t} s") for n, t in READS),
    "grids side by side": [
        stacked([f"{t} s", *[""] * 13] for t in TIMES),
        *(stacked([*row, ""] for row in rows) for rows in zip(*map(grid, range(3)), strict=True)),
    ],
    "grids under one header": [
        SECTION,
        ["", "Temperature(°C)", *range(1, 13)],
        *stacked(
            [[f"{t // 60}:00", 37, *grid(n)[1][1:]], *(["", "", *r[1:]] for r in grid(n)[2:]), []]
            for n, t in READS
        ),
    ],
    "lettered grids under one header": [
        ["Time (s)", *grid(0)[0]],
        *([t if row[0] == "A" else "", *row] for n, t in READS for row in grid(n)[1:]),
    ],
    "the time on each row of its grid": [
        ["Time (s)", *grid(0)[0]],
        *([t, *row] for n, t in READS for row in grid(n)[1:]),
    ],
    "a block for each well": stacked(
        [
            ["Cycles / Well"],
            [well, 1, 2, 3],
            ["Time [s]", *TIMES],
            ["Temp. [°C]", 30, 30, 30],
            ["Mean", *along(well)],
            ["StDev", 1, 1, 1],
            ["0;1", 5, 6, 7],
            [],
        ]
        for well in WELLS
    ),
    "an upright block for each well": stacked(
        [[f"Well {well}"], ["t(sec)", "value"], *([t, at(well, n)] for n, t in READS), []]
        for well in WELLS
    ),
    "as a list and as grids": [
        ["Repeat", "Well", "Time", "Counts"],
        *([n + 1, w, f"{clock(t)}.00", at(w, n)] for w, n, t in LISTED),
        *stacked([[], ["Repeat", n + 1], ["Counts"], *grid(n)] for n, _ in READS),
    ],
}
SAVES = {"csv": text, "xlsx": lambda rows: xlsx(S=rows)}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("shape", ONE_CHANNEL)
def test_a_run_is_found_by_its_shape(shape, save):
    assert courses(SAVES[save](ONE_CHANNEL[shape])) == [expected()]


TWO_CHANNELS = {
    "titled tables": [["OD"], *cycles(), [], ["GFP"], *cycles(1)],
    "titled tables, across": [
        ["Name", "OD"],
        ["Name", "GFP"],
        [],
        ["OD"],
        *turned(cycles()),
        [],
        ["GFP"],
        *turned(cycles(1)),
    ],
    "tables side by side": [
        ["OD", *[""] * 99, "GFP"],
        *([*a, "", *b] for a, b in zip(cycles(), cycles(1), strict=True)),
    ],
    "labelled rows": [
        ["Well", "", *WELLS],
        ["Content", "Time [s]", *["Sample"] * 96],
        *(
            [name, t, *across(WELLS, n, c)]
            for n, t in READS
            for c, name in enumerate(["OD", "GFP"])
        ),
    ],
    "a time for each pair of rows": [
        ["Time (s)", "Label", *WELLS],
        *(
            ["" if c else t, name, *across(WELLS, n, c)]
            for n, t in READS
            for c, name in enumerate(["OD", "GFP"])
        ),
    ],
    "labelled columns": [
        ["Well", "Content", *["OD"] * 3, "GFP", "", "", *["Blank corrected based on OD"] * 3],
        ["", "Time [s]", *TIMES * 3],
        *([well, "X", *along(well), *along(well, 1), *along(well, 2)] for well in WELLS),
    ],
    "a column each": [
        ["Well", "Time", "OD", "Time", "GFP"],
        *([w, clock(t), at(w, n), clock(t), at(w, n, 1)] for w, n, t in LISTED),
    ],
    "two kinds of time for both": [
        ["Well", "Date Time", "Elapsed (s)", "OD", "GFP"],
        *([w, f"2030-01-02 {clock(2 * t)}", t, at(w, n), at(w, n, 1)] for w, n, t in LISTED),
    ],
    "a channel column": [
        ["channel", "well", "value", "time_s"],
        *([name, w, at(w, n, c), t] for c, name in enumerate(["OD", "GFP"]) for w, n, t in LISTED),
    ],
    "two grids a cycle": stacked(
        [[f"Cycle {n + 1} (0 h {t // 60} min)"], ["OD"], *grid(n), [], ["GFP"], *grid(n, 1), []]
        for n, t in READS
    ),
    "all grids of one, then the other": stacked(
        [[name], *stacked([[f"Time: {clock(t)}"], *grid(n, c)] for n, t in READS)]
        for c, name in enumerate(["OD", "GFP"])
    ),
}


@pytest.mark.parametrize("shape", TWO_CHANNELS)
def test_channels_are_kept_apart(shape):
    data = text(TWO_CHANNELS[shape], "\t")
    assert courses(data) == [expected(0), expected(1)]
    assert [(b.plate, b.channel) for b in read_export(data).raw] == [("1", "OD"), ("1", "GFP")]


def test_channels_without_names_show_in_times_that_start_again():
    first, second = table("Time", clock), table("Time", lambda t: clock(t + 20), 1)
    assert courses(text(first + second[1:])) == [expected(), expected(1, times=[20, 320, 620])]
    assert courses(text([*first, [], *table("Time", clock, 1)[1:]])) == [expected(), expected(1)]


def test_sheets_may_be_channels_or_reads_or_plates():
    def names(**sheets):
        return [(block.plate, block.channel) for block in read_export(xlsx(**sheets)).raw]

    assert names(A=[["OD"], *cycles()], B=[["GFP"], *cycles(1)]) == [("1", "OD"), ("1", "GFP")]
    assert names(A=[["OD"], *cycles()], B=[["OD"], *cycles(1)]) == [("A", "OD"), ("B", "OD")]
    reads = {f"S{n}": [[f"OD at {t} s"], *grid(n)] for n, t in READS}
    assert courses(xlsx(**reads)) == [expected()]


DAY = 86400
LATE = [DAY - 600, DAY + 600, DAY + 1800]


@pytest.mark.parametrize(
    "cells",
    [
        ["23:50:00", "24:10:00", "24:30:00"],
        ["23:50:00", "0:10:00", "0:30:00"],
        ["23:50:00", "1.00:10:00", "1.00:30:00"],
        ["23:50:00", "1/1/1900 0:10:00", "1900-01-01 00:30:00"],
        ["23 h 50 min", "1 d 10 min", "24.5 h"],
        [timedelta(seconds=time) for time in LATE],
        [
            datetime.min.time().replace(23, 50),
            *(datetime.fromisoformat(f"1900-01-01T00:{m}") for m in (10, 30)),
        ],
    ],
)
def test_times_past_a_day(cells):
    rows = [["Time", *FEW], *([cell, *across(FEW, n)] for n, cell in enumerate(cells))]
    assert courses(xlsx(S=rows)) == [expected(0, FEW, LATE)]


def test_dates_are_day_first_or_month_first_as_the_run_shows():
    for dates in (["1/2/2030", "2/2/2030"], ["2/1/2030", "2/2/2030"]):
        stamps = [f"{dates[0]} 23:55", f"{dates[1]} 00:00", f"{dates[1]} 00:05"]
        rows = [["Time", *FEW], *([stamp, *across(FEW, n)] for n, stamp in enumerate(stamps))]
        assert courses(text(rows)) == [expected(0, FEW)]


def test_exact_hours_refine_headers_that_are_cut_to_the_minute():
    rows = [["Well", *(f"Raw Data (600) {n + 1} - 0 h {m} min" for n, m in enumerate([0, 2, 7]))]]
    rows += [["", 0, 0.043333333, 0.125555556], *([well, *along(well)] for well in FEW)]
    assert courses(text(rows)) == [expected(0, FEW, [0, 156, 452])]


def test_a_table_of_times_gives_each_well_its_own():
    rows = [["Reading", *FEW], *([n, *across(FEW, n)] for n, _ in READS), []]
    rows += [["Reading", *["Times [s]"] * 6], *([n, *range(t, t + 6)] for n, t in READS)]
    (found,) = courses(text(rows))
    assert found["B1"] == list(zip([3, 303, 603], along("B1"), strict=True))


def test_numbered_reads_have_no_times():
    titled = stacked([[f"Reading: {n + 1}"], *grid(n)] for n, _ in READS)
    details = stacked([["Plate", "Repeat", "Barcode"], [1, n + 1, "X"], *grid(n)] for n, _ in READS)
    layers = [grid(0)[0]]
    layers += [
        ["" if n else r, *grid(n)[i][1:], f"600 Read#{n + 1}"]
        for i, r in enumerate("ABCDEFGH", 1)
        for n in range(3)
    ]
    for rows in (titled, details, layers):
        assert courses(text(rows)) == [expected(times=[None] * 3)]
        assert [r.repeat for r in read_export(text(rows)).select().readings[:4]] == [1, 2, 3, 1]


def test_a_missed_read_and_markers_do_not_shift_the_others():
    rows = [
        ["Time", "A1", "A2", "A3"],
        ["0:00:00", 1, "", 3],
        ["0:01:00"],
        ["0:02:00", "OVER", 5, 6],
    ]
    export = read_export(text(rows))
    assert courses(text(rows))[0] == {
        "A1": [(0, 1), (120, "OVER")],
        "A2": [(120, 5)],
        "A3": [(0, 3), (120, 6)],
    }
    assert "stopped early" in export.notes[0]


def test_columns_that_are_lined_up_with_spaces():
    lines = ["Plate   Well Sample    Abs       Meas. Time [s]"]
    lines += [f"Plate 1 {w:4} Blank 1/1 {at(w, n):<9} {t}" for w in FEW for n, t in READS]
    assert courses("\n".join(lines).encode()) == [expected(0, FEW)]


def test_lines_above_lists_side_by_side_give_their_times():
    rows = [[f"Run 1 / {t} sec / 30.0 C"] for t in TIMES] + [[]]
    rows += [stacked([f"{r}{c}", *along(f"{r}{c}")] for c in (1, 2, 3)) for r in "AB"]
    assert courses(text(rows)) == [expected(0, FEW)]


def test_an_endpoint_read_before_the_run_is_kept_without_a_time():
    export = read_export(text([["Before:450"], *grid(5), [], ["600"], *cycles()]))
    assert [(b.channel, b.kinetic) for b in export.raw] == [("Before:450", False), ("600", True)]


def test_times_that_say_nothing_of_a_run_leave_an_endpoint_as_it_is():
    rows = [["Firefly 1 s"], *grid(0), [], ["Renilla 10 s"], *grid(1)]
    assert [b.channel for b in read_export(text(rows)).raw] == ["Firefly 1 s", "Renilla 10 s"]
    rows = stacked([["Date", "1/2/2030"], ["Time", f"10:0{n}:00"], *grid(n)] for n in (0, 1))
    assert not any(block.kinetic for block in read_export(text(rows)).blocks)


def test_one_read_can_be_taken_from_a_run():
    export = read_export(text(cycles()))
    assert export.at(320).signals()["B2"].value == at("B2", 1)
    with pytest.raises(ExportError, match="no kinetic read near 800 s"):
        export.at(800)


BARE_NUMBERS = [["Well", 0, 5, 10], *([well, *along(well)] for well in FEW)]


@pytest.mark.parametrize(
    "rows",
    [
        table("Time", lambda t: t // 60, wells=FEW),
        BARE_NUMBERS,
        [["Well", "T0", "T5", "T10"], *BARE_NUMBERS[1:]],
    ],
)
def test_times_without_a_unit_need_one(rows):
    with pytest.raises(ExportError, match="--time-unit"):
        read_export(text(rows))
    assert courses(text(rows), time_unit="min") == [expected(0, FEW)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (text(table("Time", lambda t: f"{t // 60}:00")), "minutes and seconds, or hours and"),
        (text(table("Time", clock))[:-30], "line 4: the file is cut short"),
        (text(table("Time", clock)).replace(b".", b","), "decimal commas"),
        (text([*cycles(), [3, 600, 37, *across(WELLS, 5)]]), "same time or number"),
        (text([["Well", "Time (s)", "OD"], ["A1", 0, 1], ["A1", 0, 2]]), "different readings at"),
        (text(table("Time (h)", lambda t: t * 1e305)), "is not a time"),
        (text([*SETTINGS, *SLOPES]), "one number for each well"),
        (text([SECTION, *grid(0)]), "one number for each well"),
        (text([FEW, *(across(FEW, n) for n in range(20))]), "add a column of times"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_cannot_be_read_for_certain_is_refused(data, message):
    with pytest.raises(ExportError, match=message):
        read_export(data)


def test_real_exports_and_those_from_the_field(shared):
    listings = [
        *shared.glob("kinetic_readers/*.expected.csv"),
        *shared.glob("field/*.expected.csv"),
    ]
    assert listings
    for listing in listings:
        stem = listing.name.removesuffix(".expected.csv")
        (path,) = set(listing.parent.glob(f"{stem}.*")) - {listing}
        blocks = {}
        for row in csv.DictReader(listing.read_text(encoding="utf-8").splitlines()):
            cell = row["value"] if row["value"].isalpha() else float(row["value"])
            time = float(row["time_s"]) if row.get("time_s") else None
            block = blocks.setdefault((row.get("plate"), row.get("channel")), {})
            block.setdefault(row["well"], []).append((time, cell))
        if (None, None) not in blocks:
            assert courses(path.read_bytes()) == list(blocks.values()), stem
