import csv
from string import ascii_uppercase

import pytest

from occamlab_drivers.exports import ExportError, read_export
from tests.drivers.exports.shapes import LETTERS, grid, plate, raw, text, value, wells, xlsx

PREAMBLE = [["User: lab", "Date: 1/2/2030"], ["ID1: BC007", "ID2: 20 ul"], ["Absorbance"], []]
SAMPLES = [["", *range(1, 13)], *([r, *(f"SPL{c}" for c in range(12))] for r in "ABCDEFGH")]
BODY = [row[1:] for row in grid()[1:]]
WELLS = list(plate())


def section(name, layout, read="Endpoint", wavelengths="450 "):
    return ["Plate:", name, 1.3, layout, read, "Absorbance", "Raw", 1, wavelengths, 1, 12, 96]


WHOLE_PLATES = {
    "plain": grid(),
    "under settings": [*PREAMBLE, *grid(corner="<>"), [], ["End Time:", "10:00"]],
    "indented": [["", "", "", *row] for row in grid()],
    "no corner": [grid()[0][1:], *grid()[1:]],
    "padded numbers": [["", *(f"{c:02}" for c in range(1, 13))], *grid()[1:]],
    "lower case": [grid()[0], *([row[0].lower(), *row[1:]] for row in grid()[1:])],
    "double spaced": [line for row in grid() for line in (row, [])],
    "no letters": [grid()[0][1:], *BODY],
    "no numbers": grid()[1:],
    "bare": [["Results"], [], *BODY, [], ["Assay ID:", 12]],
    "turned": [list(row) for row in zip(*grid(), strict=True)],
    "with averages": [
        [*grid()[0], "Mean"],
        *([*row, 5.5] for row in grid()[1:]),
        ["Mean", 1.5, 2.5],
    ],
    "beside a layout": [[*a, "", *b] for a, b in zip(SAMPLES, grid(), strict=True)],
    "list": [["Well", "Content", "Raw Data (450)"], *([w, "X1", value(w)] for w in WELLS)],
    "list with no header": [[f"{w[0]}{w[1:]:0>2}", value(w)] for w in WELLS],
    "list after samples": [["Well ID", "Well", "OD"], *(["B1", w, value(w)] for w in WELLS)],
    "list with times": [["<>", "Value", "Time [ms]"], *([w, value(w), 7] for w in WELLS)],
    "list of spots": [["Well", "Mean", "StDev", "1;2"], *([w, value(w), 1, 7] for w in WELLS)],
    "row and column": [["Well Row", "Well Col", "RLU"], *([w[0], w[1:], value(w)] for w in WELLS)],
    "along a row": [["Well", *WELLS], ["Lum", *map(value, WELLS)]],
}


@pytest.mark.parametrize("save", [text, lambda rows: text(rows, "\t"), lambda rows: xlsx(S=rows)])
@pytest.mark.parametrize("shape", WHOLE_PLATES)
def test_a_plate_is_found_by_its_shape(shape, save):
    assert list(raw(save(WHOLE_PLATES[shape])).values()) == [plate()]


@pytest.mark.parametrize("separator", [";", "\t", "   "])
def test_decimal_commas(separator):
    assert list(raw(text(grid(), separator).replace(b".", b",")).values()) == [plate()]


@pytest.mark.parametrize(
    ("rows", "columns"),
    [("BCD", range(3, 8)), ("AEIM", range(1, 25)), (LETTERS, range(1, 25)), ("ABCDEFGH", [5])],
)
def test_wells_are_named_by_their_headers(rows, columns):
    assert list(raw(text(grid(0, rows, columns))).values()) == [plate(0, rows, columns)]


def test_markers_are_kept_and_unread_wells_left_out():
    rows = [["", 1, 2, 3, 4], ["A", "0,5", "OVRFLW", "", "MISSED"], ["B", ">3,5", "-", "-1E-3", 2]]
    (block,) = read_export(text(rows, ";")).blocks
    assert wells(block) == {
        "A1": 0.5,
        "A2": "OVRFLW",
        "A4": "MISSED",
        "B1": ">3.5",
        "B3": -1e-3,
        "B4": 2,
    }
    assert [reading.well for reading in block.readings if reading.saturated] == ["A2", "B1"]


def test_interleaved_reads_of_several_plates_beside_formulas():
    rows = []
    for number in (1, 2):
        labels = ["Read:450", "Read:620", "Blank Read:450", "Viability"]
        layers = [grid(1e4 * number + 1e3 * i, label=label)[1:] for i, label in enumerate(labels)]
        rows += [["Plate Number", f"Plate {number}"], [], ["Layout"], *SAMPLES, [], ["Results"]]
        rows.append(grid()[0])
        for first, *others in zip(*layers, strict=True):
            rows += [first, *(["", *row[1:]] for row in others)]
    assert raw(text(rows, "\t")) == {
        ("Plate 1", "Read:450"): plate(10000),
        ("Plate 1", "Read:620"): plate(11000),
        ("Plate 2", "Read:450"): plate(20000),
        ("Plate 2", "Read:620"): plate(21000),
    }
    blanked = read_export(text(rows, "\t")).select(plate="2", channel="Blank Read:450")
    assert (blanked.calculated, wells(blanked)) == (True, plate(22000))


