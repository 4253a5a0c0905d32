"""The sheet to print and tick off while pipetting: the plate on one page, the steps on the next."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import groupby

from occamlab_drivers.instructions import finish, how_to_start, sections
from occamlab_drivers.worklists.files import strength, three_figures
from occamlab_drivers.worklists.hand_steps import HEADINGS, step_rows
from occamlab_protocols.plates import FORMATS, well_name, well_position
from occamlab_protocols.transfers import DILUENT, DILUTIONS, DOSING, DilutionPlan, Location

_STYLE = (
    "@page{margin:12mm}body{font:10pt sans-serif;max-width:190mm}"
    "table{border-collapse:collapse}tr{break-inside:avoid}"
    "th,td{border:1px solid #888;padding:2px 6px;text-align:left}"
    "h1{font-size:15pt;margin:0}h2{font-size:11pt;margin:10px 0 4px;break-after:avoid}"
    "p{margin:5px 0}"
    ".map{width:100%;table-layout:fixed;font-size:7.5pt}.map.dense{font-size:5pt}"
    ".map td,.map th{padding:4px 1px;text-align:center;white-space:pre-line;overflow-wrap:anywhere}"
    ".map.dense td{padding:1px 0}.steps{width:100%;break-before:page}"
    ".steps th[colspan]{border-width:0;padding:8px 0 2px;font-size:10.5pt}"
    ".steps td:is(:nth-child(2),:nth-child(4),:last-child){white-space:nowrap}"
    ".steps .pause{border:2px solid;padding:5px;font-weight:bold;white-space:normal!important}"
)


def sheet_html(
    plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], peaks_ul: Mapping[Location, float]
) -> str:
    """Write the sheet. ``peaks_ul`` is the most that each well holds."""
    parts = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        f"<title>{escape(plate)}</title>",
        f"<style>{_STYLE}</style><h1>{escape(plate)}</h1>",
        *_plate_map(plan),
        *_preparation(plate, plan, peaks_ul),
        f'<table class="steps"><thead>{_row("th", HEADINGS)}</thead><tbody>',
    ]
    for number, section in enumerate(sections(plan, plate, tips_used), 1):
        parts += [_wide_row("td", section.pause)] * bool(section.pause)
        parts.append(_wide_row("th", f"{number}. {section.title}"))
        parts += (_row("td", row) for row in step_rows(section.strokes, _labels(plan)))
    ending = _wide_row("td", f"{plate} is dosed. {finish(plan)} Note the time.")
    return "\n".join([*parts, ending, "</tbody></table></html>\n"])


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _wide_row(tag: str, text: str) -> str:
    style = ' class="pause"' * (tag == "td")
    return f'<tr><{tag} colspan="{len(HEADINGS)}"{style}>{escape(text)}</{tag}></tr>'


def _table(rows: Sequence[Sequence[str]], style: str = "", above: str = "") -> str:
    body = "\n".join(_row("td", row) for row in rows[1:])
    head = above + _row("th", rows[0])
    return f'<table class="{style}"><thead>{head}</thead><tbody>\n{body}</tbody></table>'


def _plate_map(plan: DilutionPlan) -> Iterator[str]:
    """Each well's doses, under a key to the factors and their units."""
    shape, layout = FORMATS[plan.layout.size], plan.layout
    factors = list(dict.fromkeys(name for doses in plan.reached.values() for name in doses))
    key = "; ".join(f"{n} in {plan.units[n]}" if n in plan.units else n for n in factors)
    order = ", from top to bottom" * (len(factors) > 1)
    yield f"<h2>Plate map</h2><p>The final concentration in each well{order}: {escape(key)}.</p>"
    marks = {"sample": "", "blank": "\nblank", "reference": "\nref."}
    cells = {
        placed.well: "\n".join(three_figures(plan.reached[placed.well].get(n, 0)) for n in factors)
        + marks[placed.role]
        for placed in layout.wells
    }
    rows = [
        [well_name(row, 0)[0], *(cells.get(well_name(row, c), "") for c in range(shape.columns))]
        for row in range(shape.rows)
    ]
    numbers = ["", *(str(column + 1) for column in range(shape.columns))]
    yield _table([numbers, *rows], "map" + " dense" * (layout.size > 96), _lines_by_column(plan))


def _lines_by_column(plan: DilutionPlan) -> str:
    """A heading for each block of columns that holds one cell line."""
    lines: list[set[str | None]] = [set() for _ in range(FORMATS[plan.layout.size].columns)]
    for placed in plan.layout.wells:
        lines[well_position(placed.well)[1]].add(placed.condition.cell_line)
    names = [(line_names.pop() or "") if len(line_names) == 1 else "" for line_names in lines]
    blocks = (f'<th colspan="{len([*run])}">{escape(name)}</th>' for name, run in groupby(names))
    return f"<tr><th></th>{''.join(blocks)}</tr>" if any(names) else ""


def _preparation(
    plate: str, plan: DilutionPlan, peaks_ul: Mapping[Location, float]
) -> Iterator[str]:
    yield f"<h2>Cells</h2><p>Each well starts with {plan.start_ul:g} µL. "
    yield f"{escape(how_to_start(plan, plate))}</p>"
    seeded = [[line or "all", wells] for line, wells in plan.layout.seeded().items()]
    yield _table([["Cell line", "Wells"], *seeded])
    yield "<h2>Prepare</h2>"
    labels = _labels(plan)
    reagents = [
        [
            labels[r.location],
            "a trough" if r.location.labware == DILUENT else "a tube",
            _at_least(r.needed_ul),
            strength(plan, r),
        ]
        for r in plan.reagents
    ]
    yield _table([["Reagent", "In", "At least", "Concentration"], *reagents])
    needs = [
        f"a clean {role} plate whose wells hold {math.ceil(max(volumes_ul))} µL"
        for role in (DILUTIONS, DOSING)
        if (volumes_ul := [ul for at, ul in peaks_ul.items() if at.labware == role])
    ]
    needs += (f"{count} tips for the {name}" for name, count in plan.tips().items() if count)
    yield (
        f"<p>The {DILUENT} is the cells' medium. "
        f"You also need {escape(', '.join(needs))}.</p>"
        f"<p>There are {len(plan.strokes())} pipetting actions. "
        "Add liquid to cells slowly, down the wall of the well.</p>"
    )


def _labels(plan: DilutionPlan) -> dict[Location, str]:
    """Each reagent's name, with its well if it needs several."""
    counts = Counter(reagent.name for reagent in plan.reagents)
    return {
        r.location: r.name + f" {r.location.well}" * (counts[r.name] > 1) for r in plan.reagents
    }


def _at_least(volume_ul: float) -> str:
    rounded_ul = math.ceil(round(volume_ul, 6))
    return f"{rounded_ul} µL" if rounded_ul < 2000 else f"{math.ceil(rounded_ul / 500) / 2:g} mL"
