"""A third party's drivers, written against commit ebf53be. Like its folders, never to be edited."""

from collections import defaultdict

from pydantic import BaseModel

from occamlab_drivers.interfaces import InstrumentError, OutOfTipsError
from occamlab_drivers.registry import Driver
from occamlab_protocols.readings import Reading

# The volume in µL and the amount of L in each well, by plate, labware and well.
LIQUIDS = defaultdict(lambda: [0.0, 0.0])


class Settings(BaseModel):
    port: str


class Instrument:
    def __init__(self, settings):
        self.slots = {}

    def connect(self):
        pass

    def close(self):
        pass


class Handler(Instrument):
    def prepare(self, plate, plan, tips_used):
        for pipette in plan.pipettes:
            if tips_used.get(pipette.name, 0) + plan.tips()[pipette.name] > pipette.tips:
                raise OutOfTipsError(f"too few {pipette.name} tips")
        self.plate, self.plan = plate, plan
        for reagent in plan.reagents:
            amount = reagent.needed_ul * reagent.concentrations.get("L", 0)
            LIQUIDS[self._key(reagent.location)] = [reagent.needed_ul, amount]
        for placed in plan.layout.wells:
            LIQUIDS[plate, "assay", placed.well] = [plan.start_ul, 0.0]
        return [[index] for index in range(len(plan.transfers))]

    def transfer(self, step):
        for move in (self.plan.transfers[index] for index in step):
            source, target = LIQUIDS[self._key(move.source)], LIQUIDS[self._key(move.destination)]
            for i, moved in enumerate((move.volume_ul, move.volume_ul * source[1] / source[0])):
                source[i] -= moved
                target[i] += moved

    def _key(self, location):
        return self.plate, location.labware, location.well


class Incubator(Instrument):
    def store(self, plate, slot):
        self.slots[slot] = plate

    def fetch(self, plate, slot):
        if self.slots.pop(slot, None) != plate:
            raise InstrumentError(f"{plate} is not in slot {slot}")


class Reader(Instrument):
    def read(self, plate, layout):
        readings = []
        for placed in layout.wells:
            volume_ul, amount = LIQUIDS[plate, "assay", placed.well]
            dose = amount / volume_ul if amount else 0.0
            value = 0.1 + 10 * dose / (100 + dose)
            readings.append(Reading(well=placed.well, channel="glow", value=value))
        return tuple(readings)


HANDLER, INCUBATOR, READER = (
    Driver(Settings, real=kind, stand_in=kind) for kind in (Handler, Incubator, Reader)
)
