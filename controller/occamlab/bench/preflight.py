"""Everything that can be checked about a campaign on a lab without hardware."""

import tempfile
from pathlib import Path

from occamlab.bench.instruments import instruments
from occamlab.bench.truth import truth_for
from occamlab.bench.workers import explain
from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import suggest
from occamlab.errors import InputError, Problem
from occamlab.lab import Lab
from occamlab.lab.constraints import LabConstraints, lab_constraints
from occamlab_drivers.interfaces import WorklistWriter
from occamlab_drivers.registry import find_driver
from occamlab_protocols.transfers import DilutionPlan
from occamlab_protocols.values import PlanError


def preflight(campaign: Campaign, lab: Lab) -> list[str]:
    """Notes for the user. Raises InputError where the lab cannot serve the campaign."""
    problems: list[Problem] = []
    notes = []
    try:
        if lab.simulated:
            truth = truth_for(campaign, lab)["truth"]
            notes.append(f"The bench is simulated, and its cells obey {truth}.")
    except InputError as error:
        problems += error.problems
    try:
        constraints = lab_constraints(campaign, lab)
        plan = constraints.trial_plan()
        _try_handler(lab, plan)
        notes += _notes(constraints, plan)
    except PlanError as error:
        problems.append(Problem("dilution", f"a trial plate cannot be made: {error}"))
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(str(lab.path), problems)
    return notes


def _try_handler(lab: Lab, plan: DilutionPlan) -> None:
    if lab.simulated:
        return
    instruments(lab, dry_run=False)
    driver = find_driver("handler", lab.handler.driver)
    if driver.stand_in is None:
        return
    try:
        handler = driver.build(lab.handler.settings, dry_run=True)
        tips_used = dict.fromkeys(plan.tips(), 0)
        if isinstance(handler, WorklistWriter):
            with tempfile.TemporaryDirectory() as folder:
                handler.write("trial", plan, tips_used, Path(folder))
            return
        try:
            handler.connect()
            handler.prepare("trial", plan, tips_used)
        finally:
            handler.close()
    except Exception as error:
        problem = Problem("handler", f"it refuses a trial plate: {explain(error)}")
        raise InputError(str(lab.path), [problem]) from None


def _notes(constraints: LabConstraints, plan: DilutionPlan) -> list[str]:
    campaign, lab = constraints.campaign, constraints.lab
    takes = [f"{count} {name} tips" for name, count in plan.tips().items() if count]
    takes += (f"{r.used_ul:.3g} µL of {r.name}" for r in plan.reagents if r.concentrations)
    notes = [
        f"A trial plate of {len(plan.layout.wells)} wells takes {len(plan.transfers)} transfers, "
        f"{', '.join(takes)}."
    ]
    for name, (low, high) in constraints.ranges.items():
        factor = campaign.factors[name]
        if high < factor.range[1] or low > factor.range[0] > 0:
            span = f"{low:.3g} to {high:.3g} {factor.unit or ''}".rstrip()
            notes.append(f"The {name} stock reaches only {span}, so designs keep within that.")
    line = lab.reference.cell_line
    if line is not None and line != constraints.reference.cell_line:
        notes.append(
            f"This campaign's plates have no line {line}, so its reference wells hold "
            f"{constraints.reference.cell_line or 'none'}"
            f"{suggest(line, campaign.cell_lines) or '.'}"
        )
    return notes
