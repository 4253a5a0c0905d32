"""What each well's mixture takes: its doses, and the vehicle that makes it equal to the others.

Level 0 of a liquid is the liquid itself, and level ``k`` is ``fold ** k`` times weaker. A dose is
set by its level and by the volume drawn, so that any number of doses share a few dilution wells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from occamlab_protocols.dilution.liquids import Liquid, Liquids
from occamlab_protocols.dilution.settings import SLACK_UL, DilutionSettings
from occamlab_protocols.layout import PlacedWell
from occamlab_protocols.transfers import Location
from occamlab_protocols.values import PlanError

# Vehicle that a well may lack: as a share of the plate's level, and of the well's volume.
_NEGLIGIBLE_OF_LEVEL, _NEGLIGIBLE_OF_WELL = 0.005, 1e-4


@dataclass(frozen=True)
class Strategy:
    """One way to plan a plate.

    Draws under ``accurate_ul`` are taken from a weaker level where there is room. The dilutions are
    made in diluent or, which leaves more room in a mixture, ``in_vehicle``. With ``by_column`` a
    multichannel pipette fills and mixes them. Only a ``balanced`` plate has vehicle added.
    """

    fold: int
    accurate_ul: float
    by_column: bool = False
    in_vehicle: bool = False
    balanced: bool = True


@dataclass
class Draw:
    """A volume of one level of a liquid. Above level 0 it comes from the ``vessel``."""

    liquid: Liquid
    level: int
    volume_ul: float
    vessel: "Vessel | None" = None

    @property
    def source(self) -> Location:
        """The well from which the volume is drawn."""
        return self.vessel.location if self.vessel else self.liquid.source

    @property
    def route(self) -> tuple[str, ...]:
        """The dilution wells that the liquid has passed through, in order."""
        return (*self.vessel.carry.route, self.vessel.location.well) if self.vessel else ()

    def neat_ul(self, fold: int) -> float:
        """Give the volume of the undiluted liquid that the draw holds."""
        return self.volume_ul / fold**self.level


@dataclass
class Vessel:
    """A dilution well: its ``carry`` from the level above, diluted ``fold`` times."""

    carry: Draw
    used_ul: float = 0.0
    location: Location = field(init=False)


def mixtures(
    wells: Sequence[PlacedWell], liquids: Liquids, settings: DilutionSettings, strategy: Strategy
) -> list[list[Draw]]:
    """Give each well's draws. Diluent makes up the rest of its mixture."""
    doses = [_doses(placed, liquids, settings, strategy.fold) for placed in wells]
    for well_doses, top_ups in zip(
        doses, _top_ups(doses, liquids, settings, strategy), strict=True
    ):
        _use_accurate_volumes(
            well_doses, _free_ul([*well_doses, *top_ups], settings), settings, strategy
        )
    # The top-ups are worked out again, since the volumes have been rounded.
    top_ups_by_well = _top_ups(doses, liquids, settings, strategy)
    return [
        [*top_ups, *well_doses] for well_doses, top_ups in zip(doses, top_ups_by_well, strict=True)
    ]


def _rounded(volume_ul: float, settings: DilutionSettings) -> float:
    step_ul = settings.finest.step_ul
    return round(round(volume_ul / step_ul) * step_ul, 9)


def _free_ul(draws: Sequence[Draw], settings: DilutionSettings) -> float:
    """The room left in a mixture, beside a volume of diluent that can be pipetted."""
    taken_ul = sum(_rounded(draw.volume_ul, settings) for draw in draws)
    return settings.mixture_ul - taken_ul - settings.finest.min_ul


def _strongest(liquid: Liquid, neat_ul: float, settings: DilutionSettings, fold: int) -> Draw:
    """The draw from the strongest level that can be pipetted, or else from the weakest level."""
    draw, deepest = Draw(liquid, 0, neat_ul), settings.max_dilutions if fold > 1 else 0
    while draw.volume_ul < settings.finest.min_ul * (1 - 1e-9) and draw.level < deepest:
        draw.level += 1
        draw.volume_ul *= fold
    return draw


