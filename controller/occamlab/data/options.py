"""What a person says of an export's readouts and times, as the commands and the page take it."""

from collections.abc import Iterable
from typing import Any

from occamlab.errors import OccamlabError
from occamlab_protocols.messages import Action, compose


def read_options(
    readouts: Iterable[str] | None,
    first_read: str | None,
    interval: str | None,
    time_unit: str | None,
) -> dict[str, Any]:
    """Check the options, and give ``readouts``, ``first_read_s``, ``interval_s``, ``time_unit``."""
    from occamlab_protocols.spreadsheets.times import unit_named

    unit = unit_named(time_unit or "")
    if time_unit is not None and unit is None:
        raise OccamlabError(compose(Action.TIME_UNIT, f" {time_unit}: give s, min, h or d"))
    if (interval_s := seconds(Action.INTERVAL(), interval)) == 0:
        raise OccamlabError(compose(Action.INTERVAL, f" {interval}: give a time above 0"))
    return {
        "readouts": pairs(Action.READOUT(), readouts, "NAME=CHANNEL"),
        "first_read_s": seconds(Action.FIRST_READ(), first_read),
        "interval_s": interval_s,
        "time_unit": unit,
    }


def pairs(option: str, given: Iterable[str] | None, form: str) -> dict[str, str]:
    """Read an option that is repeated as ``NAME=VALUE``. ``form`` shows that in a message."""
    found = {}
    for pair in given or ():
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or not value or name in found:
            raise OccamlabError(compose(option, f" {pair}: give each name once, as {form}"))
        found[name] = value
    return found


def seconds(option: str, text: str | None) -> float | None:
    """Read an option that is a length of time with its unit."""
    from occamlab_protocols.spreadsheets.errors import ExportError
    from occamlab_protocols.spreadsheets.times import duration_s

    try:
        return None if text is None else duration_s(text)
    except ExportError:
        mend = "give a time of 0 or more with its unit, as in 90s, 1.5min or 0:01:30"
        raise OccamlabError(compose(option, f" {text}: {mend}")) from None
