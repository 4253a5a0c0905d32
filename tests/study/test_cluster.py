"""A real Dask scheduler and two workers, as processes on loopback."""

import json
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import occamlab
from occamlab import cluster
from occamlab.models.protocol import Points
from occamlab.models.simulator.black_box import Simulator
from occamlab_protocols.conditions import Condition
from tests.simulators import black_box


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and its workers."""
    from distributed import Client

    file, started = tmp_path / "scheduler.json", []

    def start(role, *options):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", role, *local, "--scheduler-file", file, *options]
        started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        with Client(scheduler_file=str(file), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text("utf-8"))["address"], started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_study_is_the_same_on_a_cluster_that_loses_a_worker(dask, lines, recorded, tmp_path):
    address, workers = dask
    options = {"runs": 2, "policies": ["information", "random"]}

    def kill_one(message):
        if message.startswith("3 of"):
            time.sleep(0.05)
            workers[0].kill()

    there = occamlab.run_study(lines, tmp_path / "a", cluster=address, progress=kill_one, **options)
    assert workers[0].poll() is not None
    assert there == occamlab.run_study(lines, tmp_path / "b", **options)
    assert recorded(tmp_path / "a") == recorded(tmp_path / "b")
    assert [run["error"] for run in recorded(tmp_path / "a").values()] == [None] * 8


def test_simulations_are_the_same_on_a_cluster_that_loses_a_worker(dask, tmp_path):
    address, workers = dask
    body = f"""
        if os.getppid() == {workers[0].pid} and p["a"] > 10: os.kill(os.getppid(), 9)
        return p["a"] + rng.random(len(c["x"]))
    """
    campaign, table = black_box(tmp_path, body), np.tile(np.arange(40.0), (2, 1))
    there, here = (
        Simulator(campaign, "line", where).simulate(
            table, Points.of([Condition(doses={"x": 1})]), np.random.default_rng(0)
        )
        for where in (address, None)
    )
    assert workers[0].poll() is not None
    np.testing.assert_array_equal(there, here)


def test_an_address_where_nothing_listens_is_a_clear_error(lines, monkeypatch):
    monkeypatch.setattr(cluster, "_TIMEOUT_S", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(occamlab.OccamlabError, match="no Dask scheduler answers"):
            occamlab.run_study(lines, lines.parent / "study", cluster=address)
