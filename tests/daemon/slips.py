"""Amendments, corrections and plates in flight, in a process that kills itself at a commit."""

from occamlab.rounds.corrections import read_corrections
from occamlab.rounds.corrections.amendments import amend
from occamlab.rounds.corrections.dose_corrections import state_dose, state_stock
from occamlab.rounds.corrections.restoring import restore
from occamlab.store import queries
from tests.daemon.crashes import fatal_at, mortal_store
from tests.rig import Rig, campaign_text
from tests.rounds.by_hand import LAB, TURNED, give

SETTINGS = {"wells": 1, "rounds": 4, "in_flight": 4}
SIMULATED = "plate.references = 0\nassay.settle_hours = 1"
SIMULATED_SETTINGS = {"wells": 1, "rounds": 2, "in_flight": 2}


def in_picomolar(**settings):
    return campaign_text(**settings).replace('[1, 100], unit = "nM"', '[1e3, 1e5], unit = "pM"')


# Each acts on a folder in which r1 and r2 count, r3 was read turned, and r4 was discarded.
MENDS = {
    "amend": lambda b: amend(b.store, in_picomolar(**SETTINGS), "me"),
    "replace": lambda b: give(b, seed=1, offer={"replace": True, "reason": "x"}),
    "swap": lambda b: read_corrections.swap(b.store, "one-r1", "one-r2", "x", "me"),
    "turn": lambda b: read_corrections.move_back(b.store, "one-r3", TURNED, "x", "me"),
    "dose": lambda b: state_dose(
        b.store, "one-r1", b.plate().contents[0].well, {"L": 7}, "x", "me"
    ),
    "stock": lambda b: state_stock(b.store, "one-r1", "L", "x", "me", concentration=500),
    "restore": lambda b: restore(b.store, "one-r4", "x", "me"),
    "undo": lambda b: read_corrections.undo(b.store, 1, "me"),
}


def die_mending(folder, mend, moment):
    started = []
    bench = Rig(folder, LAB, store=mortal_store(folder, fatal_at(moment), lambda db: started))
    started.append(True)
    MENDS[mend](bench)
    bench.run()


def die_in_flight(folder, moment, while_dosing):
    """Die at a change of some plate's state. Once both plates incubate, the unit is amended."""
    seen = []

    def counts(db):
        seen.append([plate.state for plate in queries.open_plates(db)])
        dosing = any("dispensing" in states for states in seen[-2:])
        return len(seen) > 1 and seen[-1] != seen[-2] and dosing <= while_dosing

    bench = Rig(
        folder, SIMULATED, store=mortal_store(folder, fatal_at(moment), counts), respond=None
    )
    bench.run(lambda: list(bench.states().values()) == ["incubating"] * 2)
    amend(bench.store, in_picomolar(**SIMULATED_SETTINGS), "me")
    bench.run()
