"""The doses that a bench can make from its stocks."""

from collections.abc import Mapping

from occamlab_protocols.dilution.liquids import usable_stock_ul
from occamlab_protocols.dilution.settings import DilutionSettings, Stock, round_down
from occamlab_protocols.dilution.volumes import dilution_yield_ul, factor_share_ul, series_fold
from occamlab_protocols.values import PlanError


def reachable_range(
    stocks: Mapping[str, Stock], settings: DilutionSettings, wells: int
) -> dict[str, tuple[float, float]]:
    """Give each factor's lowest and highest dose, such that ``wells`` wells can hold any mixtures.

    Tips and diluent depend on the design, and are checked when it is planned.
    """
    # Only a plate with nearly every dose at the top cannot spare a dosing plate's dead volumes, and
    # such a plate is dosed directly.
    settings = settings.directly
    least_ul, spare = settings.finest.min_ul, 1 + settings.margin
    fold = series_fold(settings, len(stocks))
    levels, series_ul = 0, 0.0
    if fold > 1 and settings.max_dilutions:
        wells_per_stock = settings.dilution_size // len(stocks)
        overhead_ul = settings.dilution_dead_ul + least_ul * fold
        carried_ul = min(wells_per_stock, settings.max_dilutions) * overhead_ul / fold
        drawn_ul = (wells * least_ul * fold + carried_ul) / (1 - spare / fold)
        # A dilution well is closed when the next draw, at most this large, does not fit.
        largest_ul = max(least_ul * fold, settings.dilution_capacity_ul / fold)
        filled_ul = dilution_yield_ul(settings, fold) - largest_ul
        if filled_ul > 0:
            extra_wells = int(drawn_ul / filled_ul)
            levels = min(max(wells_per_stock - extra_wells, 0), settings.max_dilutions)
            series_ul = (drawn_ul * spare + (extra_wells + 1) * overhead_ul) / fold
    ranges = {}
    for name, stock in stocks.items():
        usable_ul = usable_stock_ul(stock, settings)
        each_ul = (usable_ul - series_ul) / max(wells, 1)
        most_ul = round_down(
            min(each_ul, factor_share_ul(settings, len(stocks))), settings.finest.step_ul
        )
        if most_ul < least_ul:
            needed_ul = stock.volume_ul + (wells * least_ul + series_ul - usable_ul) * spare
            raise PlanError(
                f"{wells} wells need at least {needed_ul:.0f} µL of the {name} stock, and there "
                f"is {stock.volume_ul:g} µL; provide more, or use fewer wells"
            )
        per_ul = stock.concentration / settings.diluted_to_ul
        ranges[name] = (per_ul * least_ul / fold**levels, per_ul * most_ul)
    return ranges
