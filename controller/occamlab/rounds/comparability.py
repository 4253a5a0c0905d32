"""How each plate was made and read, and whether it may be pooled with the plates before it."""

from collections.abc import Iterator, Mapping
from typing import Any
from zoneinfo import ZoneInfo

from occamlab.campaign.schema import Campaign
from occamlab.lab.schema import Assay
from occamlab.store import queries, wells
from occamlab.store.database import Transaction
from occamlab.store.states import PlateState
from occamlab.store.tables import CampaignRow, Document, LabRow, PlateRow
from occamlab_protocols.messages import Action, compose

_DOSING_KEYS = {"seeding", "settle_hours", "incubation_hours"}
_CHANNEL_OF = "channel of "


def record_dosing(db: Transaction, plate: PlateRow, lab: LabRow) -> None:
    """Store a dosed plate's day, the lots it was planned for, and the assay's steps so far."""
    assert plate.dosed_at is not None
    zone = lab.settings.get("people", {}).get("timezone")
    plate.day = plate.dosed_at.astimezone(ZoneInfo(zone) if zone else None).date().isoformat()
    stocks = db.get_one(LabRow, plate.lab_id or lab.id).settings["stocks"]
    factors = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id)).factors
    plate.lots = {name: stocks[name].get("lot") for name in factors if name in stocks}
    # A time course is read at its own times, whatever the lab's usual incubation is.
    unused = {"incubation_hours"} if plate.schedule_s else set()
    plate.assay = assay_of(lab).model_dump(include=_DOSING_KEYS - unused)


def record_reading(
    plate: PlateRow, lab: LabRow, channels: Mapping[str | None, str], reference: str | None
) -> None:
    """Store the channel of each of a plate's readouts and, until it has counted, how it is read."""
    reader = lab.settings.get("reader", {})
    how = {
        "before_read": assay_of(lab).before_read,
        "reader": reader.get("driver", "simulated"),
        "reader_channels": reader.get("channels"),
    }
    settings = how | plate.assay if plate.counted_version else plate.assay | how
    named = {
        f"{_CHANNEL_OF}{name}" if name else "channel": channel for name, channel in channels.items()
    }
    plate.assay = settings | named | {"reference_channel": reference}


def assay_of(lab: LabRow) -> Assay:
    """The ``[assay]`` table of a recorded lab file."""
    return Assay.model_validate(lab.settings.get("assay", {}))


def assay_in_force(db: Transaction) -> Assay:
    """The ``[assay]`` table of the lab file with which the folder was last run."""
    lab = queries.last_lab(db)
    assert lab is not None, "a folder with plates has been run"
    return assay_of(lab)


def unlike(db: Transaction, plate: PlateRow, campaign: Campaign) -> str:
    """How the plate differs from every plate that counts, in ways that no effect allows for.

    It is empty for a plate that may be pooled. Once a person has kept one plate of a new lot or
    assay, the next ones are like that one.
    """
    excluded = {e.plate_id for e in queries.exclusions(db, plate.campaign_id) if e.well is None}
    earlier = [
        other
        for other in queries.plates(db, plate.campaign_id)
        if other.state == PlateState.DONE and other.round and other.id not in (*excluded, plate.id)
    ]
    if not earlier:
        return ""
    differences, effects = [], []

    def allowed(*columns: str) -> bool:
        return any(campaign.variation and campaign.variation.allows_for(c) for c in columns)

    lots = [wells.lots_of(p, queries.plate_corrections(db, p)) for p in (*earlier, plate)]
    for name, lot in lots.pop().items():
        before = [by_factor[name] for by_factor in lots if name in by_factor]
        if before and lot not in before and not allowed("lot", f"{name}_lot"):
            differences.append(f"its {name} is of lot {_shown(lot)}, not {_shown(before[-1])}")
            effects.append((name, f"{name}_lot"))
    if all(any(_differences(p.assay, plate.assay)) for p in earlier) and not allowed("assay"):
        differences += _differences(earlier[-1].assay, plate.assay)
        effects.append(("noise.gain", "assay"))
    if not differences:
        return ""
    lines = ", ".join(
        f'{{ on = "{on}", by = ["{by}"], sd = "loguniform(0.03, 1)" }}' for on, by in effects
    )
    return compose(
        f"It is unlike {earlier[-1].name}: {'; '.join(differences)}. To allow for that, ",
        Action.AMEND,
        f" the campaign with this under [variation]: effects = [{lines}]",
    )


def _differences(before: Mapping[str, Any], after: Document) -> Iterator[str]:
    for key, value in after.items():
        # A readout that the earlier plate lacks, or an endpoint's own time, is no change of assay.
        optional = key.startswith(_CHANNEL_OF) or key == "incubation_hours"
        if before.get(key) != value and (key in before or not optional):
            yield f"its {key} is {_shown(value)}, not {_shown(before.get(key))}"


def _shown(value: Any) -> str:
    if value is None or value == "":
        return "(none given)"
    return f"{value:g}" if isinstance(value, float) else repr(value)
