"""What a Ray actor does: it loads a job once and computes blocks of runs."""

import gc
import math
import os
import pickle
import sys
from collections.abc import Iterable
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from typing import NamedTuple

import psutil

from sweep._core.errors import SweepError
from sweep._core.machine.printing import CapturedText
from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._pool import limited_threads

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_MOST_PRINTED = 2**16  # characters for each block


class Reply(NamedTuple):
    outcome: Block | SweepError
    printed: str
    growth: int  # bytes of memory that the worker has gained since its first block


class Worker:
    def load(self, job: bytes, cpus: float) -> dict[str, str] | str:
        """The versions of the libraries that the job has brought in, or else why it cannot be loaded here."""
        os.environ.update(dict.fromkeys(THREAD_SETTINGS, str(math.ceil(cpus))))
        self._until_exit = ExitStack()
        self._process = psutil.Process()
        self._first_size = 0  # bytes of memory after the first block
        before = sys.modules.keys() - {"numpy"}
        try:
            self._compute = self._until_exit.enter_context(pickle.loads(job).loaded())
        except SweepError as error:
            return error.for_command
        except Exception as error:
            remedy = " Install on every node what the model needs." if isinstance(error, ImportError) else ""
            return f"{type(error).__name__}: {error}.{remedy}"
        self._until_exit.enter_context(limited_threads(cpus))
        gc.freeze()  # or every collection walks all that has been imported
        return library_versions(sys.modules.keys() - before)

    def run(self, task: Task, seconds: float) -> Reply:
        printed = CapturedText(_MOST_PRINTED)  # Ray's own forwarding polls log files, and loses a sweep's last lines
        outcome: Block | SweepError
        with redirect_stdout(printed), redirect_stderr(printed):
            try:
                outcome = self._compute(task, seconds)
            except SweepError as error:
                outcome = error
        size = self._process.memory_info().rss
        self._first_size = self._first_size or size
        return Reply(outcome, printed.getvalue(), size - self._first_size)


def library_versions(modules: Iterable[str]) -> dict[str, str]:
    """Of those among the modules that this process has imported, and that state a version."""
    packages = [name for name in modules if "." not in name and name not in sys.stdlib_module_names]
    versions = {name: getattr(sys.modules.get(name), "__dict__", {}).get("__version__") for name in packages}
    return {name: version for name, version in versions.items() if isinstance(version, str)}
