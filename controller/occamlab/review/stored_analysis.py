"""A campaign's latest analysis in the record, as the page, the report and the export show it."""

from sqlmodel import Session

from occamlab.design.results import Design
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis, Fit, FitStatus
from occamlab.results.report_data import ReportData
from occamlab.store import queries, reports
from occamlab.store.queries import campaign_of
from occamlab.store.tables import CampaignRow, PlanRow
from occamlab.verdict.fit import fit_status
from occamlab.verdict.rules import ruled_out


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
