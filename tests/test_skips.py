import os
import re
import shutil
import subprocess
import sys

import pytest

from tests import skips

CASES = """
import pytest

def test_runs(shared): assert shared.is_dir()

def test_a_case_that_skips(shared): pytest.skip("too slow")

def test_a_missing_library(): pytest.importorskip("no_such_library")

@pytest.mark.skipif(True, reason="marked")
def test_marked(): assert False

@pytest.mark.parametrize("case", [])
def test_no_cases(case): assert False

@pytest.mark.xfail
def test_expected_to_fail(): assert False
"""
WHOLE_FILE = "import pytest\npytest.importorskip('no_such_library')\n"


@pytest.mark.parametrize(
    ("ci", "has_data", "counts"),
    [
        ("", True, {"passed": 1, "skipped": 5, "xfailed": 1}),
        ("true", True, {"passed": 1, "failed": 3, "errors": 3}),
        ("true", False, {"skipped": 2, "failed": 2, "errors": 3}),
    ],
)
def test_in_ci_only_absent_reference_data_let_a_test_skip(tmp_path, ci, has_data, counts):
    folder = tmp_path / "project" / "tests"
    folder.mkdir(parents=True)
    if has_data:
        (tmp_path / "shared").mkdir()
    shutil.copy(skips.__file__, folder / "conftest.py")
    (folder / "test_cases.py").write_text(CASES)
    (folder / "test_whole_file.py").write_text(WHOLE_FILE)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"],
        cwd=folder,
        env=os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    summary = re.findall(r"(\d+) (\w+)", done.stdout.splitlines()[-1])
    assert {outcome: int(count) for count, outcome in summary} == counts
    assert bool(done.returncode) == bool(ci)
