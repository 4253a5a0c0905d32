import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.data.tables import LeftOut, load_table, pair_with_map, read_table, write_table
from occamlab.errors import InputError
from occamlab_drivers.exports import ExportError, read_export
from occamlab_protocols.conditions import Condition
from tests.drivers.exports.shapes import grid, text, xlsx

BMP = parse_campaign("""
name = "bmp"
factors.BMP4 = { range = [0.1, 100], unit = "ng/mL", molar_mass = 25000 }
cell_lines = { wild_type = { R = 1 }, "=kd" = { R = 0.1 } }
noise = { kind = "lognormal", sigma = 0.1 }
models.line.signal = "R * BMP4"
""")
ENZYME = parse_campaign("""
name = "enzyme"
factors = { S = { range = [1, 10] }, s = { range = [1, 10] } }
noise = { kind = "normal", sigma = 0.1 }
models.line.signal = "S + s"
""")
CLEAN = "plate,well,cell_line,BMP4,value\nP1,A1,wild_type,0,0.25\nP1,B2,wild_type,2500,1234.5\n"
EXPECTED = tuple(
    Observation(doses={"BMP4": dose}, cell_line="wild_type", plate="P1", well=well, value=value)
    for well, dose, value in [("A1", 0, 0.25), ("B2", 2500, 1234.5)]
)


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def problems(path, campaign=BMP, **options):
    with pytest.raises(InputError) as failure:
        read_table(path, campaign, **options)
    return [str(problem) for problem in failure.value.problems]


SAVED = {
    "clean": CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "continental": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "capitals": CLEAN.upper(),
    "spelt out": CLEAN.replace("plate,", "Plate ID,").replace("_", " ").replace("BMP4", "Bmp-4"),
    "title and gaps": "Dose response, BMP4\n\n"
    + CLEAN.replace("\n", "\n,,,,\n")
    + "Done on Monday",
    "header again": CLEAN.replace("P1,B2", CLEAN.split("\n")[0] + "\n# new tips\nP1,B2"),
    "padded wells": CLEAN.replace("A1", "a01").replace("B2", "B02"),
    "own unit": CLEAN.replace("BMP4,value", "[BMP4] (NG/ML),Value [RLU]"),
    "micrograms": CLEAN.replace("BMP4", "BMP4 (µg/mL)").replace("2500", "2.5").encode("cp1252"),
    "joined unit": CLEAN.replace("BMP4", "bmp4_conc_ug_ml").replace("2500", "2.5"),
    "molar": CLEAN.replace("BMP4", "BMP4 nM").replace("2500", "100"),
    "unit row": CLEAN.replace("value\n", "value\n,,,ug/mL,RLU\n").replace("2500", "2.5"),
    "unit in cell": CLEAN.replace("2500", "2.5 µg/mL"),
    "excel": xlsx(Notes=[["hello"]], Data=[line.split(",") for line in CLEAN.split()]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_gives_the_clean_result(save, form):
    assert read_table(save(SAVED[form]), BMP) == EXPECTED


def test_own_column_names(save):
    path = save(CLEAN.replace("BMP4,value", "Ligand (ug/mL),RLU").replace("2500", "2.5"))
    assert "--column BMP4=HEADER" in problems(path)[0]
    assert read_table(path, BMP, columns={"BMP4": "ligand", "value": "RLU"}) == EXPECTED
    assert "did you mean value" in problems(path, columns={"valeu": "RLU"})[0]


def test_factors_that_differ_only_by_case(save):
    (row,) = read_table(save("s (mM),S,VALUE\n1,2,-3\n"), ENZYME)
    assert (row.doses, row.value) == ({"s": 1, "S": 2}, -3)


def test_every_problem_is_listed_with_its_place(save):
    rows = ["P1,A1,wildtipe,-1,NaN", "P1,A01,wild_type,lots,0", ",Z9,wild_type,,inf"]
    found = problems(save("\n".join([CLEAN.split()[0], *rows])))
    expected = [
        ("line 2, column BMP4", "negative"),
        ("line 2, column cell_line", "did you mean wild_type"),
        ("line 2, column value", "not a finite number"),
        ("line 3, column well", "also on line 2"),
        ("line 3, column BMP4", "'lots' is not a number"),
        ("line 3, column value", "no blank subtracted"),
        ("line 4, column plate", "is empty"),
        ("line 4, column well", "not a well"),
        ("line 4, column BMP4", "is empty"),
        ("line 4, column value", "not a finite number"),
    ]
    for problem, (place, cause) in zip(found, expected, strict=True):
        assert problem.startswith(place)
        assert cause in problem


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("BMP4", "BMP4 (U/mL)"), "cannot be converted"),
        (CLEAN.replace("1234.5", '"1,234"'), "ambiguous"),
        (CLEAN.replace(".", ","), "decimal comma"),
        (CLEAN[:-10], "cut short"),
        (CLEAN.replace("well", "Value (blanked)"), "could each be value"),
        (CLEAN.replace("well", "BMP4"), "could each be BMP4"),
        (CLEAN.replace("0.25", "<0.1"), "only upper limits"),
        (CLEAN.replace("cell_line", "notes"), "no column 'cell_line'"),
        (CLEAN.split()[0], "no row has a value"),
        ("", "empty"),
    ],
)
def test_refusals_name_the_cause(save, content, cause):
    assert cause in problems(save(content))[0]


def test_cell_lines_are_never_pooled_unasked(save):
    assert "has none" in problems(save("cell_line,S,s,value\na,1,1,1\nb,1,1,2\n"), ENZYME)[0]


