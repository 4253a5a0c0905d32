"""torch and sbi made repeatable and silent. Both keep their state for the whole process."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from sbi.inference import NLE

_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """On one thread, since small networks gain nothing from more, and sums then round alike.

    sbi prints to stdout, which is kept for results, and warns of each training that has a limit.
    """
    with (
        _ONE_AT_A_TIME,
        torch.random.fork_rng(devices=[]),
        warnings.catch_warnings(action="ignore"),
        redirect_stdout(io.StringIO()),
    ):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        torch.manual_seed(int(rng.integers(2**63)))
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def tensor(values: ArrayLike) -> torch.Tensor:
    """The values as a tensor in single precision."""
    return torch.from_numpy(np.array(values, dtype=np.float32))


def likelihood_trainer(estimator: Any) -> NLE:
    """sbi's trainer for a likelihood network, with no logs or progress bars."""
    return NLE(None, estimator, tracker=_NoTracker(), show_progress_bars=False)


class _NoTracker:
    """sbi's own would leave a folder of logs wherever the command was run."""

    log_dir = None

    def _ignore(self, *arguments: Any, **options: Any) -> None:
        return None

    log_metric = log_metrics = log_params = add_figure = flush = _ignore
