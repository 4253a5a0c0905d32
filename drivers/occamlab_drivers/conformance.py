"""Checks that an instrument keeps the promises in ``interfaces``. Works under any test runner.

The checks connect, pipette and move plates: give them a stand-in, or a deck loaded with water.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from occamlab_drivers.interfaces import (
    Incubator,
    Instrument,
    InstrumentError,
    LiquidHandler,
    PlateReader,
    WorklistWriter,
)
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout, PlacedWell
from occamlab_protocols.transfers import (
    ASSAY,
    STOCKS,
    DilutionPlan,
    Location,
    Pipette,
    Reagent,
    Transfer,
)

PLATE = "conformance-r1"


def example_plan() -> DilutionPlan:
    """Make a small plan: 10 µL of a stock at 100 into three wells of 90 µL."""
    wells = ("B2", "C2", "D5")
    stock = Location(labware=STOCKS, well="A1")
    condition = Condition(doses={"ligand": 10})
    return DilutionPlan(
        layout=Layout(
            size=96,
            wells=tuple(PlacedWell(well=w, role="sample", condition=condition) for w in wells),
        ),
        pipettes=(Pipette(name="p20", min_ul=1, max_ul=20, step_ul=0.1, tips=96),),
        start_ul=90,
        reagents=(
            Reagent(
                name="ligand",
                location=stock,
                concentrations={"ligand": 100},
                used_ul=30,
                needed_ul=60,
            ),
        ),
        transfers=tuple(
            Transfer(
                source=stock,
                destination=Location(labware=ASSAY, well=well),
                volume_ul=10,
                pipette="p20",
                new_tip=True,
            )
            for well in wells
        ),
        reached={well: {"ligand": 10} for well in wells},
        routes={well: {"ligand": ()} for well in wells},
    )


def check_instrument(instrument: object, plan: DilutionPlan | None = None) -> None:
    """Raise AssertionError at the first broken promise. Pass a plan that suits your deck."""
    plan = plan or example_plan()
    _require(
        isinstance(instrument, WorklistWriter | LiquidHandler | Incubator | PlateReader),
        "it must be a LiquidHandler, WorklistWriter, Incubator or PlateReader",
    )
    if isinstance(instrument, WorklistWriter):
        _check_writer(instrument, plan)
    if isinstance(instrument, LiquidHandler):
        with _connected(instrument):
            _check_handler(instrument, plan)
    if isinstance(instrument, Incubator):
        with _connected(instrument):
            instrument.store(PLATE, 0)
            instrument.fetch(PLATE, 0)
    if isinstance(instrument, PlateReader):
        with _connected(instrument):
            _check_reader(instrument, plan.layout)


def _require(kept: bool, promise: str) -> None:
    if not kept:
        raise AssertionError(promise)


@contextmanager
def _connected(instrument: Instrument) -> Iterator[None]:
    instrument.close()
    try:
        instrument.connect()
        instrument.connect()
        yield
    finally:
        instrument.close()
    instrument.close()


def _check_handler(handler: LiquidHandler, plan: DilutionPlan) -> None:
    try:
        handler.prepare(PLATE, plan, {pipette.name: pipette.tips for pipette in plan.pipettes})
    except InstrumentError:
        pass
    else:
        raise AssertionError("prepare must raise InstrumentError when the racks are empty")
    steps = handler.prepare(PLATE, plan, {})
    _require(steps == handler.prepare(PLATE, plan, {}), "prepare must be safe to repeat")
    indices = sorted(index for step in steps for index in step)
    _require(
        all(steps) and indices == list(range(len(plan.transfers))),
        "every transfer must be in exactly one step, and no step empty",
    )
    for step in steps:
        handler.transfer(step)


def _check_writer(writer: WorklistWriter, plan: DilutionPlan) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve() / "worklists"
        folder.mkdir()
        for plate in (PLATE, "../up"):
            worklist = writer.write(plate, plan, {}, folder)
            _require(bool(worklist.files and worklist.instructions), "give files and instructions")
            _require(
                all(p.is_file() and folder in p.resolve().parents for p in worklist.files),
                "every file must be written inside the folder, whatever the plate's name",
            )
            _require(writer.write(plate, plan, {}, folder) == worklist, "write must be repeatable")


def _check_reader(reader: PlateReader, layout: Layout) -> None:
    for _ in range(2):
        readings = reader.read(PLATE, layout)
        channels = {reading.channel for reading in readings}
        wanted = sorted((placed.well, channel) for placed in layout.wells for channel in channels)
        _require(
            bool(readings) and sorted((r.well, r.channel) for r in readings) == wanted,
            "read must give every well of the layout once in every channel",
        )
        _require(
            all(reading.value is not None or reading.marker for reading in readings),
            "a reading without a value must carry the instrument's marker",
        )
