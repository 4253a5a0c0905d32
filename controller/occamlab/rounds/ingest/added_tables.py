"""Adding a table of measured wells to a campaign that has begun, with no well counted twice."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count

from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.rounds import admission
from occamlab.rounds.corrections.conversion import by_plate
from occamlab.rounds.transitions import data_changed
from occamlab.store import queries
from occamlab.store.database import Store, Transaction
from occamlab.store.states import CampaignState, PlateState
from occamlab.store.tables import CampaignRow, Document, ResultRow

_Fingerprint = Counter[tuple[object, ...]]


def add_table(
    store: Store,
    campaign: str,
    wells: Sequence[Observation],
    source: str,
    remarks: Sequence[str],
    version: int,
    by: str,
) -> list[str]:
    """Add a table's plates to the evidence, and say what became of each.

    ``source`` names the table, which was read under ``version`` of the campaign's text, with these
    ``remarks`` for the log. A plate that the campaign already has is passed over, and one that
    partly repeats a plate is refused. The evidence is left to be recomputed by the daemon or by
    a ``Refresher``.
    """
    with store.writing() as db:
        row = queries.campaign_named(db, campaign)
        if row.state == CampaignState.CANCELLED:
            raise OccamlabError(f"{campaign} is cancelled, so it takes no more data")
        if row.text_version != version:
            raise OccamlabError(f"{campaign} has just been amended; add the table again")
        stored, taken = _stored(db, row), set(queries.plate_names(db))
        added, repeats = [], []
        for name, plate_wells in by_plate(wells).items():
            documents = [well.model_dump(mode="json") for well in plate_wells]
            label = f"plate {name} of {source}" if name else source
            if same := _repeated(label, _fingerprint(documents), stored):
                repeats.append(f"{label} repeats {same}")
                continue
            wanted = f"{row.prefix}:{name or 'data'}"
            names = (wanted if number == 1 else f"{wanted} ({number})" for number in count(1))
            taken.add(free := next(each for each in names if each not in taken))
            plate = admission.add_table_plate(db, row, free, documents)
            plate.flags = [f"{admission.ADDED} {source}"]
            added.append(
                message := f"{free} is added from {source}, with {len(plate_wells)} readings."
            )
            db.note(plate, "added", message, by=by)
        if not added:
            raise OccamlabError(f"{'; '.join(repeats)}, so nothing is added")
        for remark in remarks:
            db.note(row, "note", remark)
        data_changed(row)
    return [*added, *(f"Passed over: {repeat}." for repeat in repeats)]


def _stored(db: Transaction, row: CampaignRow) -> dict[str, _Fingerprint]:
    """The readings of each plate that counts or may come to. An excluded plate can be replaced."""
    excluded = {e.plate_id for e in queries.exclusions(db, row.id) if e.well is None}
    return {
        plate.name: _fingerprint(result.observations)
        for plate in queries.plates(db, row.id)
        if plate.id not in excluded and plate.state != PlateState.DISCARDED
        if (result := db.get(ResultRow, plate.id))
    }


def _fingerprint(wells: Iterable[Document]) -> _Fingerprint:
    """Readings with their conditions, to the few figures that survive a spreadsheet."""
    return Counter(
        (
            f"{well['value']:.6g}",
            well["cell_line"],
            well.get("readout"),
            f"{well.get('time') or 0:.4g}",
            *sorted((name, f"{dose:.3g}") for name, dose in well["doses"].items() if dose),
        )
        for well in wells
    )


def _repeated(label: str, new: _Fingerprint, stored: dict[str, _Fingerprint]) -> str | None:
    """The stored plates that hold all these readings. Raises OccamlabError if they hold a part.

    Two plates can share a few readings by chance, so it takes more than half of the smaller one.
    """
    alike = {
        name: readings
        for name, readings in stored.items()
        if 2 * (new & readings).total() > min(new.total(), readings.total())
    }
    if alike and (fresh := new - sum(alike.values(), Counter())):
        raise OccamlabError(
            f"{label} repeats readings of {' and '.join(alike)}, beside {fresh.total()} others; "
            "give a table of the new wells alone, or exclude the earlier plate first"
        )
    return " and ".join(alike) or None
