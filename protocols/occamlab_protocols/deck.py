"""The liquids on a deck, followed transfer by transfer."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location, Reagent

# Wells differ in a vehicle if they differ by this share of it, and by this share of their volume.
_VEHICLE_RELATIVE_TOLERANCE, _VEHICLE_ABSOLUTE_TOLERANCE = 0.05, 0.001


class Deck:
    """The volume and contents of every well, starting as a plan's reagent list says.

    Every well is taken to be mixed. ``solutes`` gives what to follow in each reagent; by default,
    the factors.
    """

    def __init__(
        self,
        plan: DilutionPlan,
        solutes: Callable[[Reagent], Mapping[str, float]] = lambda reagent: reagent.concentrations,
    ) -> None:
        self.volume_ul: dict[Location, float] = defaultdict(float)
        self.concentrations: dict[Location, dict[str, float]] = defaultdict(dict)
        for placed in plan.layout.wells:
            self.volume_ul[Location(labware=ASSAY, well=placed.well)] = plan.start_ul
        for reagent in plan.reagents:
            self.volume_ul[reagent.location] = reagent.needed_ul
            self.concentrations[reagent.location] = dict(solutes(reagent))

    def move(self, source: Location, destination: Location, volume_ul: float) -> None:
        """Move liquid from one well to another. A source gives no more than it holds."""
        volume_ul = min(volume_ul, self.volume_ul[source])
        if source != destination and volume_ul > 0:
            self.volume_ul[source] -= volume_ul
            self.add(destination, volume_ul, self.concentrations[source])

    def add(self, well: Location, volume_ul: float, added: Mapping[str, float]) -> None:
        """Add a volume of liquid with these concentrations to a well."""
        self.volume_ul[well] += volume_ul
        share, held = volume_ul / self.volume_ul[well], self.concentrations[well]
        self.concentrations[well] = {
            name: held.get(name, 0.0) * (1 - share) + added.get(name, 0.0) * share
            for name in {**held, **added}
        }


def vehicle_shares(plan: DilutionPlan) -> dict[str, tuple[float, float]]:
    """Give the least and the most of each vehicle in an assay well, as shares of its volume."""
    deck = Deck(plan, lambda reagent: {reagent.vehicle: 1.0} if reagent.vehicle else {})
    for transfer in plan.transfers:
        deck.move(transfer.source, transfer.destination, transfer.volume_ul)
    wells = [deck.concentrations[Location(labware=ASSAY, well=p.well)] for p in plan.layout.wells]
    shares = {r.vehicle: [w.get(r.vehicle, 0.0) for w in wells] for r in plan.reagents if r.vehicle}
    return {name: (min(by_well), max(by_well)) for name, by_well in shares.items()}


def uneven_vehicles(plan: DilutionPlan) -> list[str]:
    """Describe each vehicle of which the plan's assay wells get different amounts."""
    return [
        f"its wells hold from {least:.1%} to {most:.1%} of {name}"
        for name, (least, most) in vehicle_shares(plan).items()
        if most - least > max(_VEHICLE_RELATIVE_TOLERANCE * most, _VEHICLE_ABSOLUTE_TOLERANCE)
    ]
