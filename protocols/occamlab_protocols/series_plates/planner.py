"""From a plate of serial dilutions to its plan."""

from collections.abc import Mapping

from occamlab_protocols.dilution import DilutionSettings, Stock, check_plan
from occamlab_protocols.dilution.planner import pauses
from occamlab_protocols.layout import Layout
from occamlab_protocols.series_plates.strokes import Procedure, Stroke
from occamlab_protocols.transfers import OWN_STEP, DilutionPlan, Transfer


def plan_series(
    layout: Layout, stocks: Mapping[str, Stock], settings: DilutionSettings
) -> DilutionPlan:
    """Plan a layout that has ``series``. Raises PlanError if it cannot be made."""
    assert layout.series, "any other layout is for plan_dilutions"
    procedure = Procedure(layout.series, stocks, settings)
    strokes = [_transfers(stroke) for stroke in procedure.strokes]
    transfers, reagents = procedure.liquids.place(strokes)
    plate = procedure.made
    reached: dict[str, dict[str, float]] = {}
    for column in plate.columns:
        reached |= dict(zip(column.wells, plate.doses(plate.series[column.series]), strict=True))
    plan = DilutionPlan(
        layout=layout,
        pipettes=settings.pipettes,
        start_ul=settings.start_ul,
        reagents=tuple(reagents),
        transfers=tuple(transfers),
        reached=reached,
        routes=routes(procedure),
        units={name: stock.unit for name, stock in stocks.items() if stock.unit},
        pauses=pauses(strokes, settings),
        lid=settings.lid,
    )
    check_plan(plan, stocks, settings)
    return plan


def routes(procedure: Procedure) -> dict[str, dict[str, tuple[str, ...]]]:
    """Give, by assay well and factor, the steps that the dose has passed through."""
    plate, found = procedure.made, {}
    paths = [[at.well for at in procedure.wells(index)] for index in range(len(plate.series))]
    for column in plate.columns:
        series = plate.series[column.series]
        trunk = [] if series.branch is None else paths[0][: series.branch + 1]
        for well, row in zip(column.wells, sorted(series.path), strict=True):
            step = series.path.index(row)
            passed = (*trunk, *paths[column.series][: step + 1], OWN_STEP)
            found[well] = dict.fromkeys(plate.tops, ()) | {
                name: (*(at.well for at in procedure.working[name]), *passed)
                for name in series.factors
                if step < series.doses
            }
    return found


def _transfers(stroke: Stroke) -> list[Transfer]:
    pipette, count = stroke.pipette, len(stroke.targets)
    return [
        Transfer(
            source=source,
            destination=target,
            volume_ul=stroke.volume_ul,
            pipette=pipette.name,
            new_tip=stroke.new_tip and pipette.tips > 0,
            mix_ul=stroke.mixing[0],
            mix_cycles=stroke.mixing[1],
            channels=count if count < pipette.channels else None,
        )
        for source, target in zip(stroke.sources, stroke.targets, strict=True)
    ]
