"""Every table. A change here needs a migration, and a new ``database.SCHEMA``.

What is large (plans, readings, posterior draws) has a table of its own, so that listing campaigns
and plates never loads it. JSON columns must be assigned afresh: an edit in place is not saved.
"""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, UniqueConstraint
from sqlmodel import Field, SQLModel

from occamlab.store.messages import holds_messages
from occamlab.store.states import CampaignState, PlateState
from occamlab.verdict.outcomes import Verdict

Document = dict[str, Any]


class FolderRow(SQLModel, table=True):
    """The one row on the folder itself. ``virtual_now`` is the time on a simulated bench."""

    __tablename__ = "folder"
    id: int = Field(default=1, primary_key=True)
    mode: str | None = None
    virtual_now: datetime | None = None


class LabRow(SQLModel, table=True):
    """A version of the lab file, less its alert addresses, which hold passwords."""

    __tablename__ = "lab"
    id: int = Field(default=None, primary_key=True)
    at: datetime
    path: str
    settings: Document = Field(sa_type=JSON)


@holds_messages("reason")
class CampaignRow(SQLModel, table=True):
    """A campaign, its state and its verdict.

    ``text`` and ``code`` are those of the version in force, ``text_version``. ``data_version``
    rises whenever the observations or the text change, and ``analysed_version`` is the last one
    that has a revision of the evidence. ``setbacks`` counts the plates discarded in a row.
    ``truth`` is what a simulated bench obeys, in the terms of version ``truth_version``. ``folder``
    is where the campaign file was, and its simulators are. ``priors_accepted`` is the version whose
    priors a person chose to keep, though readings lay far outside them. ``abandoned_version`` is
    the data version that was in force when the campaign was cancelled.
    """

    __tablename__ = "campaign"
    id: int = Field(default=None, primary_key=True)
    name: str = Field(unique=True)
    prefix: str = Field(unique=True)
    text: str
    seed: int
    engine: str
    submitted_at: datetime
    state: str = CampaignState.ACTIVE
    verdict: str = Verdict.RUNNING
    reason: str = "No well has been read yet."
    data_version: int = Field(default=0, sa_column_kwargs={"name": "edition"})
    analysed_version: int = Field(default=-1, sa_column_kwargs={"name": "weighed"})
    setbacks: int = 0
    truth: Document | None = Field(default=None, sa_type=JSON)
    folder: str | None = None
    code: dict[str, str] = Field(default_factory=dict, sa_type=JSON)
    text_version: int = 1
    truth_version: int = 1
    priors_accepted: int | None = None
    abandoned_version: int = -1
    actions: Document = Field(default_factory=dict, sa_type=JSON)

    @property
    def needs_update(self) -> bool:
        """Whether the evidence is out of date, and has not been given up by cancelling."""
        return max(self.analysed_version, self.abandoned_version) < self.data_version


class TextRow(SQLModel, table=True):
    """One version of a campaign's text, with the files of its models in ``code``.

    ``changes`` says how it differs from the version before, and ``changed_models`` names the models
    whose evidence that affects. ``plates_seen`` had been read when it was written. ``dose_scales``
    gives, by factor, the number that converts a dose from its first unit to this version's.
    """

    __tablename__ = "text"
    campaign_id: int = Field(foreign_key="campaign.id", primary_key=True)
    version: int = Field(primary_key=True)
    text: str
    code: dict[str, str] = Field(default_factory=dict, sa_type=JSON)
    at: datetime
    by: str
    reason: str = ""
    changes: list[str] = Field(default_factory=list, sa_type=JSON)
    changed_models: list[str] = Field(default_factory=list, sa_type=JSON)
    plates_seen: list[str] = Field(default_factory=list, sa_type=JSON)
    dose_scales: dict[str, float] = Field(default_factory=dict, sa_type=JSON)


