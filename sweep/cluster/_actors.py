"""Keep Ray actors busy, one block each, and find out what became of those that die."""

import math
import queue
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.points import Points
from sweep._core.results import Block
from sweep.cluster._actor_group import Actor, ActorGroup, is_out_of_memory
from sweep.cluster._hosts import Host, Hosts
from sweep.cluster._pool import BLOCK_SECONDS, Backlog, Needs, Waiting, next_size, whole_batches
from sweep.cluster._rechecks import Rechecks
from sweep.cluster._retries import Attempt, Retries
from sweep.cluster._worker import Reply

_TICK = 0.1
_LONGEST_BLOCK = 2.5  # seconds; with the cube's commit interval, this bounds the work that a kill loses
_DRIVER_SECONDS = 0.0025  # with many workers, blocks get longer so that the driver has this long for each
_PROBE_SECONDS = 10.0  # before a node is probed; usually a replacement worker has answered by then
_DIAGNOSIS_SECONDS = 120.0  # Ray gives up on a silent node well within this
_SMALLEST_LEAK = 2**28  # bytes


@dataclass
class _UnexplainedDeath:
    """A dead worker. Ray's error does not say whether its node died too, so we wait for the node to answer."""

    failure: str  # the message to record if the node is alive
    noticed_at: float = field(default_factory=time.monotonic)
    probed: bool = False


