"""The strokes that make a plate of serial dilutions.

Every dilution well gets the same diluent. Then a series' first well gets the stocks, and all its
other wells get as much vehicle, so that no carry changes the vehicle's share.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from occamlab_protocols.dilution.liquids import Liquid, Liquids
from occamlab_protocols.dilution.pipetting import mixing_on_cells
from occamlab_protocols.dilution.settings import (
    SLACK_UL,
    DilutionSettings,
    Stock,
    on_step,
    round_up,
)
from occamlab_protocols.dilution.volumes import split_strokes
from occamlab_protocols.plates import well_name
from occamlab_protocols.series_plates.recipe import Series, SeriesPlate
from occamlab_protocols.transfers import ASSAY, DILUTIONS, Location, Pipette, count_settings
from occamlab_protocols.values import PlanError

# A stock that is too strong for the first well is diluted in vehicle, by carries of at least this.
_WORKING_CARRY_UL = 20.0


class Stroke(NamedTuple):
    """One aspirate and dispense by all the channels in use, and the mixing that follows it."""

    pipette: Pipette
    volume_ul: float
    sources: Sequence[Location]
    targets: Sequence[Location]
    new_tip: bool = True
    mixing: tuple[float, int] = (0.0, 0)


def least_stock_ul(settings: DilutionSettings) -> float:
    """Give the volume of a working stock that goes into a first well."""
    return max(2 * settings.finest.min_ul, math.ceil(settings.accurate_ul / 2))


def equal_strokes(volume_ul: float, pipettes: Sequence[Pipette]) -> list[tuple[Pipette, float]]:
    """Split a volume into the fewest strokes of one pipette, and equal ones where its steps allow.

    The list is empty if none of the pipettes can measure the volume.
    """
    able = [p for p in pipettes if volume_ul >= p.min_ul and on_step(volume_ul, p.step_ul)]
    if not able:
        return []
    count, _, index = min(
        (math.ceil(volume_ul / p.max_ul - SLACK_UL), p.max_ul, i) for i, p in enumerate(able)
    )
    if on_step(volume_ul / count, able[index].step_ul):
        return [(able[index], round(volume_ul / count, 9))] * count
    return split_strokes(volume_ul, [able[index]])


class Procedure:
    """Works out a plate's ``strokes``. Raises PlanError where the pipettes cannot make it.

    ``made`` is the plate as the rounded volumes make it, which differs from the one asked for only
    if a stock's strength has changed since the design. ``working`` gives, by factor, the wells
    through which its stock is diluted before it reaches a series. ``vehicle_ul`` is the part of
    each dilution well that is stock or vehicle.
    """

    def __init__(
        self, plate: SeriesPlate, stocks: Mapping[str, Stock], settings: DilutionSettings
    ) -> None:
        self._settings = settings
        self.liquids = Liquids(stocks, settings, vehicles_in_troughs=True)
        self.strokes: list[Stroke] = []
        self.working: dict[str, list[Location]] = {}
        self._stock_ul: dict[str, float] = {}
        to_cells = settings.room_ul / settings.final_ul
        strengths = {}
        for name in dict.fromkeys(name for series in plate.series for name in series.factors):
            neat_ul = plate.tops[name] / to_cells * plate.volume_ul / stocks[name].concentration
            strengths[name] = stocks[name].concentration / self._weaken(plate, name, neat_ul)
        vehicles_ul = {
            vehicle: max(self._held_ul(series, vehicle) for series in plate.series)
            for vehicle in map(self._vehicle, self._stock_ul)
        }
        self.vehicle_ul = sum(vehicles_ul.values())
        diluent_ul = self._measurable(plate.volume_ul - self.vehicle_ul)
        volume_ul = round(diluent_ul + self.vehicle_ul, 9)
        tops = {n: c * self._stock_ul[n] / volume_ul * to_cells for n, c in strengths.items()}
        self.made = plate.model_copy(update={"volume_ul": volume_ul, "tops": plate.tops | tops})
        self._fill(diluent_ul, vehicles_ul)
        self._add_stocks()
        self._dilute()
        self._dose()

    def wells(self, index: int) -> list[Location]:
        """List the wells of a series, from the strongest to the blanks."""
        return [_dilution_well(row, index) for row in self.made.series[index].path]

    def effort(self) -> tuple[int, int]:
        """Count the actions, and the times that a pipette is set to a volume."""
        volumes = ((s.pipette.name, ul) for s in self.strokes for ul in (s.volume_ul, s.mixing[0]))
        return len(self.strokes), count_settings(volumes)

    def stocks_used_ul(self) -> dict[str, float]:
        """Give the volume drawn from each factor's stock."""
        return {
            name: sum(s.volume_ul for s in self.strokes if s.sources[0] is stock.source)
            for name, stock in self.liquids.stocks.items()
        }

    def _vehicle(self, factor: str) -> Liquid:
        name = self.liquids.stocks[factor].vehicle
        return self.liquids.vehicles[name] if name else self.liquids.diluent

    def _held_ul(self, series: Series, vehicle: Liquid) -> float:
        """The volume of a vehicle that the stocks bring into a series' first well."""
        factors = [name for name in series.factors if self._vehicle(name) is vehicle]
        return 0.0 if series.branch is not None else sum(self._stock_ul[name] for name in factors)

    def _measurable(self, volume_ul: float) -> float:
        step_ul = max(self._settings.finest.step_ul, 1.0 if volume_ul >= 20 else 0.0)
        return round(round(volume_ul / step_ul) * step_ul, 9)

    def _weaken(self, plate: SeriesPlate, name: str, neat_ul: float) -> float:
        """Dilute a stock in its vehicle until it can be measured, and return by how much."""
        settings, least_ul = self._settings, least_stock_ul(self._settings)
        self.working[name], self._stock_ul[name] = [], self._measurable(neat_ul)
        if neat_ul > least_ul / 2 + SLACK_UL:
            return 1.0
        self._stock_ul[name], left, steps = least_ul, least_ul / neat_ul, []
        drawn_ul = least_ul * 2 * len(plate.series)
        while left > 1 + SLACK_UL:
            fold = left if left < 20 - SLACK_UL else 10
            needed_ul = drawn_ul * (1 + settings.margin) + settings.dilution_dead_ul
            drawn_ul = round_up(needed_ul / fold, _WORKING_CARRY_UL)
            steps.append((drawn_ul, self._measurable(drawn_ul * (fold - 1))))
            left /= fold
        source = self.liquids.stocks[name].source
        for carry_ul, vehicle_ul in reversed(steps):
            column, row = divmod(sum(map(len, self.working.values())), 8)
            well = _dilution_well(row, len(plate.series) + column)
            self._move([self._vehicle(name).source], [well], vehicle_ul, keep_tip=True)
            self._move([source], [well], carry_ul, mixed_ul=carry_ul + vehicle_ul)
            self.working[name].append(source := well)
        return math.prod(1 + vehicle_ul / carry_ul for carry_ul, vehicle_ul in steps)

    def _fill(self, diluent_ul: float, vehicles_ul: Mapping[Liquid, float]) -> None:
        """Give every well its diluent and vehicles, less what the stocks will bring."""
        plate = self.made
        fills = [(self.liquids.diluent, diluent_ul), *vehicles_ul.items()]
        for number, (liquid, volume_ul) in enumerate(fills):
            firsts = []
            for index, series in enumerate(plate.series):
                wells = self.wells(index)
                held_ul = self._held_ul(series, liquid) if number else 0.0
                filled = sorted(wells[bool(held_ul) :], key=lambda at: at.well)
                self._move([liquid.source] * len(filled), filled, volume_ul, keep_tip=True)
                # A first well that holds no stock of this liquid has had one portion with the rest.
                portions = plate.portions(series) - (not held_ul)
                firsts += [(wells[0], round(volume_ul - held_ul, 9))] * portions
            for well, lacking_ul in (first for first in firsts if first[1]):
                self._move([liquid.source], [well], lacking_ul, keep_tip=True)

    def _add_stocks(self) -> None:
        for name, volume_ul in self._stock_ul.items():
            source = (self.working[name] or [self.liquids.stocks[name].source])[-1]
            for index, series in enumerate(self.made.series):
                if series.branch is None and name in series.factors:
                    for _ in range(self.made.portions(series)):
                        self._move([source], self.wells(index)[:1], volume_ul)

    def _dilute(self) -> None:
        plate = self.made
        for index, series in enumerate(plate.series):
            wells = self.wells(index)[: series.doses]
            if series.branch is None:
                self._mix_first(wells[0], series)
            else:
                wells.insert(0, self.wells(0)[series.branch])
            for source, target in pairwise(wells):
                self._move([source], [target], series.carry_ul, plate.volume_ul + series.carry_ul)

    def _mix_first(self, well: Location, series: Series) -> None:
        """Mix with the last stock's stroke or with a carry's, whichever is larger."""
        volume_ul = self.made.volume_ul * self.made.portions(series)
        pipette, carry_ul = self._parts(series.carry_ul, self._settings.singles)[0]
        last = max(i for i, stroke in enumerate(self.strokes) if stroke.targets[0] is well)
        if (stock_ul := self.strokes[last].volume_ul) >= carry_ul:
            mixing = self._mixing(stock_ul, volume_ul)
            self.strokes[last] = self.strokes[last]._replace(mixing=mixing)
        else:
            mixing = carry_ul, self._mixing(carry_ul, volume_ul)[1] - 1
            self.strokes.append(Stroke(pipette, carry_ul, [well], [well], mixing=mixing))

    def _dose(self) -> None:
        for column in sorted(self.made.columns, key=lambda c: (c.series, c.wells[0][0])):
            sources = sorted(self.wells(column.series), key=lambda at: at.well)
            wells = [Location(labware=ASSAY, well=well) for well in column.wells]
            self._move(sources, wells, self._settings.room_ul)

    def _mixing(self, stroke_ul: float, volume_ul: float) -> tuple[float, int]:
        return stroke_ul, math.ceil(self._settings.mix_turnovers * volume_ul / stroke_ul - SLACK_UL)

    def _parts(self, volume_ul: float, pipettes: Sequence[Pipette]) -> list[tuple[Pipette, float]]:
        if not (parts := equal_strokes(volume_ul, pipettes)):
            raise PlanError(f"a series needs {volume_ul:g} µL, which no pipette measures")
        return parts

    def _move(
        self,
        sources: Sequence[Location],
        targets: Sequence[Location],
        volume_ul: float,
        mixed_ul: float = 0.0,
        keep_tip: bool = False,
    ) -> None:
        """Move a volume to each target, together if a multichannel pipette measures it.

        The last stroke mixes a dilution well that then holds ``mixed_ul``, or a well with cells.
        """
        settings = self._settings
        several = [p for p in settings.pipettes if p.channels == 8 and len(targets) > 1]
        together = equal_strokes(volume_ul, several)
        parts = together or self._parts(volume_ul, settings.singles)
        for batch in _batches(len(targets), bool(together)):
            for number, (pipette, part_ul) in enumerate(parts, 1):
                mixing = (0.0, 0)
                if number == len(parts) and targets[0].labware == ASSAY:
                    mixing = mixing_on_cells(pipette, settings, part_ul) or mixing
                elif number == len(parts) and mixed_ul:
                    mixing = self._mixing(part_ul, mixed_ul)
                stroke = Stroke(pipette, part_ul, sources[batch], targets[batch], mixing=mixing)
                if keep_tip and self.strokes and _tips(self.strokes[-1]) == _tips(stroke):
                    stroke = stroke._replace(new_tip=False)
                self.strokes.append(stroke)


def _tips(stroke: Stroke) -> object:
    """What two strokes must share to use the same tips: the pipette, the liquid and the rows."""
    rows = [at.well[0] for at in stroke.targets] if stroke.pipette.channels > 1 else []
    return stroke.pipette.name, stroke.sources[0].well, rows


def _batches(count: int, together: bool) -> Iterator[slice]:
    size = count if together else 1
    return (slice(start, start + size) for start in range(0, count, size))


@cache
def _dilution_well(row: int, column: int) -> Location:
    return Location(labware=DILUTIONS, well=well_name(row, column))
