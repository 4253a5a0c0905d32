"""Plans a plate: serial dilutions, then each well's mixture, then the doses onto the cells."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from occamlab_protocols.dilution.checking import check_plan
from occamlab_protocols.dilution.liquids import Liquids
from occamlab_protocols.dilution.mixtures import Draw, Strategy, Vessel, mixtures
from occamlab_protocols.dilution.pipetting import Pipetting
from occamlab_protocols.dilution.series import dilution_series
from occamlab_protocols.dilution.settings import DilutionSettings, Stock, on_step
from occamlab_protocols.dilution.volumes import series_fold
from occamlab_protocols.layout import Layout
from occamlab_protocols.plates import FORMATS, PlateFormat, well_position
from occamlab_protocols.transfers import (
    ASSAY,
    DILUTIONS,
    DOSING,
    OWN_STEP,
    DilutionPlan,
    Location,
    Transfer,
)
from occamlab_protocols.values import PlanError

_Mixtures = Mapping[str, Sequence[Draw]]


def plan_dilutions(
    layout: Layout, stocks: Mapping[str, Stock], settings: DilutionSettings
) -> DilutionPlan:
    """Plan the transfers that give every well of the layout its doses and the same vehicle.

    Accurate volumes are used or, where stock, labware or tips forbid that, the smallest. If a stock
    would not also fill the dosing plate's dead volumes, the wells are dosed directly. Raises
    PlanError if the bench cannot make the plate.
    """
    *preferred, last_resort = (
        (variant, strategy)
        for variant in ([settings, settings.directly] if settings.dosing_plate else [settings])
        for strategy in dict.fromkeys(_strategies(variant, len(stocks)))
    )
    for attempt in preferred:
        with suppress(PlanError):
            return _plan(layout, stocks, *attempt)
    return _plan(layout, stocks, *last_resort)


def _strategies(settings: DilutionSettings, factors: int) -> Iterator[Strategy]:
    """The ways to plan a plate, from the best to the one that asks least of the bench."""
    fold, least_ul = series_fold(settings, factors), settings.finest.min_ul
    can_by_column = bool(settings.multichannel) and settings.rows_of_dilutions == 8
    for by_column in (can_by_column, False):
        for accurate_ul in (max(settings.accurate_ul, least_ul), least_ul):
            yield Strategy(fold, accurate_ul, by_column)
    yield Strategy(fold, least_ul, in_vehicle=True)
    yield Strategy(fold, least_ul, balanced=False)


def _plan(
    layout: Layout, stocks: Mapping[str, Stock], settings: DilutionSettings, strategy: Strategy
) -> DilutionPlan:
    liquids, pipetting = Liquids(stocks, settings), Pipetting(settings)
    placed = sorted(layout.wells, key=lambda entry: well_position(entry.well)[::-1])
    names = [entry.well for entry in placed]
    draws = dict(zip(names, mixtures(placed, liquids, settings, strategy), strict=True))
    series = dilution_series(
        [d for well_draws in draws.values() for d in well_draws], liquids, settings, strategy
    )
    _dilute(pipetting, series, liquids, settings, strategy)
    dose = _dose_from_a_plate if settings.dosing_plate else _dose_directly
    dose(pipetting, FORMATS[layout.size], draws, liquids, settings)
    transfers, reagents = liquids.place(pipetting.strokes)

    reached, routes = {}, {}
    for entry in placed:
        doses = {d.liquid.name: d for d in draws[entry.well] if d.liquid.concentrations}
        reached[entry.well] = dict.fromkeys(entry.condition.doses, 0.0) | {
            name: stocks[name].concentration * draw.neat_ul(strategy.fold) / settings.diluted_to_ul
            for name, draw in doses.items()
        }
        routes[entry.well] = {
            name: (*doses[name].route, OWN_STEP) if name in doses else ()
            for name in entry.condition.doses
        }
    plan = DilutionPlan(
        layout=layout,
        pipettes=settings.pipettes,
        start_ul=settings.start_ul,
        reagents=tuple(reagents),
        transfers=tuple(transfers),
        reached=reached,
        routes=routes,
        units={name: stock.unit for name, stock in stocks.items() if stock.unit},
        pauses=pauses(pipetting.strokes, settings),
        lid=settings.lid,
    )
    check_plan(plan, stocks, settings)
    return plan


def _on(labware: str, wells: Sequence[str]) -> list[Location]:
    return [Location(labware=labware, well=well) for well in wells]


def _dilute(
    pipetting: Pipetting,
    series: Sequence[Sequence[Vessel]],
    liquids: Liquids,
    settings: DilutionSettings,
    strategy: Strategy,
) -> None:
    """Put diluent in every dilution well; then, from the strongest down, add the carry and mix."""
    fold = strategy.fold
    columns = [_on(DILUTIONS, column) for column in FORMATS[96].channel_groups()]
    rest, mixed = [], []
    for number, batch in enumerate(series):
        wells, diluent_ul = [v.location for v in batch], batch[0].carry.volume_ul * (fold - 1)
        vehicle = liquids.vehicles.get(batch[0].carry.liquid.vehicle or "")
        trough = (vehicle if vehicle and strategy.in_vehicle else liquids.diluent).source
        if strategy.by_column:
            wells = columns[number]
            diluent_ul -= pipetting.fill_column(trough, wells, diluent_ul)
        rest += [(trough, well, diluent_ul) for well in wells]
        mixed.append(wells)
    if any(0 < round(volume_ul, 6) < settings.finest.min_ul for _, _, volume_ul in rest):
        raise PlanError("the multichannel pipette's steps are too coarse for the dilutions")
    pipetting.move(rest, reuse_tips=True)
    for batch, wells in zip(series, mixed, strict=True):
        pipetting.move((v.carry.source, v.location, v.carry.volume_ul) for v in batch)
        pipetting.mix(wells, batch[0].carry.volume_ul * fold, settings.dilution_dead_ul)


def _diluent_ul(draws: Sequence[Draw], settings: DilutionSettings) -> float:
    return round(settings.mixture_ul - sum(draw.volume_ul for draw in draws), 9)


def _add(
    pipetting: Pipetting, wells: Sequence[Location], draws: _Mixtures, liquids: Liquids
) -> None:
    """Add the vehicles and then the factors to wells that have their diluent."""
    for liquid in (*liquids.vehicles.values(), *liquids.stocks.values()):
        jobs = [
            (draw.source, well, draw.volume_ul)
            for well in wells
            for draw in draws.get(well.well, ())
            if draw.liquid is liquid
        ]
        jobs.sort(key=lambda job: (job[0].labware, job[0].well))
        pipetting.move(jobs, reuse_tips=not liquid.concentrations and wells[0].labware == DOSING)


def _dose_from_a_plate(
    pipetting: Pipetting,
    shape: PlateFormat,
    draws: _Mixtures,
    liquids: Liquids,
    settings: DilutionSettings,
) -> None:
    """Make each mixture in the same well of the dosing plate, then move them over together.

    A multichannel pipette cannot pass a well over, so it gives the unused wells it reaches diluent.
    """
    doser, trough, least_ul = settings.doser, liquids.diluent.source, settings.finest.min_ul
    groups = shape.head_groups() if doser and doser.channels == 96 else shape.channel_groups()
    groups = [[well for well in group if doser or well in draws] for group in _used(groups, draws)]
    columns = [group[start : start + 8] for group in groups for start in range(0, len(group), 8)]
    several = settings.multichannel
    rest = []
    for column in columns:
        wells = _on(DOSING, column)
        wanted_ul = [_diluent_ul(draws.get(well, ()), settings) for well in column]
        filled_ul = 0.0
        if several and doser:
            # What each well then lacks must be nothing, or enough for a single channel.
            common_ul = min(wanted_ul)
            awkward = any(0 < ul - common_ul < least_ul for ul in wanted_ul)
            awkward = awkward or not on_step(common_ul, several.step_ul)
            filled_ul = pipetting.fill_column(trough, wells, common_ul - least_ul * awkward)
        rest += [(trough, w, ul - filled_ul) for w, ul in zip(wells, wanted_ul, strict=True)]
    pipetting.move(rest, reuse_tips=True)
    _add(pipetting, [well for _, well, _ in rest], draws, liquids)
    for group in groups:
        for together in [group] if doser else [[well] for well in group]:
            pipetting.mix(_on(DOSING, together), settings.mixture_ul, settings.dosing_dead_ul)
    for group in groups:
        pipetting.dose(_on(DOSING, group), _on(ASSAY, group))


def _used(groups: Sequence[list[str]], draws: _Mixtures) -> list[list[str]]:
    return [group for group in groups if not draws.keys().isdisjoint(group)]


def _dose_directly(
    pipetting: Pipetting,
    shape: PlateFormat,
    draws: _Mixtures,
    liquids: Liquids,
    settings: DilutionSettings,
) -> None:
    """Finish each column before the next, so that a well gets its factors at nearly one time."""
    for column in _used(shape.channel_groups(), draws):
        wells = _on(ASSAY, [well for well in column if well in draws])
        # Diluent goes in first, so that the cells never meet more than their dose.
        trough = liquids.diluent.source
        pipetting.move((trough, w, _diluent_ul(draws[w.well], settings)) for w in wells)
        _add(pipetting, wells, draws, liquids)


def pauses(strokes: Sequence[Sequence[Transfer]], settings: DilutionSettings) -> tuple[int, ...]:
    """Pause before the cells, and wherever a part would need more tips than full racks hold."""
    full = {pipette.name: pipette.tips for pipette in settings.pipettes}
    used: Counter[str] = Counter()
    found, index, cells_out = [], 0, False
    for stroke in strokes if settings.pauses else ():
        name, tips = stroke[0].pipette, len(stroke) * stroke[0].new_tip
        fetch = stroke[0].destination.labware == ASSAY and not cells_out
        if index and (fetch or used[name] + tips > full[name]):
            found.append(index)
            used.clear()
        used[name] += tips
        index, cells_out = index + len(stroke), cells_out or fetch
    return tuple(found)
