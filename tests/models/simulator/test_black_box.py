import numpy as np
import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.errors import OccamlabError
from occamlab.models.protocol import Points
from occamlab.models.simulator.black_box import Simulator
from occamlab_protocols.conditions import Condition
from tests.simulators import HEAD, LINE, black_box

CONDITIONS = [Condition(doses={"x": dose}) for dose in (0, 0.5, 2)]
TABLE = np.array([[1.0, 2.0, 3.0, 4.0], [10.0, 20.0, 30.0, 40.0]])


def call(campaign, conditions=CONDITIONS, seed=0):
    return Simulator(campaign, "line").simulate(
        TABLE, Points.of(conditions), np.random.default_rng(seed)
    )


def test_a_simulator_gets_doses_constants_and_lines_and_may_print(tmp_path, capfd):
    (tmp_path / "neighbour.py").write_text("BONUS = 1000", encoding="utf-8")
    body = """
        from neighbour import BONUS
        print("chatter")
        return p["a"] + p["b"] * c["x"] * c["R"] + BONUS * (c["cell_line"] == "low")
    """
    lines = "cell_lines = { full = { R = 1 }, low = { R = 0.1 } }\n"
    campaign = black_box(tmp_path, body, lines + LINE)
    found = call(campaign, [Condition(doses={"x": 2}, cell_line=n) for n in ("full", "low")])
    np.testing.assert_allclose(found, [[21, 42, 63, 84], [1003, 1006, 1009, 1012]])
    printed = capfd.readouterr()
    assert (printed.out, printed.err.count("chatter")) == ("", 4)


def test_results_depend_on_the_seed_and_not_on_the_processes(tmp_path, monkeypatch):
    campaign = black_box(tmp_path, 'return rng.random(len(c["x"]))')
    first = call(campaign)
    monkeypatch.setattr("occamlab.models.simulator.black_box.CORES", 3)
    np.testing.assert_array_equal(call(campaign), first)
    assert len(np.unique([first, call(campaign, seed=1)])) == 2 * first.size


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("1 / 0", "raised ZeroDivisionError at line 4 of line.py"),
        ("raise SystemExit(0)", "raised SystemExit"),
        ("input()", "raised EOFError"),
        ("time.sleep(600)", "did not return within 2 s"),
        ("os._exit(3)", "crashed its process"),
        ("return [1, np.nan, 1]", "returned nan.*{'x': \\[0.5\\]}"),
        ("return [1, 1, np.inf]", "returned inf.*{'x': \\[2.0\\]}"),
        ("return 1.0", "returned 1.0, not one number for each of 3"),
        ("return ['a', 'b', 'c']", "not one number for each of 3"),
        ("return None", "returned None"),
    ],
)
def test_a_fault_is_reported_with_the_inputs_of_its_call(tmp_path, fault, cause):
    campaign = black_box(
        tmp_path, f'if p["a"] == 2: {fault}\nreturn c["x"]', f"{LINE}timeout_s = 2"
    )
    with pytest.raises(OccamlabError, match=cause) as caught:
        call(campaign)
    assert "{'a': 2.0, 'b': 20.0}, numpy.random.default_rng(" in str(caught.value)


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ("line.py:simulat", "could not be loaded.*no attribute 'simulat'"),
        ("lost.py:simulate", "lost.py"),
        ("no_such_package.models:simulate", "No module named 'no_such_package'"),
    ],
)
def test_a_simulator_that_cannot_be_found_is_named(tmp_path, reference, cause):
    with pytest.raises(OccamlabError, match=cause):
        call(black_box(tmp_path, "return c['x']", LINE.replace("line.py:simulate", reference)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_a_windows_editor_runs_or_is_refused_by_name(tmp_path, encoding):
    campaign, path = black_box(tmp_path, "return c['x']  # in µM"), tmp_path / "line.py"
    path.write_text(path.read_text("utf-8"), encoding=encoding, newline="\r\n")
    if encoding == "utf-8-sig":
        np.testing.assert_array_equal(call(campaign)[:, 0], [0, 0.5, 2])
    else:
        with pytest.raises(OccamlabError, match=r"line\.py; save it as UTF-8"):
            call(campaign)


def test_a_module_may_be_named_in_place_of_a_file(tmp_path):
    campaign = black_box(tmp_path, "return c['x']", LINE.replace("line.py:", "line:"))
    np.testing.assert_array_equal(call(campaign)[:, 0], [0, 0.5, 2])


@pytest.mark.parametrize(
    ("models", "cause"),
    [
        (LINE.replace("line.py:simulate", "line.py"), "names no function"),
        (LINE.replace("line.py:simulate", "rm -rf:now"), "names no function"),
        (f"{LINE}signal = 'a'", "models.line.signal: does not go with `simulator`"),
        (LINE.replace('simulator = "line.py:simulate"', "signal = 1\ntimeout_s = 1"), "goes with"),
    ],
)
def test_a_mistake_in_the_campaign_file_is_placed(models, cause):
    with pytest.raises(OccamlabError, match=cause):
        parse_campaign(HEAD + models)
