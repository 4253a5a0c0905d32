"""A reader's export as it is offered to the record, with what a person says of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from occamlab.errors import OccamlabError


@dataclass(frozen=True)
class Offer:
    """A file, and what is said of it. ``block`` picks one of the plates that the file holds.

    An ``unattended`` file, which no person has vouched for, must name its plate, cover all of its
    wells and not be early. With ``insist``, it is taken for ``plate`` though it names another. With
    ``replace``, it takes the place of the readings of a finished plate, for the ``reason`` given.

    ``readouts`` names readouts' channels in place of the lab file's. ``first_read_s``
    runs from the end of dosing to its first read, and ``interval_s`` between reads without times.
    """

    name: str
    data: bytes
    saved_at: datetime | None = None
    unattended: bool = False
    plate: str | None = None
    block: str | None = None
    channel: str | None = None
    reference: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    insist: bool = False
    replace: bool = False
    reason: str = ""
    readouts: Mapping[str, str] = field(default_factory=dict)
    first_read_s: float | None = None
    interval_s: float | None = None
    time_unit: str | None = None

    @property
    def chooses_channel(self) -> bool:
        """Whether a channel is named in place of the lab file's."""
        return bool(self.channel or self.reference or self.readouts)

    @property
    def reinterprets(self) -> bool:
        """Whether the same file could mean something else with what is said of it."""
        gives_times = (self.first_read_s, self.interval_s) != (None, None)
        return self.chooses_channel or gives_times or bool(self.time_unit)


class NotYet(OccamlabError):
    """The file's plate is known, and may be able to take it later."""


class Unfinished(OccamlabError):
    """A kinetic run ends before its last planned read, so the reader may still be writing it."""
