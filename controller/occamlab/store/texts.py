"""The numbered versions of a campaign's text."""

from collections.abc import Iterable, Sequence

from sqlmodel import Session, col, select

from occamlab.campaign.schema import Campaign
from occamlab.store.queries import campaign_of
from occamlab.store.tables import CampaignRow, PlateRow, TextRow


def versions(db: Session, campaign_id: int) -> Sequence[TextRow]:
    """Every version of the campaign's text, oldest first."""
    statement = select(TextRow).where(TextRow.campaign_id == campaign_id)
    return db.exec(statement.order_by(col(TextRow.version))).all()


def last_after_data(db: Session, campaign_id: int) -> TextRow | None:
    """The latest amendment that changed a model or a prior after some plate had been read."""
    chosen = [t for t in versions(db, campaign_id) if t.changed_models and t.plates_seen]
    return chosen[-1] if chosen else None


def chosen_after_data(db: Session, campaign_id: int, models: Iterable[str]) -> tuple[str, ...]:
    """Those of the models that were added or changed after some plate had been read."""
    chosen = {name for t in versions(db, campaign_id) if t.plates_seen for name in t.changed_models}
    return tuple(name for name in models if name in chosen)


def truth_campaign(db: Session, row: CampaignRow) -> Campaign:
    """The campaign as it was when its simulated truth was fixed, with any cell lines added since.

    Amendments change what is believed about the cells, and never the cells themselves.
    """
    current = campaign_of(row)
    if row.truth is None or row.truth_version == row.text_version:
        return current
    began = campaign_of(row, db.get_one(TextRow, (row.id, row.truth_version)))
    added = {n: line for n, line in current.cell_lines.items() if n not in began.cell_lines}
    return began.model_copy(update={"cell_lines": began.cell_lines | added})


def truth_scales(db: Session, plate: PlateRow) -> dict[str, float]:
    """By factor of ``truth_campaign``, the number that puts the plate's doses in its unit."""
    row = db.get_one(CampaignRow, plate.campaign_id)
    truth, given = (
        db.get_one(TextRow, (row.id, version)).dose_scales
        for version in (row.truth_version, plate.text_version)
    )
    return {n: truth.get(n, 1.0) / given.get(n, 1.0) for n in truth_campaign(db, row).factors}
