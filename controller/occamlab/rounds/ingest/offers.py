"""A reader's export as it is offered to the record, with what a person says of it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from occamlab.campaign.schema import Campaign
from occamlab.errors import OccamlabError, suggest
from occamlab.lab.schema import Assay
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name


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
    def gives_times(self) -> bool:
        """Whether it is said when the file's reads were taken."""
        return (self.first_read_s, self.interval_s) != (None, None)

    @property
    def reinterprets(self) -> bool:
        """Whether the same file could mean something else with what is said of it."""
        return self.chooses_channel or self.gives_times or bool(self.time_unit)


class NotYet(OccamlabError):
    """The file's plate is known, and may be able to take it later."""


class Unfinished(OccamlabError):
    """A kinetic run ends before its last planned read, so the reader may still be writing it."""


def check_options(campaign: Campaign, offer: Offer) -> None:
    """Raise ExportError if the offer speaks of times or readouts that the campaign lacks."""
    if offer.gives_times and campaign.time is None:
        raise ExportError(f"{campaign.name} has no [time]; leave out --first-read and --interval")
    for name in (name for name in offer.readouts if name not in campaign.readouts):
        known = f"; its readouts are {', '.join(campaign.readouts) or 'not named'}"
        hint = suggest(name, campaign.readouts) or known
        raise ExportError(f"{campaign.name} has no readout {name!r}{hint}")
    if offer.channel and (offer.readouts or len(campaign.readouts) > 1):
        raise ExportError(
            f"name each readout's channel with --readout {campaign.readouts[0]}=CHANNEL, in place "
            "of --channel"
        )


def readouts_of(
    offer: Offer, campaign: Campaign, assay: Assay, channels: Iterable[str]
) -> dict[str, str]:
    """Give the readouts that an offer names, and any others that the file's other channels hold.

    The rest may come in another file. With none named, the file must hold them all.
    """
    names = list(dict.fromkeys(channels))
    given = dict.fromkeys(campaign.readouts, offer.channel) if offer.channel else offer.readouts
    found = {name: match_name(own, names, "channel") for name, own in given.items()}
    others = [name for name in names if name not in found.values()]
    for name in (name for name in campaign.readouts if given and name not in found):
        with suppress(ExportError):
            found[name] = match_name(assay.readouts.get(name, name), others, "channel")
    return found
