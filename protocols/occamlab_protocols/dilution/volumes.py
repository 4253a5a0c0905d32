"""The volumes that the pipettes and labware allow."""

import math

from occamlab_protocols.dilution.settings import SLACK_UL, DilutionSettings, on_step
from occamlab_protocols.transfers import Pipette
from occamlab_protocols.values import PlanError


def round_down(volume_ul: float, step_ul: float) -> float:
    return round(math.floor((volume_ul + SLACK_UL) / step_ul) * step_ul, 9)


def factor_share_ul(settings: DilutionSettings, factors: int) -> float:
    """One factor's part of a well, leaving enough for a top-up that can be pipetted."""
    finest = settings.finest
    share_ul = round_down((settings.room_ul - finest.min_ul) / max(factors, 1), finest.step_ul)
    if share_ul < finest.min_ul:
        raise PlanError(
            f"{factors} factors and diluent need {(factors + 1) * finest.min_ul:g} µL a well, and "
            f"final_ul - start_ul is {settings.room_ul:g} µL; leave more room"
        )
    return share_ul


def series_fold(settings: DilutionSettings, factors: int) -> int:
    """The widest spacing at which every dose has a level that fits in the factor's share."""
    widest = int((factor_share_ul(settings, factors) + SLACK_UL) / settings.finest.min_ul)
    return min(settings.fold, widest) if settings.mix else 1


def dilution_yield_ul(settings: DilutionSettings, fold: int) -> float:
    """What can be drawn from one dilution well."""
    full_ul = round_down(settings.dilution_capacity_ul / fold, settings.finest.step_ul) * fold
    return (full_ul - settings.dilution_dead_ul) / (1 + settings.margin)


def split_strokes(volume_ul: float, settings: DilutionSettings) -> list[tuple[Pipette, float]]:
    """Split a volume exactly into strokes, on the smallest pipette that takes it in one."""
    finest = settings.finest
    strokes: list[tuple[Pipette, float]] = []
    by_size = sorted(settings.pipettes, key=lambda pipette: pipette.max_ul)
    while volume_ul > SLACK_UL:
        volume_ul = round(volume_ul, 9)
        for pipette in by_size:
            if pipette.min_ul <= volume_ul <= pipette.max_ul and on_step(
                volume_ul, pipette.step_ul
            ):
                return [*strokes, (pipette, volume_ul)]
        parts = [
            (p, round_down(min(p.max_ul, volume_ul - finest.min_ul), p.step_ul)) for p in by_size
        ]
        stroke = max((part for part in parts if part[1] >= part[0].min_ul), key=lambda s: s[1])
        strokes.append(stroke)
        volume_ul -= stroke[1]
    return strokes
