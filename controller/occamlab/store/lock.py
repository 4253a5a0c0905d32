"""The lock that lets one daemon run in a folder. The system frees it when a process dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from occamlab.errors import OccamlabError

_FILE_NAME = "occamlab.lock"


@contextmanager
def sole_driver(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise OccamlabError if another process has it."""
    lock = FileLock(folder / _FILE_NAME)
    try:
        # `status` takes the lock for an instant, to see whether anyone has it.
        lock.acquire(timeout=1)
    except Timeout:
        raise OccamlabError(
            f"another Occamlab is already running in {folder}; stop it first, or `submit` to it"
        ) from None
    except OSError as error:
        raise OccamlabError(f"cannot write in {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def is_driven(folder: Path) -> bool:
    """Whether `run` or `daemon` is running in the folder."""
    try:
        with FileLock(folder / _FILE_NAME, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False