def test_titles_tell_raw_grids_from_calculated_ones():
    rows = [*PREAMBLE, ["Blank corrected based on Raw Data (450)"], *grid(1000), []]
    rows += [["Raw Data (450)"], [], *grid(), [], ["Calcein"], *grid(2000)]
    assert raw(text(rows)) == {
        ("BC007", "Raw Data (450)"): plate(),
        ("BC007", "Calcein"): plate(2000),
    }


def test_a_file_of_only_calculated_values_says_so():
    summary = [["Group: Unknowns"], ["Sample", "Wells", "OD"], [1, "A1", 0.5], [2, "A2", 0.6]]
    export = read_export(text([["Blank corrected"], *grid(), [], *summary]))
    assert wells(export.select()) == plate()
    assert "looks calculated" in export.notes[0]


def test_sections_with_wavelengths_side_by_side_and_unread_rows():
    numbers = [*range(1, 13), ""]
    body = [
        ["", "", *a[1:], "", *b[1:]] if a[0] in "CD" else [""] * 27
        for a, b in zip(grid()[1:], grid(1000)[1:], strict=True)
    ]
    body[0][1] = 24.5
    rows = [["##BLOCKS= 2"], section("Assay", "PlateFormat", wavelengths="450 570 ")]
    rows += [["", "Temperature(¡C)", *numbers, *numbers], *body, [], ["", "", *numbers]]
    rows += [*(["", "", *row] for row in BODY), ["~End"], ["Group: Unknowns"]]
    rows += [["Sample", "Wells", "OD"], [1, "C1", 0.5], [2, "C1", 0.6], ["~End"]]
    assert raw(text(rows, "\t")) == {
        ("Assay", "Absorbance 450"): plate(0, "CD"),
        ("Assay", "Absorbance 570"): plate(1000, "CD"),
    }


@pytest.mark.parametrize("details_first", [True, False])
def test_barcodes_under_a_header_stay_with_their_plates(details_first):
    rows = []
    for number in (1, 2):
        details = [
            ["Plate information"],
            ["Plate", "Repeat", "Barcode"],
            [number, 1, f'="00{number}"'],
        ]
        parts = [details, grid(1000 * number)]
        rows += [row for part in parts[:: 1 if details_first else -1] for row in [*part, []]]
    export = read_export(text(rows))
    assert [block.names for block in export.blocks] == [("001", "1"), ("002", "2")]
    assert wells(export.select(plate="002")) == plate(2000)


def test_long_lists_split_by_plate_and_channel():
    rows = [["plate", "channel", "well", "value"], ["P", "a", "A1", 1], ["P", "b", "A1", "OVER"]]
    assert raw(text([*rows, ["Q", "a", "A1", 3]])) == {
        ("P", "a"): {"A1": 1},
        ("P", "b"): {"A1": "OVER"},
        ("Q", "a"): {"A1": 3},
    }


def test_rows_under_well_names_are_channels():
    rows = [["Well", "A1", "A2", "A3"], ["Lum", 1, 2, 3], ["GFP", 4, 5, 6]]
    assert [channel for _, channel in raw(text(rows))] == ["Lum", "GFP"]


def test_sheets_are_plates_and_can_be_chosen():
    data = xlsx(Monday=[["Label: GFP"], *grid()], Tuesday=[["Label: GFP"], *grid(1000)])
    assert raw(data) == {("Monday", "GFP"): plate(), ("Tuesday", "GFP"): plate(1000)}
    assert list(raw(data, sheet="tuesday").values()) == [plate(1000)]


def test_an_open_choice_lists_the_candidates():
    export = read_export(text([["Lum"], *grid(), [], ["Lum"], *grid(1000)]))
    with pytest.raises(ExportError, match="'Lum 1', 'Lum 2'"):
        export.select()
    with pytest.raises(ExportError, match="no channel 'GFP'"):
        export.select(channel="GFP")
    assert wells(export.select(channel="2")) == plate(1000)


SCANS = {
    "spectrum down": [
        ["Wavelength", *WELLS],
        *([nm, *map(value, WELLS)] for nm in range(400, 420)),
    ],
    "spectrum along": [["Wavel.", *range(400, 420)], ["A1", *range(20)], ["A2", *range(20)]],
    "spectrum listed": [["Well", "Em wl", "RFU"], *(["A1", nm, 5] for nm in range(400, 420))],
    "declared": [section("P", "PlateFormat", "Well Scan"), *grid()],
}


