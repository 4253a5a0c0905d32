"""Dose each factor from a serial dilution of its stock, made only as deep and as full as needed.

Level 0 is the stock and level ``k`` is ``fold ** k`` times weaker. A well's dose is set by its
level and by the volume drawn from it, so that any number of doses share a few dilution wells.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from occamlab_protocols.dilution.checking import check_plan
from occamlab_protocols.dilution.settings import SLACK_UL, DilutionSettings, Stock
from occamlab_protocols.dilution.volumes import (
    dilution_yield_ul,
    factor_share_ul,
    round_down,
    series_fold,
    split_strokes,
)
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.plates import FORMATS, well_name, well_position
from occamlab_protocols.transfers import (
    ASSAY,
    DILUENT,
    DILUTIONS,
    STOCKS,
    DilutionPlan,
    Location,
    Reagent,
    Transfer,
)
from occamlab_protocols.values import PlanError

_RESERVOIR = Location(labware=DILUENT, well="A1")


@dataclass
class _Vessel:
    """A dilution or assay well, with the volume that it takes from each source."""

    location: Location
    draws: list["_Draw"] = field(default_factory=list)
    used_ul: float = 0.0


@dataclass
class _Draw:
    factor: str
    level: int
    volume_ul: float
    source: _Vessel | None = None


def plan_dilutions(
    layout: Layout, stocks: Mapping[str, Stock], settings: DilutionSettings
) -> DilutionPlan:
    """Plan with accurate volumes or, where stock, labware or tips forbid, with the smallest."""
    try:
        return _plan(layout, stocks, settings, max(settings.accurate_ul, settings.finest.min_ul))
    except PlanError:
        return _plan(layout, stocks, settings, settings.finest.min_ul)


def reachable_range(
    stocks: Mapping[str, Stock], settings: DilutionSettings, wells: int
) -> dict[str, tuple[float, float]]:
    """Each factor's lowest and highest dose, such that ``wells`` wells can hold any mixtures.

    Tips and diluent depend on the design, and are checked when it is planned.
    """
    least_ul, spare = settings.finest.min_ul, 1 + settings.margin
    fold = series_fold(settings, len(stocks))
    levels, series_ul = 0, 0.0
    if fold > 1:
        own_wells = settings.dilution_size // len(stocks)
        overhead_ul = settings.dilution_dead_ul + least_ul * fold
        drawn_ul = (wells * least_ul * fold + own_wells * overhead_ul / fold) / (1 - spare / fold)
        # A dilution well is closed when the next draw, at most this large, does not fit.
        largest_ul = max(least_ul * fold, settings.dilution_capacity_ul / fold)
        filled_ul = dilution_yield_ul(settings, fold) - largest_ul
        if filled_ul > 0:
            extra_wells = int(drawn_ul / filled_ul)
            levels = min(max(own_wells - extra_wells, 0), settings.max_dilutions)
            series_ul = (drawn_ul * spare + (extra_wells + 1) * overhead_ul) / fold
    ranges = {}
    for name, stock in stocks.items():
        each_ul = ((stock.volume_ul - stock.dead_ul) / spare - series_ul) / max(wells, 1)
        most_ul = round_down(
            min(each_ul, factor_share_ul(settings, len(stocks))), settings.finest.step_ul
        )
        if most_ul < least_ul:
            needed_ul = (wells * least_ul + series_ul) * spare + stock.dead_ul
            raise PlanError(
                f"{wells} wells need at least {needed_ul:.0f} µL of the {name} stock, and there "
                f"is {stock.volume_ul:g} µL; provide more, or use fewer wells"
            )
        per_ul = stock.concentration / settings.final_ul
        ranges[name] = (per_ul * least_ul / fold**levels, per_ul * most_ul)
    return ranges


def _doses(
    placed: PlacedWell,
    stocks: Mapping[str, Stock],
    settings: DilutionSettings,
    fold: int,
    accurate_ul: float,
) -> list[_Draw]:
    finest = settings.finest
    draws = []
    for name, dose in placed.condition.doses.items():
        if dose == 0:
            continue
        if dose < 0 or name not in stocks:
            cause = "a dose cannot be negative" if dose < 0 else "there is no stock of it"
            raise PlanError(f"{placed.well} asks for {dose:g} of {name}, and {cause}")
        draw = _Draw(name, 0, dose * settings.final_ul / stocks[name].concentration)
        while draw.volume_ul < finest.min_ul * (1 - 1e-9):
            if fold == 1 or draw.level == settings.max_dilutions:
                raise PlanError(
                    f"{placed.well} needs {draw.volume_ul:.3g} µL of {name}, below the minimum of "
                    f"{finest.min_ul:g} µL, and it cannot be diluted further; use a weaker stock"
                )
            draw.level += 1
            draw.volume_ul *= fold
        draws.append(draw)

    def rounded(volume_ul: float) -> float:
        return round(round(volume_ul / finest.step_ul) * finest.step_ul, 9)

    free_ul = settings.room_ul - sum(rounded(draw.volume_ul) for draw in draws)
    if free_ul < finest.min_ul - SLACK_UL and abs(free_ul) > SLACK_UL:
        parts = ", ".join(f"{draw.volume_ul:.4g} µL of {draw.factor}" for draw in draws)
        raise PlanError(
            f"{placed.well} needs {parts}, and has room for {settings.room_ul - finest.min_ul:g} "
            "µL beside its top-up; use a stronger stock or a lower dose"
        )
    # The smallest volumes are the least accurate, so they have first call on the free room.
    for draw in sorted(draws, key=lambda draw: draw.volume_ul):
        more_ul = rounded(draw.volume_ul * fold) - rounded(draw.volume_ul)
        small = draw.volume_ul < accurate_ul * (1 - 1e-9)
        deeper = fold > 1 and draw.level < settings.max_dilutions
        if small and deeper and more_ul <= free_ul - finest.min_ul:
            draw.level += 1
            draw.volume_ul *= fold
            free_ul -= more_ul
        draw.volume_ul = rounded(draw.volume_ul)
    return draws


def _series(
    draws: list[_Draw],
    stocks: Mapping[str, Stock],
    settings: DilutionSettings,
    fold: int,
    accurate_ul: float,
) -> list[_Vessel]:
    """Size the dilution wells from the weakest up; return them from the strongest down."""
    finest, usable_ul = settings.finest, dilution_yield_ul(settings, fold)
    waiting = defaultdict(list)
    for draw in draws:
        waiting[draw.factor, draw.level].append(draw)
    vessels: list[_Vessel] = []
    for level in range(max((draw.level for draw in draws), default=0), 0, -1):
        for name, stock in reversed(list(stocks.items())):
            own: list[_Vessel] = []
            for draw in waiting[name, level]:
                if draw.volume_ul > usable_ul:
                    raise PlanError(
                        f"{draw.volume_ul:g} µL of diluted {name} is needed at once, and a "
                        f"dilution well yields {usable_ul:.3g} µL; use larger labware"
                    )
                if not own or own[-1].used_ul + draw.volume_ul > usable_ul:
                    own.append(_Vessel(_RESERVOIR))
                draw.source = own[-1]
                own[-1].used_ul += draw.volume_ul
            for vessel in own:
                total_ul = vessel.used_ul * (1 + settings.margin) + settings.dilution_dead_ul
                # Each step's error passes to all below it, so carry an accurate volume.
                wanted_ul = accurate_ul / (stock.cost if level == 1 else 1)
                wanted_ul = min(wanted_ul, usable_ul / fold)
                carry_ul = -round_down(
                    -max(total_ul / fold, wanted_ul, finest.min_ul), finest.step_ul
                )
                vessel.draws.append(_Draw(name, level - 1, carry_ul))
                waiting[name, level - 1] += vessel.draws
            vessels += own
    if len(vessels) > settings.dilution_size:
        raise PlanError(
            f"the dilutions need {len(vessels)} wells, and their labware has "
            f"{settings.dilution_size}; raise the lowest doses, or use weaker stocks"
        )
    vessels.reverse()
    rows = FORMATS[settings.dilution_size].rows
    for index, vessel in enumerate(vessels):
        vessel.location = Location(labware=DILUTIONS, well=well_name(index % rows, index // rows))
    return vessels


def _plan(
    layout: Layout, stocks: Mapping[str, Stock], settings: DilutionSettings, accurate_ul: float
) -> DilutionPlan:
    fold = series_fold(settings, len(stocks))
    # Down the columns, as the channels of a head lie.
    placed = sorted(layout.wells, key=lambda entry: well_position(entry.well)[::-1])
    wells = [
        _Vessel(
            Location(labware=ASSAY, well=p.well), _doses(p, stocks, settings, fold, accurate_ul)
        )
        for p in placed
    ]
    series = _series([d for well in wells for d in well.draws], stocks, settings, fold, accurate_ul)
    # Four rows, so that the stocks fit a rack of 24 tubes as well as a plate.
    tubes = {
        name: Location(labware=STOCKS, well=well_name(index % 4, index // 4))
        for index, name in enumerate(stocks)
    }
    transfers: list[Transfer] = []

    def move(jobs: list[tuple[Location, Location, float]], mix_ul: float = 0.0) -> None:
        strokes = [
            (*s, a, b) for a, b, volume_ul in jobs for s in split_strokes(volume_ul, settings)
        ]
        for pipette, volume_ul, source, target in sorted(strokes, key=lambda s: -s[0].max_ul):
            last = transfers[-1] if transfers else None
            # Only a tip that has met nothing but diluent is used again.
            clean = source == _RESERVOIR and target.labware == DILUTIONS
            kept = clean and last is not None and last.pipette == pipette.name
            stir_ul = round_down(min(mix_ul, pipette.max_ul), pipette.step_ul)
            transfers.append(
                Transfer(
                    source=source,
                    destination=target,
                    volume_ul=volume_ul,
                    pipette=pipette.name,
                    new_tip=pipette.tips > 0 and not kept,
                    mix_ul=stir_ul if stir_ul >= pipette.min_ul else 0.0,
                )
            )

    def job(draw: _Draw, vessel: _Vessel) -> tuple[Location, Location, float]:
        source = draw.source.location if draw.source else tubes[draw.factor]
        return source, vessel.location, draw.volume_ul

    move([(_RESERVOIR, v.location, v.draws[0].volume_ul * (fold - 1)) for v in series])
    for vessel in series:
        move([job(vessel.draws[0], vessel)], mix_ul=vessel.draws[0].volume_ul * fold / 2)
    # Diluent goes in first, so that the cells never meet more than their dose.
    top_ups = [settings.room_ul - sum(draw.volume_ul for draw in w.draws) for w in wells]
    move([(_RESERVOIR, w.location, top_ul) for w, top_ul in zip(wells, top_ups, strict=True)])
    for name in stocks:
        move([job(draw, well) for well in wells for draw in well.draws if draw.factor == name])

    reached, routes = {}, {}
    for entry, well in zip(placed, wells, strict=True):
        reached[entry.well] = dict.fromkeys(entry.condition.doses, 0.0) | {
            d.factor: stocks[d.factor].concentration
            / fold**d.level
            * d.volume_ul
            / settings.final_ul
            for d in well.draws
        }
        routes[entry.well] = dict.fromkeys(entry.condition.doses, _route(None)) | {
            d.factor: _route(d.source) for d in well.draws
        }

    transfers, troughs = _spread_diluent(transfers, settings)
    used_ul: dict[Location, float] = defaultdict(float)
    for transfer in transfers:
        used_ul[transfer.source] += transfer.volume_ul
    liquids = [(n, tubes[n], {n: s.concentration}, s.dead_ul) for n, s in stocks.items()]
    liquids += [(DILUENT, trough, {}, settings.diluent_dead_ul) for trough in troughs]
    plan = DilutionPlan(
        layout=layout,
        pipettes=settings.pipettes,
        start_ul=settings.start_ul,
        reagents=tuple(
            Reagent(
                name=name,
                location=location,
                concentrations=concentrations,
                used_ul=round(used_ul[location], 6),
                needed_ul=round(used_ul[location] * (1 + settings.margin) + dead_ul, 6),
            )
            for name, location, concentrations, dead_ul in liquids
            if used_ul[location]
        ),
        transfers=tuple(transfers),
        reached=reached,
        routes=routes,
    )
    check_plan(plan, stocks, settings)
    return plan


def _spread_diluent(
    transfers: list[Transfer], settings: DilutionSettings
) -> tuple[list[Transfer], list[Location]]:
    """Move on to the reservoir's next trough whenever one is spent."""
    usable_ul = (settings.diluent_capacity_ul - settings.diluent_dead_ul) / (1 + settings.margin)
    spread, troughs, drawn_ul = [], [_RESERVOIR], 0.0
    for transfer in transfers:
        if transfer.source == _RESERVOIR:
            if drawn_ul + transfer.volume_ul > usable_ul:
                troughs.append(Location(labware=DILUENT, well=well_name(0, len(troughs))))
                drawn_ul = 0.0
            drawn_ul += transfer.volume_ul
            transfer = transfer.model_copy(update={"source": troughs[-1]})
        spread.append(transfer)
    if len(troughs) > settings.diluent_wells:
        raise PlanError(
            f"the diluent needs {len(troughs)} troughs of {settings.diluent_capacity_ul:g} µL, "
            f"and the reservoir has {settings.diluent_wells}; use a larger one, or fewer wells"
        )
    return spread, troughs


def _route(vessel: _Vessel | None) -> tuple[str, ...]:
    return (*_route(vessel.draws[0].source), vessel.location.well) if vessel else ()
