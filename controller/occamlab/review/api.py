"""Reports, exports and backups, as functions. Each imports only what it uses."""

from collections.abc import Callable
from pathlib import Path

from occamlab.errors import OccamlabError, writing_to
from occamlab.hints import File


def report_path(out: File) -> Path:
    """Check that a report's name ends in .html, so that it cannot overwrite a table by mistake."""
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise OccamlabError(f"{out}: a report's name ends in .html")
    return Path(out)


def report(
    folder: File,
    out: File,
    *,
    campaign: str | None = None,
    figures: File | None = None,
    progress: Callable[[str], None] | None = None,
) -> None:
    """Write a campaign's report as one HTML file, and to ``figures`` its figures as SVG and PNG."""
    from occamlab.review.report import folder_report
    from occamlab.store.database import Store

    out = report_path(out)
    with Store(folder) as store, store.reading() as db:
        whole = folder_report(db, campaign)
    with writing_to(out) as path:
        whole.save(path, None if figures is None else Path(figures), progress)


def export(folder: File, out: File, *, campaign: str | None = None) -> list[Path]:
    """Write a campaign's tables, campaign file and posteriors. Returns the files.

    The tables go to a workbook if ``out`` ends in .xlsx, and else to CSV files in that folder.
    """
    from occamlab.review.export import write_export
    from occamlab.store import queries
    from occamlab.store.database import Store

    with Store(folder) as store, store.reading() as db, writing_to(out) as path:
        return write_export(db, queries.campaign_named(db, campaign), path)


def backup(folder: File, out: File) -> None:
    """Copy a folder, even while it runs, to a new one. Campaigns in the copy are paused."""
    from occamlab.review.backup import copy_folder
    from occamlab.store.database import Store

    with Store(folder) as store, writing_to(out) as path:
        copy_folder(store, path)
