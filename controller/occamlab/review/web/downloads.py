"""The routes that give files: a plate's worklists, and a campaign's report and export."""

import io
import tempfile
import zipfile
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from fastapi import APIRouter, Response

from occamlab.review import worklists
from occamlab.review.export import write_export
from occamlab.review.report import folder_report
from occamlab.review.web.state import State
from occamlab.store import queries

router = APIRouter(prefix="/api")


@router.get("/worklists")
def list_worklists(app_state: State, plate: str) -> list[str]:
    """List the names of the files that were written for dosing a plate."""
    with app_state.store.reading() as db:
        return list(worklists.worklist_files(db, app_state.store.folder, plate))


@router.get("/worklist", response_class=Response)
def get_worklist(app_state: State, plate: str, name: str) -> Response:
    """Give one of the files that `/api/worklists` lists."""
    with app_state.store.reading() as db:
        return _file(name, worklists.read_worklist(db, app_state.store.folder, plate, name))


@router.get("/report", response_class=Response)
def get_report(app_state: State, campaign: str) -> Response:
    """Give a campaign's report, as one HTML file. Drawing its figures takes a while."""
    with app_state.store.reading() as db:
        stem, report = queries.campaign_named(db, campaign).prefix, folder_report(db, campaign)
    return _file(f"{stem}-report.html", report.html().encode())


@router.get("/export", response_class=Response)
def get_export(app_state: State, campaign: str, tables: Literal["csv", "xlsx"] = "csv") -> Response:
    """Give a campaign's export as a ZIP file, with its tables as CSV files or as one workbook."""
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder:
        with app_state.store.reading() as db:
            row = queries.campaign_named(db, campaign)
            stem = row.prefix
            files = write_export(db, row, Path(folder, f"{stem}.xlsx" if tables == "xlsx" else ""))
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in files:
                archive.write(path, path.name)
    return _file(f"{stem}-{tables}.zip", packed.getvalue())


def _file(name: str, data: bytes) -> Response:
    """A file that a browser saves, and never shows as a page of this site."""
    headers = {"Content-Disposition": f'attachment; filename="{quote(name)}"'}
    return Response(data, media_type="application/octet-stream", headers=headers)
