"""Tables and maps in the shapes that labs keep: units, logarithms, replicates, times and groups."""

import csv
import io
import subprocess
import sys

import pandas as pd
import pytest

from occamlab.campaign.campaign_file import load_campaign, parse_campaign
from occamlab.data.inputs import as_observations
from occamlab.data.observations import Observation
from occamlab.data.tables import load_table, pair_with_map, write_table
from occamlab.errors import InputError, OccamlabError
from occamlab_drivers.exports import ExportError, read_export
from tests.drivers.exports.shapes import xlsx


def campaign(factors="L", more="", signal=None):
    lines = [
        f'factors.{name} = {{ range = [0.001, 1000], unit = "nM" }}' for name in factors.split()
    ]
    signal = signal or f'"{factors.replace(" ", " + ")}"'
    head = f'name = "c"\nnoise = {{ kind = "normal", sigma = 0.1 }}\nmodels.m.signal = {signal}'
    return parse_campaign("\n".join([head, *lines, more]))


ONE, TWO = campaign(), campaign("A B")
TIMED = campaign(more='time.unit = "min"')
BOTH = campaign(more='time.unit = "min"', signal='{ bound = "L", reporter = "L * time" }')
LOTS = campaign(more='variation.effects = [{ on = "L", by = ["donor"], sd = 0.1 }]')


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(
            content if isinstance(content, bytes) else content.replace("|", "\n").encode() + b"\n"
        )
        return path

    return write


def rows(table, *fields):
    return [
        (*o.doses.values(), *(getattr(o, f) for f in fields), o.value) for o in table.observations
    ]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("L,L unit,value|0,,1|300,nM,2|3,uM,3", None),
        ("Units,L,value|nM,0,1|nM,300,2|µM,3,3", None),
        ("L,value,unit|0,1,nM|300,2,nM|3,3,uM", None),
        ("L,,value|0,nM,1|0.3,uM,2|3,uM,3", None),
        (
            "Dose,Dose_units,value,Value unit|0,nM,1,ng/mL|300,nM,2,ng/mL|3,uM,3,ng/mL",
            {"L": "Dose"},
        ),
        ("L,stock,stock unit,value|0,1,mM,1|300,1,mM,2|3000,1,mM,3", None),
        ("L,units,value|0,nanomolar,1|300,nanomolar,2|3,Micromolar,3", None),
        ("Final µM dose,value|0,1|0.3,2|3,3", {"L": "Final µM dose"}),
        ('L,value|0.0,1|300.0,2|"3,000",3', None),
        ("compound,dose,unit,value|vehicle,,,1|L,300,nM,2|l,3,uM,3", None),
    ],
)
def test_doses_take_their_units_from_wherever_they_stand(save, content, columns):
    assert rows(load_table(save(content), ONE, columns=columns)) == [(0, 1), (300, 2), (3000, 3)]


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Log[L] (nM)", "0 2"),
        ("log10(L)", "0 2"),
        ("logL", "0 2"),
        ('"log [L], M"', "-9 -7"),
        ("L (log M)", "-9 -7"),
        ("log10(L/uM)", "-3 -1"),
        ("L_log10_uM", "-3 -1"),
        ("-log L (M)", "9 7"),
        ("ln(L)", "0 4.605170185988092"),
        ("log2 L", "0 6.643856189774724"),
    ],
)
@pytest.mark.parametrize("named", [False, True])
def test_logarithms_become_doses(save, title, cells, named):
    content = "{},value|{},1|{},2".format(title, *cells.split())
    table = load_table(save(content), ONE, columns={"L": title.strip('"')} if named else None)
    assert rows(table) == [(1, 1), (pytest.approx(100, rel=1e-12), 2)]
    assert "logarithms" in table.notes[0]


