"""What the pools of workers have in common, the runs that wait for one, and the pool that runs in this process."""

import math
import re
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sweep._core.points import Points
from sweep._core.results import Block
from sweep._core.task import Task

_WINDOW = 2**18
PIECES = 32  # a block that killed its worker is cut into this many
BLOCK_SECONDS = 0.25
_LARGEST_BLOCK = 2**17
_NUMBER = re.compile(r"0x[0-9a-f]+|-?\d[\d.]*(e[-+]?\d+)?")

Compute = Callable[[Task, float], Block]  # computes as many of the task's runs as fit into the seconds
Waiting = Callable[[], AbstractContextManager[object]]  # wraps the stretches in which an interrupt is safe


class Backlog:
    """Hands out runs in ascending order, which fills the cube chunk by chunk."""

    def __init__(self, waiting: np.ndarray, points: Points) -> None:
        """`waiting` has a row for each of the points, and is true for the replications that are to be run."""
        self._points = points
        self._replications = waiting.size // points.size
        self._waiting = waiting.ravel()
        self._first = 0  # no earlier run is waiting
        self._count = int(np.count_nonzero(waiting))
        self._urgent: deque[Task] = deque()

    def __len__(self) -> int:
        return self._count

    def take(self, most: int) -> Task:
        if self._urgent:
            task = self._urgent.popleft()
        else:
            while not self._ahead(_WINDOW).any():
                self._first += _WINDOW
            self._first += int(self._ahead(_WINDOW).argmax())
            runs = np.flatnonzero(self._ahead(most))
            if len(runs) < most // 2:  # sparse, as when retrying failures
                runs = np.flatnonzero(self._ahead(max(most, _WINDOW)))[:most]
            task = self.task(runs + self._first)
            self._waiting[task.runs] = False
        self._count -= len(task.runs)
        return task

    def give_back(self, runs: np.ndarray) -> None:
        if len(runs):
            self._waiting[runs] = True
            self._first = min(self._first, int(runs.min()))
            self._count += len(runs)

    def isolate(self, task: Task) -> None:
        """Queue a block again in pieces, to find the run that crashed its worker."""
        if len(task.runs) == 1:
            self._urgent.appendleft(replace(task, crashes=task.crashes + 1))
        else:
            pieces = np.array_split(task.runs, min(PIECES, len(task.runs)))
            self._urgent.extendleft(self.task(runs) for runs in reversed(pieces))
        self._count += len(task.runs)

    def add(self, task: Task) -> None:
        """Queue a task as it is, ahead of the rest."""
        self._urgent.append(task)
        self._count += len(task.runs)

    def scatter(self, count: int) -> set[int]:
        """Bring forward a few runs from all over the design."""
        chosen = set()
        for place in (np.arange(1, count + 1) * 0.6180339887498949) % 1:  # the golden ratio avoids a grid's strides
            start = int(place * len(self._waiting))
            next_waiting = start + int(self._waiting[start:].argmax())
            first_waiting = int(self._waiting.argmax())
            for run in (next_waiting, first_waiting):
                if self._waiting[run]:
                    self._waiting[run] = False
                    self._urgent.append(self.task(np.array([run])))
                    chosen.add(run)
                    break
        return chosen

    def _ahead(self, count: int) -> np.ndarray:
        return self._waiting[self._first : self._first + count]

    def task(self, runs: np.ndarray) -> Task:
        return Task.of(runs, self._points, self._replications)


class Loadable(Protocol):
    def packed(self) -> bytes: ...
    def loaded(self) -> AbstractContextManager[Compute]: ...


@dataclass(frozen=True)
class Needs:
    """What one run needs, and may take."""

    cpus: float = 1
    memory: float = 0
    time_limit: float | None = None
    batch: int = 0


class Pool(Protocol):
    background: bool  # whether this process is free to write while runs go on

    def blocks(self, backlog: Backlog, waiting: Waiting) -> Iterator[Block]:
        """Run the whole backlog. An empty block is yielded now and then, while none finishes."""


def next_size(block: Block, seconds: float) -> int:
    """1.5 times as many runs as should fit, since a worker stops when its time is up and hands the rest back."""
    if block.seconds > 2 * seconds:  # its last run alone took longer than a block should
        return 1
    fitting = 1.5 * seconds * block.count / max(block.seconds, 1e-9)
    return int(min(max(fitting, 1), 64 * block.count, _LARGEST_BLOCK))


def failure_kind(failure: str) -> str:
    """Its message with the numbers masked, which is the same for runs that failed alike."""
    return _NUMBER.sub("#", failure.partition("\n")[0])


def whole_batches(size: int, batch: int) -> int:
    return math.ceil(size / batch) * batch if batch else size


@contextmanager
def limited_threads(cpus: float) -> Iterator[None]:
    """Keep BLAS, OpenMP and numba to a run's share of the cores. Their sums can also depend on the thread count."""
    from threadpoolctl import threadpool_limits

    threads = math.ceil(cpus)
    numba = sys.modules.get("numba")
    with ExitStack() as stack:
        if numba is not None and threads < numba.config.NUMBA_NUM_THREADS:
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(threads)
        with threadpool_limits(threads):
            yield


class InProcess:
    background = False

    def __init__(self, compute: Compute, needs: Needs) -> None:
        self._compute, self._needs, self._size = compute, needs, 1

    def blocks(self, backlog: Backlog, waiting: Waiting) -> Iterator[Block]:
        while backlog:
            task = backlog.take(whole_batches(self._size, self._needs.batch))
            with waiting():
                block = self._compute(task, BLOCK_SECONDS)
            backlog.give_back(task.runs[block.count :])
            self._size = next_size(block, BLOCK_SECONDS)
            yield block


@contextmanager
def loaded_here(job: Loadable, needs: Needs) -> Iterator[Compute]:
    """The job in this process, with a worker's share of threads, and its printing kept apart from the results."""
    with job.loaded() as compute, limited_threads(needs.cpus), redirect_stdout(sys.stderr):
        yield compute
