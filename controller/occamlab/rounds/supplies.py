"""Tips and stocks: what is left, and what a plate takes."""

from collections import Counter
from collections.abc import Iterable

from sqlmodel import Session, select

from occamlab.lab import Lab
from occamlab.store.tables import PlateRow, SupplyRow
from occamlab_protocols.transfers import DilutionPlan

TIPS = "tips"
STOCK = "stock"


def take_inventory(db: Session, lab: Lab) -> None:
    """Make the supplies those of the lab file. What has been used stays used."""
    full = {(TIPS, p.name): float(p.tips) for p in lab.dilution.pipettes if p.tips}
    full |= {(STOCK, name): stock.volume_ul for name, stock in lab.stocks.items()}
    for row in db.exec(select(SupplyRow)):
        row.full = full.pop((row.kind, row.name), None)
    db.add_all(SupplyRow(kind=kind, name=name, full=size) for (kind, name), size in full.items())


def tips_used(db: Session, plan: DilutionPlan) -> dict[str, int]:
    rows = {p.name: db.get(SupplyRow, (TIPS, p.name)) for p in plan.pipettes}
    return {name: int(row.used) if row else 0 for name, row in rows.items()}


def shortages(db: Session, plan: DilutionPlan) -> list[tuple[SupplyRow, str]]:
    """Each supply that would run out during the plan, with what to do about it."""
    needs = {(TIPS, name): float(count) for name, count in plan.tips().items()}
    needs |= {(STOCK, r.name): r.needed_ul for r in plan.reagents if r.concentrations}
    short = []
    for key, needed in needs.items():
        row = db.get(SupplyRow, key)
        if row and row.full and row.used and (left := max(row.full - row.used, 0)) < needed:
            mend = (
                f"Replace every {row.name} tip rack with a full one: {left:.0f} tips are left"
                if row.kind == TIPS
                else f"Fill the {row.name} stock up to {row.full:g} µL: about {left:.0f} µL is left"
            )
            short.append((row, f"{mend}, and the plate needs {needed:.0f}."))
    return short


def write_off_tips(db: Session) -> None:
    for row in db.exec(select(SupplyRow).where(SupplyRow.kind == TIPS)):
        row.used = row.full or 0


def charge_tips(db: Session, plate: PlateRow, plan: DilutionPlan, step: Iterable[int]) -> None:
    """With the intent: a tip that may have been picked up cannot be counted on again."""
    taken = Counter(plan.transfers[i].pipette for i in step if plan.transfers[i].new_tip)
    plate.usage = _added(plate, "tips", dict(taken))
    for name, count in taken.items():
        if row := db.get(SupplyRow, (TIPS, name)):
            row.used += count


def charge_liquid(
    db: Session, plate: PlateRow, plan: DilutionPlan, step: Iterable[int], margin: float
) -> None:
    """With the outcome. A stock also loses ``margin``, for what clings to tips."""
    names = {reagent.location: reagent.name for reagent in plan.reagents}
    drawn: dict[str, float] = {}
    for transfer in (plan.transfers[index] for index in step):
        if name := names.get(transfer.source):
            drawn[name] = drawn.get(name, 0) + transfer.volume_ul
    plate.usage = _added(plate, "reagents_ul", drawn)
    for name, volume_ul in drawn.items():
        if row := db.get(SupplyRow, (STOCK, name)):
            row.used += volume_ul * (1 + margin)


def _added(plate: PlateRow, kind: str, amounts: dict[str, float]) -> dict[str, dict[str, float]]:
    before = plate.usage.get(kind, {})
    after = {name: round(before.get(name, 0) + amount, 6) for name, amount in amounts.items()}
    return plate.usage | {kind: before | after}
