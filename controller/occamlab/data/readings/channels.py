"""Which of a reader's channels holds each of a campaign's readouts."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from occamlab.errors import suggest
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name


@dataclass(frozen=True)
class ChannelNames:
    """What a person or a lab file calls the channels. A part of a name will do.

    ``channel`` is the signal of a campaign with one readout, ``readouts`` gives the channel of each
    named readout, and every value is divided by ``reference``.
    """

    channel: str | None = None
    reference: str | None = None
    readouts: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Channels:
    """A reader's full name for the channel of each readout, and for any reference.

    The only readout is None where a campaign names none.
    """

    by_readout: dict[str | None, str]
    reference: str | None

    @property
    def named(self) -> dict[str, str]:
        """The channels of the readouts that have names."""
        return {readout: channel for readout, channel in self.by_readout.items() if readout}


class NoChannelError(ExportError):
    """A readout's channel cannot be told. The caller knows where the user can name it."""

    def __init__(self, readout: str, cause: ExportError) -> None:
        super().__init__(f"for the readout {readout}, {cause}")
        self.readout = readout


def find_channels(
    readouts: Sequence[str], names: ChannelNames, channels: Iterable[str]
) -> Channels:
    """Find each readout among ``channels``: in the one named for it, or in that of its own name.

    A campaign's only readout may also be in ``names.channel``, or in the only channel. Raises
    ExportError if a channel is missing, or if several could be meant.
    """
    known = list(dict.fromkeys(channels))
    reference, signals = _reference_and_signals(names, known)
    if not readouts:
        channel = match_name(names.channel, known if names.channel else signals, "channel")
        return Channels({None: channel}, reference)
    needs_no_name = len(readouts) == 1 and (names.channel or len(signals) == 1)
    found: dict[str | None, str] = {}
    for readout in readouts:
        wanted = names.readouts.get(readout, names.channel if needs_no_name else readout)
        try:
            found[readout] = match_name(wanted, signals, "channel")
        except ExportError as error:
            raise NoChannelError(readout, error) from None
    return Channels(found, reference)


def chosen_readouts(
    readouts: Sequence[str],
    chosen: ChannelNames,
    channels: Iterable[str],
    usual: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """Give the readouts that one file holds, and their channels, by a person's options for it.

    ``--readout`` adds to the readouts that are found by their ``usual`` channel or their own name,
    and ``--channel`` keeps to one. The rest may come in another file. With neither option the
    result is empty, and the file must hold every readout.
    """
    for name in (name for name in chosen.readouts if name not in readouts):
        listed = f"; its readouts are {', '.join(readouts)}"
        mend = suggest(name, readouts) or (
            listed if readouts else compose("; use ", Action.CHANNEL)
        )
        raise ExportError(compose(f"the campaign has no readout {name!r}", mend))
    if chosen.channel and chosen.readouts:
        both = compose(Action.CHANNEL, " and ", Action.READOUT)
        raise ExportError(compose(both, " both choose channels; give one of them"))
    if not readouts or not (chosen.channel or chosen.readouts):
        return {}
    _, signals = _reference_and_signals(chosen, list(dict.fromkeys(channels)))
    if chosen.channel:
        readout = _readout_in(chosen.channel, readouts)
        return {readout: match_name(chosen.channel, signals, "channel")}
    found = {name: match_name(said, signals, "channel") for name, said in chosen.readouts.items()}
    spare = [channel for channel in signals if channel not in found.values()]
    for readout in (readout for readout in readouts if readout not in chosen.readouts):
        with suppress(ExportError):
            found[readout] = match_name((usual or {}).get(readout, readout), spare, "channel")
    return {readout: found[readout] for readout in readouts if readout in found}


def _reference_and_signals(names: ChannelNames, known: list[str]) -> tuple[str | None, list[str]]:
    reference = match_name(names.reference, known, "channel") if names.reference else None
    return reference, [channel for channel in known if channel != reference] or known


def _readout_in(channel: str, readouts: Sequence[str]) -> str:
    try:
        return readouts[0] if len(readouts) == 1 else match_name(channel, readouts, "readout")
    except ExportError:
        raise ExportError(
            compose(
                f"it is not clear which readout ({', '.join(readouts)}) is in {channel!r}; name "
                "each readout's channel with ",
                Action.READOUT_CHANNEL(readout=readouts[0]),
                ", in place of ",
                Action.CHANNEL,
            )
        ) from None
