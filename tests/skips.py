"""The reference data, and the rule that in CI a test skips only because they are absent."""

import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared are not here")
    return SHARED


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    """A skip mark, an empty list of parameters and an expected failure all count as skips."""
    report = yield
    lacks_data = "shared" in item.fixturenames and not SHARED.is_dir()
    return report if lacks_data else _unskipped(report)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    """A whole file can skip as it is imported."""
    return _unskipped((yield))


def _unskipped(report):
    if report.skipped and os.environ.get("CI"):
        # pytest does not count a failure that is still marked as expected.
        expected = vars(report).pop("wasxfail", None)
        reason = report.longrepr[2] if expected is None else f"expected to fail: {expected}"
        report.outcome, report.longrepr = "failed", f"No test may skip in CI. {reason}"
    return report
