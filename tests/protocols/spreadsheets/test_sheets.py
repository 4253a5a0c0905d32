import io
import struct
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from occamlab_drivers.exports import read_export
from occamlab_protocols.spreadsheets import limits
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.sheets import read_sheets
from tests.drivers.exports.shapes import text, xlsx

ROWS = [["dose", "cell line", "value"], ["0,5", "wild type", "12,25"], ["10", "", "3,5"]]


@pytest.mark.parametrize("separator", ["\t", ";", "|"])
def test_the_separator_is_found_beside_decimal_commas(separator):
    assert read_sheets(text(ROWS, separator))[0].rows == ROWS


def test_lines_are_counted_through_quoted_breaks_and_stray_quotes():
    (sheet,) = read_sheets(b'a,"two\nlines"\n1,2\n')
    assert (sheet.rows[1], sheet.place(1)) == (["1", "2"], "line 3")
    assert read_sheets(b'"6 inch,note\n1,2\n3,4\n')[0].rows[1:] == [["1", "2"], ["3", "4"]]


def parse(cells, separator="\t", others=(), decimal=None):
    rows = [*(["x", cell] for cell in cells), *(["y", cell] for cell in others), [1, 2]]
    data = f"sep={separator}\n".encode() + text([[f'"{c}"' for c in r] for r in rows], separator)
    return list(map(read_sheets(data, decimal=decimal)[0].numbers.among(cells), cells))


@pytest.mark.parametrize(
    ("cells", "options", "numbers"),
    [
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "2,345.5"], {}, [1234, 2345.5]),
        (["1.234", "2.345,5"], {}, [1234, 2345.5]),
        (["1.234", "9870"], {}, [1.234, 9870]),
        (["3.162", "100"], {"separator": ","}, [3.162, 100]),
        (["1.234", "987"], {"others": ["26,3"]}, [1234, 987]),
        (["1,234", "12.5"], {}, [1234, 12.5]),
        (["2 399,782", "0.5"], {}, [2399.782, 0.5]),
        (["1,000", "0.1"], {}, [1000, 0.1]),
        (["1,234"], {"separator": ";"}, [1.234]),
        (["1,234"], {"others": ["26,3"]}, [1.234]),
        (["1,234", "987"], {"others": ["26.3"]}, [1234, 987]),
        (["1,234"], {"others": ["Absorbance"]}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1 234,5", "1'234.5", "−3", "1,2E+05", "１２"], {}, [1234.5, 1234.5, -3, 1.2e5, 12]),
        (["nan", "inf", "1e999", "1_000", "1,2,3", "10²"], {}, [None] * 6),
    ],
)
def test_numbers(cells, options, numbers):
    assert parse(cells, **options) == numbers


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1,234", "987"], "\t"),
        (["1,234", "0.987"], ","),
        (["1.234", "987"], ";"),
        (["1.234", "987"], "\t"),
        (["1.234", "987"], ","),
        (["1,234", "987"], ";"),
        (["1.234", "12.500", "40"], ","),
        (["1.234", "56.789"], "\t"),
        (["1.234", "56.789"], ";"),
    ],
)
def test_a_number_that_could_be_either_is_refused(cells, separator):
    with pytest.raises(ExportError, match=r"could be 1\.234 or 1234"):
        parse(cells, separator)


@pytest.mark.parametrize("cells", [["1.234", "987"], [f"{n}.234" for n in range(1, 97)]])
def test_a_version_number_does_not_turn_counts_into_decimals(cells):
    with pytest.raises(ExportError, match="ambiguous"):
        parse(cells, others=["3.11"])


@pytest.mark.parametrize(
    ("data", "mend"),
    [
        (b"Well;RLU\nA1;1,234\nA2;56,789\n", "--decimal point"),
        (b"Version\t3.11\nWell\tRLU\nA1\t1.234\nA2\t56.789\n", "--decimal comma"),
        (b"Well,RLU\nA1,1.234\nA2,56.789\n", None),
        (b"Well;RLU\nA1;1,234\nA2;56,789\nA3;0,5\n", None),
    ],
)
def test_a_decimal_mark_that_is_only_likely_is_reported(data, mend):
    export = read_export(data)
    assert [reading.value for reading in export.readings()][:2] == [1.234, 56.789]
    assert [note.endswith(mend) for note in export.notes] == [True] * bool(mend)


@pytest.mark.parametrize("separator", ["\t", ";"])
def test_the_commas_of_millions_are_not_taken_for_the_separator(separator):
    (sheet,) = read_sheets(
        text([["Well", "RLU"], ["A1", "1,234,567"], ["A2", "2,345,678"]], separator)
    )
    assert sheet.rows[1] == ["A1", "1,234,567"]


def test_old_excel_is_read():
    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    data = b"".join(
        [
            record(0x09, struct.pack("<HH", 2, 0x10)),
            record(0x42, struct.pack("<H", 1252)),
            record(0x04, struct.pack("<HH3xB", 0, 0, 2) + b"B7"),
            record(0x03, struct.pack("<HH3xd", 0, 1, 1.234)),
            record(0x05, struct.pack("<HH3xBB", 0, 2, 7, 1)),
            record(0x0A, b""),
        ]
    )
    assert read_sheets(data)[0].rows == [["B7", "1.234", "#DIV/0!"]]


def test_a_workbooks_numbers_ignore_the_decimal_mark():
    (sheet,) = read_sheets(xlsx(Empty=[], Data=[[1.234]]), decimal=",")
    assert sheet.numbers.among([])(sheet.rows[0][0]) == 1.234
    assert sheet.place(0) == "sheet Data, row 1"


def archive(name, content):
    with zipfile.ZipFile(
        stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as file:
        file.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"1" * (limits.MAX_BYTES + 1), "50,000,000 bytes"),
        (lambda: b"1\n" * (limits.MAX_ROWS + 1), "500,000 rows"),
        (lambda: b"1," * (limits.MAX_CELLS + 1), "4,000,000 cells"),
        (lambda: (b"1," * 1536 + b"\n") * 700, "1,000,000 readings"),
        (lambda: archive("xl/workbook.xml", bytes(limits.MAX_UNPACKED_BYTES + 1)), "unpacked"),
        (lambda: archive("xl/workbook.xml", b"<c/>" * (limits.MAX_CELLS + 1)), "4,000,000 cells"),
        (lambda: archive("content.xml", b""), "no .xlsx workbook"),
        (lambda: xlsx(Data=[[1]])[:-100], "damaged"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (lambda: b"<?xml version='1.0'?><Workbook/>", "XML"),
        (lambda: b" \r\n", "empty"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ExportError, match=message):
        read_sheets(make())


CELLS = ["", "A", "B", "C", "A1", "A2", "B1", "1", "2", "3", "0.5", "OVER", "Well", "Plate:", '"']


@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=6), max_size=8), st.sampled_from(",\t "))
def test_any_jumble_is_read_or_refused_but_never_crashes(rows, separator):
    try:
        export = read_export(text(rows, separator))
    except ExportError as error:
        assert "; " in str(error)
    else:
        assert all(block.readings for block in export.blocks)
