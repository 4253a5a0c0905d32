"""Updating a campaign's evidence in the record, and ending the campaign at a verdict."""

from collections.abc import Sequence

from occamlab.design.results import Design
from occamlab.inference.engines.registry import versions
from occamlab.inference.results import Analysis, Evidence
from occamlab.rounds.confirmation import after_data_warnings, split_wells
from occamlab.rounds.jobs import Update, UpdateJob
from occamlab.rounds.transitions import withdraw
from occamlab.steps import Methods, judge, judge_evidence
from occamlab.store import queries
from occamlab.store.database import Store, Transaction
from occamlab.store.queries import campaign_of
from occamlab.store.states import CLOSED, CampaignState, PlateState
from occamlab.store.tables import CampaignRow, CheckpointRow, PlateRow, RevisionRow
from occamlab.verdict.outcomes import Judgement, Verdict
from occamlab.verdict.prior_range import OutsidePriors
from occamlab.verdict.rules import rests_on_one_plate
from occamlab_protocols.messages import Action, compose

_PAUSED_OR_FAILED = (CampaignState.PAUSED, CampaignState.FAILED)


def update_job(db: Transaction, row: CampaignRow, methods: Methods) -> UpdateJob:
    """Gather what an update needs, so that it can be computed outside the transaction."""
    wells = queries.observations(db, row.id)
    return UpdateJob(
        methods=methods,
        campaign=campaign_of(row),
        wells=wells,
        checkpoints=queries.checkpoints(db, row.id),
        split=split_wells(db, row, wells),
        priors_accepted=row.priors_accepted == row.text_version,
        data_version=row.data_version,
        text_version=row.text_version,
        round=rounds_done(queries.plates(db, row.id)),
    )


def is_wanted(db: Transaction, row: CampaignRow, job: UpdateJob) -> bool:
    """Whether an update is still worth finishing.

    It is if nothing has changed but that later plates were counted, since it then gives its own
    round's evidence. An amendment, a correction, an exclusion or cancelling makes it useless.
    """
    if job.data_version <= max(row.analysed_version, row.abandoned_version):
        return False
    changes = set(range(job.data_version + 1, row.data_version + 1))
    return not changes or changes <= {p.counted_version for p in queries.plates(db, row.id)}


def record(db: Transaction, row: CampaignRow, job: UpdateJob, found: Update) -> None:
    """Add a wanted update as a revision. It bears on the verdict unless a later plate is in."""
    analysis = found.analysis
    shown = set(Evidence.model_fields)
    revision = RevisionRow(
        campaign_id=row.id,
        data_version=job.data_version,
        text_version=job.text_version,
        round=job.round,
        at=db.now,
        wells=analysis.wells,
        best_model=analysis.best_model,
        models={name: model.model_dump(include=shown) for name, model in analysis.models.items()},
        versions=versions(row.engine),
        warnings=[*analysis.warnings, *after_data_warnings(db, row, analysis, found.later)],
        later=found.later,
    )
    db.add(revision)
    db.flush()
    db.add(queries.posterior_row(revision.id, analysis))
    for name, model in analysis.models.items():
        if model.checkpoint:
            db.merge(CheckpointRow(campaign_id=row.id, model=name, arrays=model.checkpoint))
    row.analysed_version = job.data_version
    if analysis.wells and not found.outside:
        campaign = campaign_of(row)
        judged, size = judge_evidence(campaign, analysis), f"{analysis.wells} {campaign.counted}"
        message = f"{row.name}, round {job.round}, {size} in all. {judged.reason}"
        if judged.verdict == Verdict.DECIDED and rests_on_one_plate(campaign, analysis):
            message += " That rests on one plate, and a second should confirm it."
        db.note(row, "evidence", message)
    if row.analysed_version < row.data_version or row.state == CampaignState.CANCELLED:
        return
    if found.outside:
        _hold(db, row, found.outside)
    else:
        conclude(db, row, analysis)


def _hold(db: Transaction, row: CampaignRow, outside: OutsidePriors) -> None:
    """Such readings would end the campaign with a verdict on its units, and not on its models."""
    row.state, row.verdict = CampaignState.HELD, Verdict.RUNNING
    row.reason = compose(
        f"{outside.reason} If the readings are right, ",
        Action.AMEND,
        " the campaign; its plates are kept. If they are not, ",
        Action.REPLACE,
        " or ",
        Action.EXCLUDE,
        " them. ",
        Action.RESUME,
        " goes on with these priors.",
        f" These lines would allow the readings:\n{outside.lines}" if outside.lines else "",
    )
    db.note(row, "held", compose(f"{row.name} is held. ", row.reason), alert=True)


