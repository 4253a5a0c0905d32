import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.errors import InputError, Problem

CAMPAIGN = """
name = "lines"
factors.L.range = [1, 100]
cell_lines = { wild_type = { R = 1 }, knockdown = { R = 0.3 } }
noise = { kind = "lognormal", sigma = 0.1 }
models.flat = { signal = "a * R", priors.a = "loguniform(0.1, 10)" }
models.rising = { signal = "b * R * L", priors.b = "loguniform(0.1, 10)" }
"""


def refusal(table):
    with pytest.raises(occamlab.OccamlabError) as refused:
        occamlab.analyze(parse_campaign(CAMPAIGN), table)
    return str(refused.value).splitlines()


def test_unknown_cell_lines_are_one_problem_that_hides_no_other(tmp_path):
    rows = [f"{line},1,1" for line in ("WT", "KD") for _ in range(150)] + ["wild_type,,1"]
    (path := tmp_path / "wells.csv").write_text("\n".join(["cell_line,L,value", *rows]))
    assert refusal(path) == [
        f"301 problems in {path}:",
        "  - line 2, column cell_line: 'WT' is not a cell line of the campaign; use one of "
        "wild_type, knockdown",
        "    and 299 more like it, such as:",
        "      line 152, column cell_line: 'KD' is not a cell line of the campaign",
        "      line 3, column cell_line",
        "      line 4, column cell_line",
        "      line 5, column cell_line",
        "  - line 302, column L: is empty; give the dose, or 0 for none",
    ]


def test_blanked_values_are_one_problem_though_each_has_its_own_number(tmp_path):
    rows = [f"wild_type,1,{-number / 100}" for number in range(1, 97)]
    (path := tmp_path / "wells.csv").write_text("\n".join(["cell_line,L,value", *rows]))
    _, first, count, *others = refusal(path)
    assert "-0.01 has no logarithm" in first
    assert (count.strip(), len(others)) == ("and 95 more like it, such as:", 4)
    assert "-0.02 has no logarithm" in others[0]
    assert "blank subtracted" in first and "blank subtracted" not in others[0]


def test_a_programs_observations_are_reported_in_the_same_way():
    lines = refusal([occamlab.Observation(doses={"L": 1}, cell_line="WT", value=1)] * 500)
    assert len(lines) == 7
    assert "and 499 more like it" in lines[2]


def test_problems_that_are_alike_keep_their_different_mends():
    problems = [
        Problem("a", "'BMP' is unknown; try BMP4"),
        Problem("b", "'BP9' is unknown; try BMP9"),
    ]
    problems += [Problem("c", "must be 1 or more"), Problem("d", "must be 2 or more")]
    text = str(InputError("file", problems))
    assert all(str(problem) in text for problem in problems)


def test_very_many_causes_end_in_a_count():
    problems = [Problem("here", "x" * length) for length in range(1, 61)] * 2
    assert str(InputError("file", problems)).endswith("\n  - and 20 more")
