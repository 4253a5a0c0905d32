"""Messages for people: a cause, and actions that each front end words in its own way.

A message is a ``str`` in the terminal's wording, which also knows where its actions stand. No text
is ever searched for them, so what a user has written is never taken for one. Build messages with
``compose`` and ``join``: an f-string keeps the words, but forgets which of them are actions.
"""

from collections.abc import Iterable, Sequence
from enum import Enum, unique
from typing import Any, NamedTuple, Self


@unique
class Action(Enum):
    """What a person can do, as the terminal words it and as the page does.

    Records store these names. Calling an action fills in the blanks of the terminal's wording.
    """

    # Looking things up
    SEE_PLATE = "`status --plate {plate}`", "the plate's page"
    SEE_WELLS = "`status --plate {plate}` shows its wells.", "The plate's page shows its wells."
    SEE_CAMPAIGN = "`status`", "the campaign's page"

    # Campaigns and tasks
    AMEND = "`amend`", "amend"
    EXPORT = "`export`", "export"
    RESUME = "`resume`", "“Resume”"
    START = "start `run` or `daemon`", "have Occamlab started"
    CONFIRM = ", as in `confirm {task} {answer}`", ""
    ANSWER_CORRECT = "`correct`", "“Correct”"
    ANSWER_FINISH = "`finish`", "“Finish”"
    ANSWER_NEW = "`new`", "“New”"
    ANSWER_OLD = "`old`", "“Old”"
    ANSWER_REWRITE = "`rewrite`", "“Rewrite”"
    ANSWER_SKIP = "`skip`", "“Skip”"

    # Exclusions and corrections
    EXCLUDE = "`exclude`", "exclude"
    INCLUDE = "`exclude {plate} --undo`", "“Put the whole plate back” on its page"
    RESTORE = "`correct restore`", "“Undo the discarding” on its page"
    RESTORE_FIRST = "`correct restore` it first", "undo that first"
    RESTORE_PLATE = "`correct restore {plate}`", "“Undo the discarding” on its page"
    SWAP = "`correct swap {plate} {other}`", "“Swap their readings” on the plate's page"
    STATE_STOCK = "`correct stock`", "“State the stock” on its page"
    CORRECT_MIXUP = ", and so does `correct {arguments}`", ""
    GIVE_CELL_LINE = "give --cell-line", "choose its cell line"
    GIVE_REASON = "; give --reason", ""
    GIVE_SHIFT = "with --down or --right", "in rows or columns"
    GIVE_STOCK = "with --concentration or --lot", "in its concentration or its lot"

    # Exports and tables
    INGEST = "`ingest`", "upload"
    INGEST_FILE = "give the file to `ingest`", "upload it"
    INSIST = "add --insist", "tick “Insist”"
    REPLACE = "`ingest --replace`", "replace"
    REPLACE_WITH = "`ingest --replace`", "upload in their place"
    IN_PLACE = "--replace", "the plate chosen under “In place of the readings of”"

    # The options for reading them, which are fields on the page
    BLOCK = "--block", "“Plate in the file”"
    CHANNEL = "--channel", "“Channel”"
    COLUMN = "--column", "“Your own column headers”"
    DECIMAL = "--decimal", "“Decimal mark”"
    FIRST_READ = "--first-read", "“First read”"
    INTERVAL = "--interval", "“Interval”"
    PLATE = "--plate", "“Is our plate”"
    READOUT = "--readout", "“Channel of”"
    READOUT_CHANNEL = "--readout {readout}=CHANNEL", "the “Channel of” fields"
    REASON = "--reason", "a reason"
    SHEET = "--sheet", "“Sheet”"
    TIME_UNIT = "--time-unit", "“Unit of times”"

    def __init__(self, terminal: str, page: str) -> None:
        self.terminal, self.page = terminal, page

    def __call__(self, **blanks: object) -> "Message":
        """Give the action as a message."""
        text = self.terminal.format(**blanks)
        return Message(text, [Span(0, len(text), self.name)])


class Span(NamedTuple):
    """The characters of a message that word an action, and the action's name."""

    start: int
    stop: int
    action: str


class Message(str):
    """Text in the terminal's wording, with the ``spans`` of its actions in order."""

    spans: tuple[Span, ...]

    def __new__(cls, text: str, spans: Iterable[Sequence[Any]] = ()) -> Self:
        """Take each span as its three values, which is how JSON holds it."""
        message = super().__new__(cls, text)
        message.spans = tuple(Span(*span) for span in spans)
        return message

    def __str__(self) -> str:
        # So that ``str(error)`` keeps the actions of the error's message.
        return self

    def removesuffix(self, suffix: str, /) -> str:
        """Take ``suffix`` off the end, and keep the actions before it."""
        text = super().removesuffix(suffix)
        return Message(text, (span for span in self.spans if span.stop <= len(text)))


def spans_of(text: str) -> tuple[Span, ...]:
    """Give the spans of a message's actions. Other text has none."""
    return text.spans if isinstance(text, Message) else ()


def compose(*parts: str | Action | Exception) -> str:
    """Put text, actions and the messages of errors end to end."""
    return join("", parts)


def join(separator: str, parts: Iterable[str | Action | Exception]) -> str:
    """Do as ``separator.join`` does, and keep the actions."""
    texts = [part() if isinstance(part, Action) else str(part) for part in parts]
    spans, offset = list[Span](), 0
    for text in texts:
        spans += (Span(offset + start, offset + stop, name) for start, stop, name in spans_of(text))
        offset += len(text) + len(separator)
    return Message(separator.join(texts), spans) if spans else separator.join(texts)
