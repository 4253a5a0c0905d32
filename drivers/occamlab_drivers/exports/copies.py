"""Recognising readings that a file gives twice, as when one read is both a grid and a table."""

from occamlab_drivers.exports.channels import ChannelReads
from occamlab_protocols.spreadsheets.cells import decimals


def drop_copies(channels: list[ChannelReads]) -> tuple[list[ChannelReads], list[str]]:
    """Return the channels without raw ones that repeat another, and a note on each of those.

    Of two copies, the one with times is kept, then the one with more readings or more digits. It
    takes the other's plate names if it has none.
    """
    raw = [channel for channel in channels if not channel.calculated]
    places = {id(channel): _decimal_places(channel) for channel in raw}
    raw.sort(
        key=lambda c: (c.kinetic and c.timed, c.reads * len(c.courses), places[id(c)]), reverse=True
    )
    kept: list[ChannelReads] = []
    copies, notes = set(), []
    for channel in raw:
        candidates = (other for other in kept[:200] if _may_be_one_read(channel, other))
        original = next((o for o in candidates if _repeats(channel, o, places[id(channel)])), None)
        if original is None:
            kept.append(channel)
            continue
        original.names, original.name = (
            original.names or channel.names,
            original.name or channel.name,
        )
        copies.add(id(channel))
        notes.append(
            f"{channel.patch.place}: these readings also stand at {original.patch.place}, "
            "and are taken once"
        )
    return [channel for channel in channels if id(channel) not in copies], notes


def _decimal_places(channel: ChannelReads) -> int:
    sample = (course[:20] for course in list(channel.courses.values())[:50])
    return max(decimals(point.cell) for course in sample for point in course)


def _may_be_one_read(channel: ChannelReads, other: ChannelReads) -> bool:
    """Plates or channels that the file names differently are not copies, whatever they hold."""
    if channel.names and other.names and not set(channel.names) & set(other.names):
        return False
    return channel.patch.shape != other.patch.shape or channel.name == other.name


def _repeats(channel: ChannelReads, other: ChannelReads, places: int) -> bool:
    """Whether each well's readings are the other channel's, rounded to ``places`` at most."""
    tolerance = 0.51 * 10.0**-places
    numbers = set()
    for well, values in channel.values.items():
        filled, other_filled = (
            [v for v in each if v != ""] for each in (values, other.values.get(well, []))
        )
        if len(filled) != len(other_filled):
            return False
        for value, other_value in zip(filled, other_filled, strict=True):
            if isinstance(value, str) or isinstance(other_value, str):
                if type(value) is not type(other_value):
                    return False
            elif abs(value - other_value) > tolerance:
                return False
            else:
                numbers.add(value)
    # A few equal numbers, such as the zeros of empty wells, could be chance.
    return len(numbers) > 2
