"""Campaigns, plates and the log as the terminal shows them."""

import math
import re
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from occamlab.bench.clock import local
from occamlab.inference.engines.registry import ENGINES
from occamlab.inference.results import TAIL_RATIO, format_bayes_factor, format_tail_ratio
from occamlab.rounds.actions import assumed_answer
from occamlab.store.reports import CampaignReport, Event, PlateReport, Status, Task, Usage, Well
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.plates import FORMATS, well_name

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SHADES = "▁▂▃▄▅▆▇█"
_MARKS = {"sample": "s", "blank": "b", "reference": "r"}


def plain(text: str, style: str = "") -> Text:
    """Users' words, which cannot steer the terminal."""
    return Text(_CONTROL.sub("\N{REPLACEMENT CHARACTER}", text), style=style)


def new_table(title: str, left: list[str], right: list[str]) -> Table:
    table = Table(title=plain(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD)
    for header in [*left, *right]:
        table.add_column(header, justify="left" if header in left else "right", overflow="fold")
    return table


def event_line(event: Event) -> Text:
    by = f" [{event.by}]" if event.by else ""
    urgent = event.kind in ("task", "held", "failed", "paused", "instrument", "verdict")
    return Text.assemble(
        (f"{local(event.at)}  ", "dim"), plain(event.message + by, "bold" * urgent)
    )


def task_command(task: Task, folder: Path) -> str:
    answer = "" if task.choices == (assumed_answer(task.choices),) else " " + "|".join(task.choices)
    where = str(folder)
    quoted = (
        f'"{where}"' if shlex.quote(where.replace("\\", "/")) != where.replace("\\", "/") else where
    )
    return f"occamlab confirm {task.id}{answer} --dir {quoted}"


def status_view(status: Status, folder: Path) -> Iterator[RenderableType]:
    for task in status.tasks:
        yield plain(f"Task {task.id}, for {task.plate}, since {local(task.opened_at)}", "bold")
        yield plain(f"{task.instructions}\n  {task_command(task, folder)}\n")
    for report in status.campaigns:
        yield from campaign_view(report)
        yield ""
    if not status.campaigns:
        yield "No campaign has been submitted."
    if status.supplies:
        left = (
            f"{s.left:.0f} of {s.full:.0f} "
            + (f"{s.name} tips" if s.kind == "tips" else f"µL of {s.name}")
            for s in status.supplies
        )
        yield plain(f"Left: {', '.join(left)}.")
    if status.running:
        yield "Occamlab is running in this folder."
    elif any(report.verdict == Verdict.RUNNING for report in status.campaigns):
        yield plain("Nothing is running in this folder: start `run` or `daemon` again.", "bold")


def campaign_view(report: CampaignReport) -> Iterator[RenderableType]:
    bench = {"simulated": "simulated", "dry_run": "dry run"}.get(report.bench or "")
    made_up = f" ({bench}; true model: {report.truth or 'not yet set'})" if bench else ""
    yield plain(f"{report.name}{made_up}: {report.state}", "bold")
    if report.rounds:
        yield rounds_table(report)
    for plate in report.plates:
        due = f"; due {local(plate.due_at)}" if plate.due_at else ""
        if plate.state != "done" or plate.flags or not plate.round:
            state = plate.state.replace("_", " ") if plate.round else f"{plate.wells} wells given"
            details = "; ".join(filter(None, [state + due, plate.trouble, *plate.flags]))
            yield plain(f"{plate.name}: {details}")
    for e in report.exclusions:
        yield plain(f"Excluded by {e.by}: {e.plate} {e.well or '(all)'}: {e.reason}")
    if report.usage.tips or report.usage.reagents_ul:
        yield plain(_usage(report.usage))
    verdict = "none yet" if report.verdict == Verdict.RUNNING else report.verdict
    yield plain(f"Verdict: {verdict}. {report.reason}", "bold")


def rounds_table(report: CampaignReport) -> Table:
    """Always for the model that leads now, so that the column can be read downwards."""
    best = report.best_model or report.rounds[-1].best_model
    rivals = sorted(set(report.rounds[-1].models) - {best})
    headers = [f"over {rival}" for rival in rivals] if len(rivals) <= 3 else ["over the next best"]
    headers.append("Probability")
    if tails := bool(rivals and ENGINES[report.engine].as_published):
        closest = max(rivals, key=lambda name: report.rounds[-1].models[name].log_evidence)
        headers.append(f"{TAIL_RATIO}, over {closest}")
    table = new_table(f"Bayes factor for {best}", ["Round", "Plate"], ["Wells", *headers])
    for done in report.rounds:
        gaps = [done.models[best].log_evidence - done.models[n].log_evidence for n in rivals]
        factors = map(format_bayes_factor, gaps if len(rivals) <= 3 else [min(gaps)])
        cells = [*factors, f"{done.models[best].probability:.3f}"]
        if tails:
            pair = (done.models[name].tail_probability for name in (best, closest))
            cells.append(format_tail_ratio(*pair))
        table.add_row(str(done.round), done.plate, str(done.wells), *cells)
    return table


def _usage(usage: Usage) -> str:
    used = [f"{count} {name} tips" for name, count in usage.tips.items()]
    used += (f"{volume:,.1f} µL of {name}" for name, volume in usage.reagents_ul.items())
    return f"Used: {', '.join(used)}, and {usage.hours:.1f} hours."


def plate_map(plate: PlateReport) -> Text:
    """Each well's role, and a bar for its reading: on a log scale, where all are positive."""
    shape = FORMATS[plate.size or 96]
    values = [well.value for well in plate.contents if well.value is not None]
    scale = math.log if values and min(values) > 0 else float
    low, high = (scale(min(values)), scale(max(values))) if values else (0, 0)

    def cell(well: Well | None) -> str:
        if well is None:
            return " · "
        if well.value is None or well.note.startswith("excluded"):
            bar = "x" if well.note else " "
        else:
            height = (scale(well.value) - low) / ((high - low) or 1)
            bar = "^" if well.censored else _SHADES[round(height * (len(_SHADES) - 1))]
        return f" {_MARKS[well.role]}{bar}"

    wells = {well.well: well for well in plate.contents}
    lines = ["  " + "".join(f"{column + 1:>2} " for column in range(shape.columns))]
    for row in range(shape.rows):
        cells = (cell(wells.get(well_name(row, column))) for column in range(shape.columns))
        lines.append(f"{well_name(row, 0)[0]} {''.join(cells)}")
    key = "s sample, b blank, r reference"
    if values:
        key += f"; ▁ {min(values):.3g} to █ {max(values):.3g}, ^ saturated, x left out"
    return Text.assemble(plain(f"{plate.name}\n", "bold"), "\n".join(lines), (f"\n{key}\n", "dim"))


def plate_view(plate: PlateReport) -> Iterator[RenderableType]:
    if plate.size:
        yield plate_map(plate)
    factors = list(plate.contents[0].doses) if plate.contents else []
    title = f"{plate.name} of {plate.campaign}: {plate.state.replace('_', ' ')}"
    table = new_table(title, ["Well", "Role", "Cell line"], [*factors, "Value", "Note"])
    for well in plate.contents:
        value = "" if well.value is None else f"{'≥ ' * well.censored}{well.value:.4g}"
        doses = (f"{well.doses[name]:.3g}" for name in factors)
        table.add_row(
            *map(
                plain, [well.well or "", well.role, well.cell_line or "", *doses, value, well.note]
            )
        )
    yield table
    if qc := plate.qc:
        figures = [] if qc["z_prime"] is None else [f"Z′ {qc['z_prime']:.2f}"]
        figures += (
            f"{name} CV {qc[f'{name}_cv']:.0%}"
            for name in ("blank", "reference", "replicate")
            if qc[f"{name}_cv"] is not None
        )
        figures += (f"{name} drift {d['change']:+.0%}" for name, d in qc["drift"].items())
        yield f"Checks: {', '.join(figures) or 'too few wells for any'}."
    yield from map(plain, filter(None, [plate.trouble, *plate.flags]))


def show(console: Console, parts: Iterable[RenderableType]) -> None:
    """Lines are not broken, so that a command or a path in one can be copied."""
    for part in parts:
        console.print(part, soft_wrap=not isinstance(part, Table))