@pytest.mark.parametrize("shape", SCANS)
def test_spectra_and_scans_are_refused(shape):
    with pytest.raises(ExportError, match="a spectrum or a well scan"):
        read_export(text(SCANS[shape], "\t"))


def test_a_few_wavelengths_in_a_list_are_channels():
    rows = [["Well", "M1:WavelengthExc", "M1:WavelengthEms", "M1:Result"]]
    rows += [[well, 440, nm, value(well, nm)] for well in ("A1", "A2") for nm in (500, 510)]
    assert raw(text(rows)) == {("1", f"440/{nm}"): plate(nm, "A", (1, 2)) for nm in (500, 510)}


ROWS_1536 = [*ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF")]
PLATE_1536 = {f"{r}{c}": 100 * i + c + 0.5 for i, r in enumerate(ROWS_1536) for c in range(1, 49)}
BODY_1536 = [[PLATE_1536[f"{row}{column}"] for column in range(1, 49)] for row in ROWS_1536]


def lettered(letters):
    body = ([letter, *row] for letter, row in zip(letters, BODY_1536, strict=True))
    return [["", *range(1, 49)], *body]


@pytest.mark.parametrize(
    "rows",
    [
        lettered(ROWS_1536),
        lettered(ascii_uppercase + "abcdef"),
        BODY_1536,
        [["Well", "RLU"], *PLATE_1536.items()],
        [list(PLATE_1536), list(PLATE_1536.values())],
    ],
)
def test_1536_wells(rows):
    assert list(raw(text(rows)).values()) == [PLATE_1536]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (text(grid())[:-30], "line 9: the file is cut short"),
        (text([*PREAMBLE, *grid()[:5]]), "cut short"),
        (text([*grid(), [], grid()[0]]), "cut short"),
        (text([["##BLOCKS= 1"], section("P", "PlateFormat"), *grid()], "\t"), "cut short"),
        (text([["Well", *WELLS], ["Lum", *map(value, WELLS)]])[:-30], "cut short"),
        (text([grid()[0][1:], *BODY[:5]]), "5 rows of numbers"),
        (text([*BODY, [], *BODY[:5]]), "not a whole plate"),
        (text(grid()).replace(b".", b","), "decimal commas"),
        (text(grid()).replace(b",1,", b",one,"), "cell 2 stands over readings"),
        (text(grid()).replace(b",5,", b",five,"), "cell 6 stands over readings"),
        (text(lettered([a + b for a in "ABCDEFGH" for b in "abcd"])), "Aa to Hd"),
        (text([["Sample", "OD"], ["S1", 0.5], ["S2", 0.6]]), "no readings"),
        (text([["Well", "OD"], ["A1", 1], ["A01", 2]]), "A1 is listed 2 times"),
        (
            text([["Well", "RLU"], ["A1", "1,234"], ["A2", 987]], "\t"),
            "well A1: 1,234 is ambiguous",
        ),
        (text([["", *range(12)], *grid()[1:]]), "count from 0"),
        (text(SAMPLES), "no readings"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_cannot_be_read_for_certain_is_refused(data, message):
    with pytest.raises(ExportError, match=message):
        read_export(data)


def test_sums_beside_a_plate_are_left_out_with_a_note():
    export = read_export(xlsx(Read=grid(), Sums=[grid()[0][1:], *BODY[:7]], More=BODY[:3]))
    assert [wells(block) for block in export.blocks] == [plate()]
    assert ["Sums" in export.notes[0], "More" in export.notes[1]] == [True, True]


def test_a_typed_grid_may_stop_early_but_is_remarked_on():
    export = read_export(text(grid()[:4]))
    assert wells(export.select()) == plate(0, "ABC")
    assert "ends at row C" in export.notes[0]


def test_real_exports(shared):
    listings = sorted((shared / "readers").glob("*.expected.csv"))
    assert listings
    for listing in listings:
        stem = listing.name.removesuffix(".expected.csv")
        (path,) = set(listing.parent.glob(f"{stem}.*")) - {listing}
        # This export labels its rows A, E, I and M; its listing numbers them off as A to D.
        letters = str.maketrans("BCD", "EIM") if stem == "envision_lum96_2plates" else {}
        expected = {}
        for row in csv.DictReader(listing.read_text(encoding="utf-8").splitlines()):
            cell = row["value"] if row["value"].isalpha() else float(row["value"])
            expected.setdefault((row["plate"], row["channel"]), {})[
                row["well"].translate(letters)
            ] = cell
        assert list(raw(path.read_bytes()).values()) == list(expected.values()), stem
