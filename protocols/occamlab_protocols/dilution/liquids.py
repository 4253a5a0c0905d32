"""The liquids that a plan draws on, and the wells in which they stand."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from occamlab_protocols.dilution.settings import SLACK_UL, DilutionSettings, Stock
from occamlab_protocols.plates import FORMATS, well_name
from occamlab_protocols.transfers import DILUENT, STOCKS, Location, Reagent, Transfer
from occamlab_protocols.values import PlanError

# The least that a well for stocks is taken to hold, where the labware is not known.
_SMALLEST_TUBE_UL = 1000.0


@dataclass(frozen=True, eq=False)
class Liquid:
    """A stock, a vehicle or the diluent. Transfers draw from ``source`` until it has wells."""

    name: str
    source: Location
    capacity_ul: float
    dead_ul: float
    concentrations: dict[str, float] = field(default_factory=dict)
    vehicle: str | None = None
    cost: float = 1.0


class Liquids:
    """The stocks by factor, their vehicles by name, and the diluent.

    The vehicles stand among the stocks or, for a multichannel pipette, in troughs like the diluent.
    """

    def __init__(
        self,
        stocks: Mapping[str, Stock],
        settings: DilutionSettings,
        vehicles_in_troughs: bool = False,
    ) -> None:
        self._settings = settings
        troughs = DILUENT if settings.diluent_wells else STOCKS
        trough_ul = settings.diluent_capacity_ul, settings.diluent_dead_ul
        self.diluent = Liquid(DILUENT, Location(labware=troughs, well=DILUENT), *trough_ul)
        self.stocks: dict[str, Liquid] = {}
        self.vehicles: dict[str, Liquid] = {}
        for name, stock in stocks.items():
            vehicle = None if stock.vehicle == DILUENT else stock.vehicle or f"{name} buffer"
            dead_ul = max(stock.dead_ul, settings.stock_dead_ul)
            capacity_ul = settings.stock_capacity_ul or max(stock.volume_ul, _SMALLEST_TUBE_UL)
            source = Location(labware=STOCKS, well=f"stock {name}")
            self.stocks[name] = Liquid(
                name, source, capacity_ul, dead_ul, {name: stock.concentration}, vehicle, stock.cost
            )
            if vehicle and vehicle not in self.vehicles:
                labware = troughs if vehicles_in_troughs else STOCKS
                source = Location(labware=labware, well=f"vehicle {vehicle}")
                sizes_ul = trough_ul if vehicles_in_troughs else (capacity_ul, dead_ul)
                self.vehicles[vehicle] = Liquid(vehicle, source, *sizes_ul, {}, vehicle)

    def place(self, strokes: Sequence[Sequence[Transfer]]) -> tuple[list[Transfer], list[Reagent]]:
        """Give each liquid as many wells as its strokes need, and point the transfers at them."""
        spare = 1 + self._settings.margin
        liquids = [*self.stocks.values(), *self.vehicles.values(), self.diluent]
        by_source = {liquid.source: liquid for liquid in liquids}
        drawn_ul: dict[Liquid, list[float]] = defaultdict(list)
        portions: list[tuple[Liquid, int] | None] = []
        for stroke in strokes:
            if (liquid := by_source.get(stroke[0].source)) is None:
                portions.append(None)
                continue
            portions_ul, volume_ul = drawn_ul[liquid], stroke[0].volume_ul * len(stroke)
            usable_ul = (liquid.capacity_ul - liquid.dead_ul) / spare
            if volume_ul > usable_ul + SLACK_UL:
                raise PlanError(
                    f"{volume_ul:g} µL of {liquid.name} is needed at once, and its well yields "
                    f"{max(usable_ul, 0):.3g} µL; use larger labware"
                )
            if not portions_ul or portions_ul[-1] + volume_ul > usable_ul + SLACK_UL:
                portions_ul.append(0.0)
            portions_ul[-1] += volume_ul
            portions.append((liquid, len(portions_ul) - 1))
        # Each stock's first well is the same on every plate, whatever else the plate needs.
        wanted = [(liquid, 0) for liquid in self.stocks.values()]
        wanted += [(liquid, n) for liquid in liquids for n in range(len(drawn_ul[liquid]))]
        wells = dict(self._wells(list(dict.fromkeys(wanted))))
        transfers = [
            transfer.model_copy(update={"source": wells[portion]}) if portion else transfer
            for stroke, portion in zip(strokes, portions, strict=True)
            for transfer in stroke
        ]
        reagents = [
            Reagent(
                name=liquid.name,
                location=wells[liquid, number],
                concentrations=liquid.concentrations,
                used_ul=round(used_ul, 6),
                needed_ul=round(used_ul * spare + liquid.dead_ul, 6),
                vehicle=liquid.vehicle,
            )
            for liquid in liquids
            for number, used_ul in enumerate(drawn_ul[liquid])
        ]
        return transfers, reagents

    def _wells(
        self, portions: Sequence[tuple[Liquid, int]]
    ) -> Iterator[tuple[tuple[Liquid, int], Location]]:
        settings = self._settings
        for labware, what, rows, there in (
            (
                STOCKS,
                "the stocks and vehicles need {} wells",
                settings.stock_rows,
                settings.stock_wells,
            ),
            (
                DILUENT,
                "the diluent needs {} troughs",
                settings.diluent_rows,
                settings.diluent_wells,
            ),
        ):
            in_labware = [portion for portion in portions if portion[0].source.labware == labware]
            there = min(there, rows * FORMATS[384].columns)
            if len(in_labware) > there:
                raise PlanError(
                    f"{what.format(len(in_labware))}, and the labware has {there}; use larger "
                    "labware, or fewer wells"
                )
            for index, portion in enumerate(in_labware):
                yield (
                    portion,
                    Location(labware=labware, well=well_name(index % rows, index // rows)),
                )


def usable_stock_ul(stock: Stock, settings: DilutionSettings) -> float:
    """Give the most that one plate can draw from a full tube of a stock."""
    dead_ul = max(stock.dead_ul, settings.stock_dead_ul)
    wells = math.ceil(stock.volume_ul / (settings.stock_capacity_ul or stock.volume_ul))
    # Where it takes several wells, the last stroke may not fit in each, and so opens one more.
    return (stock.volume_ul - dead_ul * (wells + (wells > 1) * math.ceil(wells / 4))) / (
        1 + settings.margin
    )
