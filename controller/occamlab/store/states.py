"""The states of campaigns and plates, and the kinds of task, as they are stored."""

from enum import StrEnum


class Mode(StrEnum):
    """A folder keeps to one, so that simulated readings never meet real ones."""

    REAL = "real"
    SIMULATED = "simulated"
    DRY_RUN = "dry_run"


class CampaignState(StrEnum):
    ACTIVE = "active"
    PAUSED = "paused"
    FAILED = "failed"
    FINISHED = "finished"
    CANCELLED = "cancelled"


class PlateState(StrEnum):
    DESIGNED = "designed"
    SEEDING = "seeding"
    QUEUED = "queued"
    REFILLING = "refilling"
    LOADING = "loading"
    DISPENSING = "dispensing"
    PIPETTING = "pipetting"
    DOSED = "dosed"
    UNLOADING = "unloading"
    STORING = "storing"
    INCUBATING = "incubating"
    FETCHING = "fetching"
    MOUNTING = "mounting"
    READING = "reading"
    AWAITING_EXPORT = "awaiting_export"
    CHECKING = "checking"
    DONE = "done"

    CUT_SHORT = "cut_short"
    UNREAD = "unread"
    FAILED_QC = "failed_qc"
    CLEARING = "clearing"
    DISCARDED = "discarded"


class TaskKind(StrEnum):
    APPROVE = "approve"
    SEED = "seed"
    REFILL = "refill"
    LOAD = "load"
    DISPENSE = "dispense"
    MOVE = "move"
    READ = "read"
    CUT_SHORT = "cut_short"
    REPAIR = "repair"
    INCUBATOR = "incubator"
    QC = "qc"
    CLEAR = "clear"


ENDED = (CampaignState.FINISHED, CampaignState.CANCELLED)
CLOSED = (PlateState.DONE, PlateState.DISCARDED)
