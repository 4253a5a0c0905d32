"""The volumes that the pipettes and labware allow."""

from collections.abc import Sequence

from occamlab_protocols.dilution.settings import SLACK_UL, DilutionSettings, on_step, round_down
from occamlab_protocols.transfers import Pipette
from occamlab_protocols.values import PlanError


def factor_share_ul(settings: DilutionSettings, factors: int) -> float:
    """Give one factor's part of a mixture, leaving enough for a top-up that can be pipetted."""
    finest = settings.finest
    share_ul = round_down((settings.mixture_ul - finest.min_ul) / max(factors, 1), finest.step_ul)
    if share_ul < finest.min_ul:
        raise PlanError(
            f"{factors} factors and diluent need {(factors + 1) * finest.min_ul:g} µL a well, and "
            f"final_ul - start_ul is {settings.room_ul:g} µL; leave more room"
        )
    return share_ul


def series_fold(settings: DilutionSettings, factors: int) -> int:
    """Give the widest spacing at which every dose has a level that fits in the factor's share."""
    widest = int((factor_share_ul(settings, factors) + SLACK_UL) / settings.finest.min_ul)
    return min(settings.fold, widest) if settings.mix else 1


def dilution_yield_ul(settings: DilutionSettings, fold: int) -> float:
    """Give the volume that can be drawn from one dilution well."""
    full_ul = round_down(settings.dilution_capacity_ul / fold, settings.finest.step_ul) * fold
    return (full_ul - settings.dilution_dead_ul) / (1 + settings.margin)


def split_strokes(volume_ul: float, pipettes: Sequence[Pipette]) -> list[tuple[Pipette, float]]:
    """Split a volume exactly into strokes, on the smallest pipette that takes it in one.

    ``pipettes`` run from the smallest to the largest.
    """
    least_ul = min(pipette.min_ul for pipette in pipettes)
    strokes: list[tuple[Pipette, float]] = []
    while volume_ul > SLACK_UL:
        volume_ul = round(volume_ul, 9)
        for p in pipettes:
            if p.min_ul <= volume_ul <= p.max_ul and on_step(volume_ul, p.step_ul):
                return [*strokes, (p, volume_ul)]
        parts = [(p, round_down(min(p.max_ul, volume_ul - least_ul), p.step_ul)) for p in pipettes]
        stroke = max((part for part in parts if part[1] >= part[0].min_ul), key=lambda s: s[1])
        strokes.append(stroke)
        volume_ul -= stroke[1]
    return strokes
