import shutil
import socket
import threading
from contextlib import ExitStack
from dataclasses import dataclass

import pytest
import uvicorn

import occamlab
from occamlab.review.web.access import AccessControl, read_token
from occamlab.review.web.app import create_app
from occamlab.store.database import Store
from tests.review.samples import NAME

CAMPAIGN = f"""
name = "{NAME}"
factors.L = {{ range = [0.1, 100], unit = "nM" }}
factors.M = {{ range = [0.1, 100], unit = "nM" }}
cell_lines = {{ "=wild" = {{ R = 1 }}, "$low_$" = {{ R = 0.3 }} }}
noise = {{ kind = "lognormal", sigma = 0.1, background = 0.02, plate_sd = 0.2 }}
design = {{ wells = 8, policy = "equidistant" }}
budget.rounds = 2
stopping.threshold = 1e300

[models."_<b>$sum^$"]
signal = "R * (L + M) / (K + L + M)"
priors = {{ K = "loguniform(0.1, 100)" }}

[models.first]
signal = "R * (L + 2 * M) / (K + L + 2 * M)"
priors = {{ K = "loguniform(0.1, 100)" }}
"""
LAB = """
stocks = { L.concentration = 1000, M.concentration = 1000 }
plate = { blanks = 2, references = 2 }
simulation = { plate_sd = 0.2, parameters."_<b>$sum^$".K = 3 }
"""


@pytest.fixture(scope="session")
def finished_original(tmp_path_factory):
    home = tmp_path_factory.mktemp("review")
    (home / "campaign.toml").write_text(CAMPAIGN, encoding="utf-8")
    (home / "lab.toml").write_text(LAB, encoding="utf-8")
    occamlab.run(home / "campaign.toml", home / "lab.toml", home / "record")
    return home / "record"


@pytest.fixture
def finished(finished_original, tmp_path):
    """Two real rounds of a campaign whose names would do harm if they did not stay text."""
    return shutil.copytree(finished_original, tmp_path / "record")


@dataclass
class Site:
    url: str
    token: str


@pytest.fixture
def serve():
    """Serve a folder on loopback. ``host`` is only what the guard is told."""
    with ExitStack() as stack:

        def start(folder, host="127.0.0.1", names=()):
            store, token = stack.enter_context(Store(folder)), read_token(folder)
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            app = create_app(store, AccessControl(token, host, names))
            server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
            thread = threading.Thread(target=server.run, args=([listener],))
            site = Site(f"http://127.0.0.1:{listener.getsockname()[1]}", token)
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            return site

        yield start
