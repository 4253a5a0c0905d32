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

from occamlab.bench.clock import local, spoken_times
from occamlab.inference.engines.registry import ENGINES
from occamlab.inference.results import TAIL_RATIO, format_bayes_factor, format_tail_ratio
from occamlab.review.overview import computing_sentence
from occamlab.rounds.actions import assumed_answer
from occamlab.store.lock import is_driven
from occamlab.store.states import CampaignState, TaskKind
from occamlab.store.summary import CampaignReport, Event, PlateReport, Status, Task, Usage, Well
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.plates import FORMATS, well_name

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_IN_FOLDER = re.compile(r"(?<=\s)(worklists/[\w./-]*\w|inbox/(?=\s))")
_SHADES = "▁▂▃▄▅▆▇█"
_MARKS = {"sample": "s", "blank": "b", "reference": "r"}


def plain(text: str, style: str = "") -> Text:
    """Text that is shown as it is, so that users' words cannot steer the terminal."""
    return Text(_CONTROL.sub("\N{REPLACEMENT CHARACTER}", text), style=style)


def new_table(title: str, left: list[str], right: list[str]) -> Table:
    """An empty table, with columns aligned to the left and then columns aligned to the right."""
    table = Table(title=plain(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD)
    for header in [*left, *right]:
        table.add_column(header, justify="left" if header in left else "right", overflow="fold")
    return table


def event_line(event: Event, folder: Path) -> Text:
    """One entry of the log, in bold if it calls for a person."""
    by = f" [{event.by}]" if event.by else ""
    urgent = event.kind in ("task", "held", "failed", "paused", "instrument", "verdict")
    message = _located(event.message, folder) if event.kind == "task" else event.message
    return Text.assemble((f"{local(event.at)}  ", "dim"), plain(message + by, "bold" * urgent))


def _located(instructions: str, folder: Path) -> str:
    """A task names files by their place in the folder; a terminal needs the way there too."""
    return _IN_FOLDER.sub(lambda match: str(folder / match[0]), instructions)


def task_command(task: Task, folder: Path) -> str:
    """The command that answers a task."""
    answer = "" if task.choices == (assumed_answer(task.choices),) else " " + "|".join(task.choices)
    command = f"occamlab confirm {task.id}{answer} --dir {_quoted(folder)}"
    if task.kind == TaskKind.READ:
        ingest = f"occamlab ingest FILE --plate {task.plate} --dir {_quoted(folder)}"
        return f"{ingest}\n  Or{', to give the plate up' * (len(task.choices) == 1)}: {command}"
    return command


def _quoted(folder: Path) -> str:
    where = str(folder).replace("\\", "/")
    return str(folder) if shlex.quote(where) == where else f'"{folder}"'


def next_command(report: CampaignReport, folder: Path) -> Iterator[Text]:
    """How to let a campaign go on, if its verdict is open and nothing will take it further."""
    if report.state in (CampaignState.PAUSED, CampaignState.FAILED):
        yield plain(f"It is {report.state}. `resume` lets it go on, and so does `run`.")
    elif report.state == CampaignState.ACTIVE and not is_driven(folder):
        yield plain("Start `run` or `daemon` to go on.")


def status_view(status: Status, folder: Path) -> Iterator[RenderableType]:
    """The waiting tasks, each campaign, and the supplies."""
    for task in status.tasks:
        yield plain(f"Task {task.id}, for {task.plate}, since {local(task.opened_at)}", "bold")
        yield plain(f"{_located(task.instructions, folder)}\n  {task_command(task, folder)}\n")
    for report in status.campaigns:
        yield from campaign_view(report)
        jobs = (job for job in status.computing if job.campaign == report.name)
        yield from (plain(computing_sentence(job)) for job in jobs)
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
    """A campaign's evidence by round, its plates and their history, and its verdict."""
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
    for c in report.corrections:
        undone = f" Undone by {c.undone_by}." if c.undone_by else ""
        yield plain(f"Correction {c.id} by {c.by}: {c.summary} ({c.reason}){undone}")
    for a in report.amendments:
        why = f" ({a.reason})" if a.reason else ""
        yield plain(f"Amended to version {a.version} by {a.by}{why}: {'; '.join(a.changes)}.")
    if report.usage.tips or report.usage.reagents_ul:
        yield plain(_usage(report.usage))
    verdict = "none yet" if report.verdict == Verdict.RUNNING else report.verdict
    yield plain(f"Verdict: {verdict}. {report.reason}", "bold")
    yield from (plain(f"Warning: {warning}", "yellow") for warning in report.warnings)


def rounds_table(report: CampaignReport) -> Table:
    """The Bayes factors by round, always for the model that leads now.

    A round that was analysed under an earlier text shows that text's figures, if it has any.
    """
    latest = report.models or report.rounds[-1].models
    best = report.best_model or report.rounds[-1].best_model
    rivals = sorted(set(latest) - {best})
    columns = [[rival] for rival in rivals] if len(rivals) <= 3 else [rivals]
    headers = [f"over {names[0] if len(names) == 1 else 'the next best'}" for names in columns]
    headers.append("Probability")
    if tails := bool(rivals and ENGINES[report.engine].gives_tail_probability):
        closest = max(rivals, key=lambda name: latest[name].log_evidence)
        headers.append(f"{TAIL_RATIO}, over {closest}")
    table = new_table(f"Bayes factor for {best}", ["Round", "Plate"], ["Wells", *headers])
    for done in report.rounds:
        models, cells = done.models, ["–"] * len(headers)
        if best in models:
            for index, names in enumerate(columns):
                if logs := [models[name].log_evidence for name in names if name in models]:
                    cells[index] = format_bayes_factor(models[best].log_evidence - max(logs))
            cells[len(columns)] = f"{models[best].probability:.3f}"
            if tails and closest in models:
                cells[-1] = format_tail_ratio(
                    *(models[n].tail_probability for n in (best, closest))
                )
        earlier = done.text_version != report.text_version
        table.add_row(f"{done.round}{'*' * earlier}", done.plate, str(done.wells), *cells)
        if earlier:
            table.caption = "* Analysed under an earlier version of the campaign."
    return table


def _usage(usage: Usage) -> str:
    used = [f"{count} {name} tips" for name, count in usage.tips.items()]
    used += (f"{volume:,.1f} µL of {name}" for name, volume in usage.reagents_ul.items())
    return f"Used: {', '.join(used)}, and {usage.hours:.1f} hours."


def plate_map(plate: PlateReport) -> Text:
    """Each well's role, and a bar for its reading: on a log scale, where all are positive."""
    shape = FORMATS[plate.size or 96]
    # A well shows its last reading in the plate's first readout.
    first = next((well.readout for well in plate.contents if well.readout), None)
    wells = {well.well: well for well in plate.contents if well.readout in (first, None)}
    values = [well.value for well in wells.values() if well.value is not None]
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

    lines = ["  " + "".join(f"{column + 1:>2} " for column in range(shape.columns))]
    for row in range(shape.rows):
        cells = (cell(wells.get(well_name(row, column))) for column in range(shape.columns))
        lines.append(f"{well_name(row, 0)[0]} {''.join(cells)}")
    key = "s sample, b blank, r reference"
    if values:
        key += f"; ▁ {min(values):.3g} to █ {max(values):.3g}, ^ saturated, x left out"
    return Text.assemble(plain(f"{plate.name}\n", "bold"), "\n".join(lines), (f"\n{key}\n", "dim"))


def plate_view(plate: PlateReport) -> Iterator[RenderableType]:
    """A plate's map, its wells as a table, and its checks."""
    if plate.size:
        yield plate_map(plate)
    factors = list(dict.fromkeys(name for well in plate.contents for name in well.doses))
    title = f"{plate.name} of {plate.campaign}: {plate.state.replace('_', ' ')}"
    when = [key for key in ("time", "readout") if any(dict(w)[key] for w in plate.contents)]
    right = [*factors, *map(str.capitalize, when), "Value", "Note"]
    table = new_table(title, ["Well", "Role", "Cell line"], right)
    if len(listed := plate.listed) < len(plate.contents):
        table.caption = "Only each well's last read is listed; --json gives them all."
    for well in listed:
        value = "" if well.value is None else f"{'≥ ' * well.censored}{well.value:.4g}"
        doses = (f"{well.doses.get(name, 0):.3g}" for name in factors)
        read = {"time": "" if well.time is None else f"{well.time:.4g}", "readout": well.readout}
        cells = [well.well, well.role, well.cell_line, *doses, *map(read.get, when), value]
        table.add_row(*(plain(cell or "") for cell in [*cells, well.note]))
    yield table
    if plate.reads_s:
        yield f"Planned reads: {spoken_times(plate.reads_s)} after dosing."
    for readout, qc in plate.qc.get("readouts", {"": plate.qc}).items() if plate.qc else ():
        figures = [] if qc["z_prime"] is None else [f"Z′ {qc['z_prime']:.2f}"]
        figures += (
            f"{name} CV {qc[f'{name}_cv']:.0%}"
            for name in ("blank", "reference", "replicate")
            if qc[f"{name}_cv"] is not None
        )
        figures += (f"{name} drift {d['change']:+.0%}" for name, d in qc["drift"].items())
        said = ", ".join(figures) or "too few wells for any"
        yield plain(f"Checks{' of ' * bool(readout)}{readout}: {said}.")
    if lots := [f"{name} lot {lot}" for name, lot in plate.lots.items() if lot]:
        yield plain(f"Made from {', '.join(lots)}.")
    yield from map(plain, filter(None, [plate.trouble, *plate.flags]))


def show(console: Console, parts: Iterable[RenderableType]) -> None:
    """Print the parts. Lines are not broken, so that a command or a path in one can be copied."""
    for part in parts:
        console.print(part, soft_wrap=not isinstance(part, Table))
