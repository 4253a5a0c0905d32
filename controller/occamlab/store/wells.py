"""Stored wells as the evidence takes them: with people's corrections, and their day and lots.

A plate's stored observations hold the doses that were planned. Corrections are applied as they are
read back, so the record keeps both versions.
"""

from collections.abc import Iterable, Mapping, Sequence

from occamlab.campaign.schema import Campaign
from occamlab.store.states import CorrectionKind
from occamlab.store.tables import CorrectionRow, Document, PlateRow

UNNAMED = "unnamed"


def corrected(well: Document, corrections: Sequence[CorrectionRow]) -> Document:
    """A well with what people have stated about its plate's stocks and its own contents."""
    scales = {c.details["factor"]: c.details["scale"] for c in _of(corrections, "scale")}
    well = well | {"doses": {n: dose * scales.get(n, 1) for n, dose in well["doses"].items()}}
    for stated in (c.details for c in corrections if c.kind == CorrectionKind.DOSE):
        if stated["well"] == well["well"]:
            # A stated dose did not come by the planned dilutions, so it shares no error with them.
            routes = {n: r for n, r in well.get("routes", {}).items() if n not in stated["doses"]}
            well |= {
                "doses": well["doses"] | stated["doses"],
                "cell_line": stated["cell_line"] or well["cell_line"],
                "routes": routes,
            }
    return well


def lots_of(plate: PlateRow, corrections: Sequence[CorrectionRow]) -> dict[str, str | None]:
    """The lot of each factor's stock, as the lab file named it or a person has stated since."""
    return plate.lots | {c.details["factor"]: c.details["lot"] for c in _of(corrections, "lot")}


def _of(corrections: Iterable[CorrectionRow], detail: str) -> list[CorrectionRow]:
    return [c for c in corrections if c.details.get(detail) is not None]


def day_of(plate: PlateRow) -> str:
    """The local date on which a plate was dosed. If none is stored, it is in this PC's zone."""
    assert plate.dosed_at is not None
    return plate.day or plate.dosed_at.astimezone().date().isoformat()


def lot_groups(lots: Mapping[str, str | None]) -> dict[str, str]:
    """The columns ``FACTOR_lot``, and ``lot`` for all of a plate's stocks together."""
    by_factor = {f"{name}_lot": lot or UNNAMED for name, lot in lots.items()}
    return by_factor | {"lot": ", ".join(by_factor.values())}


def plate_groups(
    plates: Sequence[PlateRow], corrections: Mapping[int, Sequence[CorrectionRow]]
) -> dict[int, dict[str, str]]:
    """By plate: its day, its lots if any plate names one, and its assay if the plates differ."""
    dosed = [plate for plate in plates if plate.dosed_at]
    lots = {plate.id: lots_of(plate, corrections.get(plate.id, ())) for plate in dosed}
    any_lot = any(lot for by_factor in lots.values() for lot in by_factor.values())
    assays = [plate.assay for plate in dosed]
    distinct = [assay for index, assay in enumerate(assays) if assays.index(assay) == index]
    groups = {}
    for plate in dosed:
        columns = {"day": day_of(plate)}
        if any_lot and lots[plate.id]:
            columns |= lot_groups(lots[plate.id])
        if len(distinct) > 1:
            columns["assay"] = f"assay {distinct.index(plate.assay) + 1}"
        groups[plate.id] = columns
    return groups


def with_common_groups(wells: Sequence[Document], campaign: Campaign) -> list[Document]:
    """The wells, each with every column that any of them has or that an effect groups by.

    A plate of unknown day is a day of its own. Wells that lack any other column form one group.
    """
    required = campaign.variation.required_columns if campaign.variation else ()
    known = dict.fromkeys([*required, *(name for well in wells for name in well["groups"])])
    columns = [name for name in known if name not in campaign.factors]

    def groups(well: Document) -> dict[str, str]:
        given = {"day": well["plate"]} | well["groups"]
        return {name: given.get(name, UNNAMED) for name in columns}

    return [well | {"groups": groups(well)} for well in wells]
