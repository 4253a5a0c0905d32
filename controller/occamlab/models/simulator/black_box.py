"""Any model as a black box: parameters and conditions in, signals out."""

import hashlib
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import decode_source
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from occamlab import cluster
from occamlab.campaign.schema import Campaign, PythonModel
from occamlab.errors import OccamlabError
from occamlab.likelihood.predictor import Readout
from occamlab.models.equilibrium.signal import compiled_signal
from occamlab.numerics.batching import CORES, Floats
from occamlab_protocols.conditions import Condition

_HOST = Path(__file__).with_name("host.py")
# A simulator's imports may take this long, whatever its own time limit.
_LOADING_S = 120
_MOST_SHOWN = 16

Indices = NDArray[np.intp]


class SimulatorError(OccamlabError):
    """A simulator gave no usable value. The message holds the inputs of the call."""


def code_of(campaign: Campaign, model: PythonModel) -> str | None:
    """The text of a simulator's file; none for a module, which is imported where it runs."""
    if not model.source.endswith(".py"):
        return None
    path = campaign.folder / model.source
    try:
        return campaign.code.get(model.source) or decode_source(path.read_bytes())
    except OSError as error:
        raise SimulatorError(f"cannot read the simulator {path}: {error.strerror}") from None
    except (SyntaxError, UnicodeError):
        raise SimulatorError(f"Python cannot read {path}; save it as UTF-8") from None


class Simulator:
    """Runs on local processes, or on the Dask scheduler at ``address``; with the same results."""

    def __init__(self, campaign: Campaign, name: str, address: str | None = None) -> None:
        self._campaign, self._name, self._address = campaign, name, address
        self._model = model = campaign.models[name]
        self.code = code_of(campaign, model) if isinstance(model, PythonModel) else None
        self.sha256 = hashlib.sha256((self.code or repr(model)).encode()).hexdigest()

    def __call__(
        self,
        table: Floats,
        conditions: Sequence[Condition],
        rng: np.random.Generator,
        picks: Indices | None = None,
    ) -> Floats:
        """One call for each column of ``table``: at every condition, or its column of ``picks``."""
        table = table[: len(self._model.priors)]
        if picks is None:
            picks = np.tile(np.arange(len(conditions))[:, None], table.shape[1])
        seeds: list[int] = np.asarray(rng.integers(2**63, size=table.shape[1])).tolist()
        if isinstance(self._model, PythonModel):
            replies = self._call(self._model, table, conditions, picks, seeds)
        else:
            signal = compiled_signal(self._campaign, self._name)
            replies = list(np.take_along_axis(signal(table, signal.inputs(conditions)), picks, 0).T)
        for call, reply in enumerate(replies):
            if isinstance(reply, str) or not np.isfinite(reply).all():
                wells = [conditions[pick] for pick in picks[:, call]]
                raise SimulatorError(self._explain(reply, table[:, call], wells, seeds[call]))
        return np.array(replies).T

    def readings(
        self, normals: Floats, conditions: Sequence[Condition], rng: np.random.Generator
    ) -> Floats:
        """A plate on the noise's scale for each row of ``normals``, as a row."""
        readout = Readout(self._campaign, self._name, conditions)
        table = readout.parameters.from_normals(normals.T)
        return readout.read(table, self(table, conditions, rng), rng).T

    def _call(
        self,
        model: PythonModel,
        table: Floats,
        conditions: Sequence[Condition],
        picks: Indices,
        seeds: list[int],
    ) -> list[Any]:
        """Each call's values or fault, in order, at least as far as the first fault."""
        common = {
            "simulator": (str(self._campaign.folder), model.source, self.code, model.function),
            "columns": _columns(self._campaign, conditions),
        }
        calls = [
            (own, dict(zip(model.priors, column.tolist(), strict=True)), seed)
            for own, column, seed in zip(picks.T, table.T, seeds, strict=True)
        ]
        with _executor(self._address) as (executor, workers):
            size = -(-len(calls) // workers)
            jobs = [
                executor.submit(_host, common | {"calls": calls[i : i + size]}, model.timeout_s)
                for i in range(0, len(calls), size)
            ]
            batches = [job.result() for job in jobs]
        if faults := [batch[0] for batch in batches if batch[0]]:
            raise SimulatorError(
                f"the simulator of {self._name}, {model.source}:{model.function}, could not be "
                f"loaded: it {faults[0]}"
            )
        return [reply for batch in batches for reply in batch[1:]]

    def _explain(self, reply: Any, column: Floats, wells: list[Condition], seed: int) -> str:
        if not isinstance(reply, str):
            first = int(np.isfinite(reply).argmin())
            reply, wells = f"returned {reply[first]}", [wells[first]]
        parameters = dict(zip(self._model.priors, column.tolist(), strict=True))
        shown = {k: v.tolist() for k, v in _columns(self._campaign, wells[:_MOST_SHOWN]).items()}
        return (
            f"the simulator of {self._name} {reply}. It was given the parameters {parameters}, "
            f"numpy.random.default_rng({seed}), and conditions that include {shown}. Mend the "
            "simulator, or narrow the priors to where it works"
        )


def _columns(campaign: Campaign, conditions: Sequence[Condition]) -> dict[str, NDArray[Any]]:
    """What a simulator gets as its conditions."""
    columns = {name: np.array([c.doses[name] for c in conditions]) for name in campaign.factors}
    if campaign.cell_lines:
        lines = [campaign.cell_lines[c.cell_line or ""] for c in conditions]
        for name in sorted(set().union(*campaign.cell_lines.values())):
            columns[name] = np.array([line.get(name, np.nan) for line in lines])
        columns["cell_line"] = np.array([c.cell_line for c in conditions])
    return columns


@contextmanager
def _executor(address: str | None) -> Iterator[tuple[Executor, int]]:
    if address is None:
        with ThreadPoolExecutor(CORES) as threads:
            yield threads, CORES
        return
    with cluster.connect(address) as (executor, workers):
        # Smaller batches let fast workers take more, and lose less with a worker.
        yield executor, 4 * workers


def _host(request: dict[str, Any], timeout_s: float) -> list[Any]:
    """A new host process's replies, up to the first fault."""
    heard: SimpleQueue[Any] = SimpleQueue()
    replies: list[Any] = []
    # -P keeps this folder, whose signal.py would hide Python's own, off the host's path.
    command = [sys.executable, "-P", str(_HOST)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as host:
        assert host.stdin and host.stdout
        listener = threading.Thread(target=_listen, args=(host.stdout, heard), daemon=True)
        listener.start()
        try:
            pickle.dump(request, host.stdin)
            host.stdin.flush()
            for limit_s in [max(timeout_s, _LOADING_S), *[timeout_s] * len(request["calls"])]:
                replies.append(heard.get(timeout=limit_s))
                if isinstance(replies[-1], str):
                    break
        except Empty:
            replies.append(f"did not return within {limit_s:g} s (its `timeout_s`)")
        finally:
            host.kill()
            listener.join(1)
    return replies


def _listen(pipe: IO[bytes], heard: SimpleQueue[Any]) -> None:
    with suppress(EOFError, ValueError, pickle.UnpicklingError):
        while True:
            heard.put(pickle.load(pipe))
    heard.put("crashed its process")