def _doses(
    placed: PlacedWell, liquids: Liquids, settings: DilutionSettings, fold: int
) -> list[Draw]:
    least_ul, draws = settings.finest.min_ul, []
    for name, dose in placed.condition.doses.items():
        if dose == 0:
            continue
        if dose < 0 or name not in liquids.stocks:
            cause = "a dose cannot be negative" if dose < 0 else "there is no stock of it"
            raise PlanError(f"{placed.well} asks for {dose:g} of {name}, and {cause}")
        stock = liquids.stocks[name]
        neat_ul = dose * settings.diluted_to_ul / stock.concentrations[name]
        draws.append(draw := _strongest(stock, neat_ul, settings, fold))
        if draw.volume_ul < least_ul * (1 - 1e-9):
            raise PlanError(
                f"{placed.well} needs {draw.volume_ul:.3g} µL of {name}, below the minimum of "
                f"{least_ul:g} µL, and it cannot be diluted further; use a weaker stock"
            )
    free_ul = _free_ul(draws, settings)
    if free_ul < -SLACK_UL and abs(free_ul + least_ul) > SLACK_UL:
        parts = ", ".join(f"{draw.volume_ul:.4g} µL of {draw.liquid.name}" for draw in draws)
        raise PlanError(
            f"{placed.well} needs {parts}, and has room for {settings.mixture_ul - least_ul:g} "
            "µL beside its top-up; use a stronger stock or a lower dose"
        )
    return draws


def _use_accurate_volumes(
    draws: list[Draw], free_ul: float, settings: DilutionSettings, strategy: Strategy
) -> None:
    """Round the volumes, after taking small ones from the next level if one stroke will do."""
    fold, largest_ul = strategy.fold, settings.singles[-1].max_ul
    # The smallest volumes are the least accurate, so they have first call on the free room.
    for draw in sorted(draws, key=lambda draw: draw.volume_ul):
        larger_ul = _rounded(draw.volume_ul * fold, settings)
        more_ul = larger_ul - _rounded(draw.volume_ul, settings)
        small = draw.volume_ul < strategy.accurate_ul * (1 - 1e-9)
        deeper = fold > 1 and draw.level < settings.max_dilutions
        # A step's worth is kept free, for a top-up of vehicle that rounding then makes larger.
        fits = more_ul + settings.finest.step_ul * len(draws) <= free_ul
        if small and deeper and fits and larger_ul <= largest_ul:
            draw.level += 1
            draw.volume_ul *= fold
            free_ul -= more_ul
        draw.volume_ul = _rounded(draw.volume_ul, settings)


def _top_ups(
    doses: Sequence[Sequence[Draw]],
    liquids: Liquids,
    settings: DilutionSettings,
    strategy: Strategy,
) -> list[list[Draw]]:
    """The draws that bring every well up to the most of each vehicle that any well holds."""
    least_ul, top_ups = settings.finest.min_ul, list[list[Draw]]([] for _ in doses)
    fold = 1 if strategy.in_vehicle else strategy.fold
    for name, vehicle in liquids.vehicles.items() if strategy.balanced else ():
        held_ul = [
            sum(d.neat_ul(fold) for d in well_doses if d.liquid.vehicle == name)
            for well_doses in doses
        ]
        level_ul = max(held_ul, default=0.0)
        negligible_ul = max(
            _NEGLIGIBLE_OF_LEVEL * level_ul, _NEGLIGIBLE_OF_WELL * settings.diluted_to_ul
        )
        for well_doses, added, well_ul in zip(doses, top_ups, held_ul, strict=True):
            draw = _strongest(vehicle, level_ul - well_ul, settings, fold)
            if level_ul - well_ul > negligible_ul and draw.volume_ul >= least_ul / 2:
                draw.volume_ul = max(_rounded(draw.volume_ul, settings), least_ul)
                added.append(draw)
                if _free_ul([*well_doses, *added], settings) < -SLACK_UL:
                    raise PlanError(f"a mixture has no room for its top-up of {name}")
    return top_ups
