"""The routes that correct slips. The record keeps both versions, and the evidence is recomputed."""

from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import Field

from occamlab.review.web.bodies import Done, Name, Note, Signed
from occamlab.review.web.state import AppState, State
from occamlab.rounds.corrections import dose_corrections, read_corrections, restoring
from occamlab_protocols.messages import join
from occamlab_protocols.mixups import Move

router = APIRouter(prefix="/api/correct")

Shift = Annotated[int, Field(ge=-48, le=48)]


class Slip(Signed):
    """The plate to correct, and why."""

    plate: Name
    reason: Note = ""


class Swap(Slip):
    """The ``other`` plate, with whose readings this one's are exchanged."""

    other: Name


class Misplaced(Slip):
    """How the readings lie in the file: flipped (``both`` is a half turn), and then shifted.

    ``read`` counts from 1, and is the only read of a time course that lies so.
    """

    flip: Literal["both", "rows", "columns"] | None = None
    down: Shift = 0
    right: Shift = 0
    read: int | None = None


class DoseSlip(Slip):
    """What a well really got. A dose is a number in the campaign's unit, or text such as 5 nM."""

    well: Name
    doses: dict[Name, Name | float] = Field(default_factory=dict)
    cell_line: Name | None = None


class StockSlip(Slip):
    """The real concentration or lot of the stock from which a plate got a factor."""

    factor: Name
    concentration: Name | float | None = None
    lot: Name | None = None


class DosingTime(Slip):
    """How much earlier a plate was dosed than was recorded. A negative number is for later."""

    earlier_minutes: float = Field(ge=-1e6, le=1e6)


class Numbered(Signed):
    """A correction, by its number."""

    number: int


@router.post("/swap")
def swap(app_state: State, body: Swap) -> Done:
    """Exchange two plates' readings, or hand one plate's readings to the plate they belong to."""
    made = read_corrections.swap(app_state.store, body.plate, body.other, body.reason, body.by)
    return _done(app_state, made)


@router.post("/move")
def move(app_state: State, body: Misplaced) -> Done:
    """Put the readings back in their wells, for a plate that was read turned or shifted."""
    how = Move(
        flip_rows=body.flip in ("both", "rows"),
        flip_columns=body.flip in ("both", "columns"),
        down=body.down,
        right=body.right,
    )
    reads = () if body.read is None else (body.read,)
    stated = (body.plate, how, body.reason, body.by)
    made = read_corrections.move_back(app_state.store, *stated, reads=reads)
    return _done(app_state, made)


@router.post("/dose")
def dose(app_state: State, body: DoseSlip) -> Done:
    """State what a well really got. What is not named stays as it was planned."""
    stated = (body.plate, body.well, body.doses, body.reason, body.by)
    made = dose_corrections.state_dose(app_state.store, *stated, cell_line=body.cell_line)
    return _done(app_state, made)


@router.post("/stock")
def stock(app_state: State, body: StockSlip) -> Done:
    """State that a plate was made from another stock than planned. Its doses follow."""
    stated = (body.plate, body.factor, body.reason, body.by)
    made = dose_corrections.state_stock(
        app_state.store, *stated, concentration=body.concentration, lot=body.lot
    )
    return _done(app_state, made)


@router.post("/time")
def dosing_time(app_state: State, body: DosingTime) -> Done:
    """State that a time course was dosed earlier or later than recorded. Its times follow."""
    stated = (body.plate, 60 * body.earlier_minutes, body.reason, body.by)
    return _done(app_state, dose_corrections.state_dosing_time(app_state.store, *stated))


@router.post("/restore")
def restore(app_state: State, body: Slip) -> Done:
    """Take back the discarding of a plate that was dosed, or whose worklist was handed over."""
    reason = body.reason or "It was discarded by mistake."
    return _done(app_state, restoring.restore(app_state.store, body.plate, reason, body.by))


@router.post("/undo")
def undo(app_state: State, body: Numbered) -> Done:
    """Take back a correction."""
    return _done(app_state, read_corrections.undo(app_state.store, body.number, body.by))


def _done(app_state: AppState, made: read_corrections.Corrected) -> Done:
    app_state.update_evidence(*made.campaigns)
    return Done(message=join(" ", made.messages))
