"""From one plate's readings to the signal of each well."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite

from occamlab_drivers.exports.cells import stated_limit
from occamlab_drivers.exports.errors import ExportError
from occamlab_drivers.exports.names import match_name
from occamlab_protocols.readings import Reading


@dataclass(frozen=True)
class Signal:
    """A well's value. With ``censored``, the true value is that or more.

    ``value`` is None where the well has to be left out, and ``reason`` then says why.
    """

    value: float | None
    censored: bool = False
    reason: str = ""


_UNREAD = Signal(None, reason="was not read")


def well_signals(
    readings: Iterable[Reading],
    channel: str | None = None,
    reference: str | None = None,
    *,
    wells: Iterable[str] | None = None,
) -> dict[str, Signal]:
    """Each well's signal in ``channel``, divided by its signal in ``reference`` if one is named.

    ``channel`` may be left out where there is no choice. With ``wells``, exactly those are
    reported, read or not.
    """
    channels: dict[str, list[Reading]] = {}
    for reading in readings:
        channels.setdefault(reading.channel, []).append(reading)
    below = None if reference is None else match_name(reference, channels, "channel")
    others = [name for name in channels if name != below]
    above = match_name(channel, others if others and channel is None else channels, "channel")
    if above == below:
        raise ExportError(f"a ratio needs two different channels; both are {above!r}")
    signals = _signals(channels[above])
    wanted = {well: signals.get(well, _UNREAD) for well in (signals if wells is None else wells)}
    if below is None:
        return wanted
    references = _signals(channels[below])
    return {well: _ratio(top, references.get(well, _UNREAD)) for well, top in wanted.items()}


def _signals(readings: list[Reading]) -> dict[str, Signal]:
    # A saturated well is at least as bright as any that the reader could still measure.
    highest = max((r.value for r in readings if r.value is not None), default=None)
    signals = {}
    for reading in readings:
        if reading.well in signals:
            raise ExportError(f"well {reading.well} is read twice in channel {reading.channel!r}")
        if reading.saturated:
            stated = stated_limit(reading.marker or "")
            limit = float(stated) if stated and "," not in stated else highest
            reason = "is saturated, and no well of the plate gives a number to bound it"
            signal = Signal(None, reason=reason) if limit is None else Signal(limit, censored=True)
        elif reading.value is None:
            signal = Signal(None, reason=f"reads {reading.marker or 'nothing'}")
        else:
            signal = Signal(reading.value)
        signals[reading.well] = signal
    return signals


def _ratio(top: Signal, bottom: Signal) -> Signal:
    if top.value is None:
        return top
    if bottom.value is None:
        return Signal(None, reason=f"{bottom.reason} in the reference channel")
    if bottom.censored:  # The ratio then has only an upper bound, which no observation can state.
        return Signal(None, reason="is saturated in the reference channel")
    if bottom.value <= 0 or not isfinite(top.value / bottom.value):
        return Signal(None, reason=f"reads {bottom.value:g} in the reference channel")
    return Signal(top.value / bottom.value, top.censored)
