"""The web application: the routes behind access control, with limits and error pages."""

from collections.abc import Awaitable, Callable
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from occamlab.errors import OccamlabError
from occamlab.review.rendering import render
from occamlab.review.web import campaigns, corrections, downloads, pages, routes
from occamlab.review.web.access import AccessControl
from occamlab.review.web.state import AppState
from occamlab.review.wording import for_page
from occamlab.steps import Methods
from occamlab.store.database import Store, StoreError
from occamlab_protocols.spreadsheets.limits import MAX_BYTES

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# A figure opened by itself needs its own inline styles and pictures, and nothing else.
_FIGURE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"


def create_app(store: Store, access: AccessControl, methods: Methods | None = None) -> FastAPI:
    """Build the application that serves a folder's pages and JSON API.

    ``methods`` recompute the evidence when no daemon is there to do so.
    """
    app = FastAPI(
        title="Occamlab",
        version=version("occamlab"),
        description="Every POST needs the folder's token, and off loopback so does every GET.",
        openapi_url="/api/openapi.json",
        # These viewers load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
    )
    app.state.app_state, app.state.access = AppState(store, methods or Methods()), access
    # This only puts the scheme in the OpenAPI document; AccessControl does the checking.
    for part in (routes, campaigns, corrections, downloads):
        app.include_router(part.router, dependencies=[Depends(HTTPBearer(auto_error=False))])
    app.include_router(pages.router)
    app.mount("/static", StaticFiles(packages=[("occamlab.review", "static")]))

    @app.middleware("http")
    async def admit(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        refusal = access.refusal(request) or _too_large(request)
        response = _error(request, *refusal) if refusal else await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        if response.headers.get("content-type", "").startswith("image/svg"):
            response.headers["Content-Security-Policy"] = _FIGURE_POLICY
        return response

    def explain(request: Request, error: Any) -> Response:
        if isinstance(error, HTTPException):
            return _error(request, error.status_code, f"{error.detail}.")
        if isinstance(error, RequestValidationError):
            causes = (f"{problem['loc'][-1]}: {problem['msg']}" for problem in error.errors())
            return _error(request, 422, "; ".join(causes))
        status = 404 if request.method == "GET" else 409
        return _error(request, 503 if isinstance(error, StoreError) else status, str(error))

    for kind in (HTTPException, RequestValidationError, OccamlabError):
        app.add_exception_handler(kind, explain)
    return app


def _too_large(request: Request) -> tuple[int, str] | None:
    if "transfer-encoding" in request.headers:
        return 411, "Send the body with its Content-Length."
    if int(request.headers.get("content-length", 0)) > MAX_BYTES:
        return 413, f"An upload may hold at most {MAX_BYTES // 1_000_000} MB."
    return None


def _error(request: Request, status: int, message: str) -> Response:
    detail, message = (
        text.encode(errors="replace").decode() for text in (message, for_page(message))
    )
    if request.url.path.startswith("/api/"):
        return JSONResponse({"detail": detail, "page": {"detail": message}}, status)
    frame = {"version": "", "simulated": False, "waiting": 0}
    return HTMLResponse(render("error.html", **frame, status=status, message=message), status)
