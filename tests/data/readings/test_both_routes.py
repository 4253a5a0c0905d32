"""One export gives the same observations through a plate map as through the daemon."""

import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.tables import pair_with_map
from occamlab.errors import OccamlabError
from occamlab.rounds.ingest.exports import ingest
from occamlab.rounds.ingest.offers import Offer
from occamlab_drivers.exports import ExportError, read_export
from tests.rounds.by_hand import LAB, to_the_read
from tests.rounds.timed import timed_text, values

READS = (2, 5, 8)
TWO = timed_text(READS, wells=6)
ONE = TWO.replace(', down = "1"', "")
ENDPOINT = timed_text((), wells=6)


class Plate:
    """A plate that waits for its export, and the map that a person would write for it."""

    def __init__(self, rig, folder, text):
        self.bench, self.campaign = to_the_read(rig(LAB).submit(text=text)), parse_campaign(text)
        self.doses = {well.well: well.doses["L"] for well in self.bench.plate().contents}
        self.map = folder / "map.csv"
        self.map.write_text("well,L\n" + "".join(f"{w},{d}\n" for w, d in self.doses.items()))

    def export(self, clock="Time (s)", times=(0, 180, 360), **channels):
        """List each well at each read. A channel holds the readout named, or else reads 2."""
        lines = [["Well", clock, *channels]]
        for minutes, time in zip(READS, times, strict=False):
            found = [values(self.bench, "one-r1", minutes, name) for name in channels.values()]
            for well in self.doses:
                cells = zip(channels.values(), found, strict=True)
                lines.append([well, time, *(read[well] if name else 2 for name, read in cells)])
        lines = lines if clock else [[well, *rest] for well, _, *rest in lines]
        return "".join(",".join(map(str, line)) + "\n" for line in lines).encode()

    def truth(self, minutes, divisor=1):
        return {
            (well, at, readout): values(self.bench, "one-r1", at or 2, readout)[well] / divisor
            for at in minutes
            for readout in self.campaign.readouts
            for well in self.doses
        }

    def by_map(self, data, **options):
        table = pair_with_map(read_export(data), self.map, self.campaign, **options)
        return {(o.well, o.time, o.readout): o.value for o in table.observations}

    def by_daemon(self, data, **options):
        ingest(self.bench.store, Offer("export.csv", data, plate="one-r1", **options), "tester")
        return {(o.well, o.time, o.readout): o.value for o in self.bench.observations()}


def case(name, campaign, export, **options):
    return pytest.param(campaign, export, options, id=name)


BY_NAME = {"up": "up", "down": "down"}
NUMBERED = {"clock": "Repeat", "times": (1, 2, 3), **BY_NAME}


@pytest.mark.parametrize(
    ("campaign", "export", "options"),
    [
        case("times from dosing", TWO, {"times": (120, 300, 480), **BY_NAME}),
        case("a late clock", TWO, {"times": (7.1, 187.1, 367.1), **BY_NAME}, first_read_s=120),
        case("numbered reads", TWO, NUMBERED, first_read_s=120, interval_s=180),
        case(
            "one readout named and one found",
            TWO,
            {"Lum": "up", "down": "down"},
            readouts={"up": "Lum"},
            first_read_s=120,
        ),
        case("the only readout by name", ONE, {"OD": None, "up": "up"}, first_read_s=120),
        case("the only readout", ONE, {"OD": None, "Lum": "up"}, channel="Lum", first_read_s=120),
        case(
            "a reference named like a readout",
            TWO,
            {"up firefly": "up", "down firefly": "down", "up renilla": None},
            reference="renilla",
            first_read_s=120,
        ),
        case("an endpoint", ENDPOINT, {"clock": None, "times": [0], **BY_NAME}),
    ],
)
def test_both_routes_give_the_values_that_were_read(rig, tmp_path, campaign, export, options):
    plate = Plate(rig, tmp_path, campaign)
    data = plate.export(**export)
    truth = plate.truth(READS if plate.campaign.time else [None], 1 + ("reference" in options))
    assert plate.by_map(data, **options) == truth
    assert plate.by_daemon(data, **options) == truth


def test_a_channel_with_a_readouts_name_gives_that_readout_alone(rig, tmp_path):
    plate = Plate(rig, tmp_path, TWO)
    first, second = plate.export(up="up", down=None), plate.export(up=None, down="down")
    by_map = plate.by_map(first, channel="up", first_read_s=120)
    by_map |= plate.by_map(second, channel="down", first_read_s=120)
    assert plate.by_daemon(first, channel="up", first_read_s=120) == {}
    assert plate.by_daemon(second, channel="down", first_read_s=120) == by_map == plate.truth(READS)


def test_both_routes_refuse_the_same_doubts(rig, tmp_path):
    plate = Plate(rig, tmp_path, TWO)
    timed, numbered = plate.export(Lum="up", GFP="down"), plate.export("Repeat", (1, 2), **BY_NAME)
    partly_timed = plate.export(up="up") + b"\n" + plate.export("Repeat", (1, 2, 3), down="down")
    for data, options, cause in [
        (timed, {}, "for the readout up, there is no channel 'up'"),
        (timed, {"channel": "Lum"}, "not clear which readout"),
        (timed, {"channel": "Lum", "readouts": {"up": "Lum"}}, "give one of them"),
        (timed, {"readouts": {"dwn": "GFP"}}, "did you mean down"),
        (timed, {"readouts": {"up": "Lum", "down": "Lum"}}, "asked for twice"),
        (timed, {"readouts": {"up": "Lum"}, "interval_s": 60}, "is for reads without times"),
        (numbered, {}, "2 reads have numbers but no times.*--interval"),
        (partly_timed, {}, "'down' has no times, and the others have"),
    ]:
        with pytest.raises(ExportError, match=cause):
            plate.by_map(data, first_read_s=120, **options)
        with pytest.raises(OccamlabError, match=cause):
            plate.by_daemon(data, first_read_s=120, **options)
