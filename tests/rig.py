"""A loop on the simulated bench with cheap stand-ins for inference and design. Imports no JAX."""

import math
import random
import threading
import tomllib
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

from occamlab.bench.instruments import build_bench
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.daemon.process import Daemon
from occamlab.daemon.scheduler import Scheduler
from occamlab.design.results import Design
from occamlab.inference.results import Analysis, Fit, ModelEvidence
from occamlab.lab import parse_lab
from occamlab.rounds import actions, admission
from occamlab.steps import Methods
from occamlab.store import queries, reports
from occamlab.store.database import Store
from occamlab.store.tables import FolderRow
from occamlab_drivers.simulated import SimulatedBench
from occamlab_protocols.conditions import Condition

MONDAY = datetime(2030, 1, 7, 10, tzinfo=UTC)
NATS_A_WELL = 0.2

CAMPAIGN = """
name = "{name}"
factors.L = {{ range = [1, 100], unit = "nM" }}
noise = {{ kind = "lognormal", sigma = 0.1, background = 0.1, plate_sd = 0.1 }}
models.flat = {{ signal = "a", priors = {{ a = "loguniform(0.1, 100)" }} }}
models.rising = {{ signal = "b * L", priors = {{ b = "loguniform(0.01, 1)" }} }}
design.wells = {wells}
budget = {{ {budget} }}
stopping.threshold = {threshold}
"""
LAB = {
    "stocks": {"L": {"concentration": 1, "unit": "uM"}},
    "plate": {"blanks": 1, "references": 1, "replicates": 1},
    "timeouts": {"retry_s": 0},
    "people": {"timezone": "UTC"},
    "simulation": {"truth": "rising", "parameters": {"rising": {"b": 0.1}}},
}


def campaign_text(name="one", wells=2, rounds=1, threshold=1e9, budget_wells=None, in_flight=1):
    budget = f"rounds = {rounds}" + (f", wells = {budget_wells}" if budget_wells else "")
    budget += f", in_flight = {in_flight}" if in_flight > 1 else ""
    return CAMPAIGN.format(name=name, wells=wells, budget=budget, threshold=threshold)


def lab_with(folder, changes=""):
    tables = tomllib.loads(changes)
    document = LAB | {key: LAB.get(key, {}) | table for key, table in tables.items()}
    return parse_lab(document, folder / "lab.toml")


def analyze(campaign, wells, *, seed, progress, **_):
    """Every well adds the same evidence for the last model."""
    progress("updating")
    logs = dict.fromkeys(campaign.models, 0.0) | {[*campaign.models][-1]: NATS_A_WELL * len(wells)}
    models = {
        name: ModelEvidence(
            log_evidence=value,
            log_evidence_se=0.001,
            probability=1 / sum(math.exp(min(other - value, 700)) for other in logs.values()),
            converged=True,
            parameters={},
            fit=Fit(passed=True, p_values={}),
            log_evidence_by_prior={},
            warnings=(),
            draws=dict.fromkeys(campaign.models[name].priors, (0.1, 0.2)),
        )
        for name, value in logs.items()
    }
    return Analysis(engine="exact", seed=seed, wells=len(wells), models=models)


def design(campaign, analysis, wells, *, conditions, seed, gain=0.5, **_):
    rng = random.Random(seed)
    return Design(
        conditions=[Condition(doses={"L": rng.uniform(40, 90)}) for _ in range(conditions)],
        policy="information",
        utility="model",
        seed=seed,
        expected_gain=gain,
        expected_gain_se=0,
        model_gain=gain,
        model_gain_se=0,
    )


def cheap(analyze=analyze, design=design, check_priors=lambda campaign, wells: None):
    return Methods(analyze, design, check_priors=check_priors, in_process=True)


CHEAP = cheap()


def respond(plate, conditions):
    return [0.1 + 0.1 * condition.doses["L"] for condition in conditions]


