"""Put conditions, their replicates and the controls on a plate."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Literal, Self

from pydantic import Field, model_validator

from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout, PlacedWell, Role
from occamlab_protocols.plates import FORMATS, PlateSize, well_name, well_position, well_ranges
from occamlab_protocols.values import PlanError, Value


class PlateSettings(Value):
    """A plate's size, controls and seeding.

    ``cell_map`` gives each line's seeded wells, such as ``"A1:H4, A12"``.
    """

    size: PlateSize = 96
    blanks: int = Field(4, ge=0)
    references: int = Field(4, ge=0)
    replicates: int = Field(2, ge=1)
    randomise: bool = True
    use_edges: bool = True
    seeding: Literal["blocks", "any", "one_line", "map"] = "blocks"
    cell_map: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        if bool(self.cell_map) != (self.seeding == "map"):
            raise ValueError('seeding = "map" and cell_map go together; give both or neither')
        seeded = Counter(well for text in self.cell_map.values() for well in _wells_in(text))
        for well, count in seeded.items():
            if count > 1:
                raise ValueError(f"cell_map names {well} {count} times; a well holds one line")
            if well not in FORMATS[self.size].wells():
                raise ValueError(f"cell_map names {well}, which a {self.size}-well plate lacks")
        return self


class PlateRoom(Value):
    """A plate's control wells, and how many conditions fit beside them before replicates."""

    blanks: tuple[Condition, ...]
    references: tuple[Condition, ...]
    conditions: int
    by_line: dict[str, int]


def plate_room(
    settings: PlateSettings, cell_lines: Sequence[str], reference: Condition
) -> PlateRoom:
    """Work out a plate's controls and its room for conditions.

    With one line a plate, the plate's line is the reference's.
    """
    lines: list[str | None] = [*cell_lines] or [None]
    if reference.cell_line not in lines:
        raise PlanError(f"the reference's cell line is {reference.cell_line}; use one of {lines}")
    if unknown := sorted(settings.cell_map.keys() - set(cell_lines)):
        raise PlanError(f"cell_map names {unknown}, and the cell lines are {list(cell_lines)}")
    pools = usable_wells(settings)
    if settings.seeding == "one_line":
        lines = [reference.cell_line]
    elif settings.seeding == "map":
        lines = [line for line in lines if pools.get(line)]
    if reference.cell_line not in lines:
        raise PlanError(f"cell_map has no usable well for the reference, {reference.cell_line}")
    nothing = dict.fromkeys(reference.doses, 0.0)
    blanks = tuple(
        Condition(doses=nothing, cell_line=lines[i % len(lines)]) for i in range(settings.blanks)
    )
    references = (reference,) * settings.references
    taken = Counter(_pool_of(settings, control) for control in blanks + references)
    fit = {}
    for line, wells in pools.items():
        if taken[line] > len(wells):
            raise PlanError(_too_many(f"{taken[line]} control wells", len(wells), line))
        fit[line] = (len(wells) - taken[line]) // settings.replicates
    by_line = {line: fit[line if settings.cell_map else None] for line in lines if line}
    return PlateRoom(
        blanks=blanks, references=references, conditions=sum(fit.values()), by_line=by_line
    )


def lay_out(
    conditions: Sequence[Condition],
    settings: PlateSettings,
    reference: Condition,
    seed: int,
    cell_lines: Sequence[str] | None = None,
) -> Layout:
    """Give each replicate of each condition, and each control, a well.

    Blanks are spread over ``cell_lines``; by default, over the lines that the plate holds.
    """
    if cell_lines is None:
        used = [c.cell_line for c in (reference, *conditions) if c.cell_line]
        cell_lines = list(dict.fromkeys([*used, *settings.cell_map]))
    room = plate_room(settings, cell_lines, reference)
    seeded: list[str | None] = [*room.by_line] or [None]
    for condition in conditions:
        if condition.cell_line not in seeded:
            raise PlanError(
                f"a condition needs the cell line {condition.cell_line}, and this plate is "
                f"seeded with {list(room.by_line)}"
            )
    groups: dict[Role, Sequence[Condition]] = {
        "blank": room.blanks,
        "reference": room.references,
        "sample": [c for c in conditions for _ in range(settings.replicates)],
    }
    rng = random.Random(seed)
    contents = [(role, condition) for role, group in groups.items() for condition in group]
    pools, counts = (
        usable_wells(settings),
        Counter(condition.cell_line for _, condition in contents),
    )
    if settings.seeding == "blocks" and len(counts) > 1 and len(contents) <= len(pools[None]):
        lines = [line for line in seeded if counts[line]]
        # The lines change places from plate to plate, so that none always has the same columns.
        order = rng.sample(lines, len(lines)) if settings.randomise else lines
        pools = _blocks(pools[None], {line: counts[line] for line in order})
    seeding = {line: well_ranges(wells) for line, wells in pools.items() if line and counts[line]}
    placed: list[PlacedWell] = []
    for line, wells in pools.items():
        of_line = [(role, c) for role, c in contents if line in (None, c.cell_line)]
        if len(of_line) > len(wells):
            asked = f"{len(of_line)} wells, with replicates and controls,"
            raise PlanError(_too_many(asked, len(wells), line))
        if settings.randomise:
            rng.shuffle(wells)
        placed += (
            PlacedWell(well=well, role=role, condition=condition)
            for well, (role, condition) in zip(wells, of_line, strict=False)
        )
    placed.sort(key=lambda entry: well_position(entry.well))
    return Layout(size=settings.size, wells=tuple(placed), seeding=seeding)


def _blocks(wells: list[str], counts: dict[str | None, int]) -> dict[str | None, list[str]]:
    """Share the wells among the lines in whole columns or, on a full plate, down the columns."""
    wells = sorted(wells, key=lambda well: well_position(well)[::-1])
    rows = len({well_position(well)[0] for well in wells})
    sizes = {line: math.ceil(count / rows) * rows for line, count in counts.items()}
    if sum(sizes.values()) > len(wells):
        sizes = counts
    ends = dict(zip(sizes, accumulate(sizes.values()), strict=True))
    return {line: wells[ends[line] - size : ends[line]] for line, size in sizes.items()}


def _too_many(asked: str, there: int, line: str | None) -> str:
    where = f" seeded with {line}" if line else ""
    return f"{asked} are needed, and the plate has {there}{where}; use fewer, or more of the plate"


def _pool_of(settings: PlateSettings, condition: Condition) -> str | None:
    return condition.cell_line if settings.cell_map else None


def usable_wells(settings: PlateSettings) -> dict[str | None, list[str]]:
    """List the usable wells of each mapped line; without a map, all of them under None."""
    usable = FORMATS[settings.size].wells(edges=settings.use_edges)
    if not settings.cell_map:
        return {None: list(usable)}
    return {
        line: [well for well in _wells_in(text) if well in usable]
        for line, text in settings.cell_map.items()
    }


def _wells_in(text: str) -> list[str]:
    wells: list[str] = []
    for part in text.split(","):
        first, colon, last = part.partition(":")
        corners = well_position(first), well_position(last if colon else first)
        (top, bottom), (left, right) = (sorted(axis) for axis in zip(*corners, strict=True))
        wells += (well_name(r, c) for r in range(top, bottom + 1) for c in range(left, right + 1))
    return wells
