"""What a campaign's plates will take in reagent, money, tips and time, before any is made."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from occamlab.data.observations import Observation
from occamlab.hints import Progress
from occamlab.jobs.computation import StoppedError, run_until
from occamlab.lab.constraints import LabConstraints, design_seed
from occamlab.steps import Methods
from occamlab_drivers.worklists.files import three_figures
from occamlab_protocols.deck import uneven_vehicles, vehicle_shares
from occamlab_protocols.parts import minutes
from occamlab_protocols.transfers import DilutionPlan

# Beyond these, the evidence and a design take minutes, so it is no use waiting for them.
_MAX_PARAMETERS, _MAX_READINGS = 60, 400
_MAX_MINUTES_OUT_OF_INCUBATOR = 15
_MAX_VEHICLE_SHARE = 0.15
_OPENTRONS_DRIVERS = ("opentrons", "ot2")


@dataclass(frozen=True)
class Use:
    """So many plates and wells, and the µL that they draw from each stock."""

    plates: float
    wells: float
    stocks_ul: Mapping[str, float]

    def plus(self, other: "Use", times: float = 1.0) -> "Use":
        """Add another use, so many times."""
        return Use(
            self.plates + times * other.plates,
            self.wells + times * other.wells,
            {name: ul + times * other.stocks_ul[name] for name, ul in self.stocks_ul.items()},
        )


@dataclass(frozen=True)
class UseEstimate:
    """The ``first`` plate, and what a typical ``later`` one takes."""

    first: DilutionPlan
    later: Use


@dataclass(frozen=True)
class EstimateJob:
    """Designs and plans the first plate as the daemon will, given any ``data`` to start from.

    A later plate is taken to be like the first. But a priced first plate keeps below the top doses,
    which readings often call for, so a later one's stock is the geometric mean of the first plate's
    and an unpriced design's.
    """

    constraints: LabConstraints
    methods: Methods
    data: Sequence[Observation]

    def __call__(self, progress: Progress) -> UseEstimate:
        """Compute the estimate, however long that takes."""
        constraints, methods, data = self.constraints, self.methods, self.data
        campaign = constraints.campaign
        seed = design_seed(campaign, len({well.plate for well in data}))
        options: dict[str, object] = {"progress": progress, "cluster": methods.cluster}
        analysis = methods.analyze(campaign, data, seed=campaign.seed, sensitivity=False, **options)
        options |= {"conditions": constraints.conditions(0), "seed": seed, **constraints.limits()}

        def plan(**changes: object) -> DilutionPlan:
            design = methods.design(campaign, analysis, data, **options | changes)
            return constraints.plan(design.conditions, seed, design.series)

        first = second = plan()
        if campaign.most_rounds > 1 and constraints.costs:
            second = plan(costs=None)
        one, other = use_of(constraints, first), use_of(constraints, second)
        stocks_ul = {n: math.sqrt(ul * other.stocks_ul[n]) for n, ul in one.stocks_ul.items()}
        return UseEstimate(first, Use(1, other.wells, stocks_ul))


def estimate(
    constraints: LabConstraints, methods: Methods, data: Sequence[Observation], deadline: float
) -> UseEstimate | None:
    """The estimate, or None if it cannot be had by ``deadline``, a time of ``time.monotonic``."""
    campaign = constraints.campaign
    quick = all(s.explicit and len(s.priors) <= _MAX_PARAMETERS for s in campaign.models.values())
    if campaign.engine != "exact" or not quick or len(data) > _MAX_READINGS:
        return None
    try:
        job = EstimateJob(constraints, methods, data)
        return run_until(deadline, job, in_process=methods.in_process)
    except StoppedError:
        return None


def plate_notes(
    constraints: LabConstraints, trial: DilutionPlan, expected: UseEstimate | None
) -> Iterator[str]:
    """Say what a plate and the campaign take, and warn of what a cell lab would not accept.

    Designs favour the top doses far more than the trial plate does, so its use of the stocks is
    not reported.
    """
    plan, settings = expected.first if expected else trial, constraints.settings
    takes = [f"{len(plan.strokes())} transfers"]
    takes += (f"{count} {name} tips" for name, count in plan.tips().items() if count)
    takes += [describe(constraints, use_of(constraints, plan))] if expected else []
    which = "The first plate" if expected else "A trial plate"
    yield f"{which} of {len(plan.layout.wells)} wells takes {', '.join(takes)}."
    if expected:
        yield from _campaign_notes(constraints, expected)
    elif not plan.layout.series:
        dosed = sum(well.role != "blank" for well in plan.layout.wells)
        most_ul = {
            n: dosed * ul * constraints.ranges[n][1] for n, ul in constraints.ul_per_dose.items()
        }
        yield (
            "What real plates take depends on their designs; with every dose at the top, one "
            f"would take {describe(constraints, Use(1, len(plan.layout.wells), most_ul))}."
        )
    if constraints.series and not plan.layout.series:
        yield (
            "No plate of serial dilutions suits this campaign, so each well gets a mixture of its "
            "own. Such a plate needs at least two whole columns, each of one cell line."
        )
    elif constraints.series and not settings.multichannel:
        yield "With a pipette that has `channels = 8`, a plate would take far fewer transfers."
    if constraints.lab.handler.driver in _OPENTRONS_DRIVERS:
        out = minutes(plan, plan.cells_from)
        improvable = out > _MAX_MINUTES_OUT_OF_INCUBATOR and not (
            settings.dosing_plate and settings.doser
        )
        yield (
            f"The robot works for about {minutes(plan):.0f} minutes, and the cells are out of the "
            f"incubator for {out:.0f} of them."
        ) + " An 8-channel pipette and a dosing plate would shorten that." * improvable
    if (share := sum(most for _, most in vehicle_shares(plan).values())) > _MAX_VEHICLE_SHARE:
        yield (
            f"{which} has up to {share:.0%} of vehicle in a well, which cells may not bear. "
            "Stronger stocks, or lower top doses, would lessen it."
        )
    for uneven in uneven_vehicles(plan):
        yield (
            f"{which} cannot give every well the same vehicle: {uneven}. Use stronger stocks, or "
            "give those that share a solvent the same `vehicle`."
        )


def describe(constraints: LabConstraints, use: Use) -> str:
    """Give the volume of each stock, and the cost of it all if the lab has prices."""
    volumes = ", ".join(f"{three_figures(ul)} µL of {name}" for name, ul in use.stocks_ul.items())
    prices = constraints.lab.prices
    cost = f"{three_figures(prices.cost(use.wells, use.stocks_ul, use.plates))} {prices.currency}"
    return volumes + f", at a cost of {cost.strip()}" * bool(constraints.costs)


def use_of(constraints: LabConstraints, plan: DilutionPlan) -> Use:
    """Give what one plan takes."""
    return Use(
        1, len(plan.layout.wells), dict.fromkeys(constraints.stocks, 0.0) | plan.stocks_used_ul()
    )


def _campaign_notes(constraints: LabConstraints, expected: UseEstimate) -> Iterator[str]:
    campaign, first, later = (
        constraints.campaign,
        use_of(constraints, expected.first),
        expected.later,
    )
    further = campaign.most_rounds - 1.0
    if campaign.budget.wells is not None:
        further = min(further, (campaign.budget.wells - first.wells) / later.wells)
    if further * later.wells > len(constraints.controls):
        varies = ", though one plate may need twice or half the stock"
        varies *= campaign.design.policy == "information"
        yield f"Each later plate takes about {describe(constraints, later)}{varies}."
        yield (
            f"All {round(1 + further, 1):g} plates of the budget would take about "
            f"{describe(constraints, first.plus(later, further))}; a verdict may come sooner."
        )
