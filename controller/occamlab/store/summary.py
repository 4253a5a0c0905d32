"""What ``status``, ``log`` and the web page report of a folder. These values store as JSON."""

import math
from datetime import datetime
from typing import TYPE_CHECKING, Any

from pydantic import Field

from occamlab.display import Displayed, Table, data_frame
from occamlab.inference.results import Evidence
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.values import Sentence, Value

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_READINGS_LISTED = 2000
_EVIDENCE_FIELDS = ("log_evidence", "log_evidence_se", "probability")


class Round(Value):
    """A finished plate, and the evidence once it was counted.

    ``wells`` is the plate's own; the evidence is from all ``total_wells`` counted by then, under
    version ``text_version`` of the campaign's text.
    """

    round: int
    plate: str
    wells: int
    total_wells: int
    revision: int
    best_model: str
    models: dict[str, Evidence]
    text_version: int


class Plate(Value):
    """A plate's state and times, and the day, lots and assay settings with which it was made."""

    name: str
    round: int
    wells: int
    state: str
    due_at: datetime | None
    dosed_at: datetime | None
    read_at: datetime | None
    expected_gain: float | None
    trouble: Sentence
    flags: tuple[Sentence, ...]
    day: str | None
    lots: dict[str, str | None]
    assay: dict[str, Any]


class Task(Value):
    """Something that a person is asked to do. Paths in it are relative to the folder."""

    id: int
    campaign: str
    plate: str
    kind: str
    instructions: Sentence
    choices: tuple[str, ...]
    opened_at: datetime


class Usage(Value):
    """What a campaign has used. ``hours`` run from its submission to its last read."""

    tips: dict[str, int]
    reagents_ul: dict[str, float]
    hours: float


class Exclusion(Value):
    """A well, or without one a whole plate, that a person took out of the evidence."""

    plate: str
    well: str | None
    reason: str
    by: str
    at: datetime


class Correction(Value):
    """A slip that a person put right, and who undid the correction, if anyone did."""

    id: int
    plate: str
    kind: str
    summary: str
    reason: str
    by: str
    at: datetime
    undone_by: str | None


class Amendment(Value):
    """A version of the campaign's text after the first, and how it differs from the one before.

    ``changed_models`` are new, or have other equations, priors or noise. They were chosen after
    the data if ``plates_seen``, the plates that had been read by then, is not empty.
    """

    version: int
    at: datetime
    by: str
    reason: str
    changes: tuple[str, ...]
    changed_models: tuple[str, ...]
    plates_seen: tuple[str, ...]


class LaterEvidence(Value):
    """The evidence from only the ``plates`` that were read after version ``since`` was written.

    By model, ``log_evidence`` is log p(later wells | earlier wells) = log Z(all) - log Z(earlier),
    both under the text in force. A model that was chosen to suit the earlier wells gains nothing
    here from that choice.
    """

    since: int
    plates: tuple[str, ...]
    wells: int
    converged: bool
    log_evidence: dict[str, float]
    log_evidence_se: dict[str, float]

    def log_bayes_factor(self, model: str, rival: str) -> tuple[float, float]:
        """The natural log of the Bayes factor for ``model`` over ``rival``, and its error."""
        return (
            self.log_evidence[model] - self.log_evidence[rival],
            math.hypot(self.log_evidence_se[model], self.log_evidence_se[rival]),
        )


class CampaignReport(Displayed):
    """A campaign's state, verdict and history.

    ``rounds`` holds the finished rounds, in the order in which they were counted. ``models``,
    ``warnings`` and ``later`` come from the latest evidence under the text in force.
    ``chosen_after_data`` names the models that were added or changed once some plate had been read.
    """

    name: str
    state: str
    verdict: Verdict
    reason: Sentence
    best_model: str | None
    bench: str | None
    truth: str | None
    seed: int
    engine: str
    models: dict[str, Evidence]
    rounds: tuple[Round, ...]
    plates: tuple[Plate, ...]
    exclusions: tuple[Exclusion, ...]
    usage: Usage
    warnings: tuple[str, ...]
    text_version: int
    amendments: tuple[Amendment, ...]
    corrections: tuple[Correction, ...]
    chosen_after_data: tuple[str, ...]
    later: LaterEvidence | None

    def to_frame(self) -> "DataFrame":
        """Give each model's evidence after each round, as a pandas DataFrame."""
        keys = ("round", "plate", "total_wells", "text_version")
        rows = (
            (
                *(getattr(done, key) for key in keys),
                name,
                *(getattr(model, key) for key in _EVIDENCE_FIELDS),
            )
            for done in self.rounds
            for name, model in done.models.items()
        )
        return data_frame([(*keys, "model", *_EVIDENCE_FIELDS), *rows])

    def _headline(self) -> str:
        return f"{self.name}. Verdict: {self.verdict}. {self.reason}"

    def _table(self) -> Table:
        rows = (
            (
                name,
                f"{model.log_evidence:.2f} ± {model.log_evidence_se:.3f}",
                f"{model.probability:.3f}",
            )
            for name, model in self.models.items()
        )
        return [("Model", "Log evidence", "Probability"), *rows]

    def _notes(self) -> tuple[str, ...]:
        return self.warnings


class AmendedCampaign(CampaignReport):
    """A campaign after an amendment, with what that changed; nothing if only comments differ.

    ``notes`` says what there was no time to check.
    """

    changes: tuple[str, ...]
    notes: tuple[str, ...] = ()


class Supply(Value):
    """What is left of a pipette's tips, or of a stock in µL."""

    kind: str
    name: str
    left: float
    full: float


class Computing(Value):
    """A campaign's ``step`` that is being computed, or is ``waiting`` for its turn.

    The step is ``update`` or ``design``. ``doing`` says how far it has got, and ``elapsed_s`` is
    the time since it was asked for.
    """

    campaign: str
    step: str
    waiting: bool
    doing: str
    elapsed_s: int


class Status(Value):
    """A folder's waiting tasks, campaigns and supplies, and what is being computed."""

    running: bool
    tasks: tuple[Task, ...]
    campaigns: tuple[CampaignReport, ...]
    supplies: tuple[Supply, ...]
    computing: tuple[Computing, ...] = ()


class Event(Value):
    """One entry of the log."""

    id: int
    at: datetime
    campaign: str | None = None
    plate: str | None = None
    kind: str
    message: Sentence
    by: str | None = None


class Well(Value):
    """A well's contents and reading. ``note`` says how it is left out, corrected or flagged."""

    well: str | None
    role: str
    cell_line: str | None
    doses: dict[str, float]
    value: float | None
    censored: bool
    counted: bool
    note: str
    time: float | None = Field(default=None, exclude_if=lambda value: value is None)
    readout: str | None = Field(default=None, exclude_if=lambda value: value is None)


class PlateReport(Plate):
    """A plate, well by well, with its quality checks and the planned reads of a time course."""

    campaign: str
    size: int | None
    qc: dict[str, Any] | None
    contents: tuple[Well, ...]
    reads_s: tuple[float, ...] = Field(default=(), exclude_if=lambda value: not value)

    @property
    def listed(self) -> tuple[Well, ...]:
        """The entries for a table that people read: of a long time course, only the last reads."""
        if len(self.contents) <= _MAX_READINGS_LISTED:
            return self.contents
        return tuple({(w.well or i, w.readout): w for i, w in enumerate(self.contents)}.values())
