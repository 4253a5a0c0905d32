"""Run by Opentrons' own Python: prints the minutes that an OT-2 protocol takes, as JSON.

They are those of Opentrons' estimator, in all and from the pause for the cells onwards. Opentrons'
simulator connects the estimator only below API level 2.14, so it is connected here.
"""

import json
import runpy
import sys

from opentrons.legacy_commands.types import COMMAND, DROP_TIP
from opentrons.protocols.duration import DurationEstimator
from opentrons.simulate import get_protocol_api

protocol = runpy.run_path(sys.argv[1])
context = get_protocol_api(protocol["requirements"]["apiLevel"])
estimator, fetched_at_s = DurationEstimator(), []
# The estimator knows the trash only as labware in slot 12, and counts no time for other drops.
slot_of = estimator.get_slot
estimator.get_slot = lambda place: "12" if place is context.fixed_trash else slot_of(place)


def listen(message):
    if message["$"] == "after" and "from the incubator" in message["payload"]["text"]:
        fetched_at_s.append(estimator.get_total_duration())
    estimator.on_message(message | {"name": DROP_TIP} if "DROP_TIP" in message["name"] else message)


context.broker.subscribe(COMMAND, listen)
protocol["run"](context)
total_s = estimator.get_total_duration()
print(json.dumps([total_s / 60, (total_s - fetched_at_s[0]) / 60]))
