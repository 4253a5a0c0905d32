"""A Python function as a model: parameters and conditions in, signals out."""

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
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from occamlab import cluster
from occamlab.campaign.expressions import TIME
from occamlab.campaign.model_specs import SimulatorSpec
from occamlab.campaign.schema import Campaign
from occamlab.errors import OccamlabError
from occamlab.models.inputs import input_names, input_values
from occamlab.models.protocol import NO_OVERRIDES, Overrides, Points, SignalFunction
from occamlab.numerics.batching import CORES, Floats, Indices

_HOST = Path(__file__).with_name("host.py")
# A simulator's imports may take this long, whatever its own time limit.
_LOADING_S = 120
_MOST_SHOWN = 16


class _Call(NamedTuple):
    conditions: dict[str, NDArray[Any]]
    parameters: dict[str, float]
    seed: int


class SimulatorError(OccamlabError):
    """A simulator gave no usable value. The message holds the inputs of the call."""


class Simulator:
    """Calls a user's function, in local processes or on the Dask scheduler at ``address``.

    The results are the same either way. Raises SimulatorError if a call gives no finite value.
    """

    def __init__(self, campaign: Campaign, name: str, address: str | None = None) -> None:
        spec = campaign.models[name]
        assert isinstance(spec, SimulatorSpec)
        self._campaign, self._name, self._address, self._spec = campaign, name, address, spec
        self.code = _read_code(campaign, spec)

    def signal_function(self) -> SignalFunction:
        """A simulator has none; an emulator stands in for it."""
        raise SimulatorError(f"{self._name} is a simulator, and its likelihood has not been learnt")

    def simulate(
        self,
        parameters: Floats,
        points: Points,
        rng: np.random.Generator,
        overrides: Overrides = NO_OVERRIDES,
        picks: Indices | None = None,
    ) -> Floats:
        """Call the function once for each draw. Only factors and constants can be overridden."""
        count = parameters.shape[1]
        if picks is None:
            picks = np.tile(np.arange(len(points.series))[:, None], count)
        seeds: list[int] = np.asarray(rng.integers(2**63, size=count)).tolist()
        columns = _columns(self._campaign, points)
        calls = [
            _Call(
                {name: column[picked] for name, column in columns.items()}
                | {
                    name: v[points.series[picked], draw % v.shape[1]]
                    for name, v in overrides.items()
                },
                dict(zip(self._spec.priors, parameters[:, draw].tolist(), strict=True)),
                seeds[draw],
            )
            for draw, picked in enumerate(picks.T)
        ]
        replies = self._run(calls)
        for call, reply in zip(calls, replies, strict=False):
            if isinstance(reply, str) or not np.isfinite(reply).all():
                raise SimulatorError(self._explain(call, reply))
        return np.array(replies).T

    def _run(self, calls: Sequence[_Call]) -> list[Any]:
        """Each call's values or fault, in order, at least as far as the first fault."""
        spec = self._spec
        simulator = (str(self._campaign.folder), spec.source, self.code, spec.function)
        with _executor(self._address) as (executor, workers):
            size = -(-len(calls) // workers)
            jobs = [
                executor.submit(
                    _host,
                    {"simulator": simulator, "calls": [tuple(c) for c in calls[i : i + size]]},
                    spec.timeout_s,
                )
                for i in range(0, len(calls), size)
            ]
            batches = [job.result() for job in jobs]
        if faults := [batch[0] for batch in batches if batch[0]]:
            raise SimulatorError(
                f"the simulator of {self._name}, {spec.source}:{spec.function}, could not be "
                f"loaded: it {faults[0]}"
            )
        return [reply for batch in batches for reply in batch[1:]]

    def _explain(self, call: _Call, reply: Any) -> str:
        wells = slice(_MOST_SHOWN)
        if not isinstance(reply, str):
            first = int(np.isfinite(reply).argmin())
            reply, wells = f"returned {reply[first]}", slice(first, first + 1)
        shown = {name: column[wells].tolist() for name, column in call.conditions.items()}
        return (
            f"the simulator of {self._name} {reply}. It was given the parameters "
            f"{call.parameters}, numpy.random.default_rng({call.seed}), and conditions that "
            f"include {shown}. Mend the simulator, or narrow the priors to where it works"
        )


def _read_code(campaign: Campaign, spec: SimulatorSpec) -> str | None:
    """The text of a simulator's file; none for a module, which is imported where it runs."""
    if not spec.source.endswith(".py"):
        return None
    path = campaign.folder / spec.source
    try:
        return campaign.code.get(spec.source) or decode_source(path.read_bytes())
    except OSError as error:
        raise SimulatorError(f"cannot read the simulator {path}: {error.strerror}") from None
    except (SyntaxError, UnicodeError):
        raise SimulatorError(f"Python cannot read {path}; save it as UTF-8") from None


def _columns(campaign: Campaign, points: Points) -> dict[str, NDArray[Any]]:
    """What a simulator gets as its conditions: arrays with one entry for each measurement."""
    values = input_values(campaign, points.conditions, absent=np.nan)[:, points.series]
    columns: dict[str, NDArray[Any]] = dict(zip(input_names(campaign), values, strict=True))
    if campaign.cell_lines:
        columns["cell_line"] = np.array([c.cell_line for c in points.conditions])[points.series]
    if campaign.time:
        columns[TIME] = points.required_times()
    if readouts := campaign.readouts:
        columns["readout"] = np.array(readouts)[points.readout_indices(readouts)]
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
    # -P keeps this folder off the host's path, where it could hide one of the user's modules.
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