class ActorPool:
    """Each actor gets one block at a time, so none waits behind a slow run, and a crash points to one block."""

    background = True

    def __init__(
        self, job: bytes, needs: Needs, most: int | None, tell: Callable[[str], None], variables: dict[str, str]
    ) -> None:
        """`variables` are set in the environment of each worker before Python starts."""
        self._needs, self._most = needs, most or sys.maxsize
        self._hosts = Hosts(needs, tell)
        self._group = ActorGroup(job, needs, self._hosts, tell, variables)
        self._rechecks = Rechecks(self._hosts, Backlog(np.zeros(0, bool), Points({})))
        self._finished: list[Block] = []
        self._deaths: dict[Actor, _UnexplainedDeath] = {}

    def blocks(self, backlog: Backlog, waiting: Waiting) -> Iterator[Block]:
        self._backlog = backlog
        self._rechecks = self._rechecks.for_next_round(backlog)
        self._retries = Retries(self._hosts, backlog, self._rechecks)
        supervised_at = -math.inf
        while self._waiting or self._group.busy or self._deaths:
            if time.monotonic() > supervised_at + _TICK:
                self._supervise()
                supervised_at = time.monotonic()
            self._assign()
            self._handle_events(waiting)
            if self._rechecks:
                self._finished.append(self._rechecks.take_confirmed())
            self._assign()  # first, so that the workers compute while the driver writes
            finished = [block for block in self._finished if block.count]
            self._finished = []
            yield from finished or [Block()]

    def close(self) -> None:
        self._group.close()

    @property
    def _waiting(self) -> int:
        return len(self._backlog) + len(self._retries) + len(self._rechecks)

    def _supervise(self) -> None:
        group, now = self._group, time.monotonic()
        group.monitor.check_head()
        self._hosts.update(group.monitor.nodes)
        if group.events.empty():  # otherwise an overdue actor's reply may be waiting in the queue
            self._end_overdue_attempts(now)
        self._diagnose_deaths(now)
        if not self._deaths:
            group.check_usable_nodes()
        if not self._rechecks and len(group) > self._most and group.idle:
            group.stop_actor(next(iter(group.idle)))  # an extra one was started for a recheck
        wanted = len(group.busy) + len(self._deaths) + self._waiting
        group.scale_to(min(self._most, wanted), self._rechecks.hosts_needing_a_worker())

    def _end_overdue_attempts(self, now: float) -> None:
        for actor in list(self._group.busy):
            attempt, host = _last_attempt(actor)
            if host.alive and now <= actor.deadline:
                continue
            self._group.stop_actor(actor)
            if host.alive:
                failure = f"TimeLimit: the run took longer than time_limit = {self._needs.time_limit:g} s"
                self._finished.append(self._retries.worker_died(attempt, host, failure))
            else:
                self._deaths[actor] = _UnexplainedDeath("")

    def _diagnose_deaths(self, now: float) -> None:
        for actor, death in list(self._deaths.items()):
            attempt, host = _last_attempt(actor)
            node_answered = host.answered_at > death.noticed_at
            if not host.alive and host.retired:
                block = self._retries.node_retired(attempt, host)
            elif not host.alive:
                block = self._retries.node_died(attempt, host)
            elif node_answered and host.memory_kills > actor.memory_kills:
                block = self._retries.out_of_memory(attempt, host, actor.workers_on_host)
            elif node_answered or now > death.noticed_at + _DIAGNOSIS_SECONDS:
                block = self._retries.worker_died(attempt, host, death.failure)
            else:
                if not death.probed and now > death.noticed_at + _PROBE_SECONDS:
                    death.probed = True
                    self._group.probe(host)
                continue
            del self._deaths[actor]
            self._finished.append(block)

    def _handle_events(self, waiting: Waiting) -> None:
        events = self._group.events
        with suppress(queue.Empty):
            with waiting():
                handle = events.get(timeout=_TICK)
            handle()
        for _ in range(events.qsize()):
            handle = events.get()
            handle()

    def _assign(self) -> None:
        if self._retries or self._rechecks:
            self._offer(self._retry)
        if self._backlog:
            self._offer(self._next_block)

    def _offer(self, next_attempt: Callable[[Actor, Host], Attempt | None]) -> None:
        for actor in list(self._group.idle):
            host = actor.host
            is_wanted = len(self._group.busy) < self._most
            if not is_wanted or host is None or host.workers > host.room:
                continue
            if attempt := next_attempt(actor, host):
                self._send(actor, host, attempt)

    def _retry(self, _: Actor, host: Host) -> Attempt | None:
        if attempt := self._retries.take(host):
            return attempt
        task = self._rechecks.take(host)
        return Attempt(task) if task else None

    def _next_block(self, actor: Actor, host: Host) -> Attempt | None:
        if not self._backlog or self._rechecks.is_paused(host):
            return None
        share = math.ceil(
            len(self._backlog) / len(self._group) / 2
        )  # smaller blocks near the end, so workers finish together
        size = whole_batches(min(actor.size, share), self._needs.batch)
        return Attempt(self._backlog.take(size))

    def _send(self, actor: Actor, host: Host, attempt: Attempt) -> None:
        self._group.idle.remove(actor)
        self._group.busy.add(actor)
        actor.attempt = attempt
        actor.workers_on_host = host.workers
        seconds = self._block_seconds
        if limit := self._needs.time_limit:  # a worker starts no run after its block's time is up
            runs = len(attempt.task.runs)
            runs_per_call = min(runs, self._needs.batch) or 1
            last_call_starts_by = seconds + _TICK if runs > 1 else _TICK / 2
            actor.deadline = time.monotonic() + last_call_starts_by + limit * runs_per_call
        reply = actor.handle.run.remote(attempt.task, seconds)
        self._group.when_done(reply, partial(self._on_reply, actor))

    @property
    def _block_seconds(self) -> float:
        return min(max(BLOCK_SECONDS, _DRIVER_SECONDS * len(self._group)), _LONGEST_BLOCK)

    def _on_reply(self, actor: Actor, answer: Future[Reply]) -> None:
        if actor not in self._group.busy:
            return  # it was stopped, and its task has been dealt with
        if error := answer.exception():
            return self._on_death(actor, error)
        attempt, host = _last_attempt(actor)
        block, printed, growth = answer.result()
        sys.stderr.write(printed)
        if isinstance(block, SweepError):
            raise block
        self._retries.finished(attempt, host, block.count)
        self._finished.append(self._rechecks.hold_back(attempt.task, block, host))
        actor.size = next_size(block, self._block_seconds)
        self._group.busy.remove(actor)
        self._group.idle.add(actor)
        memory_per_worker = self._needs.memory or host.memory / host.slots
        if growth > max(memory_per_worker / 2, _SMALLEST_LEAK):
            self._hosts.tell_once("Warning: the model seems to leak memory, so its workers are replaced.")
            self._group.stop_actor(actor)

    def _on_death(self, actor: Actor, error: BaseException) -> None:
        attempt, host = _last_attempt(actor)
        actor.workers_on_host = max(actor.workers_on_host, host.workers)
        self._group.stop_actor(actor)
        if is_out_of_memory(error):
            self._finished.append(self._retries.out_of_memory(attempt, host, actor.workers_on_host))
            return
        failure = f"WorkerDied: the run's process ended, as after a segmentation fault, os._exit or a kill\n{error}"
        self._deaths[actor] = _UnexplainedDeath(failure)


def _last_attempt(actor: Actor) -> tuple[Attempt, Host]:
    """What a worker was last given, and where."""
    assert actor.attempt is not None and actor.host is not None
    return actor.attempt, actor.host
