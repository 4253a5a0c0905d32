import re
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import serial

from occamlab_drivers.conformance import check_instrument
from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.registry import DriverError, driver_names, find_driver
from occamlab_drivers.simulated import BenchSettings, SimulatedBench
from tests.drivers.plans import build

MANUAL = (Path(__file__).resolve().parents[2] / "docs/instruments.md").read_text(encoding="utf-8")
EXAMPLES = [
    (kind, table.pop("driver"), table)
    for block in re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    for kind, table in tomllib.loads(block).items()
    if kind in ("handler", "reader", "incubator")
]

PLUGIN = """
from occamlab_drivers.registry import Driver
from occamlab_protocols.values import Value

DRIVER = Driver(Value, real=lambda settings: "the real reader")
"""


def test_the_manual_has_an_example_of_every_driver():
    drivers = {(k, name) for k in ("handler", "reader", "incubator") for name in driver_names(k)}
    assert {(kind, name) for kind, name, _ in EXAMPLES} == drivers


@pytest.mark.parametrize(("kind", "name", "keys"), EXAMPLES)
def test_stand_ins_conform_and_open_nothing(kind, name, keys, monkeypatch, tmp_path, capsys):
    opened = []

    def refuse(*arguments):
        opened.append(arguments)
        raise OSError("a stand-in opened a connection")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    if sys.platform != "win32":  # There every event loop connects to itself.
        monkeypatch.setattr(socket.socket, "connect", refuse)
    if "deck_file" in keys:
        monkeypatch.chdir(tmp_path)
        build("handler", "star")._deck.save(keys["deck_file"])
    check_instrument(build(kind, name, **keys))
    assert not opened
    assert not capsys.readouterr().out


def test_the_simulated_bench_conforms():
    bench = SimulatedBench(lambda plate, wells: [1.0] * len(wells), BenchSettings(), seed=0)
    for instrument in (bench.handler, bench.incubator, bench.reader):
        check_instrument(instrument)


def test_a_reader_that_drops_a_well_does_not_conform():
    reader = build("reader", "spectramax", **next(e[2] for e in EXAMPLES if e[1] == "spectramax"))
    read = reader.read
    reader.read = lambda plate, layout: read(plate, layout)[1:]
    with pytest.raises(AssertionError, match="every well"):
        check_instrument(reader)


def test_an_installed_driver_is_found_but_not_built_in_a_dry_run(tmp_path, monkeypatch):
    (tmp_path / "acme_reader.py").write_text(PLUGIN, encoding="utf-8")
    record = tmp_path / "acme-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: acme\nVersion: 1\n", encoding="utf-8")
    (record / "entry_points.txt").write_text(
        "[occamlab.drivers]\nreader.acme = acme_reader:DRIVER\nreader.old = acme_reader:GONE\n",
        encoding="utf-8",
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert build("reader", "acme", dry_run=False) == "the real reader"
    with pytest.raises(DriverError, match="no stand-in"):
        build("reader", "acme")
    with pytest.raises(DriverError, match="failed to load"):
        find_driver("reader", "old")
    with pytest.raises(DriverError, match="choose from echo, hand"):
        find_driver("handler", "acme")


def test_misspelt_back_ends_and_options_are_refused():
    racks = ["cytomat_rack_17mm_28"]
    with pytest.raises(InstrumentError, match="did you mean CytomatBackend"):
        build("incubator", "pylabrobot", backend="CytomatBakend", racks=racks)
    with pytest.raises(InstrumentError, match="options do not suit"):
        build("incubator", "pylabrobot", backend="CytomatBackend", options={"prt": 1}, racks=racks)


def test_settings_and_conformance_import_nothing_heavy():
    program = (
        "import sys, occamlab_drivers.conformance; from occamlab_drivers.registry import *\n"
        "for kind in ('handler', 'reader', 'incubator'):\n"
        "    for name in driver_names(kind): find_driver(kind, name)\n"
        "assert not {'pylabrobot', 'serial', 'pytest', 'jax'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
