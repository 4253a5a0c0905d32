"""One offline, printable HTML file for a campaign, and its figures as files."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from sqlmodel import Session

from occamlab.results.figures import FigureInfo, draw_figure, list_figures
from occamlab.results.report_data import ReportData
from occamlab.review.maps import PlateMap, plate_maps, residual_map
from occamlab.review.plates import plate_residuals
from occamlab.review.rendering import FILES, render
from occamlab.review.stored_analysis import read_report_data
from occamlab.store import queries, reports
from occamlab.store.states import Mode
from occamlab.store.summary import CampaignReport, Event, PlateReport


@dataclass(frozen=True)
class Report:
    """All that one report shows. ``record`` is None for data that are not in a folder."""

    data: ReportData
    verdict: str
    reason: str
    versions: Mapping[str, str]
    simulated: bool = False
    record: CampaignReport | None = None
    plates: Sequence[tuple[PlateReport, list[PlateMap], list[Event]]] = ()

    @property
    def figures(self) -> list[FigureInfo]:
        """The figures that this campaign has."""
        data = self.data
        return list_figures(data.campaign, data.analysis, rounds=bool(data.rounds))

    def save(
        self, out: Path, figure_folder: Path | None, progress: Callable[[str], None] | None
    ) -> None:
        """Write the HTML file, and each figure to ``figure_folder`` if that is given."""
        html = self.html(figure_folder, progress)
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(html, encoding="utf-8")

    def html(
        self, figure_folder: Path | None = None, progress: Callable[[str], None] | None = None
    ) -> str:
        """Draw the figures, and give the report's text with them inside it."""
        sources = {}
        for figure in self.figures:
            if progress:
                progress(f"drawing {figure.name}")
            svg = draw_figure(self.data, figure.name, "svg")
            sources[figure.name] = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
            if figure_folder:
                figure_folder.mkdir(parents=True, exist_ok=True)
                (figure_folder / f"{figure.name}.svg").write_bytes(svg)
                png = draw_figure(self.data, figure.name, "png")
                (figure_folder / f"{figure.name}.png").write_bytes(png)
        return render(
            "report.html",
            report=self,
            campaign=self.data.campaign,
            analysis=self.data.analysis,
            sources=sources,
            style=(FILES / "static" / "style.css").read_text("utf-8"),
            made_at=datetime.now(UTC),
        )


def folder_report(db: Session, campaign: str | None) -> Report:
    """Gather the report of a folder's campaign."""
    row = queries.campaign_named(db, campaign)
    data, summary = read_report_data(db, row), reports.campaign_report(db, row)
    plates = []
    for name in (plate.name for plate in summary.plates):
        plate = reports.plate_report(db, name)
        maps = plate_maps(plate, data.campaign.units)
        if residuals := plate_residuals(db, name, data):
            maps.append(residual_map(plate, residuals))
        plates.append((plate, maps, reports.events(db, plate=name)))
    return Report(
        data,
        row.verdict,
        row.reason,
        queries.revisions(db, row.id)[-1].versions,
        summary.bench != Mode.REAL,
        summary,
        plates,
    )
