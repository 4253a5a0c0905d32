"""The liquids on a deck, followed transfer by transfer."""

from collections import defaultdict

from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location


class Deck:
    """Starts as a plan's reagent list says. Every well is taken to be mixed."""

    def __init__(self, plan: DilutionPlan) -> None:
        self.volume_ul: dict[Location, float] = defaultdict(float)
        self.concentrations: dict[Location, dict[str, float]] = defaultdict(dict)
        for placed in plan.layout.wells:
            self.volume_ul[Location(labware=ASSAY, well=placed.well)] = plan.start_ul
        for reagent in plan.reagents:
            self.volume_ul[reagent.location] = reagent.needed_ul
            self.concentrations[reagent.location] = dict(reagent.concentrations)

    def move(self, source: Location, destination: Location, volume_ul: float) -> None:
        """A source gives no more than it holds."""
        volume_ul = min(volume_ul, self.volume_ul[source])
        if volume_ul <= 0:
            return
        self.volume_ul[source] -= volume_ul
        self.volume_ul[destination] += volume_ul
        share = volume_ul / self.volume_ul[destination]
        added, held = self.concentrations[source], self.concentrations[destination]
        self.concentrations[destination] = {
            name: held.get(name, 0.0) * (1 - share) + added.get(name, 0.0) * share
            for name in held | added
        }