def test_a_factor_that_is_a_logarithm_stays_one(save):
    assert rows(load_table(save("logL,value|2,1"), campaign("logL"))) == [(2, 1)]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("L (nM),value,,", None),
        ("L,value", None),
        ("L,value,value,value", None),
        ("L,Value 1,Value 2,Value 3", None),
        ("L,value,value.1,value.2", None),
        ("L,Rep1,Rep2,Rep3", None),
        ("L,A:Y1,A:Y2,A:Y3", None),
        ("L,value,,|,Y1,Y2,Y3", None),
        ("L,Control,Control,Control", {"value": "Control"}),
        ("L,Control:Y1,Control:Y2,Control:Y3", {"value": "Control"}),
    ],
)
def test_replicates_in_columns(save, header, columns):
    table = load_table(save(f"{header}|0,0.5,0.6,0.4|1,3.1,,3.3"), ONE, columns=columns)
    assert rows(table) == [(0, 0.5), (0, 0.6), (0, 0.4), (1, 3.1), (1, 3.3)]


def test_other_sets_of_replicates_are_reported_or_named_by_the_campaign(save):
    path = save("L,wild type,,kd,|1,1.0,1.1,2.0,2.1*")
    table = load_table(path, ONE, columns={"value": "kd"})
    assert rows(table) == [(1, 2)]
    assert table.ignored_columns == ("wild type", "column 3, which has no header")
    lines = campaign(
        more="cell_lines = { wild_type = { R = 1 }, kd = { R = 2 } }", signal='"R * L"'
    )
    assert rows(load_table(path, lines), "cell_line") == [
        (1, "wild_type", 1),
        (1, "wild_type", 1.1),
        (1, "kd", 2),
    ]


def test_reads_of_one_well_are_averaged(save):
    table = load_table(save("well,read,L,value|A1,1,1,1|A2,1,2,4|A1,2,1,2|A2,2,2,>6"), ONE)
    assert rows(table, "censored") == [(1, False, 1.5), (2, True, 5)]
    assert "averaged" in table.notes[0]
    assert rows(load_table(save("well,L,Read 1,Read 2|A1,1,1,2"), ONE)) == [(1, 1.5)]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("Compound,Concentration (uM),value|DMSO,0,1|A,0.01,2|b,0.02,3", None),
        ("what,conc,unit,value|none,0,,1|A,10,nM,2|B,0.02,uM,3", None),
        ("Drug,Amount,value|A,0,1|A,10,2|B,20,3", {"A": "Amount", "B": "Amount"}),
        ("row,what,dose,value|A,none,0,1|B,A,10,2|A,B,20,3", None),
        ("Conc (nM),A,B|0,1,|10,2,|20,,3", None),
        ("A,unit,B,unit,value|0,nM,0,nM,1|10,nM,0,nM,2|0,nM,0.02,uM,3", None),
    ],
)
def test_one_column_of_doses_for_several_compounds(save, content, columns):
    assert rows(load_table(save(content), TWO, columns=columns)) == [
        (0, 0, 1),
        (10, 0, 2),
        (0, 20, 3),
    ]


@pytest.mark.parametrize(
    "content",
    [
        "well,L,time,value|A1,1,0,1|A1,1,1.5,2",
        "well,L,time_s,value|A1,1,0,1|A1,1,90,2",
        "well,L,Time (h),value|A1,1,0,1|A1,1,0.025,2",
        "well,L,Elapsed,value|A1,1,0:00:00,1|A1,1,0:01:30,2",
        "well,L,Time (mm:ss),value|A1,1,0:00,1|A1,1,1:30,2",
        "well,L,time,value|A1,1,0 s,1|A1,1,1 min 30 s,2",
        "well,L,time,value|,nM,s,|A1,1,0,1|A1,1,90,2",
        "well,L,time,time unit,value|A1,1,0,h,1|A1,1,90,s,2",
        "well,L,0,1.5|A1,1,1,2",
        "well,L,OD 0 s,OD 90 s|A1,1,1,2",
    ],
)
def test_times_are_converted_to_the_campaigns_unit(save, content):
    assert rows(load_table(save(content), TIMED), "time") == [(1, 0, 1), (1, 1.5, 2)]


