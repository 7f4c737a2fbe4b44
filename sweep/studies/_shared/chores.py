"""One-off work that a model needs before its first run on a machine, divided among the workers there."""

from collections.abc import Callable
from contextlib import suppress

from filelock import FileLock, Timeout

from sweep.studies import cache_folder


def share(**chores: Callable[[], object]) -> None:
    """Do each named chore that no other process is doing, instead of waiting for it.

    A chore must leave its result in a cache, as a kernel does. Whoever needs one that is unfinished then waits there.
    """
    for name, chore in chores.items():
        with suppress(Timeout), FileLock(cache_folder(__name__) / f"{name}.lock", blocking=False):
            chore()
