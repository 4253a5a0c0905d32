import os
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from occamlab.store.database import Store
from tests.rig import Rig
from tests.skips import pytest_make_collect_report, pytest_runtest_makereport, shared  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


# Compiled code is shared by the tests and their subprocesses, and kept out of the user's own cache.
CACHE = Path(__file__).resolve().parents[1] / ".compiled_cache"
os.environ["OCCAMLAB_CACHE"] = str(CACHE)
os.environ["NUMBA_CACHE_DIR"] = str(CACHE / "numba")
# EQTK is only a reference here, and compiling it takes longer than running it plainly. It asks this
# module whether Numba works and which decorator to use, so it is told that there is no Numba.
sys.modules["eqtk.numba_check"] = SimpleNamespace(
    numba_check=lambda: (False, lambda *types, **options: lambda function: function)
)


def pytest_collection_modifyitems(items):
    """Short files go last, so that the workers finish together."""
    short = {"campaign", "data", "lab", "protocols", "store"}
    items.sort(key=lambda item: item.path.relative_to(Path(__file__).parent).parts[0] in short)


@dataclass
class Outcome:
    code: int
    stdout: str
    stderr: str


@pytest.fixture
def occamlab(capsys):
    """Run the command line in this process."""
    from occamlab.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def rig(tmp_path):
    """Make rigs on one folder. A second one is a restart."""
    made, stores = [], []

    def make(*arguments, patience_s=10, **options):
        stores.append(Store(tmp_path, create=True, patience_s=patience_s))
        made.append(Rig(tmp_path, *arguments, store=stores[-1], **options))
        return made[-1]

    yield make
    for each in [*made, *stores]:
        each.close()
