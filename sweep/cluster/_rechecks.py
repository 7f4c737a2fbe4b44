"""Tell a model's failures from a host's, by trying a failed run on other hosts.

Failures with the same message are held back while one of them is rechecked. If it fails on the other hosts too, the
model causes that kind of failure, and later ones are stored at once. If it succeeds, every such run is tried elsewhere.
"""

import time
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._hosts import Host, Hosts
from sweep.cluster._pool import Backlog, failure_kind

_HOSTS_AGREEING, _HOSTS_ASKED = 3, 5  # a run has failed once it has failed alike on 3 hosts, or in any way on 5
_MOST_KINDS = 30  # beyond these, failures are told apart by their exception's type alone
_MOST_HELD = 200  # a host with more failures held back gets no new runs: a broken host is usually the fastest
_WAIT_SECONDS = 120.0  # seconds to wait for a worker on another host


@dataclass
class _HeldRun:
    run: int
    crashes: int
    block: int  # the number of the block in which it first failed
    failures: dict[Host, str] = field(default_factory=dict)
    warning: str = ""


@dataclass
class _FailureKind:
    cause: Literal["unknown", "model", "host"] = "unknown"
    seen_on: set[Host] = field(default_factory=set)
    held: deque[_HeldRun] = field(default_factory=deque)
    rechecking: int = 0
    progressed_at: float = field(default_factory=time.monotonic)


