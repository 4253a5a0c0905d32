"""A connection to a Dask scheduler, whose workers have this same Occamlab."""

from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from importlib.metadata import version

from occamlab import extras
from occamlab.errors import OccamlabError

_TIMEOUT_S = 20


@contextmanager
def connect(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many jobs it runs at once. Dask reruns the jobs of a lost worker."""
    extras.require("cluster", "--cluster")
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OccamlabError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_TIMEOUT_S)
            theirs = set(client.run(version, "occamlab").values())
        except TimeoutError:
            raise OccamlabError(
                f"the scheduler at {address} has no worker; start one with `dask worker {address}`"
            ) from None
        except ImportError:
            theirs = set()
        if theirs != {version("occamlab")}:
            raise OccamlabError(
                f"every worker at {address} needs Occamlab {version('occamlab')}; install it there"
            )
        try:
            yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)
        except CancelledError:
            raise OccamlabError(f"the scheduler at {address} was lost; start it again") from None
        except KilledWorker:
            raise OccamlabError(f"workers at {address} keep dying; look in their logs") from None
