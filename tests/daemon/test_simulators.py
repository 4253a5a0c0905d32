"""Python models through the whole loop."""

import pytest

import occamlab
from occamlab import extras
from tests.simulators import black_box, write_simulator

MODELS = """
noise = { kind = "normal", sigma = 0.05 }
design.wells = 8
budget.rounds = 2
models.line = { simulator = "line.py:simulate", priors.b = "uniform(0.5, 1.5)" }
models.square = { signal = "b * x ** 2", priors.b = "uniform(0.5, 1.5)" }
"""
LAB = """
stocks.x.concentration = 20

[simulation]
truth = "square"
parameters.square.b = 1
noise = "normal"
sigma = 0.05
# At the top dose, a pipette's error would be several times the sigma that the campaign fixes.
pipetting_error = 0
"""
LINE = 'return p["b"] * c["x"] * rng.lognormal(0, 0.05, len(c["x"]))'


def test_a_simulator_that_fails_loses_no_reading_and_can_be_mended(tmp_path):
    breaks_once_read = f"""
        if os.path.exists({str(tmp_path / "broken")!r}): raise OSError("the licence ran out")
        {LINE}
    """
    campaign = black_box(tmp_path, breaks_once_read, MODELS)
    (lab := tmp_path / "lab.toml").write_text(LAB, encoding="utf-8")
    folder = tmp_path / "record"

    def sabotage(event):
        if event.kind == "designed":
            (tmp_path / "broken").touch()

    with pytest.raises(occamlab.OccamlabError, match=r"licence ran out.*parameters {'b': "):
        occamlab.run(campaign, lab, folder, on_event=sabotage)
    [failed] = occamlab.status(folder).campaigns
    assert (failed.state, [plate.state for plate in failed.plates]) == ("failed", ["done"])

    write_simulator(tmp_path, LINE)
    report = occamlab.run(campaign, lab, folder)
    assert (report.verdict, report.best_model) == ("decided", "square")
    assert report.plates[0] == failed.plates[0]

    # Looking at a record runs none of the code that it names.
    mended = (tmp_path / "line.py").read_text("utf-8")
    (tmp_path / "line.py").unlink()
    occamlab.report(folder, tmp_path / "report.html")
    assert "The likelihood of line was learnt" in (tmp_path / "report.html").read_text("utf-8")
    occamlab.export(folder, tmp_path / "out")
    assert (tmp_path / "out" / "line.py").read_text("utf-8") == mended


def test_the_exact_engine_refuses_a_simulator(tmp_path):
    with pytest.raises(occamlab.OccamlabError, match='line is a simulator; put engine = "neural"'):
        occamlab.analyze(black_box(tmp_path, LINE, MODELS), [], engine="exact")


@pytest.mark.parametrize("engine", ["neural", "paper"])
def test_without_the_extra_the_install_command_is_given_at_once(tmp_path, monkeypatch, engine):
    monkeypatch.setattr(extras, "find_spec", lambda name: name != "torch")
    with pytest.raises(occamlab.OccamlabError, match=r'pip install "occamlab\[sbi\]"'):
        occamlab.demo(tmp_path / "record", engine=engine)
    assert not (tmp_path / "record").exists()
