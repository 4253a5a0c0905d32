"""Access control. The API can move a robot, so every request passes here first."""

import hashlib
import hmac
import ipaddress
import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import Request

from occamlab.errors import OccamlabError

TOKEN_FILE = "occamlab.token"
_MIN_TOKEN_LENGTH = 20


def read_token(folder: Path) -> str:
    """Read the folder's token. It is made on first use, in a file that only its owner can read."""
    path = folder / TOKEN_FILE
    try:
        if not path.exists():
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w", encoding="ascii") as file:
                file.write(secrets.token_urlsafe(32) + "\n")
        token = path.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise OccamlabError(f"cannot keep the token in {path}: {error.strerror}") from None
    if len(token) < _MIN_TOKEN_LENGTH or not token.isascii():
        raise OccamlabError(f"{path} holds no usable token; delete it, and a new one is made")
    return token


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    """Tell whether a host's name or address means this computer alone."""
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _host_in(authority: str) -> str:
    try:
        parts = urlsplit(f"//{authority}")
    except ValueError:
        return ""
    return (parts.hostname or "") if parts.netloc == authority and "@" not in authority else ""


class AccessControl:
    """Decides which requests are served.

    ``host`` is the address listened on, and ``names`` are others by which it is reached.
    """

    def __init__(self, token: str, host: str, names: Iterable[str] = ()) -> None:
        self._token = token
        self._names = {name.lower() for name in (host, *names)}
        self._listens_widely = not is_loopback(host)
        # A name other than loopback's means a proxy, through which anyone may come.
        self._reads_need_token = not all(map(is_loopback, self._names))
        # Browsers send a cookie to every port of a host, so it holds a key that can only read.
        self.read_key = hmac.new(token.encode(), b"read", hashlib.sha256).hexdigest()
        self.cookie = f"occamlab-{hashlib.sha256(self.read_key.encode()).hexdigest()[:8]}"

    def refusal(self, request: Request) -> tuple[int, str] | None:
        """Give the HTTP status and the reason if the request is refused, and else None."""
        headers, reads = request.headers, request.method in ("GET", "HEAD")
        authority = headers.get("host", "")
        host = _host_in(authority)
        # Rebinding attacks need a name, so off loopback any bare address will do.
        if not (
            is_loopback(host) or host in self._names or (self._listens_widely and _address(host))
        ):
            return 400, "This server does not answer to that name; start it with --allow-host NAME."
        origins = (f"http://{authority}", f"https://{authority}")
        foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        # A link on another site may open a page, which that site cannot read.
        follows_link = (
            reads
            and headers.get("sec-fetch-dest") == "document"
            and not request.url.path.startswith("/api/")
        )
        if headers.get("origin", origins[0]) not in origins or (foreign and not follows_link):
            return 403, "Requests from other sites are refused."
        if _same(headers.get("authorization", ""), f"Bearer {self._token}"):
            return None
        if reads and (
            not self._reads_need_token
            or request.url.path.startswith("/static/")
            or _same(request.cookies.get(self.cookie, ""), self.read_key)
        ):
            return None
        return 401, f"This needs the token, which is in the file {TOKEN_FILE} in the folder."


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