class Rechecks:
    def __init__(self, hosts: Hosts, backlog: Backlog, kinds: dict[str, _FailureKind] | None = None) -> None:
        self._hosts, self._backlog = hosts, backlog
        self._kinds = {} if kinds is None else kinds
        self._rechecking: dict[int, tuple[_HeldRun, _FailureKind]] = {}
        self._held_from: Counter[Host] = Counter()
        self._died_on: dict[int, tuple[Host, str]] = {}
        self._held = 0
        self._blocks = 0
        self._last_block: Counter[Host] = Counter()  # its number
        self._failing: set[Host] = set()  # whose last block of new runs held no success

    def __len__(self) -> int:
        """The failures that are held back."""
        return self._held

    def for_next_round(self, backlog: Backlog) -> "Rechecks":
        """For the next round, with what is known of each kind of failure."""
        return Rechecks(self._hosts, backlog, self._kinds)

    def is_paused(self, host: Host) -> bool:
        return self._held_from[host] >= _MOST_HELD

    def note_death(self, run: int, host: Host, failure: str) -> None:
        """A run has ended its worker once. That counts against the host if the run then succeeds elsewhere."""
        self._died_on[run] = host, failure

    def drop(self, task: Task) -> None:
        """A run has failed for good, so any recheck of it is over."""
        if recheck := self._rechecking.pop(int(task.runs[0]), None):
            _, kind = recheck
            kind.rechecking -= 1

    def hold_back(self, task: Task, block: Block, host: Host) -> Block:
        """The block without the failures that may be the host's fault. `take_confirmed` later returns the model's."""
        if task.purpose != "run":
            return block
        self._blocks += 1
        self._last_block[host] = self._blocks
        self._hosts.credit(host, block.count - len(block.failures))
        held_run = self._end_recheck(int(task.runs[0]), block, host)
        if block.count > len(block.failures):
            self._failing.discard(host)
        elif held_run is None:
            self._failing.add(host)
        if not block.failures or (self._hosts.usable == {host} and held_run is None):
            return block
        failures, warnings = {}, dict(block.warnings)
        for run, failure in block.failures.items():
            kind = self._kind(failure)
            if kind.cause == "model":
                failures[run] = failure
                continue
            each = held_run or _HeldRun(run, task.crashes, self._blocks)
            each.failures[host] = failure
            each.warning = warnings.pop(run, "")
            kind.seen_on.add(host)
            self._hold(each, kind)
        count = block.count - len(block.failures) + len(failures)
        return replace(block, count=count, failures=failures, warnings=warnings)

    def take(self, host: Host) -> Task | None:
        """A held run for this host to recheck. It must first do some new runs, if any are left, to show it works."""
        gets_new_runs = self._backlog and not self.is_paused(host)
        for kind in self._due():
            has_run_since = self._last_block[host] >= kind.held[0].block
            if host in self._hosts_to_ask(kind) and (has_run_since or not gets_new_runs):
                held_run = self._release(kind)
                self._rechecking[held_run.run] = held_run, kind
                kind.rechecking += 1
                return replace(self._backlog.task(np.array([held_run.run])), crashes=held_run.crashes)
        return None

    def hosts_needing_a_worker(self) -> set[Host]:
        """Hosts that could do a waiting recheck, if none of them has a worker."""
        for kind in self._due():
            if not any(host.workers for host in self._hosts_to_ask(kind)):
                return self._hosts_to_ask(kind)
        return set()

    def take_confirmed(self) -> Block:
        """The held failures that are now final. Those from a host that has been set aside go back to the backlog."""
        block = Block()
        for kind in self._kinds.values():
            while kind.held:
                if not any(host.limit for host in kind.held[0].failures):
                    self._backlog.give_back(np.array([self._release(kind).run]))
                elif self._is_confirmed(kind):
                    held_run = self._release(kind)
                    block.failures[held_run.run] = self._likeliest_failure(held_run)
                    if held_run.warning:
                        block.warnings[held_run.run] = held_run.warning
                else:
                    break
        block.count = len(block.failures)
        return block

    def _is_confirmed(self, kind: _FailureKind) -> bool:
        """Whether there is nothing more to learn about the first failure that is held."""
        if kind.cause == "model":
            return True
        held_run, hosts_to_ask = kind.held[0], self._hosts_to_ask(kind)
        if kind.rechecking or any(host.workers for host in hosts_to_ask):
            kind.progressed_at = time.monotonic()
        timed_out = time.monotonic() > kind.progressed_at + _WAIT_SECONDS
        if hosts_to_ask and not _is_tried_enough(held_run) and not timed_out:
            return False
        unanimous = all(self._kind(failure) is kind for failure in held_run.failures.values())
        if kind.cause == "unknown" and unanimous and (len(held_run.failures) > 1 or timed_out):
            kind.cause = "model"
        return True

    def _likeliest_failure(self, held_run: _HeldRun) -> str:
        """Where hosts disagree, the failure that is most likely the model's; in a tie, the latest."""
        counts = Counter(map(failure_kind, held_run.failures.values()))

        def weight(host: Host) -> tuple[bool, bool, int]:
            failure = held_run.failures[host]
            may_be_the_models = self._kind(failure).cause != "host"
            return may_be_the_models, host not in self._failing, counts[failure_kind(failure)]

        return held_run.failures[max(reversed(held_run.failures), key=weight)]

    def _end_recheck(self, run: int, block: Block, host: Host) -> _HeldRun | None:
        """The held run, if this block was its recheck."""
        held_run, kind = self._rechecking.pop(run, (None, None))
        earlier: dict[Host, str] = {}
        if run in self._died_on:
            died_on, failure = self._died_on.pop(run)
            earlier[died_on] = failure
        if held_run and kind:
            kind.rechecking -= 1
            earlier |= held_run.failures
        if run not in block.failures:
            for other, failure in earlier.items():
                if held_run and self._kind(failure).cause == "unknown":
                    self._kind(failure).cause = "host"
                if other is not host:
                    self._hosts.add_strike(other, failure)
        return held_run

    def _due(self) -> list[_FailureKind]:
        undecided = [kind for kind in self._kinds.values() if kind.held and not _is_tried_enough(kind.held[0])]
        return [kind for kind in undecided if kind.cause == "host" or (kind.cause == "unknown" and not kind.rechecking)]

    def _hosts_to_ask(self, kind: _FailureKind) -> set[Host]:
        """The hosts to ask next. Several may be broken alike, so those that have not failed in this way come first."""
        asked = kind.held[0].failures.keys()
        untried = self._hosts.usable - asked
        working = untried - self._failing
        last_resort = untried if len(asked) < 2 else set()
        by_preference = (working - kind.seen_on, last_resort - kind.seen_on, working, last_resort)
        return next((hosts for hosts in by_preference if hosts), set())

    def _hold(self, held_run: _HeldRun, kind: _FailureKind) -> None:
        if not kind.held:
            kind.progressed_at = time.monotonic()
        if len(held_run.failures) > 1:
            kind.held.appendleft(held_run)  # its recheck goes on
        else:
            kind.held.append(held_run)
        self._held += 1
        self._held_from[next(iter(held_run.failures))] += 1

    def _release(self, kind: _FailureKind) -> _HeldRun:
        held_run = kind.held.popleft()
        self._held -= 1
        self._held_from[next(iter(held_run.failures))] -= 1
        return held_run

    def _kind(self, failure: str) -> _FailureKind:
        name = failure_kind(failure)
        if name not in self._kinds and len(self._kinds) >= _MOST_KINDS:
            name = name.partition(":")[0]
        if name not in self._kinds:
            self._kinds[name] = _FailureKind()
        return self._kinds[name]


def _is_tried_enough(held_run: _HeldRun) -> bool:
    counts = Counter(map(failure_kind, held_run.failures.values()))
    return max(counts.values()) >= _HOSTS_AGREEING or counts.total() >= _HOSTS_ASKED