@holds_messages("trouble", "flags")
class PlateRow(SQLModel, table=True):
    """One attempt at a round. Plates of round 0 are data that the campaign started with.

    ``due_at`` is when the present wait ends. ``moving`` is the intent to move the plate in or out
    of the incubator. ``trouble`` says why the plate is held, or was discarded. ``usage`` holds the
    tips and µL that the plate has taken, and nothing until its first transfer begins.

    ``text_version`` was in force when the plate was dosed, and ``counted_version`` is the first
    data version that held its wells. ``day``, ``lots`` and ``assay`` say when and how it was made.

    ``schedule_s`` holds the planned reads of a time course, in seconds from the end of dosing, and
    ``next_read`` counts those that are taken or missed. Without a schedule there is one read.
    """

    __tablename__ = "plate"
    id: int = Field(default=None, primary_key=True)
    campaign_id: int = Field(foreign_key="campaign.id", index=True)
    lab_id: int | None = Field(default=None, foreign_key="lab.id")
    name: str = Field(unique=True)
    round: int
    wells: int
    state: str = Field(default=PlateState.DESIGNED, index=True)
    created_at: datetime
    due_at: datetime | None = None
    dosed_at: datetime | None = None
    read_at: datetime | None = None
    expected_gain: float | None = None
    on_deck: bool = False
    slot: int | None = None
    moving: bool = False
    trouble: str = ""
    flags: list[str] = Field(default_factory=list, sa_type=JSON)
    usage: Document = Field(default_factory=dict, sa_type=JSON)
    text_version: int = 1
    counted_version: int | None = None
    day: str | None = None
    lots: dict[str, str | None] = Field(default_factory=dict, sa_type=JSON)
    assay: Document = Field(default_factory=dict, sa_type=JSON)
    schedule_s: list[float] = Field(default_factory=list, sa_type=JSON)
    next_read: int = 0
    actions: Document = Field(default_factory=dict, sa_type=JSON)

    @property
    def dosing_begun(self) -> bool:
        """Whether any liquid may have gone into the plate."""
        return bool(self.usage or self.dosed_at)


class PlanRow(SQLModel, table=True):
    """A plate's Design and DilutionPlan; the latter holds the layout and every transfer."""

    __tablename__ = "plan"
    plate_id: int = Field(foreign_key="plate.id", primary_key=True)
    design: Document = Field(sa_type=JSON)
    plan: Document = Field(sa_type=JSON)


class StepRow(SQLModel, table=True):
    """One call of the handler. Begun but not finished, nobody knows what it dispensed."""

    __tablename__ = "step"
    plate_id: int = Field(foreign_key="plate.id", primary_key=True)
    number: int = Field(primary_key=True)
    transfers: list[int] = Field(sa_type=JSON)
    begun_at: datetime | None = None
    finished_at: datetime | None = None


class ReadRow(SQLModel, table=True):
    """One read of a plate, or one kinetic run, raw, in every channel.

    ``number`` is the place among the plate's scheduled reads at which it begins, from zero. A read
    that is replaced stays, with the time at which it was withdrawn. ``first_read_s`` is the time
    from the end of dosing to its first reading, where that is not known from the clock and ``at``.
    ``channel``, ``reference`` and ``readouts`` name channels in place of the lab file's.
    """

    __tablename__ = "read"
    id: int = Field(default=None, primary_key=True)
    plate_id: int = Field(foreign_key="plate.id", index=True)
    at: datetime
    source: str
    digest: str = Field(index=True)
    channel: str | None = None
    reference: str | None = None
    readings: list[Document] = Field(sa_type=JSON)
    number: int = 0
    withdrawn_at: datetime | None = None
    first_read_s: float | None = None
    readouts: dict[str, str] = Field(default_factory=dict, sa_type=JSON)


class ResultRow(SQLModel, table=True):
    """A plate's observations, why each other well gives none, and its quality checks.

    ``mixup`` is set where the readings look like another plate's, or turned or shifted.
    """

    __tablename__ = "result"
    plate_id: int = Field(foreign_key="plate.id", primary_key=True)
    left_out: dict[str, str] = Field(default_factory=dict, sa_type=JSON)
    qc: Document | None = Field(default=None, sa_type=JSON)
    observations: list[Document] = Field(sa_type=JSON)
    mixup: Document | None = Field(default=None, sa_type=JSON)


class ExportRow(SQLModel, table=True):
    """A file that was offered. ``kept`` is its copy in the folder; ``refusal`` why it is unused."""

    __tablename__ = "export"
    id: int = Field(default=None, primary_key=True)
    at: datetime
    name: str
    sha256: str = Field(index=True)
    kept: str
    plate_id: int | None = Field(default=None, foreign_key="plate.id")
    refusal: str | None = None


