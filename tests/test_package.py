"""The built wheel, and the examples in the manual."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import occamlab

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_wheel_alone_runs_the_demo_and_its_report_from_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        options = {"cwd": tmp_path, "env": environment, "encoding": "utf-8", "check": True}
        return subprocess.run(
            [sys.executable, *arguments], stdout=subprocess.PIPE, **options
        ).stdout

    assert python("-c", "import occamlab; print(occamlab.__file__)").startswith(str(tmp_path))
    result = json.loads(python("-m", "occamlab", "demo", "--truth", "onestep", "--json"))
    assert (result["verdict"], result["best_model"]) == ("decided", "onestep")
    python("-m", "occamlab", "report", "--dir", "occamlab-demo", "--out", "report.html")
    assert "onestep over twostep" in (tmp_path / "report.html").read_text("utf-8")


def test_the_version_is_that_of_the_project(occamlab):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    outcome = occamlab("--version")
    assert (outcome.code, outcome.stdout) == (0, f"occamlab {project['version']}\n")


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name in occamlab.__all__:
        assert getattr(occamlab, name).__name__ == name
        assert re.search(rf"(?m)^### (The class )?{name}$", manual), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}
