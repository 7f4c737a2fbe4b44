"""What becomes of a task whose worker is lost: it is run again, and a run is blamed only on repeated evidence."""

import time
from dataclasses import dataclass, replace

import numpy as np

from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._backlog import PIECES, Backlog
from sweep.cluster._hosts import Host, Hosts
from sweep.cluster._opinions import SecondOpinions

_TRIES_ALONE = 2
_NODES_LOST = 3  # under one run; the last time it is its node's only suspect
_RESERVED_SECONDS = 60.0
_OUT_OF_MEMORY = "OutOfMemory: the run's process was ended for want of memory, although it was the node's only worker"
_NODE_LOST = f"NodeLost: {_NODES_LOST} nodes went down, each while it was running this run"


@dataclass(frozen=True, eq=False)
class Turn:
    """A task on its way to a worker, with its history."""

    task: Task
    nodes_lost: int = 0
    host: Host | None = None  # where it should run
    since: float = 0.0

    @property
    def is_prime_suspect(self) -> bool:
        return self.nodes_lost == _NODES_LOST - 1


class Losses:
    """Each method that takes a loss returns a block, which holds the run's failure if it is to blame."""

    def __init__(self, hosts: Hosts, backlog: Backlog, opinions: SecondOpinions) -> None:
        self._hosts, self._backlog, self._opinions = hosts, backlog, opinions
        self._waiting: list[Turn] = []
        self._prime_suspects: dict[Host, Turn] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def take(self, host: Host) -> Turn | None:
        for place, turn in enumerate(self._waiting):
            if self._suits(turn, host):
                if turn.is_prime_suspect:
                    self._prime_suspects[host] = turn
                return self._waiting.pop(place)
        return None

    def finished(self, turn: Turn, host: Host, count: int) -> None:
        """The first `count` runs are done, and the worker had no time for the rest."""
        self._end(turn, host)
        rest = turn.task.runs[count:]
        if turn.nodes_lost and len(rest):
            self._waiting.append(Turn(self._backlog.task(rest), turn.nodes_lost))
        else:
            self._backlog.give_back(rest)

    def blameless(self, turn: Turn, host: Host) -> Block:
        self._end(turn, host)
        self._waiting.append(Turn(turn.task, turn.nodes_lost))
        return Block()

    def worker_died(self, turn: Turn, host: Host, failure: str) -> Block:
        self._end(turn, host)
        task = turn.task
        if len(task.runs) == 1 and task.mishaps >= _TRIES_ALONE - 1:
            return self._opinions.screen(task, _failed(task, failure), host)
        if len(task.runs) == 1 and task.purpose == "run":
            self._opinions.note_death(int(task.runs[0]), host, failure)
        self._backlog.isolate(task)
        return Block()

    def out_of_memory(self, turn: Turn, host: Host, workers: int) -> Block:
        """`workers` shared the host. The task stays there, so that one outsize run does not thin out every host."""
        if workers == 1:
            if turn.task.mishaps >= _TRIES_ALONE - 1:
                self._hosts.lift_limit(host)  # the run was the cause, and not the company
            return self.worker_died(turn, host, _OUT_OF_MEMORY)
        self._end(turn, host)
        self._hosts.short_of_memory(host, workers)
        self._waiting.append(replace(turn, host=host, since=time.monotonic()))
        return Block()

    def node_died(self, turn: Turn, host: Host) -> Block:
        """The task is cut into pieces, and next time into single runs, in case one of them brings machines down."""
        self._end(turn, host)
        task = turn.task
        if turn.is_prime_suspect:
            self._opinions.drop(task)
            return _failed(task, _NODE_LOST)
        pieces = np.array_split(task.runs, len(task.runs) if turn.nodes_lost else min(PIECES, len(task.runs)))
        tasks = [task] if len(task.runs) == 1 else map(self._backlog.task, pieces)
        self._waiting += [Turn(each, turn.nodes_lost + 1) for each in tasks]
        return Block()

    def _suits(self, turn: Turn, host: Host) -> bool:
        if turn.is_prime_suspect and host in self._prime_suspects:
            return False
        if turn.host is None or turn.host is host or not turn.host.room:
            return True
        return not turn.host.workers and time.monotonic() > turn.since + _RESERVED_SECONDS

    def _end(self, turn: Turn, host: Host) -> None:
        if self._prime_suspects.get(host) is turn:
            del self._prime_suspects[host]


def _failed(task: Task, failure: str) -> Block:
    return Block(count=1, failures={int(task.runs[0]): failure})
