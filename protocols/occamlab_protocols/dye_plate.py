"""The layout of a plate of dye and water, which tests a liquid handler and a reader together.

Column 1 holds water. Columns 2 to 11 hold ten doses, rising over three decades, so that a little
carry-over changes none of them. Column 12 holds more of the top dose, and blanks that are pipetted
straight after it, in a pattern that no turn or reflection of the plate keeps.
"""

from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock, plan_dilutions, reachable_range
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.plates import FORMATS, PlateSize, well_name, well_position
from occamlab_protocols.transfers import DILUENT, DILUTIONS, DilutionPlan

DYE = "dye"
_DOSES, _DECADES, _TOP_SHARE = 10, 3, 0.1
_ROWS_WITH_TOP_DOSE_IN_LAST_COLUMN = (1, 3, 5)


def dye_plan(settings: DilutionSettings, size: PlateSize) -> DilutionPlan:
    """Plan the dye plate. Doses are shares of the dye's stock, and the top one is a tenth or less.

    On a 384-well plate every second row and column is used.
    """
    stocks = {DYE: Stock(concentration=1, volume_ul=5000, vehicle=DILUENT)}
    least, most = reachable_range(stocks, settings, 96)[DYE]
    top = min(_TOP_SHARE, most)
    lowest, stride = max(top / 10**_DECADES, least), FORMATS[size].rows // 8
    # The doses are closer together at the top, where a reader bends.
    rising = [top * (lowest / top) ** (down / (_DOSES - 1)) ** 1.4 for down in range(_DOSES)][::-1]
    wells = []
    for row in range(8):
        last = top if row in _ROWS_WITH_TOP_DOSE_IN_LAST_COLUMN else 0.0
        wells += [
            PlacedWell(
                well=well_name(row * stride, column * stride),
                role="sample" if dose else "blank",
                condition=Condition(doses={DYE: dose}),
            )
            for column, dose in enumerate([0.0, *rising, last])
        ]
    return plan_dilutions(Layout(size=size, wells=tuple(wells)), stocks, settings)


def blanks(layout: Layout) -> tuple[list[str], list[str]]:
    """List the blanks that are pipetted first, and those that follow the top dose."""
    wells = [placed.well for placed in layout.wells if placed.role == "blank"]
    first = [well for well in wells if well_position(well)[1] == 0]
    # With one channel the last row's blank follows another blank.
    return first, [well for well in wells if well not in first][:-1]


def pipettes_of_dye(plan: DilutionPlan) -> dict[str, str]:
    """Give, by well, the pipette that drew most of its dye from the stock or from a dilution."""
    sources = {reagent.location for reagent in plan.reagents if reagent.concentrations}
    draws = [
        transfer
        for transfer in plan.transfers
        if (transfer.source in sources or transfer.source.labware == DILUTIONS)
        and transfer.destination.labware != DILUTIONS
    ]
    return {t.destination.well: t.pipette for t in sorted(draws, key=lambda t: t.volume_ul)}
