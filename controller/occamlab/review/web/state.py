"""What a server keeps between requests: the record, drawn figures, and work in the background."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated

from fastapi import Depends, Request

from occamlab.bench.workers import explain
from occamlab.results.figures import Format, draw_figure
from occamlab.results.report_data import ReportData
from occamlab.review.plates import plate_residuals
from occamlab.review.stored_analysis import read_report_data
from occamlab.rounds.refreshing import Refresher
from occamlab.steps import Methods
from occamlab.store import queries
from occamlab.store.database import Store, Transaction
from occamlab.store.lock import is_driven
from occamlab.store.tables import CampaignRow


def figure_stamp(db: Transaction, row: CampaignRow) -> str:
    """Give text that changes whenever the campaign's figures would."""
    return f"{row.data_version}.{row.analysed_version}.{len(queries.plates(db, row.id))}"


class AppState:
    """A server's record, the figures that it has drawn, and the ``methods`` that it infers by."""

    def __init__(self, store: Store, methods: Methods) -> None:
        self.store, self.methods = store, methods
        self._drawing, self._refresher = threading.Lock(), Refresher(store, methods)
        self._report_data: Callable[[str, str], ReportData] = lru_cache(maxsize=2)(self._read)
        self._figure: Callable[[str, str, str, Format], bytes] = lru_cache(maxsize=64)(self._draw)

    def figure(self, campaign: str, name: str, file_format: Format) -> bytes:
        """Give a campaign's figure. It is drawn again whenever the wells or the text change."""
        with self.store.reading() as db:
            stamp = figure_stamp(db, queries.campaign_named(db, campaign))
        with self._drawing:
            return self._figure(campaign, stamp, name, file_format)

    def residuals(self, plate: str) -> dict[str, float]:
        """Give the residual of each of a plate's wells, or none before the first analysis."""
        with self.store.reading() as db:
            row = db.get_one(CampaignRow, queries.plate_named(db, plate).campaign_id)
            if queries.analysis(db, row) is None:
                return {}
            campaign, stamp = row.name, figure_stamp(db, row)
        with self._drawing:
            data = self._report_data(campaign, stamp)
            with self.store.reading() as db:
                return plate_residuals(db, plate, data)

    def _read(self, campaign: str, _stamp: str) -> ReportData:
        with self.store.reading() as db:
            return read_report_data(db, queries.campaign_named(db, campaign))

    def _draw(self, campaign: str, stamp: str, name: str, file_format: Format) -> bytes:
        return draw_figure(self._report_data(campaign, stamp), name, file_format)

    def update_evidence(self, *campaigns: str) -> None:
        """Recompute campaigns' evidence in the background, unless a daemon is there to do so."""
        for campaign in () if is_driven(self.store.folder) else campaigns:
            threading.Thread(target=self._update, args=(campaign,), daemon=True).start()

    def _update(self, campaign: str) -> None:
        try:
            self._refresher.refresh(campaign)
        except Exception as error:
            with self.store.writing() as db:
                row = queries.campaign_named(db, campaign)
                db.note(row, "failed", f"The evidence could not be recomputed: {explain(error)}.")


def _app_state(request: Request) -> AppState:
    return request.app.state.app_state


State = Annotated[AppState, Depends(_app_state)]
