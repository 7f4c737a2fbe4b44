"""Tell a model's failures from a host's, by trying a failed run on other hosts.

One run stands trial for all that failed alike, which are held back meanwhile. If it fails on the other hosts too, that
kind of failure is the model's, and from then on costs nothing more. If it succeeds, every such run is tried elsewhere.
"""

import time
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._backlog import Backlog
from sweep.cluster._hosts import Host, Hosts
from sweep.cluster._pool import failure_kind

_HOSTS_AGREEING, _HOSTS_ASKED = 3, 5  # a run has failed once it has failed alike on 3 hosts, or in any way on 5
_MOST_KINDS = 30  # beyond these, failures are told apart by their exception's type alone
_MOST_HELD = 200  # a host with more failures in doubt gets no new runs: a broken host is usually the fastest
_PATIENCE = 120.0  # seconds to wait for a worker on another host


@dataclass
class _Suspect:
    run: int
    mishaps: int
    block: int  # the number of the block in which it first failed
    failures: dict[Host, str] = field(default_factory=dict)
    warning: str = ""


@dataclass
class _Kind:
    owner: Literal["unknown", "model", "host"] = "unknown"
    seen_on: set[Host] = field(default_factory=set)
    held: deque[_Suspect] = field(default_factory=deque)
    on_trial: int = 0
    attended_at: float = field(default_factory=time.monotonic)


