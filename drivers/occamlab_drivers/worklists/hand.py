"""Writes a sheet to print and tick off while pipetting by hand."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import groupby
from pathlib import Path

from occamlab_drivers.instructions import Section, finish, how_to_start, sections
from occamlab_drivers.interfaces import Worklist
from occamlab_drivers.labware import with_defaults, with_dosing_plate
from occamlab_drivers.plan_checks import check_volumes
from occamlab_drivers.worklists.files import (
    microlitres,
    reagent_rows,
    save,
    save_reagents,
    three_figures,
)
from occamlab_protocols.dilution import DilutionSettings
from occamlab_protocols.plates import FORMATS, well_name, well_ranges
from occamlab_protocols.transfers import ASSAY, DOSING, DilutionPlan, Transfer
from occamlab_protocols.values import Value

_STYLE = (
    "body{font:10pt sans-serif}table{border-collapse:collapse}tr{break-inside:avoid}"
    "th,td{border:1px solid #888;padding:2px 8px;text-align:left}"
    "h2{font-size:12pt;break-after:avoid}"
    ".map{width:100%;table-layout:fixed;font-size:7pt}"
    ".map td,.map th{padding:2px;text-align:center;white-space:pre-line;overflow-wrap:anywhere}"
    ".pause{border:2px solid;padding:6px;font-weight:bold}"
)
_STEPS = ["Done", "Pipette", "Tips", "µL", "From", "To", "Mix"]


class Settings(Value):
    """There is nothing to set."""


def planning(settings: Settings, given: DilutionSettings, size: int) -> DilutionSettings:
    """Have the mixtures made in a dosing plate, unless the lab file says otherwise."""
    return with_dosing_plate(with_defaults(given, stock_wells=96))


class Writer:
    """Writes ``PLATE-sheet.html`` and the list of reagents."""

    def __init__(self, settings: Settings) -> None:
        pass

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        """Write the files that make the plate, and say how to use them."""
        check_volumes(plan)
        parts = [
            '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
            f"<title>{escape(plate)}</title>",
            f"<style>{_STYLE}</style><h1>{escape(plate)}</h1>",
            *_plate_map(plan),
            f"<h2>Prepare</h2><p>{escape(how_to_start(plan, plate))}</p>",
            _table(reagent_rows(plan)),
        ]
        for number, section in enumerate(sections(plan, plate, tips_used), 1):
            parts += [f'<p class="pause">{escape(section.pause)}</p>'] * bool(section.pause)
            parts += [
                f"<h2>{number}. {escape(section.title)}</h2>",
                _table([_STEPS, *_steps(section)]),
            ]
        ending = f"{plate} is dosed. {finish(plan)} Confirm the task in Occamlab."
        parts.append(f'<p class="pause">{escape(ending)}</p></html>\n')
        sheet = save(folder, plate, "sheet.html", "\n".join(parts))
        return Worklist(
            (sheet, save_reagents(folder, plate, plan)),
            f"Print {sheet.name}, and pipette in order, ticking each step.",
        )


def _table(rows: Sequence[Sequence[str]], style: str = "") -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line("td", row) for row in rows[1:])
    head = line("th", rows[0])
    return f'<table class="{style}"><thead>{head}</thead><tbody>\n{body}</tbody></table>'


def _plate_map(plan: DilutionPlan) -> Iterator[str]:
    """Each well's doses, under a key to the factors, their units and the cell lines."""
    shape, layout = FORMATS[plan.layout.size], plan.layout
    factors = list(dict.fromkeys(name for doses in plan.reached.values() for name in doses))
    key = "; ".join(f"{n} in {plan.units[n]}" if n in plan.units else n for n in factors)
    order = ", from top to bottom" * (len(factors) > 1)
    yield f"<h2>Plate map</h2><p>The final concentration in each well{order}: {escape(key)}.</p>"
    cells = {
        placed.well: "\n".join(three_figures(plan.reached[placed.well].get(n, 0)) for n in factors)
        + (f"\n{placed.role}" if placed.role != "sample" else "")
        for placed in layout.wells
    }
    rows = [
        [well_name(row, 0)[0], *(cells.get(well_name(row, c), "") for c in range(shape.columns))]
        for row in range(shape.rows)
    ]
    yield _table([["", *(str(column + 1) for column in range(shape.columns))], *rows], "map")
    seeded = [[line or "all", wells] for line, wells in layout.seeded().items()]
    yield f"<p>Each well starts with {plan.start_ul:g} µL.</p>"
    yield _table([["Cell line", "Wells"], *seeded])


def _steps(section: Section) -> Iterator[list[str]]:
    """One row for each run of strokes that differ only in their wells."""

    def action(stroke: Sequence[Transfer]) -> tuple[str, float, str, str, str]:
        t = stroke[0]
        source = well_ranges(own.source.well for own in stroke)
        if t.only_mixes:
            return t.pipette, t.volume_ul, "-", t.destination.labware, f"{t.mix_cycles + 1} times"
        if t.source.labware == DOSING and t.source.well == t.destination.well:
            source = "(the same wells)"
        mixing = f"{t.mix_cycles} × {t.mix_ul:g} µL" if t.mix_ul else ""
        return t.pipette, t.volume_ul, f"{t.source.labware} {source}", t.destination.labware, mixing

    strokes, first = section.strokes, section.strokes[0][0]
    if first.destination.labware == DOSING:
        # These additions can be made in any order, so the dial need only move one way.
        strokes = sorted(strokes, key=action)
    shares_tips = not all(stroke[0].new_tip for stroke in strokes)
    for (pipette, volume_ul, source, labware, mixing), run in groupby(strokes, action):
        own = list(run)
        wells = [t.destination.well for stroke in own for t in stroke]
        one_tip = shares_tips and (labware == DOSING or any(not s[0].new_tip for s in own))
        if labware == ASSAY:
            mixing += ", slowly and down the wall" if mixing else "none; add slowly, down the wall"
        while wells:
            # A well that takes the same stroke twice is listed in two rows.
            once = dict.fromkeys(wells)
            for well in once:
                wells.remove(well)
            tips = "one a source" if one_tip else "new each time"
            target = f"{labware} {well_ranges(once)}"
            yield ["☐", pipette, tips, microlitres(volume_ul), source, target, mixing]
