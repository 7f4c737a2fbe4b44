"""Keep Ray actors busy, one block each, and replace those that die."""

import math
import os
import queue
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import ray
from ray.exceptions import RayError

from sweep._core.errors import Stopped, SweepError
from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._backlog import Backlog
from sweep.cluster._pool import BLOCK_SECONDS, Needs, Waiting, next_size, whole_batches
from sweep.cluster._worker import Worker

_TICK = 0.1
_SURVEY_SECONDS = 1.0
_LONGEST_BLOCK = 2.5  # seconds; with the cube's commit interval, this bounds the work that a kill loses
_DRIVER_SECONDS = 0.0025  # blocks lengthen with the workers' number, to leave the driver this long for each
_TRIES_ALONE = 2
_FAILED_STARTS = 5


@dataclass(eq=False)
class _Actor:
    handle: Any
    task: Task | None = None
    deadline: float = math.inf
    size: int = 1


class Actors:
    """No block waits in a queue behind another: none is stuck behind a slow run, and a death has one suspect."""

    background = True

    def __init__(
        self, job: bytes, needs: Needs, most: int | None, tell: Callable[[str], None], variables: dict[str, str]
    ) -> None:
        """`variables` are set in the environment of each worker before Python starts."""
        self._job, self._needs, self._most, self._tell = ray.put(job), needs, most or math.inf, tell
        self._class = ray.remote(Worker).options(
            num_cpus=needs.cpus,
            memory=needs.memory or None,
            scheduling_strategy="SPREAD",
            runtime_env={"env_vars": variables} if variables else None,
        )
        self._starting: set[_Actor] = set()
        self._idle: set[_Actor] = set()
        self._busy: set[_Actor] = set()
        self._answers: queue.SimpleQueue[tuple[_Actor, Future[Any]]] = queue.SimpleQueue()
        self._failed_starts, self._capacity, self._surveyed_at = 0, 0, -math.inf
        self._last_manned, self._told_waiting = time.monotonic(), False
        self._patience = float(os.environ.get("SWEEP_WAIT_SECONDS", "20"))

    def blocks(self, backlog: Backlog, waiting: Waiting) -> Iterator[Block]:
        finished: list[Block] = []
        while backlog or self._busy:
            self._recruit(len(backlog))
            self._assign(backlog)
            yield from finished or [Block()]  # after assigning, so that the workers compute while the driver writes
            self._assign(backlog)
            try:
                with waiting():
                    answer = self._answers.get(timeout=_TICK)
            except queue.Empty:
                answer = None
            finished = self._hear(*answer, backlog) if answer else []
            if self._needs.time_limit and self._answers.empty():
                finished += self._enforce_time_limit(backlog)
        yield from finished

    def close(self) -> None:
        for actor in self._starting | self._idle | self._busy:
            ray.kill(actor.handle)

    def _recruit(self, backlog: int) -> None:
        if time.monotonic() > self._surveyed_at + _SURVEY_SECONDS:
            self._survey()
        # One actor more than fits waits in Ray's queue, which is what makes an autoscaler add nodes.
        wanted = min(self._most, self._capacity + 1, len(self._busy) + backlog)
        for _ in range(int(wanted) - len(self._starting) - len(self._idle) - len(self._busy)):
            actor = _Actor(self._class.remote())
            self._starting.add(actor)
            self._await(actor, actor.handle.load.remote(self._job, self._needs.cpus, version("sweepcube")))

    def _survey(self) -> None:
        try:
            nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        except RayError as error:
            raise Stopped(f"The cluster no longer answers ({error}). Restart it, and repeat the command.") from error
        self._capacity, self._surveyed_at = sum(map(self._fitting, nodes)), time.monotonic()
        if self._idle or self._busy:
            self._last_manned, self._told_waiting = time.monotonic(), False
            return
        waited = time.monotonic() - self._last_manned
        need = f"{self._needs.cpus:g} CPUs" + (f" and {self._needs.memory / 1e9:g} GB" if self._needs.memory else "")
        if not self._capacity and waited > self._patience:
            offer = max(((node.get("CPU", 0), node.get("memory", 0) / 1e9) for node in nodes), default=(0, 0))
            raise Stopped(
                f"No node can host a run, which needs {need}: the largest has {offer[0]:g} CPUs and {offer[1]:.1f} GB. "
                "Add a larger node, or lower the model's `cpus` or `memory`. If nodes are still being started, "
                "raise SWEEP_WAIT_SECONDS."
            )
        if waited > (15 if self._capacity else 3) and not self._told_waiting:
            self._told_waiting = True
            self._tell(f"Waiting for a node with {need} free.")

    def _fitting(self, node: dict[str, float]) -> int:
        by_memory = node.get("memory", 0) / self._needs.memory if self._needs.memory else math.inf
        return int(min(node.get("CPU", 0) / self._needs.cpus, by_memory) + 1e-9)

    def _assign(self, backlog: Backlog) -> None:
        while self._idle and backlog:
            share = math.ceil(len(backlog) / (len(self._idle) + len(self._busy)) / 2)  # keeps the end balanced
            actor = self._idle.pop()
            task = actor.task = backlog.take(whole_batches(min(actor.size, share), self._needs.batch))
            self._busy.add(actor)
            runs, limit, seconds = task.runs, self._needs.time_limit, self._block_seconds
            if limit:  # a worker starts no run after its block's time is up
                longest_call = limit * (min(len(runs), self._needs.batch) or 1)
                actor.deadline = time.monotonic() + longest_call + (seconds + _TICK if len(runs) > 1 else _TICK / 2)
            self._await(actor, actor.handle.run.remote(task, seconds))

    @property
    def _block_seconds(self) -> float:
        return min(max(BLOCK_SECONDS, _DRIVER_SECONDS * (len(self._idle) + len(self._busy))), _LONGEST_BLOCK)

    def _await(self, actor: _Actor, reference: Any) -> None:
        reference.future().add_done_callback(lambda future: self._answers.put((actor, future)))

    def _hear(self, actor: _Actor, answer: Future[Any], backlog: Backlog) -> list[Block]:
        if actor in self._starting:
            self._welcome(actor, answer)
            return []
        if actor not in self._busy or actor.task is None:
            return []  # it was given up on
        try:
            block, printed = answer.result()
        except RayError as error:
            return self._lose(actor, backlog, _cause_of_death(error))
        sys.stderr.write(printed)
        if isinstance(block, SweepError):
            raise block
        backlog.give_back(actor.task.runs[block.count :])
        actor.size = next_size(block, self._block_seconds)
        self._busy.remove(actor)
        self._idle.add(actor)
        return [block]

    def _welcome(self, actor: _Actor, answer: Future[Any]) -> None:
        try:
            refusal = answer.result()
        except RayError as error:
            self._starting.remove(actor)
            ray.kill(actor.handle)
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS + self._capacity:
                reason = next(line for line in reversed(str(error).splitlines()) if line.strip())
                raise Stopped(
                    f"Workers die as they start. Is sweepcube installed on every node? Ray says: {reason}"
                ) from error
            return
        if refusal:
            raise Stopped(f"A worker cannot load the model. {refusal}")
        self._failed_starts = 0
        self._starting.remove(actor)
        self._idle.add(actor)

    def _enforce_time_limit(self, backlog: Backlog) -> list[Block]:
        failure = f"TimeLimit: the run took longer than time_limit = {self._needs.time_limit:g} s"
        late = [actor for actor in self._busy if time.monotonic() > actor.deadline]
        return [block for actor in late for block in self._lose(actor, backlog, failure)]

    def _lose(self, actor: _Actor, backlog: Backlog, failure: str) -> list[Block]:
        """A run is blamed only after it has twice brought a worker down by itself; a lost node is nobody's fault."""
        self._busy.remove(actor)
        ray.kill(actor.handle)
        task = actor.task
        assert task is not None
        if not failure:
            backlog.add(task)
        elif len(task.runs) > 1 or task.mishaps < _TRIES_ALONE - 1:
            backlog.isolate(task)
        else:
            return [Block(count=1, failures={int(task.runs[0]): failure})]
        return []


def _cause_of_death(error: RayError) -> str:
    """The failure to record, or nothing if the node went down and took the worker with it."""
    if isinstance(error, ray.exceptions.OutOfMemoryError) or "running low on memory" in str(error):
        return "OutOfMemory: Ray ended the run's process because the node was short of memory"
    if getattr(error, "preempted", False) or any(
        text in str(error) for text in ("node has died", "node was terminated")
    ):
        return ""
    return f"WorkerDied: the run's process ended, as after a segmentation fault, os._exit or a kill\n{error}"
