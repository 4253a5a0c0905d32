"""A dilution plan: what is on the deck, and every movement of liquid that makes one plate."""

from collections.abc import Callable, Iterable
from typing import Literal

from pydantic import Field

from occamlab_protocols.layout import Layout
from occamlab_protocols.values import Value

STOCKS = "stocks"
DILUENT = "diluent"
DILUTIONS = "dilutions"
DOSING = "dosing"
ASSAY = "assay"
# The last step of every route: the pipetting that serves one assay well alone.
OWN_STEP = "well"


class Pipette(Value):
    """A pipette and its range. ``tips`` is how many the deck holds for it in full racks.

    With ``channels = 8`` it always moves the same volume in eight wells of one column, and
    with 96 in a whole plate, or in every fourth well of a 384-well plate.
    """

    name: str
    min_ul: float
    max_ul: float
    step_ul: float
    tips: int
    channels: Literal[1, 8, 96] = 1


class Location(Value):
    """A well of one piece of labware: STOCKS, DILUENT, DILUTIONS, DOSING or ASSAY."""

    labware: str
    well: str


class Transfer(Value):
    """One aspirate and one dispense, by one channel.

    Without ``new_tip`` the tip of the stroke just before, made by the same pipette, is kept.
    Afterwards the destination is mixed ``mix_cycles`` times with ``mix_ul``, unless that is zero.
    ``channels`` counts the tips of a multichannel pipette that a person uses with only some fitted.
    """

    source: Location
    destination: Location
    volume_ul: float
    pipette: str
    new_tip: bool
    mix_ul: float = 0.0
    mix_cycles: int = 3
    channels: int | None = Field(default=None, exclude_if=lambda value: value is None)

    @property
    def only_mixes(self) -> bool:
        """Whether the liquid goes back into the well that it came from."""
        return self.source == self.destination


class Reagent(Value):
    """A liquid that must be on the deck: a factor's stock, a vehicle or the diluent.

    Only a stock has ``concentrations``. ``vehicle`` names the solvent of a stock, or the liquid
    itself if it is a vehicle. ``used_ul`` is drawn from the well; ``needed_ul`` adds the dead
    volume and a margin for losses. A liquid that needs several wells is listed once for each.
    """

    name: str
    location: Location
    concentrations: dict[str, float]
    used_ul: float
    needed_ul: float
    vehicle: str | None = None


def count_settings(volumes_ul: Iterable[tuple[str, float]]) -> int:
    """Count how often a dial is set, for these pipettes and volumes in turn. Zero needs none."""
    dials: dict[str, float] = {}
    count = 0
    for pipette, volume_ul in volumes_ul:
        if volume_ul and dials.get(pipette) != volume_ul:
            dials[pipette], count = volume_ul, count + 1
    return count


class DilutionPlan(Value):
    """The transfers that make one plate, in the order in which they must run.

    ``start_ul`` is the medium that each assay well holds beforehand. ``reached`` gives, by well and
    factor, the concentration that the rounded volumes make, in the factor's ``units``. ``routes``
    gives, by well and factor, the dilution wells that the factor passed through on its way from the
    stock, in order: wells that share one share its pipetting error. The route of a dose above
    zero ends in OWN_STEP, for the errors that belong to that assay well alone.

    ``pauses`` are the indices of the transfers before which the run stops, for the cells or for
    tips. In a part of a longer plan, ``first`` is the index that its first transfer has there.
    ``lid`` says whether the assay plate has a lid, which comes off for dosing.
    """

    layout: Layout
    pipettes: tuple[Pipette, ...]
    start_ul: float
    reagents: tuple[Reagent, ...]
    transfers: tuple[Transfer, ...]
    reached: dict[str, dict[str, float]]
    routes: dict[str, dict[str, tuple[str, ...]]]
    units: dict[str, str] = Field(default_factory=dict)
    pauses: tuple[int, ...] = ()
    first: int = 0
    lid: bool = True

    def tips(self, indices: range | None = None) -> dict[str, int]:
        """Count the tips that these transfers use, by pipette; by default, all transfers."""
        transfers = (
            self.transfers if indices is None else self.transfers[indices.start : indices.stop]
        )
        return {
            pipette.name: sum(t.new_tip for t in transfers if t.pipette == pipette.name)
            for pipette in self.pipettes
        }

    def stocks_used_ul(self) -> dict[str, float]:
        """Give the volume drawn from each factor's stock."""
        return self._by_stock(lambda reagent: reagent.used_ul)

    def stocks_needed_ul(self) -> dict[str, float]:
        """Give the volume of each factor's stock that must be loaded."""
        return self._by_stock(lambda reagent: reagent.needed_ul)

    def _by_stock(self, volume_ul: Callable[[Reagent], float]) -> dict[str, float]:
        stocks = [reagent for reagent in self.reagents if reagent.concentrations]
        return {
            r.name: sum(volume_ul(stock) for stock in stocks if stock.name == r.name)
            for r in stocks
        }

    def parts(self) -> list[range]:
        """Give the indices of the transfers between one pause and the next."""
        starts, ends = (0, *self.pauses), (*self.pauses, len(self.transfers))
        return [range(start, end) for start, end in zip(starts, ends, strict=True)]

    def strokes(self) -> list[range]:
        """Give the indices of the transfers that each movement of a pipette makes together."""
        channels = {pipette.name: pipette.channels for pipette in self.pipettes}
        strokes, start = [], 0
        while start < len(self.transfers):
            first = self.transfers[start]
            strokes.append(range(start, start + (first.channels or channels.get(first.pipette, 1))))
            start = strokes[-1].stop
        return strokes

    def volume_settings(self) -> int:
        """Count the times that a person must set a pipette to a volume, mixing included."""
        firsts = (self.transfers[stroke.start] for stroke in self.strokes())
        return count_settings((t.pipette, ul) for t in firsts for ul in (t.volume_ul, t.mix_ul))

    def uses(self, labware: str) -> bool:
        """Tell whether any transfer draws from or goes to this labware."""
        return any(labware in (t.source.labware, t.destination.labware) for t in self.transfers)

    @property
    def cells_from(self) -> int:
        """The index of the first transfer for which the cells must be on the deck."""
        dosed = (i for i, t in enumerate(self.transfers) if t.destination.labware == ASSAY)
        first_dose = next(dosed, 0)
        return max(start for start in (0, *self.pauses) if start <= first_dose)
