"""Benches on which a person makes plates of serial dilutions."""

from occamlab_drivers.worklists import hand
from occamlab_protocols.conditions import Condition
from occamlab_protocols.dilution import DilutionSettings, Stock
from occamlab_protocols.placement import PlateSettings
from occamlab_protocols.series_plates.bench import SeriesBench
from occamlab_protocols.series_plates.family import Family

LINES = ["wild type", "first", "second"]
STOCK = Stock(concentration=10_000, unit="ng/mL", volume_ul=1800)
SHARED = STOCK.model_copy(update={"vehicle": "HCl"})
SMALL = [
    {"name": "p20", "min_ul": 2, "max_ul": 20, "step_ul": 0.1, "tips": 960},
    {"name": "p300", "min_ul": 20, "max_ul": 300, "step_ul": 1, "tips": 960},
]
CASES = {
    "one factor": {},
    "two factors": {"stocks": {"a": SHARED, "b": SHARED}},
    "two vehicles": {"stocks": {"a": STOCK, "b": Stock(concentration=5e4, vehicle="diluent")}},
    "a very strong stock": {"stocks": {"a": Stock(concentration=3e8, vehicle="DMSO")}},
    "a narrow range": {"span": (10, 1000), "lines": [None]},
    "no outer wells": {"plate": {"use_edges": False}},
    "part of a plate": {"wells": 58, "frugal": True},
    "one line a plate": {"plate": {"seeding": "one_line"}},
    "a cell map": {
        "plate": {
            "seeding": "map",
            "cell_map": dict(zip(LINES, ["A1:H4", "A5:H8", "A9:H11"], strict=True)),
        }
    },
    "one channel": {"dilution": {"pipettes": SMALL}, "wells": 48},
    "384 wells": {
        "plate": {"size": 384},
        "dilution": {"start_ul": 25, "final_ul": 50},
        "wells": 384,
    },
}


def family_of(stocks=None, span=(1e-3, 1e3), lines=LINES, wells=96, frugal=False, **tables):
    stocks, plate = stocks or {"a": STOCK}, PlateSettings(**tables.get("plate", {}))
    given = DilutionSettings(**tables.get("dilution", {}))
    bench = SeriesBench(
        stocks=stocks,
        settings=hand.planning(hand.Settings(), given, plate.size),
        plate=plate,
        reference=Condition(doses=dict.fromkeys(stocks, span[1]), cell_line=lines[0]),
    )
    return Family(bench, dict.fromkeys(stocks, span), lines, bench.columns_for(wells), frugal)
