"""A daemon that kills its own process at a chosen moment."""

import os
import signal
from contextlib import contextmanager

from occamlab.store.database import Store
from tests.rig import Rig

CHANGES = "plate.references = 0\nassay.settle_in_incubator = true"


def die_at(folder, moment):
    """The moments are just before and just after each commit, and each instrument's call."""
    passed = 0

    def chance():
        nonlocal passed
        passed += 1
        if passed == moment:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    class Mortal(Store):
        @contextmanager
        def writing(self, now=None):
            with super().writing(now) as db:
                yield db
                if changed := db.changed():
                    chance()
            if changed:
                chance()

    def meddle(name, number, call):
        result = call()
        if name in ("transfer", "store", "fetch", "read"):
            with (folder / "calls.txt").open("a", encoding="utf-8") as calls:
                print(name, file=calls)
            chance()
        return result

    instruments = dict.fromkeys(("handler", "incubator", "reader"), meddle)
    Rig(folder, CHANGES, store=Mortal(folder), meddle=instruments).run()
