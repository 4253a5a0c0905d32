"""The states of campaigns and plates, and the kinds of task, as they are stored."""

from enum import StrEnum


class Mode(StrEnum):
    """The kind of bench. A folder keeps to one, so that simulated readings never meet real ones."""

    REAL = "real"
    SIMULATED = "simulated"
    DRY_RUN = "dry_run"


class CampaignState(StrEnum):
    """Where a campaign stands. It is ``held`` when its readings lie far outside its priors."""

    ACTIVE = "active"
    PAUSED = "paused"
    HELD = "held"
    FAILED = "failed"
    FINISHED = "finished"
    CANCELLED = "cancelled"


class PlateState(StrEnum):
    """Where a plate is in its round. Those after ``done`` are off the usual path."""

    DESIGNED = "designed"
    SEEDING = "seeding"
    SHELVING = "shelving"
    QUEUED = "queued"
    REFILLING = "refilling"
    LOADING = "loading"
    COLLECTING = "collecting"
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
    RETURNING = "returning"
    CHECKING = "checking"
    DONE = "done"

    CUT_SHORT = "cut_short"
    STOCK_CHANGED = "stock_changed"
    UNREAD = "unread"
    FAILED_QC = "failed_qc"
    UNLIKE = "unlike"
    CLEARING = "clearing"
    DISCARDED = "discarded"


class TaskKind(StrEnum):
    """What a task asks a person to do."""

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
    STOCK = "stock"
    UNLIKE = "unlike"
    CLEAR = "clear"


class CorrectionKind(StrEnum):
    """What a person put right. The first four change which readings a plate has."""

    REPLACE = "replace"
    SWAP = "swap"
    MOVE = "move"
    WITHDRAW = "withdraw"
    DOSE = "dose"
    STOCK = "stock"
    TIME = "time"
    RESTORE = "restore"


ENDED = (CampaignState.FINISHED, CampaignState.CANCELLED)
AWAITING_READ = (PlateState.AWAITING_EXPORT, PlateState.UNREAD, PlateState.FAILED_QC)
# The readings of such a plate give way to others only by a correction.
ACCEPTED = (PlateState.DONE, PlateState.CHECKING, PlateState.UNLIKE)
CLOSED = (PlateState.DONE, PlateState.DISCARDED)
