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
from sweep.cluster._backlog import Backlog
from sweep.cluster._crew import Actor, Crew, is_out_of_memory
from sweep.cluster._hosts import Host, Hosts
from sweep.cluster._losses import Losses, Turn
from sweep.cluster._opinions import SecondOpinions
from sweep.cluster._pool import BLOCK_SECONDS, Needs, Waiting, next_size, whole_batches
from sweep.cluster._worker import Reply

_TICK = 0.1
_LONGEST_BLOCK = 2.5  # seconds; with the cube's commit interval, this bounds the work that a kill loses
_DRIVER_SECONDS = 0.0025  # blocks lengthen with the workers' number, to leave the driver this long for each
_PROBE_SECONDS = 10.0  # usually the dead worker's successor has answered by then
_INQUEST_SECONDS = 120.0  # Ray gives up on a silent node well within this
_SMALLEST_LEAK = 2**28  # bytes


@dataclass
class _Inquest:
    """Ray's error does not tell a worker's death from its node's, so a sign of life from the node is awaited."""

    failure: str  # if the node lives
    opened_at: float = field(default_factory=time.monotonic)
    probed: bool = False


class Actors:
    """No block waits in a queue behind another: none is stuck behind a slow run, and a death has one suspect."""

    background = True

    def __init__(
        self, job: bytes, needs: Needs, most: int | None, tell: Callable[[str], None], variables: dict[str, str]
    ) -> None:
        """`variables` are set in the environment of each worker before Python starts."""
        self._needs, self._most = needs, most or sys.maxsize
        self._hosts = Hosts(needs, tell)
        self._crew = Crew(job, needs, self._hosts, tell, variables)
        self._opinions = SecondOpinions(self._hosts, Backlog(np.zeros(0, bool), Points({})))
        self._finished: list[Block] = []
        self._inquests: dict[Actor, _Inquest] = {}

    def blocks(self, backlog: Backlog, waiting: Waiting) -> Iterator[Block]:
        self._backlog, self._opinions = backlog, self._opinions.carried_to(backlog)
        self._losses = Losses(self._hosts, backlog, self._opinions)
        reviewed_at = -math.inf
        while self._waiting or self._crew.busy or self._inquests:
            if time.monotonic() > reviewed_at + _TICK:
                self._review()
                reviewed_at = time.monotonic()
            self._assign()
            self._hear_news(waiting)
            if self._opinions:
                self._finished.append(self._opinions.settle())
            self._assign()  # first, so that the workers compute while the driver writes
            finished, self._finished = [block for block in self._finished if block.count], []
            yield from finished or [Block()]

    def close(self) -> None:
        self._crew.close()

    @property
    def _waiting(self) -> int:
        return len(self._backlog) + len(self._losses) + len(self._opinions)

    def _review(self) -> None:
        crew, now = self._crew, time.monotonic()
        crew.lookout.check_head()
        self._hosts.update(crew.lookout.nodes)
        if crew.news.empty():  # or an actor may only seem to be late
            self._give_up_on_the_late(now)
        self._hold_inquests(now)
        if not self._inquests:
            crew.check_prospects()
        if not self._opinions and len(crew) > self._most and crew.idle:
            crew.dismiss(next(iter(crew.idle)))  # one was added for a second opinion
        crew.recruit(min(self._most, len(crew.busy) + len(self._inquests) + self._waiting), self._opinions.unmanned())

    def _give_up_on_the_late(self, now: float) -> None:
        for actor in [each for each in self._crew.busy if now > each.deadline or not _place(each)[1].alive]:
            self._crew.dismiss(actor)
            if _place(actor)[1].alive:
                failure = f"TimeLimit: the run took longer than time_limit = {self._needs.time_limit:g} s"
                self._finished.append(self._losses.worker_died(*_place(actor), failure))
            else:
                self._inquests[actor] = _Inquest("")

    def _hold_inquests(self, now: float) -> None:
        for actor, inquest in list(self._inquests.items()):
            turn, host = _place(actor)
            if not host.alive:
                block = self._losses.blameless(turn, host) if host.retired else self._losses.node_died(turn, host)
            elif host.answered_at > inquest.opened_at and host.memory_kills > actor.memory_kills:
                block = self._losses.out_of_memory(turn, host, actor.company)
            elif host.answered_at > inquest.opened_at or now > inquest.opened_at + _INQUEST_SECONDS:
                block = self._losses.worker_died(turn, host, inquest.failure)
            else:
                if not inquest.probed and now > inquest.opened_at + _PROBE_SECONDS:
                    inquest.probed = True
                    self._crew.probe(host)
                continue
            del self._inquests[actor]
            self._finished.append(block)

    def _hear_news(self, waiting: Waiting) -> None:
        news = self._crew.news
        with suppress(queue.Empty):
            with waiting():
                first = news.get(timeout=_TICK)
            first()
        for _ in range(news.qsize()):
            news.get()()

    def _assign(self) -> None:
        if self._losses or self._opinions:
            self._offer(self._retry)
        if self._backlog:
            self._offer(self._next_block)

    def _offer(self, next_turn: Callable[[Actor, Host], Turn | None]) -> None:
        for actor in list(self._crew.idle):
            host = actor.host
            is_wanted = len(self._crew.busy) < self._most
            if is_wanted and host and host.workers <= host.room and (turn := next_turn(actor, host)):
                self._send(actor, host, turn)

    def _retry(self, _: Actor, host: Host) -> Turn | None:
        if turn := self._losses.take(host):
            return turn
        task = self._opinions.take(host)
        return Turn(task) if task else None

    def _next_block(self, actor: Actor, host: Host) -> Turn | None:
        if not self._backlog or self._opinions.distrusts(host):
            return None
        share = math.ceil(len(self._backlog) / len(self._crew) / 2)  # keeps the end balanced
        return Turn(self._backlog.take(whole_batches(min(actor.size, share), self._needs.batch)))

    def _send(self, actor: Actor, host: Host, turn: Turn) -> None:
        self._crew.idle.remove(actor)
        self._crew.busy.add(actor)
        actor.turn, actor.company = turn, host.workers
        runs, limit, seconds = turn.task.runs, self._needs.time_limit, self._block_seconds
        if limit:  # a worker starts no run after its block's time is up
            longest_call = limit * (min(len(runs), self._needs.batch) or 1)
            actor.deadline = time.monotonic() + longest_call + (seconds + _TICK if len(runs) > 1 else _TICK / 2)
        self._crew.when_done(actor.handle.run.remote(turn.task, seconds), partial(self._hear, actor))

    @property
    def _block_seconds(self) -> float:
        return min(max(BLOCK_SECONDS, _DRIVER_SECONDS * len(self._crew)), _LONGEST_BLOCK)

    def _hear(self, actor: Actor, answer: Future[Reply]) -> None:
        if actor not in self._crew.busy:
            return  # it was given up on
        if error := answer.exception():
            return self._open_inquest(actor, error)
        (turn, host), (block, printed, growth) = _place(actor), answer.result()
        sys.stderr.write(printed)
        if isinstance(block, SweepError):
            raise block
        self._losses.finished(turn, host, block.count)
        self._finished.append(self._opinions.screen(turn.task, block, host))
        actor.size = next_size(block, self._block_seconds)
        self._crew.busy.remove(actor)
        self._crew.idle.add(actor)
        if growth > max((self._needs.memory or host.memory / host.slots) / 2, _SMALLEST_LEAK):
            self._hosts.tell_once("Warning: the model's memory grows from run to run, so its workers are replaced.")
            self._crew.dismiss(actor)

    def _open_inquest(self, actor: Actor, error: BaseException) -> None:
        turn, host = _place(actor)
        actor.company = max(actor.company, host.workers)
        self._crew.dismiss(actor)
        if is_out_of_memory(error):
            self._finished.append(self._losses.out_of_memory(turn, host, actor.company))
            return
        failure = f"WorkerDied: the run's process ended, as after a segmentation fault, os._exit or a kill\n{error}"
        self._inquests[actor] = _Inquest(failure)


def _place(actor: Actor) -> tuple[Turn, Host]:
    """What a worker was last given, and where."""
    assert actor.turn is not None and actor.host is not None
    return actor.turn, actor.host
