"""Retry a task whose worker is lost. A run is recorded as failed only if it causes such a loss repeatedly."""

import time
from dataclasses import dataclass, replace

import numpy as np

from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._hosts import Host, Hosts
from sweep.cluster._pool import PIECES, Backlog
from sweep.cluster._rechecks import Rechecks

_TRIES_ALONE = 2
_NODES_LOST = 3  # while running one run. On its last try, no other run on its last try shares the node.
_RESERVED_SECONDS = 60.0
_OUT_OF_MEMORY = "OutOfMemory: the run ran out of memory, although its worker was the only one on the node"
_NODE_LOST = f"NodeLost: {_NODES_LOST} nodes went down, each while it was running this run"


@dataclass(frozen=True, eq=False)
class Attempt:
    """A task on its way to a worker, with its history."""

    task: Task
    nodes_lost: int = 0
    host: Host | None = None  # where it should run
    since: float = 0.0

    @property
    def is_last_try(self) -> bool:
        return self.nodes_lost == _NODES_LOST - 1


class Retries:
    """Each method that handles a loss returns a block. It holds the run's failure if the run is the cause."""

    def __init__(self, hosts: Hosts, backlog: Backlog, rechecks: Rechecks) -> None:
        self._hosts, self._backlog, self._rechecks = hosts, backlog, rechecks
        self._waiting: list[Attempt] = []
        self._last_tries: dict[Host, Attempt] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def take(self, host: Host) -> Attempt | None:
        for place, attempt in enumerate(self._waiting):
            if self._suits(attempt, host):
                if attempt.is_last_try:
                    self._last_tries[host] = attempt
                return self._waiting.pop(place)
        return None

    def finished(self, attempt: Attempt, host: Host, count: int) -> None:
        """The first `count` runs are done, and the worker had no time for the rest."""
        self._end(attempt, host)
        rest = attempt.task.runs[count:]
        if attempt.nodes_lost and len(rest):
            self._waiting.append(Attempt(self._backlog.task(rest), attempt.nodes_lost))
        else:
            self._backlog.give_back(rest)

    def node_retired(self, attempt: Attempt, host: Host) -> Block:
        self._end(attempt, host)
        self._waiting.append(Attempt(attempt.task, attempt.nodes_lost))
        return Block()

    def worker_died(self, attempt: Attempt, host: Host, failure: str) -> Block:
        self._end(attempt, host)
        task = attempt.task
        if len(task.runs) == 1 and task.crashes >= _TRIES_ALONE - 1:
            return self._rechecks.hold_back(task, _failed(task, failure), host)
        if len(task.runs) == 1 and task.purpose == "run":
            self._rechecks.note_death(int(task.runs[0]), host, failure)
        self._backlog.isolate(task)
        return Block()

    def out_of_memory(self, attempt: Attempt, host: Host, workers: int) -> Block:
        """`workers` shared the host. The task stays there, so that one large run does not limit every host."""
        if workers == 1:
            if attempt.task.crashes >= _TRIES_ALONE - 1:
                self._hosts.lift_limit(host)  # the run was the cause, and not the other workers
            return self.worker_died(attempt, host, _OUT_OF_MEMORY)
        self._end(attempt, host)
        self._hosts.short_of_memory(host, workers)
        self._waiting.append(replace(attempt, host=host, since=time.monotonic()))
        return Block()

    def node_died(self, attempt: Attempt, host: Host) -> Block:
        """The task is cut into pieces, and next time into single runs, in case one of them brings machines down."""
        self._end(attempt, host)
        task = attempt.task
        if attempt.is_last_try:
            self._rechecks.drop(task)
            return _failed(task, _NODE_LOST)
        count = len(task.runs) if attempt.nodes_lost else min(PIECES, len(task.runs))
        pieces = np.array_split(task.runs, count)
        tasks = [task] if len(task.runs) == 1 else map(self._backlog.task, pieces)
        self._waiting += [Attempt(each, attempt.nodes_lost + 1) for each in tasks]
        return Block()

    def _suits(self, attempt: Attempt, host: Host) -> bool:
        if attempt.is_last_try and host in self._last_tries:
            return False
        if attempt.host is None or attempt.host is host or not attempt.host.room:
            return True
        return not attempt.host.workers and time.monotonic() > attempt.since + _RESERVED_SECONDS

    def _end(self, attempt: Attempt, host: Host) -> None:
        if self._last_tries.get(host) is attempt:
            del self._last_tries[host]


def _failed(task: Task, failure: str) -> Block:
    return Block(count=1, failures={int(task.runs[0]): failure})
