"""Serving a folder: in the foreground, or in a process beside the daemon."""

import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from occamlab.errors import OccamlabError


def serve(folder: Path, host: str, port: int, names: Sequence[str]) -> None:
    """Serve a folder until a signal comes, and print the address. Port 0 takes any free port."""
    import uvicorn

    from occamlab.review.web.access import TOKEN_FILE, AccessControl, is_loopback, read_token
    from occamlab.review.web.app import create_app
    from occamlab.store.database import Store

    with Store(folder) as store, _listen(host, port) as listener:
        everywhere = host in ("0.0.0.0", "::")
        hostnames = [] if is_loopback(host) else [socket.gethostname()]
        app = create_app(store, AccessControl(read_token(store.folder), host, [*names, *hostnames]))
        shown = hostnames[0] if everywhere else f"[{host}]" if ":" in host else host
        print(
            f"The page is at http://{shown}:{listener.getsockname()[1]}/ "
            f"and its token is in {folder / TOKEN_FILE}",
            file=sys.stderr,
            flush=True,
        )
        settings = uvicorn.Config(
            app, log_level="warning", proxy_headers=False, timeout_graceful_shutdown=2
        )
        uvicorn.Server(settings).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise OccamlabError(
            f"cannot serve the page on {host}:{port} ({error}); choose another --port or --host"
        ) from None


def serve_beside(folder: Path, host: str, port: int, names: Sequence[str]) -> None:
    """Serve a folder in a process of its own, so that the page and the bench never wait."""
    context = multiprocessing.get_context("spawn")
    context.Process(target=_serve_for_parent, args=(folder, host, port, names), daemon=True).start()


def _serve_for_parent(folder: Path, host: str, port: int, names: Sequence[str]) -> None:
    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    try:
        serve(folder, host, port, names)
    except OccamlabError as error:
        print(f"The daemon goes on without its page: {error}", file=sys.stderr)
