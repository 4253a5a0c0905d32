"""Everything that can be checked about a campaign on a lab without hardware."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from occamlab.bench.estimates import estimate, plate_notes
from occamlab.bench.instruments import instruments, missing_installs
from occamlab.bench.schedule import read_notes, read_problems
from occamlab.bench.truth import truth_for
from occamlab.bench.workers import explain
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.errors import InputError, Problem, suggest
from occamlab.hints import Progress, silently
from occamlab.jobs.computation import StoppedError, run_until
from occamlab.lab import Lab
from occamlab.lab.constraints import LabConstraints, lab_constraints
from occamlab.steps import Methods
from occamlab_drivers.interfaces import WorklistWriter
from occamlab_drivers.registry import find_driver
from occamlab_protocols.parts import part_of
from occamlab_protocols.transfers import DilutionPlan
from occamlab_protocols.values import PlanError

HANDLER_UNTRIED = (
    "This check is rougher than usual: there was no time to try a plate on the liquid handler's "
    "stand-in. `run --dry-run` does that."
)
_ROUGHER_ESTIMATE = (
    "This estimate is rougher than usual: designing the first plate would take too long, so a "
    "trial plate stands in for it."
)


def preflight(
    campaign: Campaign,
    lab: Lab,
    *,
    dry_run: bool = False,
    methods: Methods | None = None,
    data: Sequence[Observation] = (),
    deadline: float = math.inf,
) -> list[str]:
    """Give notes for the user. Raises InputError where the lab cannot serve the campaign.

    With ``methods`` the first plate is designed, from any ``data`` that the campaign starts with,
    so that the notes can say what it takes. A ``dry_run`` needs no instrument's optional installs.
    What is not done by ``deadline``, a time of ``time.monotonic``, is left out with a note.
    """
    problems = list(read_problems(campaign, lab))
    notes = []
    try:
        if lab.simulated:
            truth = truth_for(campaign, lab)["truth"]
            notes.append(f"The bench is simulated, and its cells obey {truth}.")
    except InputError as error:
        problems += error.problems
    try:
        constraints = lab_constraints(campaign, lab)
        trial = constraints.trial_plan()
        notes += _try_handler(lab, trial, deadline)
        absent = missing_installs(lab)
        problems += [] if dry_run else absent
        if not problems:
            expected = estimate(constraints, methods, data, deadline) if methods else None
            if methods and not expected:
                notes.append(_ROUGHER_ESTIMATE)
            notes += [*plate_notes(constraints, trial, expected), *_range_notes(constraints)]
            notes += read_notes(campaign, lab, expected.first if expected else trial)
            notes += (f"For a real run, see to the {problem}" for problem in absent)
    except PlanError as error:
        problems.append(Problem("dilution", f"a trial plate cannot be made: {error}"))
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(str(lab.path), problems)
    return notes


def _try_handler(lab: Lab, plan: DilutionPlan, deadline: float) -> list[str]:
    """Raise InputError if the handler refuses the plan. There is a note if that is not known."""
    if lab.simulated:
        return []
    instruments(lab, dry_run=False)
    if find_driver("handler", lab.handler.driver).stand_in is None:
        return []
    job = _HandlerTrialJob(lab, plan)
    try:
        if deadline == math.inf:
            job(silently)
        else:
            run_until(deadline, job)
    except StoppedError:
        return [HANDLER_UNTRIED]
    return []


@dataclass(frozen=True)
class _HandlerTrialJob:
    """Has the handler's stand-in make a plate, which for thousands of transfers takes minutes."""

    lab: Lab
    plan: DilutionPlan

    def __call__(self, _progress: Progress) -> None:
        lab, plan = self.lab, self.plan
        driver = find_driver("handler", lab.handler.driver)
        try:
            handler = driver.build(lab.handler.settings, dry_run=True)
            tips_used = dict.fromkeys(plan.tips(), 0)
            if isinstance(handler, WorklistWriter):
                with tempfile.TemporaryDirectory() as folder:
                    handler.write("trial", plan, tips_used, Path(folder))
                return
            try:
                handler.connect()
                for part in plan.parts():
                    handler.prepare("trial", part_of(plan, part.start), tips_used)
            finally:
                handler.close()
        except Exception as error:
            problem = Problem("handler", f"it refuses a trial plate: {explain(error)}")
            raise InputError(str(lab.path), [problem]) from None


def _range_notes(constraints: LabConstraints) -> Iterator[str]:
    campaign = constraints.campaign
    for name, (low, high) in constraints.ranges.items():
        factor = campaign.factors[name]
        if high < factor.range[1] or low > factor.range[0] > 0:
            span = f"{low:.3g} to {high:.3g} {factor.unit or ''}".rstrip()
            yield f"The {name} stock reaches only {span}, so designs keep within that."
    line = constraints.lab.reference.cell_line
    if line is not None and line != constraints.reference.cell_line:
        yield (
            f"This campaign's plates have no line {line}, so its reference wells hold "
            f"{constraints.reference.cell_line or 'none'}"
            f"{suggest(line, campaign.cell_lines) or '.'}"
        )
