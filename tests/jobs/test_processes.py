"""What passes between a program and its worker."""

import os
import time
import warnings
from functools import partial
from pathlib import Path

import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.expressions import MAX_DEPTH
from occamlab.errors import InputError, Problem
from occamlab.jobs.computation import run_until
from tests.jobs.stand_ins import is_gone, wait_for
from tests.rig import campaign_text


def run(job, *arguments, **options):
    return run_until(time.monotonic() + 120, partial(job, *arguments), **options)


def surroundings(progress):
    print("This must not be taken for a reply.", flush=True)
    progress("looking")
    return os.getpid(), Path.cwd(), os.environ.get("OCCAMLAB_TEST")


class AwkwardError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def fail(kind, arguments, progress):
    raise kind(*arguments)


def warn(progress):
    warnings.warn("overflow", RuntimeWarning, stacklevel=1)


def model_names(campaign, progress):
    return list(campaign.models)


def test_a_kept_worker_follows_the_folder_and_environment_of_its_caller(tmp_path, monkeypatch):
    pid, heard = run(surroundings)[0], []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OCCAMLAB_TEST", "µ")
    assert run(surroundings, progress=heard.append) == (pid, tmp_path.resolve(), "µ")
    assert heard == ["looking"]


def test_a_worker_that_died_while_idle_is_replaced():
    pid = run(surroundings)[0]
    os.kill(pid, 9)
    wait_for(lambda: is_gone(pid))
    assert run(surroundings)[0] != pid


def test_errors_and_warnings_reach_the_caller():
    with pytest.raises(InputError, match="the file: name: is missing") as raised:
        run(fail, InputError, ("the file", [Problem("name", "is missing")]))
    assert "in fail" in raised.value.__notes__[0]
    with pytest.raises(RuntimeError, match="AwkwardError: this and that"):
        run(fail, AwkwardError, ("this", "that"))
    with pytest.warns(RuntimeWarning, match="overflow"):
        run(warn)


def test_the_most_deeply_nested_formula_can_be_sent():
    formula = "L"
    for _ in range(MAX_DEPTH - 1):
        formula = f"1 + b * exp({formula})"
    campaign = parse_campaign(campaign_text().replace("b * L", formula))
    assert run(model_names, campaign) == ["flat", "rising"]