def conclude(
    db: Transaction,
    row: CampaignRow,
    analysis: Analysis,
    *,
    next_design: Design | None = None,
    exhausted: bool = False,
) -> Verdict:
    """Judge the evidence, and end the campaign or reopen it to match. Returns the judgement.

    ``exhausted`` says that too few wells are left for a plate. While plates are under way, only the
    evidence itself can end a campaign: its undosed plates are withdrawn, and the rest count.
    """
    if row.state in (CampaignState.CANCELLED, CampaignState.HELD):
        return Verdict(row.verdict)
    campaign, plates = campaign_of(row), queries.plates(db, row.id)
    pending = [plate for plate in plates if plate.state not in (*CLOSED, PlateState.CLEARING)]
    used = (campaign.budget.wells or 0) if exhausted else wells_used(plates)
    found = judge(
        campaign,
        analysis,
        rounds_done=0 if pending else rounds_done(plates),
        wells_used=0 if pending else used,
        next_design=next_design,
    )
    # A pending plate may yet tell the models apart. A paused or failed campaign waits for its
    # plates as well, since the last of them could reopen it and so start it unasked.
    waits = found.verdict == Verdict.INDISTINGUISHABLE or row.state in _PAUSED_OR_FAILED
    if found.verdict != Verdict.RUNNING and not (pending and waits):
        _finish(db, row, found, pending)
    elif row.state == CampaignState.FINISHED:
        message = f"{row.name} is reopened: a later plate has undone its verdict. {found.reason}"
        db.note(row, "verdict", message, alert=True)
        row.state, row.verdict, row.reason = CampaignState.ACTIVE, Verdict.RUNNING, found.reason
    elif row.state != CampaignState.FAILED:
        is_open = found.verdict == Verdict.RUNNING
        row.reason = (found if is_open else judge_evidence(campaign, analysis)).reason
    return found.verdict


def _finish(
    db: Transaction, row: CampaignRow, found: Judgement, pending: Sequence[PlateRow]
) -> None:
    row.state, row.verdict, row.reason = CampaignState.FINISHED, found.verdict, found.reason
    for plate in (plate for plate in pending if not plate.dosing_begun):
        withdraw(db, plate, "its campaign has a verdict")
    # A warning may end in lines for the campaign file, so each part has a line of its own.
    parts = [
        f"{row.name}: {row.verdict}. {row.reason}",
        *queries.revisions(db, row.id)[-1].warnings,
    ]
    if dosed := [plate.name for plate in pending if plate.dosing_begun]:
        parts.append(f"Still to be read, and able to change this: {', '.join(dosed)}.")
    db.note(row, "verdict", "\n".join(parts), alert=True)


def out_of_date(store: Store) -> list[str]:
    """The campaigns whose wells or text have changed since their evidence was computed."""
    with store.reading() as db:
        return [r.name for r in queries.campaigns(db) if r.needs_update and r.analysed_version >= 0]


def rounds_done(plates: Sequence[PlateRow]) -> int:
    """The number of rounds that have a finished plate."""
    return len({plate.round for plate in plates if plate.round and plate.state == PlateState.DONE})


def wells_used(plates: Sequence[PlateRow]) -> int:
    """The wells that have been dosed. Those of a discarded plate count too."""
    return sum(plate.wells for plate in plates if plate.round and plate.dosing_begun)


def live_plates(plates: Sequence[PlateRow]) -> list[PlateRow]:
    """The plates of a round that are finished, or on their way to it."""
    given_up = (PlateState.DISCARDED, PlateState.CLEARING)
    return [plate for plate in plates if plate.round and plate.state not in given_up]


def committed(plates: Sequence[PlateRow]) -> tuple[int, int]:
    """The rounds and the wells that will have been used once every pending plate is finished."""
    live = live_plates(plates)
    undosed = sum(plate.wells for plate in live if not plate.dosing_begun)
    return len({plate.round for plate in live}), wells_used(plates) + undosed
