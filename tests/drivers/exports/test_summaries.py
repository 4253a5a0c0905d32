"""Numbers that are not readings of the well that they stand beside, and readings given twice."""

import io
import re
import zipfile
from statistics import fmean, stdev

import pytest

from occamlab_drivers.exports import read_export
from tests.drivers.exports.shapes import grid, plate, raw, text, value, wells, xlsx

WELLS = list(plate())
SMALL = plate(0, "ABCD", (1, 2, 3))


def pairs(row):
    return [[f"{row}{column}", value(f"{row}{column}")] for column in (1, 2, 3)]


SIDE_BY_SIDE = {
    "no headers": [[cell for pair in pairs(row) for cell in pair] for row in "ABCD"],
    "headers and gaps": [
        ["OD600"],
        ["Well", "Value", ""] * 3,
        *([cell for pair in pairs(row) for cell in (*pair, "")] for row in "ABCD"),
    ],
    "values first": [
        ["OD", "Well"] * 3,
        *([cell for pair in pairs(row) for cell in pair[::-1]] for row in "ABCD"),
    ],
    "rows and columns": [
        ["Row", "Col", "OD"] * 3,
        *([cell for w, v in pairs(row) for cell in (w[0], w[1], v)] for row in "ABCD"),
    ],
    "unequal lengths": [
        ["Well", "OD"] * 2,
        *(
            [*a, *b]
            for a, b in zip(
                list(SMALL.items())[:7], [*list(SMALL.items())[7:], (), ()], strict=True
            )
        ),
    ],
    "a row of wells over each row": [
        list(r) for row in "ABCD" for r in zip(*pairs(row), strict=True)
    ],
}


@pytest.mark.parametrize("shape", SIDE_BY_SIDE)
def test_lists_in_parts_keep_their_own_wells(shape):
    assert list(raw(text(SIDE_BY_SIDE[shape])).values()) == [SMALL]


def test_lists_side_by_side_may_be_plates_or_channels():
    body = [[a, value(a), "", b, value(b, 1000)] for a, b in zip(WELLS, WELLS[::-1], strict=True)]
    rows = [["Plate 1", "", "", "Plate 2"], ["Well", "OD", "", "Well", "OD"], *body]
    assert raw(text(rows)) == {("Plate 1", "OD"): plate(), ("Plate 2", "OD"): plate(1000)}
    rows = [["Well", "OD", "", "Well", "GFP"], *body]
    assert raw(text(rows)) == {("1", "OD"): plate(), ("1", "GFP"): plate(1000)}


def test_a_column_of_other_wells_starts_no_list():
    rows = [["Well", "Source well", "OD"], ["A1", "C5", 1], ["A2", "C6", 2]]
    assert raw(text(rows)) == {("1", "OD"): {"A1": 1, "A2": 2}}


@pytest.mark.parametrize("title", ["Mean", "Mittelwert"])
def test_means_of_replicates_are_not_a_channel(title):
    rows = [["Well", "485,528", title], ["A1", 7624, 7652], ["A2", 7680], ["B1", 5111, 5132]]
    export = read_export(text([*rows, ["B2", 5152]], "\t"))
    assert [(b.channel, b.calculated) for b in export.blocks] == [("485,528", False), (title, True)]


def with_results(workbook, result):
    """The workbook as Excel saves it, with the result of each formula."""
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as old,
        zipfile.ZipFile(saved := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>%d</v>" % result, old.read(name))
            )
    return saved.getvalue()


def test_formulas_are_not_readings():
    rows = grid(0, "ABCD", (1, 2, 3))
    mixed = [[*rows[0], 4], *([*row, f"=B{n}/C{n}"] for n, row in enumerate(rows[1:], 2))]
    scaled = [rows[0], *([row[0], *["=B2*2"] * 3] for row in rows[1:])]
    export = read_export(with_results(xlsx(S=[*mixed, [], *scaled]), 7))
    assert [(wells(b), b.calculated) for b in export.blocks] == [
        (SMALL, False),
        (dict.fromkeys(SMALL, 7), True),
    ]
    assert "A4 B4 C4 D4" in export.notes[0]


def test_averages_in_a_grid_that_was_saved_as_text():
    body = {"A": [0.548, 0.296, 0.853], "B": [0.394, 0.226, 0.863], "C": [1.844, 1.621, 1.554]}
    rows = [[r, *v, "", round(fmean(v), 3), round(stdev(v), 3), 0.7] for r, v in body.items()]
    export = read_export(text([["", *range(1, 8)], *rows]))
    assert {well[1] for well in wells(export.select())} == set("1237")
    assert "A5 B5 C5 A6 B6 C6" in export.notes[0]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Grid": grid(), "Table": [["Well", *WELLS], ["Lum", *map(value, WELLS)]]},
        {"Grid": [["Lum"], *grid()], "Copy": [["Lum"], *grid()]},
        {"Rounded": [WELLS, [round(value(w)) for w in WELLS]], "Exact": grid()},
        {"Part": [WELLS[:5], list(map(value, WELLS[:5]))], "Whole": [["Barcode", "X"], *grid()]},
    ],
)
def test_one_read_that_is_given_twice_is_taken_once(sheets):
    export = read_export(xlsx(**sheets))
    assert [wells(block) for block in export.blocks] == [plate()]
    assert "taken once" in export.notes[0]


def test_plates_with_their_own_names_are_not_copies():
    assert len(raw(text([["Barcode", "X"], *grid(), ["Barcode", "Y"], *grid()]))) == 2


@pytest.mark.parametrize("name", ["Blank plate", "Blanks", "Media blank", "Dilution plate"])
def test_a_name_does_not_make_a_plate_calculated(name):
    titled = text([[name], *grid(), [], ["Sample plate"], *grid(1000)])
    for data in (titled, xlsx(**{name: grid(), "Samples": grid(1000)})):
        assert list(raw(data).values()) == [plate(), plate(1000)]


@pytest.mark.parametrize(
    "title", ["Blank", "Blank 562", "Blanked", "OD - blank", "Blank corrected plate"]
)
def test_subtracted_blanks_are_calculated(title):
    assert list(raw(text([["562"], *grid(), [], [title], *grid(1000)])).values()) == [plate()]


@pytest.mark.parametrize(
    "odd", [[["Mean", *range(12)]], [list(range(30, 42)), *[["A", *"-" * 12]] * 8]]
)
def test_an_odd_block_after_a_plate_does_not_refuse_it(odd):
    assert list(raw(text([*(row[1:] for row in grid()[1:]), [], *odd])).values()) == [plate()]
