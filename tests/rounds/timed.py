"""A campaign with times and two readouts, cells that obey it, and a reader's exports of them."""

import math
import random
from types import SimpleNamespace

from occamlab_drivers.simulated import Cells
from occamlab_protocols.mixups import Move
from occamlab_protocols.plates import FORMATS
from tests.rig import campaign_text

EXACT = "simulation = { sigma = 0, pipetting_error = 0 }\n"


def timed_text(reads=(5, 20, 120), readouts=True, name="one", **settings):
    text = campaign_text(name, **settings)
    for signal in ("a", "b * L") if readouts else ():
        text = text.replace(f'signal = "{signal}"', f'signal = {{ up = "{signal}", down = "1" }}')
    return text + (f'time = {{ unit = "min", reads = {list(reads)} }}\n' if reads else "")


def level(dose, minutes, readout="up"):
    rise = dose * (1 - math.exp(-minutes / 30))
    return 0.1 + (5 / (1 + rise) if readout == "down" else rise / 10)


def cells(readouts=("up", "down")):
    def signals(samples, _):
        return [level(sample.doses["L"], sample.time_s / 60, sample.readout) for sample in samples]

    return SimpleNamespace(cells=lambda _: Cells(signals, readouts=readouts, timed=True))


def values(bench, plate, minutes, readout):
    """What each of the 96 wells gives at a time. One without cells reads next to nothing."""
    rng = random.Random(f"{plate} {minutes} {readout}")
    doses = {well.well: well.doses["L"] for well in bench.plate(plate).contents}
    means = {well: level(dose, minutes, readout) for well, dose in doses.items()}
    return {
        w: round(means.get(w, 0.01) * rng.lognormvariate(0, 0.03), 6) for w in FORMATS[96].wells()
    }


def kinetic_export(bench, minutes, plate="one-r1", *, clock_from=0, channels=("up", "down")):
    """A table for each channel, with times down the rows. Its clock starts at ``clock_from``."""
    lines = []
    for channel, readout in zip(channels, ("up", "down"), strict=False):
        lines += [channel, "", ",".join(["Time", *FORMATS[96].wells()])]
        for at in minutes:
            hours, rest = divmod(at - clock_from, 60)
            signals = values(bench, plate, at, readout).values()
            lines.append(",".join([f"{hours}:{rest:02}:00", *map(str, signals)]))
        lines.append("")
    return "\n".join(lines).encode()


def single_export(bench, minutes, plate="one-r1", *, readouts=("up", "down"), move=None):
    by_readout = [values(bench, plate, minutes, readout) for readout in readouts]
    rows = [
        ",".join(
            [(move or Move()).read_as(well, 96), *(str(signals[well]) for signals in by_readout)]
        )
        for well in FORMATS[96].wells()
    ]
    return "\n".join([",".join(["Well", *readouts]), *rows, ""]).encode()


def holds_its_reads(bench, minutes, plate="one-r1"):
    """Whether the evidence has exactly the plate's own values, each at its time and readout."""
    found = {
        (o.well, round(o.time, 2), o.readout): o.value
        for o in bench.observations()
        if o.plate == plate
    }
    used = {well.well for well in bench.plate(plate).contents}
    return found == {
        (well, at, readout): value
        for at in minutes
        for readout in ("up", "down")
        for well, value in values(bench, plate, at, readout).items()
        if well in used
    }