class SecondOpinions:
    def __init__(self, hosts: Hosts, backlog: Backlog, kinds: dict[str, _Kind] | None = None) -> None:
        self._hosts, self._backlog = hosts, backlog
        self._kinds = {} if kinds is None else kinds
        self._on_trial: dict[int, tuple[_Suspect, _Kind]] = {}
        self._held_from: Counter[Host] = Counter()
        self._died_on: dict[int, tuple[Host, str]] = {}
        self._held = 0
        self._blocks = 0
        self._last_block: Counter[Host] = Counter()  # its number
        self._failing: set[Host] = set()  # whose last block of new runs held no success

    def __len__(self) -> int:
        """The failures that are held back."""
        return self._held

    def carried_to(self, backlog: Backlog) -> "SecondOpinions":
        """For the next round, with what is known of each kind of failure."""
        return SecondOpinions(self._hosts, backlog, self._kinds)

    def distrusts(self, host: Host) -> bool:
        return self._held_from[host] >= _MOST_HELD

    def note_death(self, run: int, host: Host, failure: str) -> None:
        """A run has ended its worker once. That counts against the host if the run then succeeds elsewhere."""
        self._died_on[run] = host, failure

    def drop(self, task: Task) -> None:
        """A run has failed for good, so any trial of it is over."""
        if trial := self._on_trial.pop(int(task.runs[0]), None):
            trial[1].on_trial -= 1

    def screen(self, task: Task, block: Block, host: Host) -> Block:
        """The block without the failures that may be the host's. `settle` gives those that turn out not to be."""
        if task.purpose != "run":
            return block
        self._blocks += 1
        self._last_block[host] = self._blocks
        self._hosts.credit(host, block.count - len(block.failures))
        suspect = self._conclude_trial(int(task.runs[0]), block, host)
        if block.count > len(block.failures):
            self._failing.discard(host)
        elif suspect is None:
            self._failing.add(host)
        if not block.failures or (self._hosts.usable == {host} and suspect is None):
            return block
        failures, warnings = {}, dict(block.warnings)
        for run, failure in block.failures.items():
            kind = self._kind(failure)
            if kind.owner == "model":
                failures[run] = failure
                continue
            each = suspect or _Suspect(run, task.mishaps, self._blocks)
            each.failures[host], each.warning = failure, warnings.pop(run, "")
            kind.seen_on.add(host)
            self._hold(each, kind)
        count = block.count - len(block.failures) + len(failures)
        return replace(block, count=count, failures=failures, warnings=warnings)

    def take(self, host: Host) -> Task | None:
        """A held run for this host to try. It first shows on new runs, if any are left, that it is not broken too."""
        gets_new_runs = self._backlog and not self.distrusts(host)
        for kind in self._due():
            if host in self._judges(kind) and (self._last_block[host] >= kind.held[0].block or not gets_new_runs):
                suspect = self._release(kind)
                self._on_trial[suspect.run] = suspect, kind
                kind.on_trial += 1
                return replace(self._backlog.task(np.array([suspect.run])), mishaps=suspect.mishaps)
        return None

    def unmanned(self) -> set[Host]:
        """Hosts of which one is needed for a trial, though none has a worker."""
        for kind in self._due():
            if not any(host.workers for host in self._judges(kind)):
                return self._judges(kind)
        return set()

    def settle(self) -> Block:
        """The held failures that stand. Those from a host that has been set aside go back to the backlog."""
        block = Block()
        for kind in self._kinds.values():
            while kind.held:
                if not any(host.limit for host in kind.held[0].failures):
                    self._backlog.give_back(np.array([self._release(kind).run]))
                elif self._stands(kind):
                    suspect = self._release(kind)
                    block.failures[suspect.run] = self._agreed(suspect)
                    block.warnings |= {suspect.run: suspect.warning} if suspect.warning else {}
                else:
                    break
        block.count = len(block.failures)
        return block

    def _stands(self, kind: _Kind) -> bool:
        """Whether there is nothing more to learn about the first failure that is held."""
        if kind.owner == "model":
            return True
        suspect, judges = kind.held[0], self._judges(kind)
        if kind.on_trial or any(host.workers for host in judges):
            kind.attended_at = time.monotonic()
        out_of_patience = time.monotonic() > kind.attended_at + _PATIENCE
        if judges and not _is_tried_enough(suspect) and not out_of_patience:
            return False
        unanimous = all(self._kind(failure) is kind for failure in suspect.failures.values())
        if kind.owner == "unknown" and unanimous and (len(suspect.failures) > 1 or out_of_patience):
            kind.owner = "model"
        return True

    def _agreed(self, suspect: _Suspect) -> str:
        """Where hosts disagree, the failure that is most likely the model's; in a tie, the latest."""
        counts = Counter(map(failure_kind, suspect.failures.values()))

        def weight(host: Host) -> tuple[bool, bool, int]:
            failure = suspect.failures[host]
            return self._kind(failure).owner != "host", host not in self._failing, counts[failure_kind(failure)]

        return suspect.failures[max(reversed(suspect.failures), key=weight)]

    def _conclude_trial(self, run: int, block: Block, host: Host) -> _Suspect | None:
        """The suspect, if the block was its trial."""
        suspect, kind = self._on_trial.pop(run, (None, None))
        earlier = dict([self._died_on.pop(run)] if run in self._died_on else [])
        if suspect and kind:
            kind.on_trial -= 1
            earlier |= suspect.failures
        if run not in block.failures:
            for other, failure in earlier.items():
                if suspect and self._kind(failure).owner == "unknown":
                    self._kind(failure).owner = "host"
                if other is not host:
                    self._hosts.doubt(other, failure)
        return suspect

    def _due(self) -> list[_Kind]:
        undecided = [kind for kind in self._kinds.values() if kind.held and not _is_tried_enough(kind.held[0])]
        return [kind for kind in undecided if kind.owner == "host" or (kind.owner == "unknown" and not kind.on_trial)]

    def _judges(self, kind: _Kind) -> set[Host]:
        """The hosts to ask next. Several may be broken alike, so those that have not failed in this way come first."""
        asked = kind.held[0].failures.keys()
        untried = self._hosts.usable - asked
        working = untried - self._failing
        last_resort = untried if len(asked) < 2 else set()
        return working - kind.seen_on or last_resort - kind.seen_on or working or last_resort

    def _hold(self, suspect: _Suspect, kind: _Kind) -> None:
        if not kind.held:
            kind.attended_at = time.monotonic()
        if len(suspect.failures) > 1:
            kind.held.appendleft(suspect)  # its trial goes on
        else:
            kind.held.append(suspect)
        self._held += 1
        self._held_from[next(iter(suspect.failures))] += 1

    def _release(self, kind: _Kind) -> _Suspect:
        suspect = kind.held.popleft()
        self._held -= 1
        self._held_from[next(iter(suspect.failures))] -= 1
        return suspect

    def _kind(self, failure: str) -> _Kind:
        name = failure_kind(failure)
        if name not in self._kinds and len(self._kinds) >= _MOST_KINDS:
            name = name.partition(":")[0]
        if name not in self._kinds:
            self._kinds[name] = _Kind()
        return self._kinds[name]


def _is_tried_enough(suspect: _Suspect) -> bool:
    counts = Counter(map(failure_kind, suspect.failures.values()))
    return max(counts.values()) >= _HOSTS_AGREEING or counts.total() >= _HOSTS_ASKED
