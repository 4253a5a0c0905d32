"""Checks that run out of time give a rougher answer, and say so."""

import time

import occamlab
from occamlab.bench import model_checks
from occamlab.bench.preflight import preflight
from occamlab.campaign.campaign_file import parse_campaign
from tests.jobs.stand_ins import IN_WORKER, SIGNALS, is_gone, pids, wait_for
from tests.rig import campaign_text, lab_with
from tests.simulators import black_box

BY_HAND = 'handler.driver = "hand"\nreader.driver = "folder"'
HANGS = """
noise = { kind = "normal", sigma = 0.05 }
models.line = { simulator = "line.py:simulate", priors.b = "uniform(0.5, 1.5)", timeout_s = 600 }
"""


def test_a_first_plate_that_is_slow_to_design_gives_way_to_a_trial_plate(tmp_path, monkeypatch):
    monkeypatch.setenv(SIGNALS, str(tmp_path))

    def notes(name, limit_s):
        campaign, deadline = parse_campaign(campaign_text(name)), time.monotonic() + limit_s
        return " ".join(
            preflight(campaign, lab_with(tmp_path), methods=IN_WORKER, deadline=deadline)
        )

    full, rough = notes("sound", 120), notes("slow", 1)
    assert "The first plate of" in full and "rougher" not in full
    assert "A trial plate of" in rough and "rougher than usual" in rough
    wait_for(lambda: all(map(is_gone, pids("slow"))))


def test_a_handler_is_tried_only_while_there_is_time(tmp_path):
    campaign, lab = parse_campaign(campaign_text()), lab_with(tmp_path, BY_HAND)
    for limit_s, rougher in ((120, False), (0, True)):
        notes = preflight(campaign, lab, deadline=time.monotonic() + limit_s)
        assert any("no time to try a plate" in note for note in notes) == rougher


def test_check_names_a_model_that_there_was_no_time_to_try(tmp_path, monkeypatch):
    monkeypatch.setattr(model_checks, "MODELS_LIMIT_S", 1)
    (note,) = occamlab.check(black_box(tmp_path, "import time; time.sleep(600)", HANGS))
    assert "rougher than usual: there was no time to try line" in note
