"""Do a piece of work on another core, in a copy of this process. Threads cannot, since the work is mostly Python."""

import mmap
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

_allowed = False


def allow_helpers() -> None:
    """Only the command may. In a user's process, another thread could hold a lock that the copy then waits for."""
    global _allowed
    _allowed = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class Helper(Generic[Result]):
    """A copy that calls `prepare` at once, and `work` when it is told to start. It ends with the `with` block.

    If there can be no copy, or it fails, `result` does the work itself, and so raises the work's own error.
    """

    def __init__(self, work: Callable[..., Result], prepare: Callable[[], object] = lambda: None) -> None:
        self._work, self._prepare = work, prepare
        self._copy = 0
        self._arguments: tuple[Any, ...] | None = None

    def __enter__(self) -> "Helper[Result]":
        if not _allowed:
            return self
        from multiprocessing import Pipe

        with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads
            self._pipe, far_end = Pipe()
            self._copy = os.fork()
            if not self._copy:
                self._serve(far_end)
            far_end.close()
        return self

    def __exit__(self, *_: object) -> None:
        if self._copy:
            with suppress(ChildProcessError, ProcessLookupError):  # where ended processes are cleared away unasked
                os.kill(self._copy, signal.SIGKILL if self._arguments is None else signal.SIGTERM)
                os.waitpid(self._copy, 0)
            self._pipe.close()

    def start(self, *arguments: Any) -> None:
        self._arguments = arguments
        if self._copy:
            with suppress(OSError):
                self._pipe.send(arguments)

    def result(self) -> Result:
        if self._copy:
            with suppress(EOFError, OSError):
                return self._pipe.recv()
        self._prepare()
        return self._work(*self._arguments or ())

    def _serve(self, pipe: Any) -> None:
        try:
            self._pipe.close()  # so that the copy learns if the command is killed
            self._prepare()
            pipe.send(self._work(*pipe.recv()))
        finally:
            os._exit(0)


def from_both_ends(tasks: Iterable[Callable[[], Result]], *, alone: bool = False) -> list[Result]:
    """Each task's result. This process takes them from the first on and a helper from the last, until they meet."""
    if alone:
        return [task() for task in tasks]
    tasks = list(tasks)
    taken = mmap.mmap(-1, len(tasks) + 1)  # memory that the copy shares

    def take(order: Iterable[int]) -> dict[int, Result]:
        results = {}
        for number in order:
            if taken[number]:
                break
            taken[number] = 1
            results[number] = tasks[number]()
        return results

    numbers = range(len(tasks))
    with taken, Helper(take) as helper:
        helper.start(numbers[::-1])
        results = take(numbers) | helper.result()
    return [results[number] if number in results else tasks[number]() for number in numbers]
