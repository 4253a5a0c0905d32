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
from tests.campaigns import LINES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# As `sitecustomize`, this hides JAX and its version from a process and from all that it starts.
WITHOUT_JAX = """
from importlib.machinery import PathFinder

find, list_installed = PathFinder.find_spec, PathFinder.find_distributions
PathFinder.find_spec = lambda name, *more: None if name == "jax" else find(name, *more)
PathFinder.find_distributions = lambda *context: (
    package for package in list_installed(*context) if package.name != "jax"
)
"""
WITH_A_TABLE = """
import importlib.metadata, importlib.util, occamlab
assert not importlib.util.find_spec("jax") and not [*importlib.metadata.distributions(name="jax")]
occamlab.analyze("lines.toml", "lines.csv", sensitivity=False, report="lines.html")
print(len(occamlab.propose("lines.toml", "lines.csv", wells=2).conditions))
for engine in ("neural", "paper"):
    try:
        occamlab.propose("lines.toml", engine=engine)
    except occamlab.OccamlabError as error:
        print(error)
"""


def test_the_wheel_without_jax_runs_the_demo_and_the_analyses_from_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (tmp_path / "site" / "sitecustomize.py").write_text(WITHOUT_JAX, "utf-8")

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

    (tmp_path / "lines.toml").write_text(LINES, "utf-8")
    (tmp_path / "lines.csv").write_text("x,value\n0,0.1\n1,0.9\n2,2.1\n", "utf-8")
    conditions, *refusals = python("-c", WITH_A_TABLE).splitlines()
    assert conditions == "2" and "sloped" in (tmp_path / "lines.html").read_text("utf-8")
    assert [line.endswith('pip install "occamlab[sbi]"') for line in refusals] == [True, True]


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