class Meddled:
    """An instrument whose calls go through ``meddle(name, number, call)``."""

    def __init__(self, instrument, meddle):
        self.calls = Counter()
        for name in ("connect", "close", "prepare", "transfer", "store", "fetch", "read"):
            if hasattr(instrument, name):
                setattr(self, name, self._wrapped(name, getattr(instrument, name), meddle))

    def _wrapped(self, name, method, meddle):
        def call(*arguments):
            self.calls[name] += 1
            return meddle(name, self.calls[name], lambda: method(*arguments))

        return call


class Rig:
    """Ticks an engine by hand. ``meddle`` gives, by instrument, what Meddled takes."""

    def __init__(
        self, folder, changes="", *, methods=CHEAP, store=None, dry_run=False, meddle=None, **swaps
    ):
        self.folder, self.methods = folder, methods
        self.store = store or Store(folder, create=True)
        self.lab = lab_with(folder, changes)
        if self.lab.simulated or dry_run:
            with self.store.writing() as db:
                row = db.get_one(FolderRow, 1)
                row.virtual_now = row.virtual_now or MONDAY
        signal = swaps.pop("respond", respond)
        bench = build_bench(self.lab, self.store, dry_run=dry_run, respond=signal)
        swaps |= {kind: Meddled(getattr(bench, kind), how) for kind, how in (meddle or {}).items()}
        self.bench = replace(bench, **swaps)
        with self.store.writing(self.bench.time.now()) as db:
            admission.admit_lab(db, self.lab, self.bench.mode)
        self._woken = threading.Event()
        self.scheduler = Scheduler(
            self.store, self.lab, self.bench, methods, self._woken.set, lambda _: None
        )

    def close(self):
        self.scheduler.close()
        self.store.close()

    def daemon(self, **options):
        return Daemon(
            self.store, self.lab, self.bench, methods=self.methods, poll_s=0.05, **options
        )

    def submit(self, name="one", data=(), text=None, **settings):
        campaign = parse_campaign(text or campaign_text(name, **settings))
        with self.store.writing() as db:
            admission.submit(db, campaign, data, "tester")
        return self

    def run(self, until=lambda: False, *, time_passes=True):
        """Tick until ``until`` holds, or nothing more happens unaided."""
        for _ in range(5000):
            if until():
                return self
            self._woken.clear()
            if self.scheduler.tick():
                continue
            deadline = self.scheduler.may_skip_to
            if deadline and time_passes and self.bench.time.virtual:
                self.sleep((deadline - self.bench.time.now()).total_seconds())
            elif self.scheduler.busy:
                self._woken.wait(0.05)
            else:
                return self
        raise AssertionError("the loop never comes to rest")

    def run_to(self, state, plate="one-r1"):
        self.run(lambda: self.states().get(plate) == state)
        assert self.states()[plate] == state
        return self

    def sleep(self, seconds):
        self.bench.time.clock.sleep(seconds)

    def states(self):
        with self.store.reading() as db:
            return {plate.name: plate.state for plate in queries.open_plates(db)}

    def tasks(self):
        return reports.status(self.store).tasks

    def answer(self, answer=None, kind=None):
        (task,) = (task for task in self.tasks() if kind in (None, task.kind))
        actions.confirm(self.store, task.id, answer, "tester")
        return task

    def report(self, name="one"):
        with self.store.reading() as db:
            return reports.campaign_report(db, queries.campaign_named(db, name))

    def plate(self, name="one-r1"):
        with self.store.reading() as db:
            return reports.plate_report(db, name)

    def events(self, kind):
        with self.store.reading() as db:
            return [event for event in reports.events(db) if event.kind == kind]

    def observations(self, name="one"):
        with self.store.reading() as db:
            return queries.observations(db, queries.campaign_named(db, name).id)

    def plan(self, name="one-r1"):
        with self.store.reading() as db:
            return queries.plan_of(db, queries.plate_named(db, name))

    def executed(self, plate="one-r1"):
        """What the bench's own record says was pipetted."""
        bench = SimulatedBench(respond, self.lab.simulation, 0, self.folder / "simulated-bench")
        return bench.executed(plate)


ROUTINE = ("seed", "refill", "load", "move")
