import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from occamlab.daemon.alerts import Alerter

# Apprise imports it for its e-mail plugin.
pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")


@pytest.fixture
def server():
    """Answers on loopback with ``server.status``, and keeps the messages that it accepts."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if listening.status == 200:
                listening.messages.append(body["message"])
            self.send_response(listening.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as listening:
        listening.status, listening.messages = 200, []
        listening.url = f"json://user:hunter2@127.0.0.1:{listening.server_port}/"
        threading.Thread(target=listening.serve_forever, args=(0.01,), daemon=True).start()
        yield listening
        listening.shutdown()


def test_a_waiting_task_and_a_verdict_are_each_sent_once(rig, server):
    bench = rig(f"alerts.urls = ['{server.url}']\npeople.approve_designs = true").submit()
    bench.daemon().serve(until=bench.tasks)
    bench.answer()
    bench.daemon().serve(until=lambda: bench.report().state == "finished")
    task, verdict = server.messages
    assert task.startswith("Task 1 waits. Approve")
    assert verdict.startswith("one: budget_spent.")


def test_a_failing_alert_stops_nothing_is_tried_again_and_shows_no_password(rig, server):
    server.status = 500
    bench = rig(f"alerts.urls = ['{server.url}']").submit()
    bench.daemon().serve(until=lambda: bench.report().state == "finished")
    assert "alerts.urls[1]" in bench.events("alert_failed")[0].message
    assert not any(b"hunter2" in file.read_bytes() for file in bench.folder.glob("occamlab.*"))
    alerter = Alerter(bench.store, [server.url], pauses_s=[0])
    alerter.send_due()
    server.status = 200
    alerter.send_due()
    alerter.send_due()
    assert len(server.messages) == 1


def test_a_dry_run_alerts_nobody(rig, server):
    changes = f"alerts.urls = ['{server.url}']\nhandler.driver = 'hand'\nreader.driver = 'folder'"
    bench = rig(changes, dry_run=True).submit()
    bench.daemon().serve(until=lambda: bench.report().state == "finished")
    assert (len(bench.events("verdict")), server.messages) == (1, [])
