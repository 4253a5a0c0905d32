import shutil
import socket
import threading
from contextlib import ExitStack

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

import occamlab
from occamlab.review.web.access import AccessControl, read_token
from occamlab.review.web.app import create_app
from occamlab.store.database import Store
from tests.review.samples import NAME, Site
from tests.rig import CHEAP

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


@pytest.fixture
def serve():
    """Serve a folder on loopback. ``host`` is only what access control is told."""
    with ExitStack() as stack:

        def start(folder, host="127.0.0.1", names=(), methods=CHEAP):
            store, token = stack.enter_context(Store(folder)), read_token(folder)
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            app = create_app(store, AccessControl(token, host, names), methods)
            server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
            thread = threading.Thread(target=server.run, args=([listener],))
            site = Site(f"http://127.0.0.1:{listener.getsockname()[1]}", token)
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            return site

        yield start


_PATIENCE_MS = 90_000
expect.set_options(timeout=_PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome", "msedge")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(serve, browser):
    """A tablet's screen. Any script error, blocked resource or request elsewhere fails the test."""
    context = browser.new_context(viewport={"width": 768, "height": 1024})
    context.set_default_timeout(_PATIENCE_MS)
    page, troubles = context.new_page(), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("console", lambda m: "Content Security" in m.text and troubles.append(m.text))
    page.on("request", lambda r: "//127.0.0.1:" in r.url or troubles.append(r.url))
    yield page
    context.close()
    assert not troubles
