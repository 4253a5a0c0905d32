"""All that the figures and the report show of one campaign, from a folder or from data in hand."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlmodel import Session

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.results import Design
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis
from occamlab.store import queries, reports
from occamlab.store.queries import campaign_of
from occamlab.store.summary import Round
from occamlab.store.tables import CampaignRow, PlanRow


@dataclass(frozen=True)
class ReportData:
    """A campaign with its evidence. ``design`` is the latest plate's, read or not."""

    campaign: Campaign
    analysis: Analysis
    observations: Sequence[Observation]
    rounds: Sequence[Round] = ()
    design: Design | None = None

    @property
    def current_rounds(self) -> dict[int, Round]:
        """The rounds weighed under the latest text, by how many plates had been counted by then."""
        latest = max((entry.text_version for entry in self.rounds), default=1)
        return {
            count: entry
            for count, entry in enumerate(self.rounds, 1)
            if entry.text_version == latest and entry.models.keys() == self.campaign.models.keys()
        }


def read_report_data(db: Session, row: CampaignRow) -> ReportData:
    """Read a campaign's latest analysis and wells. Raises OccamlabError if it has none yet."""
    if (analysis := queries.analysis(db, row, draws=True)) is None:
        raise OccamlabError(f"the models of {row.name} have not been weighed yet; run it first")
    plans = (db.get(PlanRow, plate.id) for plate in reversed(queries.plates(db, row.id)))
    return ReportData(
        campaign_of(row),
        analysis,
        queries.observations(db, row.id),
        reports.campaign_report(db, row).rounds,
        next((Design.model_validate(plan.design) for plan in plans if plan), None),
    )
