"""The deck of a Flex whose 96-channel pipette takes up both mounts.

Its front right nozzle makes the mixtures, and all 96 then dose the cells. With one tip on, the rest
of the pipette hangs low over the slots behind and to the left, so nothing tall may stand there.
"""

from occamlab_drivers.opentrons_hardware import RACK_TIPS
from occamlab_protocols.transfers import ASSAY, DILUENT, DILUTIONS, DOSING, STOCKS, Pipette

# By model, the first API level at which it works with one nozzle.
HEADS = {"flex_96channel_1000": "2.20", "flex_96channel_200": "2.24"}
LABWARE_SLOTS = {STOCKS: "D1", DILUENT: "D2", DILUTIONS: "C1", DOSING: "C2", ASSAY: "C3"}
# By the channels in use. The rack for all of them stands in an adapter.
RACK_SLOTS = {1: ["D3", "B3"], 96: ["A1"]}
PIPETTES = (
    Pipette(name="single-nozzle", min_ul=5, max_ul=200, step_ul=0.1, tips=2 * RACK_TIPS),
    Pipette(name="96-channel", min_ul=5, max_ul=200, step_ul=0.1, tips=RACK_TIPS, channels=96),
)
