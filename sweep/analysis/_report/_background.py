"""Draw a figure on another core while the analysis goes on. Threads cannot, since matplotlib is mostly Python."""

import os
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

Result = TypeVar("Result")


def in_background(work: Callable[[], Result]) -> Callable[[], Result]:
    """Start `work` in a copy of this process, and return a function that waits for its result.

    If there can be no copy, or it fails, that function does the work itself, and so raises the work's own error.
    Use it only in the command's process. In a user's, another thread could hold a lock that the copy then waits for.
    """
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return work
    try:
        answer = tempfile.TemporaryFile()  # noqa: SIM115  It is closed once the result is read.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads, and ours are idle
            copy = os.fork()
    except OSError:
        return work
    if not copy:
        try:
            pickle.dump(work(), answer)
            answer.flush()
        finally:
            os._exit(0)

    def result() -> Result:
        with suppress(ChildProcessError):  # where ended processes are cleared away unasked
            os.waitpid(copy, 0)
        with answer, suppress(EOFError, pickle.UnpicklingError):
            answer.seek(0)
            return pickle.load(answer)
        return work()

    return result