@pytest.mark.parametrize(
    "content",
    [
        "L,time,readout,value|1,2,bound,1|1,2,Reporter,9|1,5,bound,OVER|1,5,reporter,8",
        "L,time,Bound (RFU),reporter|1,2,1,9|1,5,OVER,8",
        "L,bound 2 min,reporter 2 min,bound 5 min,reporter 5 min|1,1,9,OVER,8",
    ],
)
def test_readouts_each_have_their_own_saturation(save, content):
    assert rows(load_table(save(content), BOTH), "time", "readout") == [
        (1, 2, "bound", 1),
        (1, 2, "reporter", 9),
        (1, 5, "bound", 1),
        (1, 5, "reporter", 8),
    ]


def test_factors_keep_the_names_of_the_newer_columns(save):
    for_campaign = campaign("time readout day", 'variation.preset = "cells"')
    (row,) = load_table(save("Time,readout,day,value|1,2,3,4"), for_campaign).observations
    assert row == Observation(doses={"time": 1, "readout": 2, "day": 3}, value=4)
    write_table([row], for_campaign, stream := io.StringIO())
    assert stream.getvalue() == "time,readout,day,value\n1,2,3,4\n"


def test_groups_are_read_only_for_a_campaign_with_variation(save):
    path = save("L,Donor,day,L lot,value|1,d1,Mon,7,1|1,d2,,7,2")
    groups = [row.groups for row in load_table(path, LOTS).observations]
    assert groups == [{"day": "Mon", "L_lot": "7", "donor": "d1"}, {"L_lot": "7", "donor": "d2"}]
    assert load_table(path, ONE).ignored_columns == ("Donor", "day", "L lot")


def test_times_readouts_and_groups_are_written_back(save):
    everything = campaign(
        more='time.unit = "h"\nvariation.preset = "cells"', signal='{ a = "L", b = "L" }'
    )
    given = tuple(
        Observation(doses={"L": 1}, well=well, time=time, readout=name, groups=groups, value=2)
        for well, groups in [("AF48", {"day": "2030-01-02"}), ("Q1", {"lot": "007", "L_lot": "=1"})]
        for time in (1 / 3, 1.234)
        for name in "ab"
    )
    write_table(given, everything, stream := io.StringIO())
    assert load_table(save(stream.getvalue()), everything).observations == given


