"""A dilution plan: what is on the deck, and every movement of liquid that makes one plate."""

from occamlab_protocols.layout import Layout
from occamlab_protocols.values import Value

STOCKS = "stocks"
DILUENT = "diluent"
DILUTIONS = "dilutions"
ASSAY = "assay"


class Pipette(Value):
    """``tips`` is how many the deck holds for this pipette when its racks are full."""

    name: str
    min_ul: float
    max_ul: float
    step_ul: float
    tips: int


class Location(Value):
    """A well of one of the four pieces of labware: STOCKS, DILUENT, DILUTIONS or ASSAY."""

    labware: str
    well: str


class Transfer(Value):
    """One aspirate and one dispense.

    Without ``new_tip`` the tip of the transfer just before, made by the same pipette, is kept.
    ``mix_ul`` is the volume with which to mix the destination afterwards; zero means no mixing.
    """

    source: Location
    destination: Location
    volume_ul: float
    pipette: str
    new_tip: bool
    mix_ul: float = 0.0


class Reagent(Value):
    """A liquid that must be on the deck: a factor's stock, or diluent (no ``concentrations``).

    ``used_ul`` is drawn from it; ``needed_ul`` adds the dead volume and a margin for losses.
    """

    name: str
    location: Location
    concentrations: dict[str, float]
    used_ul: float
    needed_ul: float


class DilutionPlan(Value):
    """Transfers in the order in which they must run. Concentrations are in the campaign's units.

    ``start_ul`` is the medium that each assay well holds beforehand. ``reached`` gives, by well and
    factor, the concentration that the rounded volumes make. ``routes`` gives, by well and factor,
    the dilution wells that the factor passed through on its way from the stock, in order: wells
    that share one share its pipetting error.
    """

    layout: Layout
    pipettes: tuple[Pipette, ...]
    start_ul: float
    reagents: tuple[Reagent, ...]
    transfers: tuple[Transfer, ...]
    reached: dict[str, dict[str, float]]
    routes: dict[str, dict[str, tuple[str, ...]]]

    def tips(self) -> dict[str, int]:
        """Tips used, by pipette."""
        return {
            pipette.name: sum(t.new_tip for t in self.transfers if t.pipette == pipette.name)
            for pipette in self.pipettes
        }
