"""What a campaign's plates will take in reagent, tips and time, before any is made."""

from collections.abc import Iterator, Mapping, Sequence

from occamlab.data.observations import Observation
from occamlab.lab.constraints import LabConstraints, design_seed
from occamlab.steps import Methods
from occamlab_drivers.worklists.files import three_figures
from occamlab_protocols.deck import uneven_vehicles
from occamlab_protocols.parts import minutes
from occamlab_protocols.transfers import DilutionPlan

# Within these, the evidence and a design take seconds, and not minutes.
_MOST_PARAMETERS, _MOST_READINGS = 60, 400
_LONG_OUT_MINUTES = 15
_CLOCKED_DRIVERS = ("opentrons", "ot2")


def first_plate(
    constraints: LabConstraints, methods: Methods, data: Sequence[Observation]
) -> DilutionPlan | None:
    """Design and plan the first plate as the daemon will; None where that would be slow."""
    campaign = constraints.campaign
    quick = all(s.explicit and len(s.priors) <= _MOST_PARAMETERS for s in campaign.models.values())
    if campaign.engine != "exact" or not quick or len(data) > _MOST_READINGS:
        return None
    seed = design_seed(campaign, len({well.plate for well in data}))
    options = {"progress": lambda _: None, "cluster": methods.cluster}
    analysis = methods.analyze(campaign, data, seed=campaign.seed, sensitivity=False, **options)
    design = methods.design(
        campaign,
        analysis,
        data,
        conditions=constraints.conditions(0),
        seed=seed,
        **options,
        **constraints.limits(),
    )
    return constraints.plan(design.conditions, seed, design.series)


def plate_notes(
    constraints: LabConstraints, trial: DilutionPlan, first: DilutionPlan | None
) -> Iterator[str]:
    """Say what a plate takes, and warn of what a cell lab would not accept.

    Designs favour the top doses far more than the trial plate does, so its use of the stocks is
    not reported.
    """
    plan, settings = first or trial, constraints.settings
    takes = [f"{len(plan.strokes())} transfers"]
    takes += (f"{count} {name} tips" for name, count in plan.tips().items() if count)
    takes += volumes(first.stocks_used_ul() if first else {})
    which = "The first plate" if first else "A trial plate"
    yield f"{which} of {len(plan.layout.wells)} wells takes {', '.join(takes)}."
    dosed_ul = settings.diluted_to_ul * sum(well.role != "blank" for well in plan.layout.wells)
    most_ul = {
        name: dosed_ul * high / constraints.stocks[name].concentration
        for name, (_, high) in constraints.ranges.items()
    }
    yield (
        f"What {'later' if first else 'real'} plates take depends on their designs; with every "
        f"dose at the top, one would take {', '.join(volumes(most_ul))}."
    )
    if constraints.lab.handler.driver in _CLOCKED_DRIVERS:
        out = minutes(plan, plan.cells_from)
        improvable = out > _LONG_OUT_MINUTES and not (settings.dosing_plate and settings.doser)
        yield (
            f"The robot works for about {minutes(plan):.0f} minutes, and the cells are out of the "
            f"incubator for {out:.0f} of them."
        ) + " An 8-channel pipette and a dosing plate would shorten that." * improvable
    for uneven in uneven_vehicles(plan):
        yield (
            f"{which} cannot give every well the same vehicle: {uneven}. Use stronger stocks, or "
            "give those that share a solvent the same `vehicle`."
        )


def volumes(by_stock_ul: Mapping[str, float]) -> Iterator[str]:
    """Describe the volume of each stock."""
    return (f"{three_figures(ul)} µL of {name}" for name, ul in by_stock_ul.items())