def test_the_user_settles_what_is_ambiguous(save):
    path = save('S,s,value\n1,2,"1,234"\n')
    assert [read_table(path, ENZYME, decimal=mark)[0].value for mark in ".,"] == [1234, 1.234]
    path = save(xlsx(**{f"Day{n}": [["S", "s", "value"], [1, 2, n]] for n in (1, 2)}))
    assert "'Day1', 'Day2'" in problems(path, ENZYME)[0]
    assert read_table(path, ENZYME, sheet="Day2")[0].value == 2


def test_saturated_wells_are_censored_and_missing_ones_listed(save):
    cells = [
        ("P", "OVRFLW"),
        ("P", 2),
        ("P", ">3.5"),
        ("P", ""),
        ("Q", 9),
        ("Q", "n/a"),
        ("R", "OVER"),
    ]
    path = save(
        text([["plate", "S", "s", "value", "who"], *([p, 1, 1, v, "me"] for p, v in cells)])
    )
    table = load_table(path, ENZYME)
    values = [(row.value, row.censored) for row in table.observations]
    assert values == [(2, True), (2, False), (3.5, True), (9, False)]
    assert [well.place for well in table.left_out] == ["line 5", "line 7", "line 8"]
    assert table.ignored_columns == ("who",)
    read_table(path, ENZYME, notify=(told := []).append)
    assert f"{path}: left out (no value): line 5" in told


def test_a_well_flagged_as_censored_is_no_gap(save):
    rows = read_table(save("S,s,value,Censored\n1,1,4,\n2,2,,YES\n"), ENZYME)
    assert [(row.value, row.censored) for row in rows] == [(4, False), (4, True)]


def written(rows, campaign=BMP):
    write_table(rows, campaign, stream := io.StringIO())
    return stream.getvalue()


def test_proposed_conditions_can_be_filled_in_and_handed_back(save):
    proposal = written([Condition(doses={"BMP4": 1.234}, cell_line="=kd")])
    assert proposal == "cell_line,BMP4,value\n'=kd,1.234,\n"
    (row,) = read_table(save(proposal.replace(",\n", ",7\n")), BMP)
    assert (row.cell_line, row.doses, row.value) == ("=kd", {"BMP4": 1.234}, 7)


POSITIVE = st.floats(0, exclude_min=True, allow_infinity=False) | st.just(1.234)
OBSERVATIONS = st.builds(
    Observation,
    doses=st.fixed_dictionaries({"BMP4": POSITIVE | st.just(0)}),
    cell_line=st.sampled_from(list(BMP.cell_lines)),
    value=POSITIVE,
    censored=st.booleans(),
    plate=st.text("=+-@'\",;#1. µ", max_size=6).map(str.strip),
    well=st.sampled_from([None, "A1", "P24"]),
    round=st.none() | st.integers(0, 99),
    routes=st.sampled_from([{}, {"BMP4": ("A1",)}, {"BMP4": ("A1", "A2")}]),
)


@given(rows=st.lists(OBSERVATIONS, min_size=1, max_size=4, unique_by=lambda r: (r.plate, r.well)))
def test_observations_read_back_identical(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_text(written(rows), encoding="utf-8")
    assert read_table(path, BMP) == tuple(rows)


EXPORT = read_export(
    text([["Barcode", "P1"], ["", 1, 2, 3], ["A", 0.25, 9, ""], ["B", 7, 1234.5, 8]])
)
TWO_PLATES = read_export(text([["Plate 1"], *grid(), [], ["Plate 2"], *grid(1000)]))


def test_a_listed_map(save):
    path = save("well,cell line,BMP4\nA01,wild_type,0\nB2,wild_type,2500\nA3,wild_type,1\nB1,,\n")
    table = pair_with_map(EXPORT, path, BMP)
    assert table.observations == EXPECTED
    assert table.left_out == (LeftOut("plate P1, well A3", "was not read"),)
    assert table.notes == ("read on plate P1, but given no dose in the map: A2 B1 B3",)


def test_a_map_drawn_as_grids(save):
    doses = [["BMP4 (µg/mL)"], ["", 1, 2, 3], ["A", 0, "", ""], ["B", "", 2.5, ""], []]
    lines = [["Cell line", 1, 2, 3], ["A", "wild_type", "", ""], ["B", "", "wild type", ""]]
    assert pair_with_map(EXPORT, save(text(doses + lines)), BMP).observations == EXPECTED
    with pytest.raises(InputError, match="well B2, column BMP4"):
        pair_with_map(EXPORT, save(text(doses + lines).replace(b"2.5", b"-2.5")), BMP)


def test_plates_are_paired_by_name_and_never_by_order(save):
    path = save("plate,well,S,s\nplate 2,A1,1,1\nplate 1,A1,2,2\n")
    rows = pair_with_map(TWO_PLATES, path, ENZYME).observations
    assert [(row.doses["S"], row.value) for row in rows] == [(2, 101.25), (1, 1101.25)]
    for unpaired in ("plate,well,S,s\nx,A1,1,1\ny,A1,2,2\n", "well,S,s\nA1,1,1\n"):
        with pytest.raises(ExportError, match="--plate"):
            pair_with_map(TWO_PLATES, save(unpaired), ENZYME)
    assert pair_with_map(TWO_PLATES, path, ENZYME, plate="2").observations[0].value == 1101.25


def test_a_paired_reading_must_suit_the_noise(save):
    export = read_export(b"Well,RLU\nA1,-4\n")
    with pytest.raises(InputError, match="well A1: -4 has no logarithm"):
        pair_with_map(export, save("well,cell_line,BMP4\nA1,wild_type,0\n"), BMP)
