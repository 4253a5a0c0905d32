"""Strokes as the rows of a sheet, with those that a person makes in one go in one row."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

from occamlab_drivers.worklists.files import microlitres
from occamlab_protocols.plates import well_ranges
from occamlab_protocols.transfers import DILUTIONS, DOSING, Location, Transfer

HEADINGS = ("Done", "Pipette", "Tips", "µL", "From", "To", "Mix")

_Stroke = Sequence[Transfer]


class _Action(NamedTuple):
    """All that there is to say of a stroke, apart from the wells or columns that it goes to."""

    pipette: str
    volume_ul: float
    labware: str
    rows: str
    mixing: str
    source: str


def step_rows(strokes: Sequence[_Stroke], labels: Mapping[Location, str]) -> Iterator[list[str]]:
    """Give one row for each serial dilution, and for each run of strokes that are alike.

    ``labels`` names the tubes and troughs.
    """
    action_of = partial(_action, labels=labels)
    if strokes[0][0].destination.labware == DOSING:
        # These additions can be made in any order, so the dial need only move one way.
        strokes = sorted(strokes, key=action_of)
    shares_tips = not all(stroke[0].new_tip for stroke in strokes)
    runs: list[tuple[_Action, list[_Stroke]]] = []
    for action, alike in groupby(strokes, action_of):
        run = list(alike)
        if (
            runs
            and runs[-1][0] == action._replace(source=runs[-1][0].source)
            and _is_serial([*runs[-1][1], *run])
        ):
            runs[-1][1].extend(run)
        else:
            runs.append((action, run))
    for action, run in runs:
        one_tip = shares_tips and (action.labware == DOSING or any(not s[0].new_tip for s in run))
        tips = "one set" if one_tip else "new each time"
        tips += f", only {count} fitted" if (count := run[0][0].channels) else ""
        for times, wells in _targets(run, action.rows):
            volume = f"{times} × " * (times > 1) + microlitres(action.volume_ul)
            target = f"{action.labware} {wells}"
            yield ["☐", action.pipette, tips, volume, action.source, target, action.mixing]


def _is_serial(run: Sequence[_Stroke]) -> bool:
    """Whether each stroke has one channel, and draws on the well that the one before filled."""
    return len(run) > 1 and all(
        len(after) == 1 and after[0].source == before[0].destination != after[0].destination
        for before, after in pairwise(run)
    )


def _targets(run: Sequence[_Stroke], rows: str) -> Iterator[tuple[int, str]]:
    """Where the strokes go, with how many times each place is visited."""
    wells = [stroke[0].destination.well for stroke in run]
    if _is_serial(run):
        yield 1, " → ".join(wells)
        return
    visits = Counter(wells)
    for times in dict.fromkeys(visits.values()):
        visited = [well for well, count in visits.items() if count == times]
        yield times, _columns(visited, rows) if rows else well_ranges(visited)


def _columns(wells: Sequence[str], rows: str) -> str:
    """Name the columns that these wells lie in, and the rows unless they are A to H."""
    columns = f"column{'s' * (len(wells) > 1)} {', '.join(well[1:] for well in wells)}"
    return columns if rows == "ABCDEFGH" else f"{columns}, rows {' '.join(rows)}"


def _action(stroke: _Stroke, labels: Mapping[Location, str]) -> _Action:
    t, several = stroke[0], len(stroke) > 1
    rows = "".join(transfer.destination.well[0] for transfer in stroke) * several
    mixing = f"{t.mix_cycles} × {t.mix_ul:g} µL" if t.mix_ul else ""
    if t.only_mixes:
        source, mixing = "(only mix)", f"{t.mix_cycles + 1} times"
    elif t.source.labware == DOSING:
        source = f"{DOSING}, the same wells"
    elif t.source in labels:
        source = labels[t.source]
    else:
        source = f"{DILUTIONS} {f'column {t.source.well[1:]}' if several else t.source.well}"
    return _Action(t.pipette, t.volume_ul, t.destination.labware, rows, mixing, source)
