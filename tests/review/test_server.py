"""The page as users start it."""

import re
import socket
import subprocess
import sys

import httpx

LAB = "stocks.L.concentration = 100"


def test_the_daemon_serves_its_page_keeps_the_token_quiet_and_leaves_no_server_behind(tmp_path):
    (tmp_path / "lab.toml").write_text(LAB, encoding="utf-8")
    options = ["--lab", "lab.toml", "--dir", "bench", "--port", "0"]
    command = [sys.executable, "-m", "occamlab", "daemon", *options]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, encoding="utf-8"
    ) as daemon:
        try:
            said = next(line for line in daemon.stderr if "The page is at" in line)
            site = re.search(r"http://127\.0\.0\.1:\d+", said)[0]
            overview = httpx.get(f"{site}/api/overview", trust_env=False, timeout=120).json()
        finally:
            daemon.kill()
        # The server shares this pipe, which therefore ends only when it has gone too.
        said += daemon.communicate(timeout=120)[1]
    assert overview["running"]
    token = (tmp_path / "bench" / "occamlab.token").read_text("ascii").strip()
    assert token not in said + (tmp_path / "bench" / "occamlab.log").read_text("utf-8")


def test_a_port_in_use_is_named(occamlab, rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = occamlab("serve", "--dir", rig().folder, "--port", taken.getsockname()[1])
    assert (result.code, "choose another --port" in result.stderr) == (2, True)