class ExclusionRow(SQLModel, table=True):
    """A well, or without one a whole plate, that a person took out of the evidence."""

    __tablename__ = "exclusion"
    id: int = Field(default=None, primary_key=True)
    plate_id: int = Field(foreign_key="plate.id", index=True)
    well: str | None = None
    reason: str
    by: str
    at: datetime
    undone_by: str | None = None
    undone_at: datetime | None = None


class CorrectionRow(SQLModel, table=True):
    """A slip that a person put right. ``details`` holds what is needed to apply and to undo it."""

    __tablename__ = "correction"
    id: int = Field(default=None, primary_key=True)
    plate_id: int = Field(foreign_key="plate.id", index=True)
    kind: str
    summary: str
    details: Document = Field(sa_type=JSON)
    reason: str
    by: str
    at: datetime
    undone_by: str | None = None
    undone_at: datetime | None = None


class RevisionRow(SQLModel, table=True):
    """The evidence from one version of the observations and of the text.

    ``round`` counts the rounds finished. ``later`` is the evidence from only those plates that were
    read after the models were last changed.
    """

    __tablename__ = "revision"
    __table_args__ = (UniqueConstraint("campaign_id", "edition"),)
    id: int = Field(default=None, primary_key=True)
    campaign_id: int = Field(foreign_key="campaign.id")
    data_version: int = Field(sa_column_kwargs={"name": "edition"})
    round: int
    at: datetime
    wells: int
    best_model: str
    models: Document = Field(sa_type=JSON)
    versions: dict[str, str] = Field(sa_type=JSON)
    text_version: int = 1
    warnings: list[str] = Field(default_factory=list, sa_type=JSON)
    later: Document | None = Field(default=None, sa_type=JSON)


class PosteriorRow(SQLModel, table=True):
    """A revision's Analysis: ``summary`` without the draws, and those as zlib-packed JSON."""

    __tablename__ = "posterior"
    revision_id: int = Field(foreign_key="revision.id", primary_key=True)
    summary: Document = Field(sa_type=JSON)
    draws: bytes


class CheckpointRow(SQLModel, table=True):
    """The simulations and networks behind a model's latest evidence, as an .npz file."""

    __tablename__ = "memory"
    campaign_id: int = Field(foreign_key="campaign.id", primary_key=True)
    model: str = Field(primary_key=True)
    arrays: bytes


class JobRow(SQLModel, table=True):
    """A campaign's computation, for as long as it is under way. Its times are never simulated.

    The row is written again every few seconds, so an old one is that of a process that has died.
    """

    __tablename__ = "job"
    campaign_id: int = Field(foreign_key="campaign.id", primary_key=True)
    step: str
    waiting: bool
    doing: str
    since: datetime
    written_at: datetime


@holds_messages("instructions")
class TaskRow(SQLModel, table=True):
    """Something asked of a person. It is ``closed`` once its answer is acted on, or withdrawn."""

    __tablename__ = "task"
    id: int = Field(default=None, primary_key=True)
    plate_id: int = Field(foreign_key="plate.id", index=True)
    kind: str
    instructions: str
    choices: list[str] = Field(sa_type=JSON)
    opened_at: datetime
    answer: str | None = None
    answered_by: str | None = None
    answered_at: datetime | None = None
    closed: bool = Field(default=False, index=True)
    actions: Document = Field(default_factory=dict, sa_type=JSON)


class SupplyRow(SQLModel, table=True):
    """Tips of one pipette, or µL of one stock, ``used`` since the last refill."""

    __tablename__ = "supply"
    kind: str = Field(primary_key=True)
    name: str = Field(primary_key=True)
    used: float = 0
    full: float | None = None


@holds_messages("message")
class EventRow(SQLModel, table=True):
    """The log. ``by`` names the person who acted; ``alert_due`` marks an alert not yet sent."""

    __tablename__ = "event"
    id: int = Field(default=None, primary_key=True)
    at: datetime
    campaign_id: int | None = Field(default=None, foreign_key="campaign.id", index=True)
    plate_id: int | None = Field(default=None, foreign_key="plate.id", index=True)
    kind: str
    message: str
    by: str | None = None
    alert_due: bool = Field(default=False, index=True)
    actions: Document = Field(default_factory=dict, sa_type=JSON)
