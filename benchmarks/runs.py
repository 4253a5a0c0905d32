"""What the benchmarks share: results kept as they come, so that a run can be resumed."""

import json
import resource
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def measured(work: Callable[[], dict]) -> dict:
    """``work``'s result, with its time and this process's peak memory so far (on Linux)."""
    start, cpu = time.perf_counter(), time.process_time()
    return work() | {
        "seconds": round(time.perf_counter() - start, 1),
        "cpu_seconds": round(time.process_time() - cpu, 1),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def resumable(name: str, keys: Iterable[str], work: Callable[[str], Any]) -> Iterator[Any]:
    """``work(key)`` for each key, or its result from results/NAME.jsonl if that has one."""
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.jsonl").open("a+", encoding="utf-8") as record:
        for key in keys:
            record.seek(0)
            done = dict(json.loads(line) for line in record)
            if key not in done:
                done[key] = work(key)
                print(json.dumps([key, done[key]]), file=record, flush=True)
            yield done[key]
