import json

import pytest

from tests.campaigns import LINES


@pytest.fixture
def lines(tmp_path):
    path = tmp_path / "lines.toml"
    path.write_text(f"design.wells = 4\nbudget.rounds = 2\n{LINES}", encoding="utf-8")
    return path


@pytest.fixture
def recorded():
    """A study's runs, by truth, policy and number."""

    def read(folder):
        runs = map(json.loads, (folder / "runs.jsonl").read_text("utf-8").splitlines())
        return {tuple(run["cell"].values()): run for run in runs}

    return read
