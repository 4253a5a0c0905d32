"""Updating a campaign's evidence in the record, and ending the campaign at a verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from occamlab.design.results import Design
from occamlab.hints import Progress
from occamlab.inference.engines.registry import versions
from occamlab.inference.results import Analysis, Evidence
from occamlab.steps import Methods, judge, judge_evidence
from occamlab.store import queries
from occamlab.store.database import Store, Transaction
from occamlab.store.queries import campaign_of
from occamlab.store.states import CLOSED, ENDED, CampaignState, PlateState
from occamlab.store.tables import CampaignRow, CheckpointRow, PlateRow, RevisionRow
from occamlab.verdict.outcomes import Verdict


@dataclass(frozen=True)
class Update:
    """The analysis of one version of a campaign's observations."""

    data_version: int
    round: int
    analysis: Analysis


def pending_update(
    db: Transaction, row: CampaignRow, methods: Methods, progress: Progress
) -> Callable[[], Update]:
    """The slow work, to be called outside the transaction."""
    campaign, wells, data_version = (
        campaign_of(row),
        queries.observations(db, row.id),
        row.data_version,
    )
    rounds = rounds_done(queries.plates(db, row.id))
    # The campaign's own seed, so that `analyze` gives the same evidence from the same wells.
    options = {"seed": campaign.seed, "progress": progress, "cluster": methods.cluster}
    checkpoints = queries.checkpoints(db, row.id)
    return lambda: Update(
        data_version, rounds, methods.analyze(campaign, wells, checkpoints=checkpoints, **options)
    )


def record(db: Transaction, row: CampaignRow, found: Update) -> None:
    """Add a revision. It bears on the verdict only if no observation has changed meanwhile."""
    if found.data_version <= row.analysed_version:
        return
    analysis = found.analysis
    shown = set(Evidence.model_fields)
    revision = RevisionRow(
        campaign_id=row.id,
        data_version=found.data_version,
        round=found.round,
        at=db.now,
        wells=analysis.wells,
        best_model=analysis.best_model,
        models={name: model.model_dump(include=shown) for name, model in analysis.models.items()},
        versions=versions(row.engine),
    )
    db.add(revision)
    db.flush()
    db.add(queries.posterior_row(revision.id, analysis))
    for name, model in analysis.models.items():
        if model.checkpoint:
            db.merge(CheckpointRow(campaign_id=row.id, model=name, arrays=model.checkpoint))
    row.analysed_version = found.data_version
    if analysis.wells:
        reason = judge_evidence(campaign_of(row), analysis).reason
        message = f"{row.name}, round {found.round}, {analysis.wells} wells in all. {reason}"
        db.note(row, "evidence", message)
    if row.analysed_version == row.data_version:
        conclude(db, row, analysis)


def conclude(
    db: Transaction,
    row: CampaignRow,
    analysis: Analysis,
    *,
    next_design: Design | None = None,
    exhausted: bool = False,
) -> None:
    """End the campaign if there is a verdict. ``exhausted``: too few wells are left for a plate."""
    if row.state in ENDED:
        return
    campaign, plates = campaign_of(row), queries.plates(db, row.id)
    verdict = judge(
        campaign,
        analysis,
        rounds_done=rounds_done(plates),
        wells_used=(campaign.budget.wells or 0) if exhausted else wells_used(plates),
        next_design=next_design,
    )
    if row.state != CampaignState.FAILED:
        row.reason = verdict.reason
    # A plate under way is seen through, and has its say.
    if verdict.verdict != Verdict.RUNNING and all(plate.state in CLOSED for plate in plates):
        row.state, row.verdict, row.reason = CampaignState.FINISHED, verdict.verdict, verdict.reason
        db.note(row, "verdict", f"{row.name}: {row.verdict}. {row.reason}", alert=True)


def refresh(store: Store, name: str, methods: Methods, progress: Progress) -> None:
    """Bring a campaign's evidence up to date here and now, as the daemon would."""
    with store.reading() as db:
        row = queries.campaign_named(db, name)
        work = (
            pending_update(db, row, methods, progress)
            if row.analysed_version < row.data_version
            else None
        )
    if work:
        found = work()
        with store.writing() as db:
            record(db, queries.campaign_named(db, name), found)


def rounds_done(plates: Sequence[PlateRow]) -> int:
    return max((plate.round for plate in plates if plate.state == PlateState.DONE), default=0)


def wells_used(plates: Sequence[PlateRow]) -> int:
    """A discarded plate has cost its wells too, once dosing has begun."""
    return sum(p.wells for p in plates if p.round and (p.usage or p.dosed_at))
