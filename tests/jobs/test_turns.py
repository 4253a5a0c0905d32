"""The order of jobs, on a clock that the test sets."""

import threading
from contextlib import closing

import pytest

from occamlab.jobs.turns import FIRST_PATIENCE_S, MAX_WORKERS, TURN_S, JobQueue
from tests.jobs.stand_ins import wait_for


class Stage:
    def __init__(self):
        self.now_s = 0
        self.queue = JobQueue(in_process=True, clock=lambda: self.now_s)

    def add(self, name):
        """Queue a job that ends when the returned event is set."""
        end = threading.Event()
        self.queue.add(name, lambda progress: wait_for(lambda: progress("") or end.is_set()))
        return end

    def running_after(self, seconds):
        self.now_s += seconds
        self.queue.advance()
        return {name for name, t in self.queue.turns().items() if t.computation and not t.done}

    def finish(self, name, end):
        end.set()
        wait_for(lambda: self.queue.turns()[name].done)
        self.queue.remove(name)


@pytest.fixture
def stage():
    stage = Stage()
    with closing(stage.queue):
        yield stage


def test_quick_jobs_run_one_at_a_time_in_order(stage):
    ends = {name: stage.add(name) for name in "cab"}
    for name, end in ends.items():
        assert stage.running_after(TURN_S / 2) == {name}
        stage.finish(name, end)


def test_a_job_that_outlasts_its_turn_goes_on_beside_the_next(stage):
    stage.add("slow"), stage.add("quick")
    assert stage.running_after(TURN_S - 1) == {"slow"}
    assert stage.running_after(1) == {"slow", "quick"}


def test_with_every_worker_taken_the_latest_job_gives_way_and_then_gets_longer(stage):
    oldest = set(range(MAX_WORKERS - 1))
    for name in [*oldest, "latest"]:
        stage.add(name)
        stage.running_after(TURN_S)
    end = stage.add("quick")
    assert stage.running_after(0) == {*oldest, "latest"}
    assert stage.running_after(FIRST_PATIENCE_S) == {*oldest, "quick"}
    stage.finish("quick", end)
    assert stage.running_after(0) == {*oldest, "latest"}

    stage.add("rival")
    assert stage.running_after(FIRST_PATIENCE_S) == {*oldest, "rival"}
    assert stage.running_after(3 * FIRST_PATIENCE_S) == {*oldest, "rival"}
    assert stage.running_after(FIRST_PATIENCE_S) == {*oldest, "latest"}
