"""One plate for a lab, made without the daemon: its wells, and the files that a person needs."""

import io
import zlib
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from occamlab.bench.estimates import describe, use_of
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Measurement, Observation
from occamlab.data.planned import planned_measurements
from occamlab.data.tables import write_table
from occamlab.design.results import Design
from occamlab.errors import InputError, OccamlabError, Problem
from occamlab.hints import File
from occamlab.lab import Lab, load_lab
from occamlab.lab.constraints import LabConstraints, lab_constraints
from occamlab.lab.schema import DriverChoice
from occamlab_drivers.interfaces import InstrumentError, WorklistWriter
from occamlab_drivers.registry import find_driver
from occamlab_drivers.worklists import hand
from occamlab_drivers.worklists.files import safe_name, save
from occamlab_protocols.values import PlanError


class Proposal(Design):
    """A design as a lab makes it.

    ``wells`` holds a row for each reading to be taken of the ``plate``, with the doses that the
    pipetting reaches. ``stock_ul`` is what it draws from each stock. ``cost`` is None unless the
    lab gives prices, and ``files`` lists any that were written. ``note`` says this in words.
    """

    plate: str
    wells: tuple[Measurement, ...]
    stock_ul: dict[str, float]
    cost: float | None
    files: tuple[Path, ...]
    note: str


def constraints_for(
    campaign: Campaign, lab_file: File, wells: int | None, *, worklists: bool
) -> LabConstraints:
    """Match the campaign to the lab, for a plate of at most so many ``wells`` in all.

    Where ``worklists`` are wanted and the lab's handler takes none, a person makes the plate.
    """
    lab = load_lab(lab_file)
    if worklists and (lab.simulated or not isinstance(_handler(lab), WorklistWriter)):
        lab = lab.model_copy(update={"handler": DriverChoice("hand", hand.Settings())})
    if wells is not None:
        plate, controls = lab.plate, lab.plate.blanks + lab.plate.references
        if not controls + plate.replicates <= wells <= plate.size:
            message = f"this lab's plates take from {controls + plate.replicates} to {plate.size}"
            raise InputError("the options", [Problem("wells", f"{message}, with their controls")])
        design = campaign.design.model_copy(
            update={"wells": (wells - controls) // plate.replicates}
        )
        campaign = campaign.model_copy(update={"design": design})
    return lab_constraints(campaign, lab)


def _handler(lab: Lab) -> Any:
    """Building a driver opens nothing."""
    try:
        return find_driver("handler", lab.handler.driver).build(lab.handler.settings, dry_run=False)
    except InstrumentError as error:
        raise InputError(str(lab.path), [Problem("handler", str(error))]) from None


def plate_name(
    campaign: Campaign, observations: Sequence[Observation], given: str | None, folder: Path | None
) -> str:
    """Check the name that is given for the next plate, or make one that the table has not used."""
    taken = {well.plate for well in observations}
    if given is None:
        names = (f"{safe_name(campaign.name)}-r{number}" for number in count(len(taken) + 1))
        given = next(name for name in names if name not in taken)
    if not given.strip() or given in taken:
        cause = f"the table already has a plate {given!r}" if given.strip() else "it is empty"
        raise InputError("the options", [Problem("plate", f"{cause}; give a new name")])
    # The table of an earlier proposal may have been filled in since.
    if folder and (table := folder / f"{safe_name(given)}-wells.csv").exists():
        raise OccamlabError(
            f"{table} would be overwritten; name another plate or folder, or move it away"
        )
    return given


def make_proposal(
    constraints: LabConstraints, design: Design, plate: str, folder: Path | None
) -> Proposal:
    """Lay out and plan the design. With a ``folder``, write the handler's files and the table."""
    campaign, lab = constraints.campaign, constraints.lab
    try:
        # The name gives each plate a layout of its own, even when two share a design.
        plan = constraints.plan(
            design.conditions, zlib.crc32(f"{design.seed} {plate}".encode()), design.series
        )
    except PlanError as error:
        raise InputError(
            str(lab.path), [Problem("dilution", f"the plate cannot be made: {error}")]
        ) from None
    wells = [
        Measurement(
            doses={name: float(f"{dose:.6g}") for name, dose in plan.reached[placed.well].items()},
            cell_line=placed.condition.cell_line,
            plate=plate,
            well=placed.well,
            routes={name: route for name, route in plan.routes[placed.well].items() if route},
        )
        for placed in plan.layout.wells
    ]
    readings, use = (
        planned_measurements(campaign, wells, design.times or None),
        use_of(constraints, plan),
    )
    files: tuple[Path, ...] = ()
    if folder:
        table = io.StringIO()
        write_table(readings, campaign, table, units=True)
        try:
            files = _handler(lab).write(plate, plan, dict.fromkeys(plan.tips(), 0), folder).files
            files += (save(folder, plate, "wells.csv", table.getvalue(), "utf-8-sig"),)
        except InstrumentError as error:
            raise InputError(str(lab.path), [Problem("handler", str(error))]) from None
        except OSError as error:
            raise OccamlabError(f"cannot write in {folder}: {error.strerror}") from None
    return Proposal(
        **dict(design) | {"series": plan.layout.series},
        plate=plate,
        wells=tuple(readings),
        stock_ul=dict(use.stocks_ul),
        cost=lab.prices.cost(use.wells, use.stocks_ul) if constraints.costs else None,
        files=files,
        note=f"{plate} has {len(wells)} wells, and takes {describe(constraints, use)}.",
    )
