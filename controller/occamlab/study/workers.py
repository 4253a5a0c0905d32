"""Runs shared among local processes or Dask workers, and handed back as they end."""

import signal
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack
from pathlib import Path

import loky

from occamlab import cluster
from occamlab.study.plan import Plan, Run, RunKey

# A process can die through no fault of its run, as when memory is short or someone kills it.
_TRIES = 2
# An idle process ends after this, so that none outlives a study that was killed.
_IDLE_S = 30


def run_all(
    plan: Plan, cells: Iterator[RunKey], folder: Path, address: str | None, processes: int | None
) -> Iterator[Run]:
    """Simulate the runs, locally or on the Dask scheduler at ``address``, and yield each result.

    A cell is taken from ``cells`` only when there is a worker free to begin it.
    """
    with ExitStack() as stack:
        if address:
            executor, count = stack.enter_context(cluster.connect(address))
            idle = [executor] * count
        else:
            count = processes or loky.cpu_count()
            threads = max(loky.cpu_count() // count, 1)
            idle = [_process(stack, threads) for _ in range(count)]
        busy: dict[Future[Run], tuple[Executor, RunKey]] = {}
        again: list[RunKey] = []
        tries: Counter[RunKey] = Counter()
        while True:
            while idle and (cell := again.pop() if again else next(cells, None)):
                worker = idle.pop()
                busy[worker.submit(_work, plan, cell, folder)] = worker, cell
                tries[cell] += 1
            if not busy:
                return
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                worker, cell = busy.pop(future)
                died = type(future.exception()).__name__ in (
                    "TerminatedWorkerError",
                    "KilledWorker",
                )
                idle.append(_process(stack, threads) if died and not address else worker)
                if not died:
                    yield future.result()
                elif tries[cell] < _TRIES and not address:
                    again.append(cell)
                else:
                    yield Run(cell=cell, verdict="failed", error="its process died at every try")


def _process(stack: ExitStack, threads: int) -> Executor:
    """Each has a pool to itself, so that a death is laid to the right run."""
    pool = loky.ProcessPoolExecutor(
        1,
        timeout=_IDLE_S,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env={"OCCAMLAB_THREADS": str(threads)},
    )
    stack.callback(pool.shutdown, kill_workers=True)
    return pool


def _work(plan: Plan, cell: RunKey, folder: Path) -> Run:
    from occamlab.study.campaigns import simulate_campaign

    return simulate_campaign(plan, cell, folder)