@pytest.mark.parametrize(
    ("content", "for_campaign", "cause"),
    [
        ("L (nM),unit,value|3,uM,1", ONE, "both nM and uM"),
        ("L,unit,value|3,ppm,1", ONE, "ppm cannot be converted"),
        ("L,unit,value|3,uM,1|4,,2", ONE, "has no unit"),
        ("L,value,unit|3,1,uM", ONE, "could be those of L or of value"),
        ("A,B,unit,value|1,2,uM,1", TWO, "could be those of A or of B"),
        ("log L,value|-9,1|-6,2", ONE, "far below the range"),
        ("log L (M),value|0,1|-6,2", ONE, "far above the range"),
        ("L,value,|1,5.0,0.1|2,7.5,0.2", ONE, "column 3 has no header"),
        ("L,value,|1,0,05|2,0,31", ONE, "decimal comma"),
        ("compound,dose,value|A,1,1|C,1,2", TWO, "'C' is not a factor"),
        ("compound,L,value|X,1,1|Y,1,2", ONE, "several compounds"),
        ("well,L,value|A1,1,1|A1,2,2", ONE, "also on line 2"),
        ("well,L,experiment,value|A1,1,1,1|A1,1,2,2", ONE, "not reads of the same thing"),
        ("well,L,Time (s),value|A1,1,0,1|A1,1,5,2", ONE, r"no \[time\]"),
        ("L,time,value|1,0,1|1,5,2", ONE, r"no \[time\]"),
        ("L,readout,value|1,a,1|1,b,2", ONE, "several readouts"),
        ("L,value|1,1", TIMED, "no column 'time'"),
        ("L,time,value|1,1,1", BOTH, "no column 'readout'"),
        ("L,time,readout,value|1,1,bund,1", BOTH, "did you mean bound"),
        ("L,time,value|1,1:30,1", TIMED, "minutes and seconds, or hours"),
        ("L,time,value|1,-1,1", TIMED, "0 or more"),
        ("L,time,value|1,2030-01-02 10:00:00,1", TIMED, "time since dosing"),
        ("L,time (weeks),value|1,1,1", TIMED, "not a unit of time"),
        ("well,L,time,value|A1,1,0,1|A1,2,5,1", TIMED, "also on line 2"),
        ("L,value|1,1", LOTS, "no column 'donor'"),
        ("L,donor,value|1,,1", LOTS, "groups wells by donor"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_is_ambiguous_is_refused(save, content, for_campaign, cause):
    with pytest.raises(InputError, match=cause):
        load_table(save(content), for_campaign)


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        ("All doses in µM|L,value|1,1", "mentions µM"),
        ("plate,L,value|P,1,1|P,2,2|Total,3,3", "line 4 is taken as a remark"),
        ("L,value (mOD)|1,1", "mOD, is not used"),
        ("well,L,time,value|A1,1,10:02,1|A2,1,10:03,2", "so they are pooled"),
    ],
)
def test_what_is_not_used_is_reported(save, content, remark):
    assert remark in " ".join(load_table(save(content), ONE).remarks())


def test_the_doses_of_another_compound_are_not_taken_as_the_factors(save):
    with pytest.raises(InputError, match="several compounds"):
        load_table(save("treatment,dose,value|L,1,1|X,1,2"), ONE, columns={"L": "dose"})
    assert len(load_table(save("treatment,L,value|L,1,1|L washed,1,2"), ONE).observations) == 2


def test_a_dataframe_is_read_as_a_file_is():
    times = pd.to_timedelta([0, 90, 120], unit="s")
    frame = pd.DataFrame({"Well": ["a01"] * 3, "L (uM)": 2, "time": times, "RLU": [1.234, 2, None]})
    wells, remarks = as_observations(TIMED, frame.set_index("Well"), {"value": "RLU"}, ",", None)
    assert [(o.well, o.doses["L"], o.time, o.value) for o in wells] == [
        ("A1", 2000, 0, 1.234),
        ("A1", 2000, 1.5, 2),
    ]
    assert "the DataFrame: left out (no value): index a01" in remarks
    with pytest.raises(InputError, match="index 1, column L: -1 is negative"):
        load_table(pd.DataFrame({"L": [1, -1], "value": [1, 2]}), ONE)
    prism = pd.read_csv(io.StringIO("L,value,\n1,2.5,2.6\n"))
    assert rows(load_table(prism, ONE)) == [(1, 2.5), (1, 2.6)]


@pytest.mark.parametrize(
    "wrong", [[{"L": 1, "value": 2}], {"L": [1]}, 7, b"L,value", io.StringIO()]
)
def test_other_types_get_a_clear_error(wrong):
    with pytest.raises(OccamlabError, match="give the path of a file, a pandas DataFrame"):
        as_observations(ONE, wrong, None, None, None)


def test_pandas_is_not_imported_for_a_file():
    program = "import sys, occamlab.data.inputs; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


ENDPOINT = read_export(b",1,2,3\nA,11,12,13\nB,21,22,23\n")
DOSES = [[0, 300, 3000, *[1] * 9]] * 8


@pytest.mark.parametrize(
    "content",
    [
        "L,1,2,3|A,0,300,3000|B,0,300,3000",
        "L|,1,2,3|A,0,300,3|B,0,300,3||Unit|,1,2,3|A,nM,nM,uM|B,nM,nM,uM",
        "L|uM,1,2,3|A,0,0.3,3|B,0,0.3,3",
        "Compound,1,2,3|A,DMSO,L,L|B,DMSO,L,L||Dose (nM),1,2,3|A,0,300,3000|B,0,300,3000",
        xlsx(L=DOSES),
    ],
    ids=range(5),
)
def test_maps_drawn_as_grids(save, content):
    found = rows(pair_with_map(ENDPOINT, save(content), ONE))
    assert found == [(0, 11), (300, 12), (3000, 13), (0, 21), (300, 22), (3000, 23)]


def test_factors_named_like_row_letters_and_wells_with_two_compounds(save):
    drawn = "A,2,3,4|B,1,2,||B,2,3,4|B,3,4,"
    listed = "well,drug,dose|B2,A,1|B2,B,3|B3,A,2|B3,B,4"
    for content in (drawn, listed):
        assert rows(pair_with_map(ENDPOINT, save(content), TWO)) == [(1, 3, 22), (2, 4, 23)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(xlsx(Dose=DOSES), "no grid for L among 'Dose'"), (xlsx(L=DOSES[:5]), "not a whole plate")],
    ids=range(2),
)
def test_a_grid_that_cannot_be_used_is_named(save, content, cause):
    with pytest.raises(InputError, match=cause):
        pair_with_map(ENDPOINT, save(content), ONE)


