import inspect
import math
import os
import select
import threading
from types import SimpleNamespace

import pytest
from pydantic import ValidationError
from pylabrobot import plate_reading
from pylabrobot.plate_reading import PlateReaderChatterboxBackend
from pylabrobot.storage import IncubatorChatterboxBackend

from occamlab_drivers.conformance import example_plan
from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.spectramax_emulator import SpectraMaxEmulator
from occamlab_drivers.labrobot.stand_ins import IdleReader
from tests.drivers.plans import build, real_plan

LAYOUT = example_plan().layout
OD = {"mode": "absorbance", "wavelength_nm": 600}
YFP = {"mode": "fluorescence", "excitation_nm": 500, "emission_nm": 540}
GLOW = {"mode": "luminescence"}
VALUES = {"B2": 101, "C2": 201, "D5": 304}


class Terminal(SpectraMaxEmulator):
    """An emulator on a pseudo-terminal. Each entry of ``faults`` spoils one reply."""

    def __init__(self, model):
        super().__init__(model)
        self.cells, self.faults, self.commands, self.owed = {}, {}, [], b""
        self.master, self.slave = os.openpty()
        self.port = os.ttyname(self.slave)
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def cell(self, row, column):
        return self.cells.get((row, column), str(100 * row + column))

    def serve(self):
        heard = b""
        while not self.stopping.is_set():
            if select.select([self.master], [], [], 0.02)[0]:
                *commands, heard = (heard + os.read(self.master, 1024)).split(b"\r")
                for command in map(bytes.decode, commands):
                    self.commands.append(command)
                    owed, self.owed = self.owed, b""
                    spoil = self.faults.pop(command, lambda reply: reply)
                    os.write(self.master, owed + spoil(self.reply(command)))

    def late(self, reply):
        self.owed = reply
        return b""


@pytest.fixture
def spectramax():
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")
    started = []

    def start(channel=OD, model="m5"):
        terminal = Terminal(model)
        keys = {"port": terminal.port, "model": model, "channels": {"signal": channel}}
        reader = build("reader", "spectramax", dry_run=False, reply_timeout_s=2, **keys)
        started.append((reader, terminal))
        reader.connect()
        return reader, terminal

    yield start
    for reader, terminal in started:
        reader.close()
        terminal.stopping.set()
        terminal.thread.join()
        os.close(terminal.master)
        os.close(terminal.slave)


def values(reader, layout=LAYOUT):
    return {reading.well: reading.value for reading in reader.read("p", layout)}


@pytest.mark.parametrize("model", ["m5", "gemini_em"])
@pytest.mark.parametrize("channel", [YFP, GLOW])
def test_spectramax_reads_at_a_fixed_gain(spectramax, model, channel):
    reader, terminal = spectramax(channel | {"gain": "medium"}, model)
    assert values(reader) == VALUES
    assert {"!AUTOPMT OFF", "!PMT MED"} <= set(terminal.commands)


def test_spectramax_reads_384_wells(spectramax):
    layout = real_plan(size=384).layout
    wanted = {w.well: 100 * (ord(w.well[0]) - 65) + int(w.well[1:]) - 1 for w in layout.wells}
    assert values(spectramax()[0], layout) == wanted


def test_signs_exponents_and_markers_survive(spectramax):
    reader, terminal = spectramax()
    terminal.cells = {(1, 1): "-0.003", (2, 1): "1.2E+05"}
    assert values(reader) == {"B2": -0.003, "C2": 120_000, "D5": 304}
    terminal.cells = {(1, 1): "#SAT", (2, 1): "#LOW"}
    got = [(r.value, r.marker, r.saturated) for r in reader.read("p", LAYOUT)]
    assert got == [(None, "#SAT", True), (None, "#LOW", False), (304, None, False)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda reply: reply[: reply.index(b"12:")] + b">", "incomplete"),
        (lambda reply: reply.replace(b"\t1\t", b"\t"), "incomplete"),
        (lambda reply: reply[:200], "no whole reply"),
        (lambda reply: b"FAIL\t107\r\n>", "code '107'"),
    ],
)
def test_a_spoilt_table_fails_and_the_next_read_is_right(spectramax, spoil, message):
    reader, terminal = spectramax()
    terminal.faults["!TRANSFER"] = spoil
    with pytest.raises(InstrumentError, match=message):
        values(reader)
    assert values(reader) == VALUES


@pytest.mark.parametrize("command", ["!TRANSFER", "!STATUS"])
def test_a_late_reply_is_not_taken_for_the_next_one(spectramax, command):
    reader, terminal = spectramax()
    terminal.faults[command] = terminal.late
    with pytest.raises(InstrumentError, match="no whole reply"):
        values(reader)
    terminal.cells = {(1, 1): "7"}
    assert values(reader) == VALUES | {"B2": 7}


def test_a_stuck_tray_loses_no_reading(spectramax):
    reader, terminal = spectramax()
    terminal.faults["!OPEN"] = lambda reply: b"FAIL\t400\r\n>"
    assert values(reader) == VALUES


