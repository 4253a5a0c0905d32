"""What simulated cells obey. Nothing that infers or designs can reach it."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sqlmodel import Session, col, select

from occamlab.campaign.priors import median
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Measurement
from occamlab.errors import InputError, Problem, place, suggest
from occamlab.lab import Lab
from occamlab.store import queries, texts
from occamlab.store.database import Store
from occamlab.store.tables import CampaignRow, PlateRow
from occamlab.store.wells import day_of, lot_groups
from occamlab_drivers.simulated import Cells, Sample
from occamlab_drivers.simulated.cells import Multipliers
from occamlab_drivers.simulated.settings import GROUPINGS, READING_TARGETS


def truth_for(campaign: Campaign, lab: Lab) -> dict[str, Any]:
    """All that decides a campaign's simulated readings, as it is recorded."""
    simulation = lab.simulation
    name = next(iter(campaign.models)) if simulation.truth is None else simulation.truth
    if name not in campaign.models:
        message = f"the campaign has no model {name!r}; choose {', '.join(campaign.models)}"
        raise InputError(str(lab.path), [Problem("simulation.truth", message)])
    given, known = simulation.parameters.get(name, {}), campaign.models[name].priors
    problems = [
        Problem(
            place("simulation", "parameters", name, key),
            f"{name} has no such parameter{suggest(key, known) or '; remove it'}",
        )
        for key in given
        if key not in known
    ]
    if problems := [*problems, *effect_problems(campaign, lab)]:
        raise InputError(str(lab.path), problems)
    bench = simulation.model_dump(mode="json", exclude={"operator", "transfer_seconds"})
    return bench | {"truth": name, "parameters": given}


def effect_problems(campaign: Campaign, lab: Lab) -> Iterator[Problem]:
    """The names in the lab's effects and ``readout_sigma`` that mean nothing in this campaign."""
    for name in lab.simulation.readout_sigma if campaign.readouts else ():
        if name not in campaign.readouts:
            hint = suggest(name, campaign.readouts) or "; remove it"
            at = place("simulation", "readout_sigma", name)
            yield Problem(at, f"the campaign has no such readout{hint}")
    parameters = (name for spec in campaign.models.values() for name in spec.priors)
    targets = {*READING_TARGETS, *lab.stocks, *campaign.constants, *parameters}
    columns = {*GROUPINGS, *campaign.group_columns, *(f"{name}_lot" for name in lab.stocks)}
    for index, effect in enumerate(lab.simulation.effects):
        keys = ("simulation", "effects", index)
        if effect.on not in targets:
            choices = f"a factor, a parameter, a cell-line constant, {', '.join(READING_TARGETS)}"
            hint = suggest(effect.on, targets) or f"; name one of: {choices}"
            yield Problem(place(*keys, "on"), f"there is no {effect.on!r}{hint}")
        for name in (name for name in effect.by if name not in columns):
            hint = suggest(name, columns) or f"; choose among {', '.join(GROUPINGS)}"
            yield Problem(place(*keys, "by"), f"simulated wells have no {name!r}{hint}")


@dataclass(frozen=True)
class ModelTruth:
    """Cells that obey one of a campaign's models, at known ``parameters``.

    ``backgrounds`` is by cell line, with None for a campaign that has no lines. ``groups`` gives,
    by plate, the further columns that effects group by, such as ``day``. A readout's own
    background stands in place of its cell line's.
    """

    campaign: Campaign
    model: str
    parameters: Mapping[str, float]
    backgrounds: Mapping[str | None, float]
    seed: int
    groups: Mapping[str, Mapping[str, str]]
    readout_backgrounds: Mapping[str | None, float] = field(default_factory=dict)

    def cells(self, plate: str) -> Cells:
        """The cells on the plate of that name."""
        from occamlab.models.response import response

        seed, clock = zlib.crc32(f"{self.seed} {plate}".encode()), self.campaign.time
        respond = response(self.campaign, self.model, self.parameters, seed)

        def signals(samples: Sequence[Sample], multipliers: Multipliers) -> list[float]:
            measurements = [
                Measurement(
                    doses=sample.doses,
                    cell_line=sample.cell_line,
                    time=sample.time_s / clock.unit_s if clock else None,
                    readout=sample.readout,
                )
                for sample in samples
            ]
            return respond(measurements, multipliers)

        return Cells(
            signals=signals,
            background=self.backgrounds.__getitem__,
            constants=self.campaign.constants,
            ranges={name: factor.range for name, factor in self.campaign.factors.items()},
            groups=self.groups[plate],
            readouts=self.campaign.readouts,
            readout_backgrounds=self.readout_backgrounds,
            timed=clock is not None,
        )


@dataclass(frozen=True)
class RecordedTruth:
    """Cells that obey the truth which the record holds for their plate's campaign."""

    store: Store

    def cells(self, plate: str) -> Cells:
        """The cells on the plate of that name."""
        from occamlab.models.response import draw_parameters

        with self.store.reading() as db:
            plate_row = queries.plate_named(db, plate)
            row = db.get_one(CampaignRow, plate_row.campaign_id)
            campaign, truth = texts.truth_campaign(db, row), row.truth or {}
            scales = texts.truth_scales(db, plate_row)
            groups, timed = {plate: _groups(db, plate_row, campaign)}, bool(plate_row.schedule_s)
        model, seed = truth["truth"], truth["seed"]
        parameters = draw_parameters(campaign, model, seed) | truth["parameters"]
        backgrounds = {
            line: _background(campaign, line, truth["background"])
            for line in (None, *campaign.cell_lines)
        }
        by_readout: dict[str | None, float] = {
            name: median(noise.background)
            for name, noise in campaign.noise.readouts.items()
            if noise.background is not None and truth["background"] is None
        }
        obeyed = ModelTruth(campaign, model, parameters, backgrounds, seed, groups, by_readout)
        return _in_plate_units(replace(obeyed.cells(plate), timed=timed), scales)


def _in_plate_units(cells: Cells, scales: Mapping[str, float]) -> Cells:
    """The same cells, for a plate that was dosed after an amendment changed the units."""

    def converted(condition: Sample) -> Sample:
        doses = {name: condition.doses.get(name, 0.0) * scale for name, scale in scales.items()}
        return condition.model_copy(update={"doses": doses})

    return replace(
        cells,
        signals=lambda wells, multipliers: cells.signals([*map(converted, wells)], multipliers),
        ranges={n: (low / scales[n], high / scales[n]) for n, (low, high) in cells.ranges.items()},
    )


def _groups(db: Session, plate: PlateRow, campaign: Campaign) -> dict[str, str]:
    """A plate's day, round and lots.

    A day is named for the campaign's first plate that was dosed on it, and not for its date, so
    that a simulation gives the same readings whenever it is run.
    """
    siblings = select(PlateRow).where(PlateRow.campaign_id == plate.campaign_id)
    days = {
        other.name: day_of(other)
        for other in db.exec(siblings.order_by(col(PlateRow.dosed_at), col(PlateRow.id)))
        if other.dosed_at
    }
    day = next((name for name, date in days.items() if date == days.get(plate.name)), plate.name)
    lots = {name: plate.lots.get(name) for name in campaign.factors}
    return {"day": day, "round": str(plate.round)} | lot_groups(lots)


def _background(campaign: Campaign, line: str | None, given: float | None) -> float:
    """The lab's background, or else the median of the campaign's prior for the cell line."""
    if given is not None:
        return given
    noise = campaign.noise.cell_lines.get(line or "")
    return median(
        campaign.noise.background if noise is None or noise.background is None else noise.background
    )
