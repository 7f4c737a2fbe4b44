"""The Ray actor: it loads a job once and computes blocks of runs."""

import gc
import io
import math
import os
import pickle
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib.metadata import version

from sweep._core.errors import SweepError
from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._pool import limited_threads

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_MOST_PRINTED = 2**16  # characters per block


class Worker:
    def load(self, job: bytes, cpus: float, driver_version: str) -> str:
        """Returns why the job cannot be loaded here, if it cannot."""
        if version("sweepcube") != driver_version:
            return f"It has sweepcube {version('sweepcube')} and the driver {driver_version}. Install the same version."
        os.environ.update(dict.fromkeys(THREAD_SETTINGS, str(math.ceil(cpus))))
        self._for_life = ExitStack()
        try:
            self._compute = self._for_life.enter_context(pickle.loads(job).loaded())
        except SweepError as error:
            return str(error)
        except Exception as error:
            return f"{type(error).__name__}: {error}. Install on every node what the model needs."
        self._for_life.enter_context(limited_threads(cpus))
        gc.freeze()  # or every collection walks all that has been imported
        return ""

    def run(self, task: Task, seconds: float) -> tuple[Block | SweepError, str]:
        """The block, and what the model printed meanwhile."""
        printed = _Printed()
        with redirect_stdout(printed), redirect_stderr(printed):
            try:
                return self._compute(task, seconds), printed.getvalue()
            except SweepError as error:
                return error, printed.getvalue()


class _Printed(io.StringIO):
    """Ray's own forwarding polls log files, and so loses the last lines of a sweep."""

    def write(self, text: str) -> int:
        room = _MOST_PRINTED - self.tell()
        if room > 0:
            super().write(text if len(text) < room else f"{text[:room]}\n[more printing left out]\n")
        return len(text)

    def fileno(self) -> int:
        return 2  # for a model that hands sys.stdout to a subprocess
