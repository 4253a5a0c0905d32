"""A study's folder: its plan, and a line for each run that has ended."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ValidationError

from occamlab.errors import OccamlabError
from occamlab.study.plan import Plan, Run, RunKey


class StudyRecord:
    """The runs that have ended, by their place in the study, kept in runs.jsonl; and its plan."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self._path, self.plan = folder / "runs.jsonl", plan
        self.runs: dict[RunKey, Run] = {}
        text = self._path.read_bytes() if self._path.exists() else b""
        # A last line without its end was cut short, and its run is made again.
        self._length = text.rfind(b"\n") + 1
        for number, line in enumerate(text[: self._length].splitlines(), start=1):
            try:
                run = Run.model_validate_json(line)
            except ValidationError:
                raise OccamlabError(
                    f"{self._path}: line {number} is damaged; delete it to make that run again"
                ) from None
            self.runs[run.cell] = run

    def add(self, run: Run) -> None:
        """Write a run to disk, in place of any last line that was cut short."""
        with self._path.open("ab") as file:
            file.truncate(self._length)
            self._length += file.write(run.model_dump_json().encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.runs[run.cell] = run


@contextmanager
def open_record(folder: Path, plan: Plan) -> Iterator[StudyRecord]:
    """Open the record of the runs so far. A folder serves one plan, and one process at a time."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "study.lock").acquire(timeout=0)
    except Timeout:
        raise OccamlabError(f"a study is already running in {folder}") from None
    with lock:
        path = folder / "plan.json"
        if path.exists():
            plan = _as_begun(path, plan)
        else:
            path.with_suffix(".part").write_text(plan.model_dump_json(indent=2), "utf-8")
            path.with_suffix(".part").replace(path)
        yield StudyRecord(folder, plan)


def _as_begun(path: Path, plan: Plan) -> Plan:
    """The stored plan, which must be the same. A study that began with free designs keeps them."""
    try:
        was = Plan.model_validate_json(path.read_bytes())
    except ValidationError:
        raise OccamlabError(f"{path} is not a study's plan; choose another --dir") from None
    if plan.plate.series and not was.plate.series:
        plate = plan.plate.model_copy(update={"series": None})
        plan = plan.model_copy(update={"plate": plate, "lab": was.lab and plan.lab})
    if changed := [key for key, value in plan if getattr(was, key) != value]:
        raise OccamlabError(
            f"the study in {path.parent} began with another {' and '.join(changed)} (see "
            f"{path.name}); resume it as it began, or choose another --dir"
        )
    return plan
