"""A daemon that kills its own process at a chosen moment."""

import itertools
import os
import signal
from contextlib import contextmanager

from occamlab.store.database import Store
from tests.rig import Rig
from tests.rounds.timed import cells

CHANGES = "plate.references = 0\nassay.settle_in_incubator = true"


def fatal_at(moment):
    """A function that kills this process when it is called for the ``moment``-th time."""
    calls = itertools.count(1)

    def chance():
        if next(calls) == moment:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    return chance


def mortal_store(folder, chance, counts=lambda db: True):
    """A store that calls ``chance`` just before and just after each commit that ``counts``."""

    class Mortal(Store):
        @contextmanager
        def writing(self, now=None):
            with super().writing(now) as db:
                yield db
                if counted := db.changed() and counts(db):
                    chance()
            if counted:
                chance()

    return Mortal(folder)


def die_at(folder, moment, timed=False):
    """The moments are just before and just after each commit, and each instrument's call."""
    chance = fatal_at(moment)

    def meddle(name, number, call):
        result = call()
        if name in ("transfer", "store", "fetch", "read"):
            with (folder / "calls.txt").open("a", encoding="utf-8") as calls:
                print(name, file=calls)
            chance()
        return result

    instruments = dict.fromkeys(("handler", "incubator", "reader"), meddle)
    options = {"respond": cells()} if timed else {}
    Rig(folder, CHANGES, store=mortal_store(folder, chance), meddle=instruments, **options).run()