RUN = read_export(b"Well,Time (s),GFP,Time (s),OD\nA1,30,1,36,5\nA1,90,2,96,6\n")
NUMBERED = read_export(b"Well,Repeat,OD\nA1,1,5\nA1,3,6\n")
CHANNELS = {"bound": "OD", "reporter": "GFP"}


def test_a_kinetic_export_gives_times_since_dosing(save):
    layout = save("well,L|A1,1")
    table = pair_with_map(RUN, layout, BOTH, readouts=CHANNELS, first_read_s=120)
    assert rows(table, "readout", "time") == [
        (1, "bound", 2.1, 5),
        (1, "bound", 3.1, 6),
        (1, "reporter", 2, 1),
        (1, "reporter", 3, 2),
    ]
    table = pair_with_map(RUN, layout, TIMED, channel="GFP")
    assert rows(table, "time") == [(1, 0.5, 1), (1, 1.5, 2)]
    assert "taken as 30 s after dosing" in table.notes[0]
    assert rows(pair_with_map(NUMBERED, layout, TIMED, interval_s=60), "time") == [
        (1, 0, 5),
        (1, 2, 6),
    ]


def test_an_endpoint_export_takes_its_times_from_the_map_or_the_user(save):
    assert rows(pair_with_map(ENDPOINT, save("well,L|A1,1"), TIMED, first_read_s=60), "time") == [
        (1, 1, 11)
    ]
    assert rows(pair_with_map(ENDPOINT, save("well,L,time (h)|A1,1,2"), TIMED), "time") == [
        (1, 120, 11)
    ]


@pytest.mark.parametrize(
    ("export", "for_campaign", "options", "cause"),
    [
        (RUN, ONE, {"channel": "OD"}, r"campaign has no \[time\]"),
        (RUN, BOTH, {}, "--readout bound=CHANNEL"),
        (RUN, BOTH, {"readouts": {"bund": "OD"}}, "did you mean bound"),
        (RUN, BOTH, {"readouts": dict.fromkeys(CHANNELS, "OD")}, "asked for twice"),
        (NUMBERED, TIMED, {}, "--interval"),
        (ENDPOINT, TIMED, {}, "--first-read"),
    ],
)
def test_open_choices_of_time_and_channel_are_refused(save, export, for_campaign, options, cause):
    with pytest.raises(ExportError, match=cause):
        pair_with_map(export, save("well,L|A1,1"), for_campaign, **options)


FIELD = {
    "unit_column.csv": None,
    "log_dose_header.csv": {"L": "Log[L] (nM)"},
    "prism_wide.csv": None,
    "prism_wide_titled.csv": {"value": "Control"},
    "thousands_dose.csv": None,
    "map_unit_grid.csv": None,
    "map_corner_L.csv": None,
    "map_bare_grid.xlsx": {"L": "Dose"},
}


@pytest.mark.parametrize("name", FIELD)
def test_tables_from_the_field(shared, name):
    path, for_campaign = shared / "field" / name, load_campaign(shared / "field" / "campaign.toml")
    if name.startswith("map"):
        table = pair_with_map(ENDPOINT, path, for_campaign, columns=FIELD[name])
    else:
        table = load_table(path, for_campaign, columns=FIELD[name])
    listing = csv.DictReader(path.with_suffix(".expected.csv").read_text("utf-8").splitlines())
    assert rows(table, "well") == [
        (float(r["L"]), r["well"] or None, float(r["value"])) for r in listing
    ]