def test_the_port_is_exclusive(spectramax):
    _, terminal = spectramax()
    second = build("reader", "spectramax", dry_run=False, port=terminal.port, channels={"od": OD})
    with pytest.raises(InstrumentError, match="exclusively lock"):
        second.connect()
    second.close()


def test_automatic_gain_is_refused():
    with pytest.raises(ValidationError, match="needs a gain"):
        build("reader", "spectramax", port="unused", channels={"yfp": YFP})
    with pytest.raises(InstrumentError, match="needs a fixed gain"):
        build("reader", "pylabrobot", backend="ExperimentalSparkBackend", channels={"yfp": YFP})


def test_a_named_back_end_reads_every_mode_without_a_tray(monkeypatch):
    def fill(self):
        self.dummy_absorbance = [[100.0 * r + c for c in range(12)] for r in range(8)]
        self.dummy_fluorescence = [[math.inf] * 12] * 8
        self.dummy_luminescence = [[math.nan] * 12] * 8

    async def no_tray(self, plate=None):
        raise NotImplementedError

    for name, method in {"__init__": fill, "open": no_tray, "close": no_tray}.items():
        monkeypatch.setattr(PlateReaderChatterboxBackend, name, method)
    keys = {"backend": "PlateReaderChatterboxBackend", "channels": {"o": OD, "y": YFP, "g": GLOW}}
    reader = build("reader", "pylabrobot", dry_run=False, **keys)
    reader.connect()
    got = [(r.channel, r.value, r.saturated) for r in reader.read("p", LAYOUT) if r.well == "D5"]
    reader.close()
    assert got == [("o", 304, False), ("y", None, True), ("g", None, False)]


def test_an_incubator_fetches_from_the_same_site_after_a_restart(monkeypatch):
    sites = []

    async def record(self, plate, site=None):
        site = site or plate.parent
        sites.append((site.parent.name, list(site.parent.sites.values()).index(site)))

    monkeypatch.setattr(IncubatorChatterboxBackend, "take_in_plate", record)
    monkeypatch.setattr(IncubatorChatterboxBackend, "fetch_plate_to_loading_tray", record)
    keys = {"backend": "IncubatorChatterboxBackend", "racks": ["cytomat_rack_17mm_28"] * 2}
    for action in ("store", "fetch"):
        incubator = build("incubator", "pylabrobot", dry_run=False, **keys)
        incubator.connect()
        getattr(incubator, action)("p", 30)
        with pytest.raises(InstrumentError, match="slots 0 to 55"):
            getattr(incubator, action)("p", 56)
        incubator.close()
    assert sites == [("rack_1", 2)] * 2


@pytest.mark.parametrize(
    ("backend", "channel"),
    [
        ("CLARIOstarBackend", YFP),
        ("ExperimentalSparkBackend", GLOW),
        ("ByonoyLuminescence96AutomateBackend", OD),
    ],
)
def test_a_mode_that_the_back_end_lacks_is_refused(backend, channel):
    with pytest.raises(InstrumentError, match=f"{backend} cannot read {channel['mode']}"):
        build("reader", "pylabrobot", backend=backend, channels={"signal": channel})


@pytest.mark.parametrize(
    ("backend", "keys", "sent"),
    [
        ("ExperimentalSparkBackend", {}, None),
        ("ExperimentalSparkBackend", {"focal_height_mm": 18.5}, 18_500),
        ("ExperimentalTecanInfinite200ProBackend", {}, None),
        ("ExperimentalTecanInfinite200ProBackend", {"focal_height_mm": 18.5}, 18.5),
    ],
)
def test_a_tecan_reader_gets_its_focal_height_in_its_own_unit(monkeypatch, backend, keys, sent):
    heights = []

    async def read(self, plate, focal_height, **options):
        heights.append(focal_height)
        return [{"data": [[0.0] * 12] * 8}]

    monkeypatch.setattr(IdleReader, "read_fluorescence", read)
    reader = build(
        "reader", "pylabrobot", backend=backend, channels={"y": YFP | {"gain": 50}}, **keys
    )
    reader.connect()
    reader.read("p", LAYOUT)
    reader.close()
    signature = inspect.signature(getattr(plate_reading, backend).read_fluorescence)
    assert heights == [sent or signature.parameters["focal_height"].default]


def test_a_starred_biotek_well_is_saturated(monkeypatch):
    async def read(self, plate, **options):
        rows = (
            ",".join(
                f"{r:02},{c:02},{'*******' if (r, c) == (2, 2) else '+0.100'}" for c in range(1, 13)
            )
            for r in range(1, 9)
        )
        body = ("." * 22 + "\r\n,".join(rows) + "\r\n").encode()
        parse = plate_reading.SynergyH1Backend._parse_body
        return [{"data": parse(SimpleNamespace(_plate=plate), body)}]

    monkeypatch.setattr(IdleReader, "read_absorbance", read)
    reader = build("reader", "pylabrobot", backend="SynergyH1Backend", channels={"od": OD})
    reader.connect()
    got = [(r.value, r.saturated) for r in reader.read("p", LAYOUT)]
    reader.close()
    assert got == [(None, True), (0.1, False), (0.1, False)]
