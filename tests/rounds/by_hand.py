"""A lab with a pipetting sheet and a watched folder, and the exports that its plates give."""

import math
import random

from occamlab.rounds import actions
from occamlab.rounds.ingest.exports import ingest
from occamlab.rounds.ingest.offers import Offer
from occamlab_protocols.mixups import Move
from occamlab_protocols.plates import FORMATS
from tests.rig import ROUTINE

LAB = """
handler.driver = "hand"
reader = { driver = "folder", settle_s = 0 }
plate = { blanks = 4, references = 4, replicates = 2 }
assay.incubation_hours = 0
"""
TURNED = Move(flip_rows=True, flip_columns=True)


def to_the_read(bench):
    """Do every routine task, until each plate waits for its export."""
    while tasks := [task for task in bench.run().tasks() if task.kind in (*ROUTINE, "dispense")]:
        actions.confirm(bench.store, tasks[0].id, None, "tester")
    return bench


def true_values(bench, plate, seed=0):
    """What each of the 96 wells gives. One without cells reads next to nothing."""
    rng = random.Random(f"{plate} {seed}")
    means = {well.well: 0.1 + well.doses["L"] / 10 for well in bench.plate(plate).contents}
    wells = FORMATS[96].wells()
    return {w: round(means.get(w, 0.01) * math.exp(rng.gauss(0, 0.05)), 6) for w in wells}


def whole_export(bench, plate="one-r1", *, move=None, seed=0, channel="Signal"):
    seen = {(move or Move()).read_as(w, 96): v for w, v in true_values(bench, plate, seed).items()}
    rows = (f"{well},{seen[well]}\n" for well in FORMATS[96].wells() if well in seen)
    return (f"Well,{channel}\n" + "".join(rows)).encode()


def give(bench, plate="one-r1", *, of=None, name="export.csv", offer=None, **export):
    """Hand in, for ``plate``, the export of the plate ``of``. Returns what is said."""
    data = whole_export(bench, of or plate, **export)
    said = ingest(bench.store, Offer(name, data, plate=plate, **offer or {}), "tester")
    bench.run()
    return " ".join(said)


def has_its_own_readings(bench, plate, seed=0):
    truth, wells = true_values(bench, plate, seed), bench.plate(plate).contents
    return all(well.counted and well.value == truth[well.well] for well in wells)
