"""Tips and stocks: what is left, and what a plate takes."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlmodel import Session, select

from occamlab.errors import OccamlabError
from occamlab.lab import Lab
from occamlab.lab.hardware import planner_settings
from occamlab.store import queries
from occamlab.store.database import Store
from occamlab.store.lock import sole_driver
from occamlab.store.tables import PlateRow, SupplyRow
from occamlab_drivers.instructions import replace_racks
from occamlab_protocols.parts import refills
from occamlab_protocols.transfers import DilutionPlan, Pipette

TIPS = "tips"
STOCK = "stock"


def take_inventory(db: Session, lab: Lab) -> None:
    """Make the supplies those of the lab file. What has been used stays used."""
    full = {(TIPS, p.name): float(p.tips) for p in planner_settings(lab).pipettes if p.tips}
    full |= {(STOCK, name): stock.volume_ul for name, stock in lab.stocks.items()}
    for row in db.exec(select(SupplyRow)):
        row.full = full.pop((row.kind, row.name), None)
    db.add_all(SupplyRow(kind=kind, name=name, full=size) for (kind, name), size in full.items())


def _racks(db: Session, pipette: Pipette) -> SupplyRow:
    """The row of a pipette's tips. The plan knows best how many full racks hold."""
    if (row := db.get(SupplyRow, (TIPS, pipette.name))) is None:
        db.add(row := SupplyRow(kind=TIPS, name=pipette.name))
        db.flush()
    if row.full != pipette.tips:
        row.full = pipette.tips
    return row


def tips_used(db: Session, plan: DilutionPlan) -> dict[str, int]:
    """Count the tips that are gone from full racks, by pipette."""
    return {p.name: int(_racks(db, p).used) if p.tips else 0 for p in plan.pipettes}


def shortages(db: Session, plan: DilutionPlan, part: range) -> list[tuple[SupplyRow, str]]:
    """List each supply that would run out during a part of the plan, with what to do about it.

    The stocks for the whole plan are loaded before its first part.
    """
    short, tips = [], plan.tips(part)
    for pipette in (pipette for pipette in plan.pipettes if tips[pipette.name]):
        row, needed = _racks(db, pipette), tips[pipette.name]
        if (left := max(pipette.tips - row.used, 0)) < needed:
            count = f"{left:.0f} tips are left, and the next steps need {needed}."
            short.append((row, f"{replace_racks(pipette.name)} {count}"))
    for name, needed_ul in plan.stocks_needed_ul().items() if part.start == 0 else ():
        tube = db.get(SupplyRow, (STOCK, name))
        if tube and tube.full and tube.used and (left := max(tube.full - tube.used, 0)) < needed_ul:
            amount = f"about {left:.0f} µL is left, and the plate needs {needed_ul:.0f}."
            short.append((tube, f"Fill the {name} stock up to {tube.full:g} µL: {amount}"))
    return short


def write_off_tips(db: Session) -> None:
    """Count every rack as empty, so that full ones are asked for."""
    for row in db.exec(select(SupplyRow).where(SupplyRow.kind == TIPS)):
        row.used = row.full or 0


def charge_tips(db: Session, plate: PlateRow, plan: DilutionPlan, step: Iterable[int]) -> None:
    """Count a step's tips as used before it runs: one that may be gone cannot be counted on."""
    taken = Counter(plan.transfers[i].pipette for i in step if plan.transfers[i].new_tip)
    plate.usage = _added(plate, "tips", dict(taken))
    for pipette in (pipette for pipette in plan.pipettes if taken[pipette.name]):
        _racks(db, pipette).used += taken[pipette.name]


def charge_liquid(
    db: Session, plate: PlateRow, plan: DilutionPlan, step: Iterable[int], margin: float
) -> None:
    """Count a step's reagents as used, once it has run. A stock also loses ``margin``."""
    reagents = {reagent.location: reagent for reagent in plan.reagents}
    drawn: dict[str, float] = {}
    for transfer in (plan.transfers[index] for index in step):
        if reagent := reagents.get(transfer.source):
            drawn[reagent.name] = drawn.get(reagent.name, 0) + transfer.volume_ul
            if reagent.concentrations and (row := db.get(SupplyRow, (STOCK, reagent.name))):
                row.used += transfer.volume_ul * (1 + margin)
    plate.usage = _added(plate, "reagents_ul", drawn)


def charge_worklist(db: Session, plate: PlateRow, plan: DilutionPlan, margin: float) -> None:
    """Count all that a worklist takes, with the racks that are replaced in its pauses."""
    replaced = refills(plan, tips_used(db, plan))
    for part in plan.parts():
        for pipette in plan.pipettes:
            if pipette.name in replaced.get(part.start, ()):
                _racks(db, pipette).used = 0
        charge_tips(db, plate, plan, part)
        charge_liquid(db, plate, plan, part, margin)


@contextmanager
def bench_borrowed(folder: Path, *, pipetting: bool) -> Iterator[None]:
    """Keep the folder's daemon off the instruments while a plate that is no campaign's uses them.

    ``pipetting`` needs a free deck, and leaves the racks to be refilled before the next plate.
    """
    with Store(folder, create=True) as store, sole_driver(store.folder):
        if pipetting:
            with store.writing() as db:
                if busy := [plate.name for plate in queries.open_plates(db) if plate.on_deck]:
                    raise OccamlabError(f"{busy[0]} has the deck; finish or discard it first")
                write_off_tips(db)
        yield


def _added(plate: PlateRow, kind: str, amounts: dict[str, float]) -> dict[str, dict[str, float]]:
    before = plate.usage.get(kind, {})
    after = {name: round(before.get(name, 0) + amount, 6) for name, amount in amounts.items()}
    return plate.usage | {kind: before | after}
