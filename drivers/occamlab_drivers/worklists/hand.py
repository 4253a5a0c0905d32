"""Writes a sheet to print and tick off while pipetting by hand."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from occamlab_drivers.interfaces import Worklist
from occamlab_drivers.plan_checks import MIX_CYCLES, check_volumes, place
from occamlab_drivers.worklists.files import loading, microlitres, reagent_rows, save, save_reagents
from occamlab_protocols.transfers import DilutionPlan
from occamlab_protocols.values import Value

_STYLE = (
    "body{font:11pt sans-serif}table{border-collapse:collapse}tr{break-inside:avoid}"
    "th,td{border:1px solid #888;padding:3px 10px;text-align:left}"
)


class Settings(Value):
    """There is nothing to set."""


def _table(rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line("td", row) for row in rows[1:])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>\n{body}</tbody></table>"


class Writer:
    def __init__(self, settings: Settings) -> None:
        pass

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        check_volumes(plan)
        reagents = save_reagents(folder, plate, plan.reagents)
        steps = [["Done", "Step", "Pipette", "Tip", "µL", "From", "To", "Then mix"]] + [
            [
                "☐",
                str(number),
                transfer.pipette,
                "new" if transfer.new_tip else "same",
                microlitres(transfer.volume_ul),
                place(transfer.source),
                place(transfer.destination),
                f"{MIX_CYCLES} × {transfer.mix_ul:g} µL" if transfer.mix_ul else "",
            ]
            for number, transfer in enumerate(plan.transfers, 1)
        ]
        page = (
            f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(plate)}</title>'
            f"<style>{_STYLE}</style>\n<h1>{escape(plate)}</h1>"
            f"<p>{escape(loading(plan, reagents))}</p>\n"
            f"<h2>Reagents</h2>{_table(reagent_rows(plan.reagents))}\n"
            f"<h2>Transfers, in order</h2>{_table(steps)}</html>\n"
        )
        sheet = save(folder, plate, "sheet.html", page)
        return Worklist(
            (sheet, reagents),
            f"Print {sheet.name}. {loading(plan, reagents)} Pipette in order, ticking each step.",
        )
