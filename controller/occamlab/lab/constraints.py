"""A campaign on a given lab: what its plates may hold, and the transfers that make one."""

import math
import random
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from occamlab.campaign.schema import Campaign
from occamlab.campaign.units import UnitError, convert
from occamlab.errors import InputError, Problem, place, suggest
from occamlab.lab import Lab
from occamlab.lab.hardware import planner_settings
from occamlab_drivers.worklists.hand import Settings as HandSettings
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock, plan_dilutions, reachable_range
from occamlab_protocols.layout import Layout
from occamlab_protocols.placement import PlateRoom, lay_out, plate_room
from occamlab_protocols.prices import Costs
from occamlab_protocols.series_plates.arrangement import arranged, lay_out_series
from occamlab_protocols.series_plates.bench import SeriesBench
from occamlab_protocols.series_plates.family import Family
from occamlab_protocols.series_plates.planner import plan_series
from occamlab_protocols.series_plates.recipe import SeriesPlate
from occamlab_protocols.transfers import DilutionPlan
from occamlab_protocols.values import PlanError

# References at the top dose can take a third of a plate's stock, so a priced stock's are lower.
_PRICED_REFERENCE_DILUTION = 3
_TRIAL_SERIES = 24


@dataclass(frozen=True)
class LabConstraints:
    """What a lab can make for a campaign.

    ``stocks`` are in the campaign's units, and ``ranges`` are the doses that they can make.
    ``settings`` is the lab's ``[dilution]``, fitted to its liquid handler.
    """

    campaign: Campaign
    lab: Lab
    stocks: dict[str, Stock]
    ranges: dict[str, tuple[float, float]]
    reference: Condition
    room: PlateRoom
    settings: DilutionSettings

    @property
    def controls(self) -> tuple[Condition, ...]:
        """The conditions of a plate's blank and reference wells."""
        return self.room.blanks + self.room.references

    def conditions(self, wells_used: int) -> int:
        """Count the conditions that the next plate may hold, within the budget of wells."""
        return self.campaign.affordable(wells_used, len(self.controls), self.lab.plate.replicates)

    @property
    def ul_per_dose(self) -> dict[str, float]:
        """The µL of each stock in a well's mixture, for each unit of its dose."""
        return {n: self.settings.diluted_to_ul / s.concentration for n, s in self.stocks.items()}

    @property
    def costs(self) -> Costs | None:
        """The lab's prices, if it gives any for this campaign's plates."""
        priced = self.lab.prices.cost(1, self.ul_per_dose) > 0
        return Costs(prices=self.lab.prices, ul_per_dose=self.ul_per_dose) if priced else None

    @property
    def series(self) -> SeriesBench | None:
        """What a person has for making serial dilutions, if the lab's plates are designed so."""
        hand, settings = self.lab.handler.settings, self.settings
        if not (isinstance(hand, HandSettings) and hand.design == "series"):
            return None
        if not settings.mix or settings.rows_of_dilutions != 8:
            return None
        return SeriesBench(
            stocks=self.stocks,
            settings=settings,
            plate=self.lab.plate,
            reference=self.reference,
            most_actions=hand.max_actions,
            most_settings=hand.max_settings,
        )

    def limits(self) -> dict[str, Any]:
        """Give what a design must know of the lab."""
        plate, optional = self.lab.plate, {"costs": self.costs, "series": self.series}
        return {name: value for name, value in optional.items() if value} | {
            "replicates": plate.replicates,
            "controls": self.controls,
            "capacity": self.room.by_line if plate.cell_map else None,
            "one_line": plate.seeding == "one_line",
            "ranges": self.ranges,
        }

    def plan(
        self,
        conditions: Sequence[Condition],
        seed: int,
        series: SeriesPlate | None = None,
        unlike: Sequence[Layout] = (),
    ) -> DilutionPlan:
        """Lay the conditions out with their replicates and the controls, and plan the plate.

        A design's ``series`` says how many wells each condition has, and holds its controls.
        Such a plate has few possible patterns, so it is told which layouts to be ``unlike``.
        """
        if series and (bench := self.series):
            return self.plan_layout(
                lay_out_series(arranged(series, bench, seed, unlike=unlike), bench)
            )
        reference = self.reference
        if self.lab.plate.seeding == "one_line":
            reference = reference.model_copy(update={"cell_line": conditions[0].cell_line})
        layout = lay_out(conditions, self.lab.plate, reference, seed, [*self.campaign.cell_lines])
        return self.plan_layout(layout)

    def plan_layout(self, layout: Layout) -> DilutionPlan:
        """Plan the transfers for a plate whose wells are already chosen.

        Serial dilutions that a changed lab cannot make give way to a mixture for each well.
        """
        if layout.series and self.series:
            with suppress(PlanError):
                return plan_series(layout, self.stocks, self.settings)
        return plan_dilutions(
            layout.model_copy(update={"series": None}), self.stocks, self.settings
        )

    def trial_plan(self) -> DilutionPlan:
        """Plan a demanding plate: mixtures of every factor, over the whole of each range.

        A lab that works from serial dilutions gets a plate of those, if it can make one.
        """
        count, rng = self.conditions(0), random.Random(0)
        if bench := self.series:
            wells = count * self.lab.plate.replicates + len(self.controls)
            family = Family(
                bench, self.ranges, [*self.room.by_line] or [None], bench.columns_for(wells)
            )
            if plates := family.sample(_TRIAL_SERIES, rng):
                return self.plan((), 0, plates[0])
        columns = {}
        for name, (low, high) in self.ranges.items():
            low = low if self.campaign.factors[name].range[0] else max(low, high / 1000)
            doses = [high * (low / high) ** (i / max(count - 1, 1)) for i in range(count)]
            columns[name] = rng.sample(doses, count)
        lines: list[str | None] = [self.reference.cell_line] * count
        if self.lab.plate.cell_map:
            lines = [line for line, room in self.room.by_line.items() for _ in range(room)]
        conditions = [
            Condition(
                doses={name: column[i] for name, column in columns.items()}, cell_line=lines[i]
            )
            for i in range(count)
        ]
        return self.plan(conditions, 0)


