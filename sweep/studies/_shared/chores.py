"""One-off work that a model needs before its first run on a machine, divided among the workers there."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from filelock import FileLock, Timeout

from sweep.studies import cache_folder

Chores = Mapping[str, Callable[[], object]]

_READING_SECONDS = 1.0  # a chore that is over sooner was only reading its result from the cache


def share(needed: Chores, *, spare: Chores | None = None) -> None:
    """Do each named chore that no other process is doing. Do `spare` ones only in place of waiting for the others.

    A chore must leave its result in a cache, as a kernel does. Whoever needs one that is unfinished then waits there.
    """
    awaited = [name for name, chore in needed.items() if not _try(name, chore)]
    for name, chore in (spare or {}).items():
        if all(_try(each, lambda: None, patience=_READING_SECONDS) for each in awaited):
            return
        _try(name, chore)


def _try(name: str, chore: Callable[[], object], patience: float = 0) -> bool:
    with suppress(Timeout), FileLock(cache_folder(__name__) / f"{name}.lock", timeout=patience):
        chore()
        return True
    return False
