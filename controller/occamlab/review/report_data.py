"""All that the figures and the report show of one campaign, from a folder or from data in hand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sqlmodel import Session

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.results import Design
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis, Fit, FitStatus
from occamlab.store import queries, reports
from occamlab.store.queries import campaign_of
from occamlab.store.summary import Round
from occamlab.store.tables import CampaignRow, PlanRow
from occamlab.verdict.fit import fit_status
from occamlab.verdict.rules import ruled_out

if TYPE_CHECKING:
    from occamlab.review.predictions import FittedModel


@dataclass(frozen=True)
class ReportData:
    """A campaign with its evidence. ``design`` is the latest plate's, read or not."""

    campaign: Campaign
    analysis: Analysis
    observations: Sequence[Observation]
    rounds: Sequence[Round] = ()
    design: Design | None = None
    _fitted: "dict[str, FittedModel]" = field(default_factory=dict, init=False, repr=False)

    @property
    def current_rounds(self) -> dict[int, Round]:
        """The rounds analysed under the latest text, by how many plates were counted by then."""
        latest = max((entry.text_version for entry in self.rounds), default=1)
        return {
            count: entry
            for count, entry in enumerate(self.rounds, 1)
            if entry.text_version == latest and entry.models.keys() == self.campaign.models.keys()
        }

    def fitted(self, model: str) -> "FittedModel":
        """Give a model's predictions and residuals. The first call for it loads the model."""
        from occamlab.review.predictions import FittedModel

        if model not in self._fitted:
            self._fitted[model] = FittedModel(
                self.campaign, self.analysis, model, self.observations
            )
        return self._fitted[model]


def shown_analysis(db: Session, row: CampaignRow, *, draws: bool = False) -> Analysis | None:
    """Read the latest analysis, with each fit's status and the models that are ruled out.

    Records of formats 0001 and 0002 store neither, so both are worked out here.
    """
    analysis, campaign = queries.analysis(db, row, draws=draws), campaign_of(row)
    if analysis is None or not analysis.wells:
        return analysis

    def marked(fit: Fit) -> Fit:
        status = fit_status(campaign, fit) if fit.passed else FitStatus.FAILS
        return fit.model_copy(update={"status": status})

    models = {n: m.model_copy(update={"fit": marked(m.fit)}) for n, m in analysis.models.items()}
    out = ruled_out(campaign, analysis)
    return analysis.model_copy(update={"models": models, "ruled_out": out})


def read_report_data(db: Session, row: CampaignRow) -> ReportData:
    """Read a campaign's latest analysis and wells. Raises OccamlabError if it has none yet."""
    if (analysis := shown_analysis(db, row, draws=True)) is None:
        raise OccamlabError(f"the models of {row.name} have not been compared yet; run it first")
    plans = (db.get(PlanRow, plate.id) for plate in reversed(queries.plates(db, row.id)))
    return ReportData(
        campaign_of(row),
        analysis,
        queries.observations(db, row.id),
        reports.campaign_report(db, row).rounds,
        next((Design.model_validate(plan.design) for plan in plans if plan), None),
    )