def design_seed(campaign: Campaign, plates: int) -> int:
    """Give the seed of a campaign's next design, after so many plates."""
    return zlib.crc32(f"{campaign.seed} {plates}".encode())


def lab_constraints(campaign: Campaign, lab: Lab) -> LabConstraints:
    """Match a campaign to a lab. Raises InputError where the lab cannot make its plates."""
    problems: list[Problem] = []
    stocks = _stocks(campaign, lab, problems)
    plate, wanted = lab.plate, campaign.design.wells
    controls = plate.blanks + plate.references
    if campaign.budget.wells is not None and campaign.budget.wells < controls + plate.replicates:
        message = (
            f"the smallest plate has {controls + plate.replicates} wells, and the campaign's "
            f"budget is {campaign.budget.wells}; raise the budget, or use fewer controls"
        )
        problems.append(Problem("plate", message))
    if problems:
        raise InputError(str(lab.path), problems)
    at, settings = "dilution", planner_settings(lab)
    try:
        wells = min(wanted * plate.replicates + plate.references, plate.size)
        ranges = _ranges(campaign, reachable_range(stocks, settings, wells), problems)
        reference = _reference(campaign, lab, ranges)
        # A stock that cannot give every well the top dose may still give it to the references.
        for name, (_, most) in _ranges(
            campaign, reachable_range(stocks, settings, plate.references), []
        ).items():
            if (dose := reference.doses[name]) > most and not math.isclose(dose, most):
                message = f"{dose:g} is above the top dose, {most:.3g}; lower it"
                problems.append(Problem(place("reference", "doses", name), message))
        at = "plate"
        room = plate_room(plate, [*campaign.cell_lines], reference)
    except PlanError as error:
        raise InputError(str(lab.path), [*problems, Problem(at, str(error))]) from None
    if wanted > room.conditions:
        message = (
            f"the campaign asks for {wanted} conditions a round, and with {plate.replicates} "
            f"replicates and {controls} controls the plate holds {room.conditions}; lower "
            "design.wells in the campaign, or use fewer replicates or a larger plate"
        )
        problems.append(Problem("plate", message))
    if problems:
        raise InputError(str(lab.path), problems)
    return LabConstraints(campaign, lab, stocks, ranges, reference, room, settings)


def _stocks(campaign: Campaign, lab: Lab, problems: list[Problem]) -> dict[str, Stock]:
    stocks = {}
    for name, factor in campaign.factors.items():
        if (stock := lab.stocks.get(name)) is None:
            hint = suggest(name, lab.stocks.keys() - campaign.factors.keys()) or "; add its table"
            message = f"the campaign varies {name}, and there is no stock of it{hint}"
            problems.append(Problem(place("stocks", name), message))
            continue
        try:
            unit = stock.unit or factor.unit
            strength = convert(stock.concentration, unit, factor.unit, factor.molar_mass)
        except UnitError as error:
            problems.append(Problem(place("stocks", name, "unit"), str(error)))
            continue
        stocks[name] = Stock(
            **stock.model_dump(exclude={"lot"}) | {"concentration": strength, "unit": factor.unit}
        )
    return stocks


def _ranges(
    campaign: Campaign, reachable: dict[str, tuple[float, float]], problems: list[Problem]
) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, factor in campaign.factors.items():
        (low, high), (least, most) = factor.range, reachable[name]
        ranges[name] = (max(low, least), min(high, most))
        if least > high or most < low:
            message = (
                f"it makes doses from {least:.3g} to {most:.3g}, and the campaign's run from "
                f"{low:g} to {high:g}; check its concentration and unit"
            )
            problems.append(Problem(place("stocks", name), message))
    return ranges


def _reference(campaign: Campaign, lab: Lab, ranges: dict[str, tuple[float, float]]) -> Condition:
    """A lab serves many campaigns, so a reference line that this one lacks is passed over."""
    doses = {
        name: lab.reference.doses.get(
            name,
            max(float(f"{high / _PRICED_REFERENCE_DILUTION:.3g}"), low)
            if lab.prices.per_ul.get(name)
            else high,
        )
        for name, (low, high) in ranges.items()
    }
    lines = [line for line in campaign.cell_lines if line in (lab.plate.cell_map or [line])]
    line = lab.reference.cell_line if lab.reference.cell_line in lines else None
    return Condition(doses=doses, cell_line=line or next(iter(lines or campaign.cell_lines), None))
