"""A campaign between plates: weigh the evidence, then stop or design the next round."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from string import ascii_lowercase

from occamlab.design.results import Design
from occamlab.hints import Progress
from occamlab.lab.constraints import fit
from occamlab.rounds import evidence
from occamlab.rounds.context import Turn
from occamlab.rounds.evidence import Methods, Weighing
from occamlab.store import queries
from occamlab.store.states import ENDED, CampaignState
from occamlab.store.tables import PlanRow, PlateRow
from occamlab_protocols.transfers import DilutionPlan


@dataclass(frozen=True)
class _Proposal:
    edition: int
    design: Design
    plan: DilutionPlan


def think(turn: Turn, methods: Methods, progress: Progress) -> None:
    db, row, lane = turn.db, turn.campaign, turn.shop.compute
    if job := turn.collect(lane, row.id):
        if job.error:
            if not turn.shop.stops:
                raise job.error
        elif isinstance(job.result, Weighing):
            evidence.record(db, row, job.result)
        elif job.result.edition == row.edition and row.state not in ENDED:
            _adopt(turn, job.result)
    elif lane.job or turn.shop.stops or row.state == CampaignState.FAILED:
        return
    elif row.weighed < row.edition:
        turn.start(lane, row.id, evidence.weighing(db, row, methods, progress))
    elif turn.active and not turn.plate and (work := _designing(turn, methods, progress)):
        turn.start(lane, row.id, work)


def _designing(turn: Turn, methods: Methods, progress: Progress) -> Callable[[], _Proposal] | None:
    db, row = turn.db, turn.campaign
    campaign, plates = evidence.campaign_of(row), queries.plates(db, row.id)
    analysis, fitting = queries.analysis(db, row, draws=True), fit(campaign, turn.lab)
    assert analysis is not None, "the evidence is weighed before each design"
    conditions = fitting.conditions(evidence.wells_used(plates))
    evidence.conclude(db, row, analysis, exhausted=not conditions)
    if not turn.active:
        return None
    wells, edition = queries.observations(db, row.id), row.edition
    seed = zlib.crc32(f"{campaign.seed} {len(plates)}".encode())

    def design() -> _Proposal:
        chosen = methods.design(
            campaign,
            analysis,
            wells,
            conditions=conditions,
            seed=seed,
            progress=progress,
            cluster=methods.cluster,
            **fitting.limits(),
        )
        return _Proposal(edition, chosen, fitting.plan(chosen.conditions, seed))

    return design


def _adopt(turn: Turn, proposal: _Proposal) -> None:
    db, row, design = turn.db, turn.campaign, proposal.design
    if analysis := queries.analysis(db, row):
        evidence.conclude(db, row, analysis, next_design=design)
    if row.state in ENDED:
        return
    plates, lab = queries.plates(db, row.id), queries.last_lab(db)
    number = evidence.rounds_done(plates) + 1
    # A round's second try is r2b, so that no two plates on the bench bear one name.
    laps, tries = divmod(sum(plate.round == number for plate in plates), 26)
    plate = PlateRow(
        campaign_id=row.id,
        lab_id=lab.id if lab else None,
        name=f"{row.prefix}-r{number}{'z' * laps}{ascii_lowercase[tries] if laps or tries else ''}",
        round=number,
        wells=len(proposal.plan.layout.wells),
        created_at=db.now,
        expected_gain=design.expected_gain,
    )
    db.add(plate)
    db.flush()
    plan = proposal.plan.model_dump(mode="json")
    db.add(PlanRow(plate_id=plate.id, design=design.model_dump(mode="json"), plan=plan))
    message = (
        f"{plate.name} is designed: {len(design.conditions)} conditions in {plate.wells} wells, "
        f"expected to give {design.expected_gain:.2f} nats ({design.utility})."
    )
    db.note(plate, "designed", message)
