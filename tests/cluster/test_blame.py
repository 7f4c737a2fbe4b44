"""Whom a failure is laid on: the model, a host or nobody. The policies are plain objects, so no Ray is needed."""

import itertools
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep._core.points import Points
from sweep._core.results import Block
from sweep.cluster import _hosts, _rechecks
from sweep.cluster._hosts import Hosts
from sweep.cluster._pool import Backlog, Needs
from sweep.cluster._rechecks import Rechecks
from sweep.cluster._retries import Attempt, Retries


class Floor:
    """Hosts with one worker each, that take turns."""

    def __init__(self, names, runs, cpus=1):
        self.told = []
        self.nodes = [
            {"NodeID": n, "Alive": True, "Resources": {"CPU": cpus}, "NodeManagerHostname": n, "NodeManagerAddress": 1}
            for n in names
        ]
        self.hosts = Hosts(Needs(), self.told.append)
        self.hosts.update(self.nodes)
        for host in self.hosts.usable:
            host.workers = 1
        self.backlog = Backlog(np.ones(runs, bool), Points({}))
        self.rechecks = Rechecks(self.hosts, self.backlog)
        self.retries = Retries(self.hosts, self.backlog, self.rechecks)

    def __getitem__(self, name):
        return self.hosts.by_id[name]

    def work_off(self, failure_of, order):
        """Each run's outcome, and the number of calls. `failure_of(host, run)` is empty for a success."""
        outcomes, calls = [], 0
        while self.backlog or self.rechecks:
            for host in filter(lambda host: host.room, map(self.__getitem__, order)):
                task = self.rechecks.take(host)
                if not task and self.backlog and not self.rechecks.is_paused(host):
                    task = self.backlog.take(5)
                if task:
                    found = {run: failure_of(host.id, run) for run in task.runs.tolist()}
                    failures, calls = {run: text for run, text in found.items() if text}, calls + len(found)
                    block = self.rechecks.hold_back(task, Block(len(found), failures=failures), host)
                    assert block.count == len(found) - len(failures) + len(block.failures)
                    outcomes += [*block.failures.items(), *((run, "") for run in found.keys() - failures.keys())]
            outcomes += self.rechecks.take_confirmed().failures.items()
        assert len(outcomes) == len(dict(outcomes))
        return dict(outcomes), calls

    def set_aside(self):
        return {host.id for host in self.hosts.by_id.values() if not host.limit}


def ordinary(run):
    return f"ValueError: {run} is a bad corner" if run % 10 == 3 else ""


@pytest.mark.parametrize("broken", ["", "a", "abcd"])
def test_the_outcome_is_the_models_own_whichever_hosts_are_broken(broken):
    floor = Floor("abcdef", 3000)
    outcomes, calls = floor.work_off(
        lambda host, run: "ModuleNotFoundError: No module named 'x'" if host in broken else ordinary(run),
        order=broken * 9 + "abcdef",  # the broken ones are the fastest
    )
    assert outcomes == {run: ordinary(run) for run in range(3000)}
    assert floor.set_aside() == set(broken) and len(floor.told) == len(broken)
    assert all(" (1) is set aside" in text and "No module named 'x'" in text for text in floor.told)
    assert calls <= 3002 + 220 * len(broken)


def test_failures_that_are_all_worded_differently_cost_little_too():
    floor = Floor("abcd", 3000)
    outcomes, calls = floor.work_off(lambda _, run: f"KeyError: {chr(0x4E00 + run)}", "abcd")
    assert len(outcomes) == 3000 and all(outcomes.values()) and calls < 3070 and not floor.set_aside()


def test_a_rare_hiccup_is_run_again_and_sets_no_host_aside():
    floor, tries = Floor("abc", 3000), Counter()

    def hiccup(_, run):
        tries[run] += 1
        return "TimeoutError" if run % 200 == 7 and tries[run] == 1 else ""

    assert not any(floor.work_off(hiccup, "abc")[0].values()) and not floor.set_aside()


def test_a_lone_host_is_believed_and_one_that_never_gets_a_worker_is_not_awaited_for_ever(monkeypatch):
    assert Floor("a", 100).work_off(lambda _, run: ordinary(run), "a")[1] == 100
    floor = Floor("ab", 1)
    floor["b"].workers = 0
    floor.rechecks.hold_back(floor.backlog.take(1), Block(1, failures={0: "Oops"}), floor["a"])
    assert floor.rechecks.hosts_needing_a_worker() == {floor["b"]} and not floor.rechecks.take_confirmed().count
    monkeypatch.setattr(_rechecks, "_WAIT_SECONDS", -1)
    assert floor.rechecks.take_confirmed().failures == {0: "Oops"}


def test_a_run_that_brings_machines_down_is_blamed_after_three_and_its_neighbours_are_not():
    floor, failures, done, lost = Floor("abcd", 200, cpus=50), {}, [], 0
    while floor.backlog or floor.retries:
        host, attempts = floor["abcd"[lost]], []
        while attempt := floor.retries.take(host) or (floor.backlog and Attempt(floor.backlog.take(100))):
            attempts.append(attempt)
        killed = any(77 in attempt.task.runs for attempt in attempts)
        lost += killed
        for attempt in attempts:
            if killed:
                failures |= floor.retries.node_died(attempt, host).failures
            else:
                floor.retries.finished(attempt, host, len(attempt.task.runs))
                done += attempt.task.runs.tolist()
    assert lost == 3 and list(failures) == [77] and failures[77].startswith("NodeLost")
    assert sorted([*done, 77]) == list(range(200))


def test_a_run_is_blamed_for_memory_only_when_it_has_the_node_to_itself():
    floor = Floor("a", 1, cpus=8)
    host, attempt, rooms = floor["a"], Attempt(floor.backlog.take(1)), []
    while not (block := floor.retries.out_of_memory(attempt, host, host.room)).failures:
        rooms.append(host.room)
        attempt = floor.retries.take(host) or Attempt(floor.backlog.take(1))
    assert rooms == [4, 2, 1, 1] and block.failures[0].startswith("OutOfMemory") and host.room == 8
    assert "a (1) ran out of memory with 8 workers, and goes on with 4" in floor.told[0]


def test_a_host_whose_workers_die_as_they_start_is_set_aside_but_the_last_one_less_readily():
    floor, starts = Floor("ab", 1), Counter()
    for host in (floor["a"], floor["b"]):
        while host.room:
            floor.hosts.failed_start(host, "No space left")
            starts[host.id] += 1
    assert starts == {"a": 2, "b": 6} and "Workers die there as they start" in floor.told[0]


def test_a_host_that_was_set_aside_is_tried_again_later(monkeypatch):
    floor = Floor("ab", 1, cpus=4)
    monkeypatch.setattr(_hosts, "REVIEW_SECONDS", -1)
    floor.hosts.set_aside(floor["a"], "Its disk is full.")
    rooms = []
    for _ in range(4):
        rooms.append(floor["a"].room)
        floor.hosts.update(floor.nodes)
    assert rooms == [0, 1, 2, 4]


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(0, 300))
def test_hosts_that_break_in_mid_sweep_change_no_outcome(seed, how_many, breaks_at):
    floor, rng = Floor("abcdef", 600), random.Random(seed)
    broken, calls = rng.sample("abcdef", how_many), itertools.count()
    order = rng.sample([*"abcdef", *broken * 5], 6 + 5 * how_many)

    def failure_of(host, run):
        return "OSError: disk full" if next(calls) >= breaks_at and host in broken else ordinary(run)

    assert floor.work_off(failure_of, order)[0] == {run: ordinary(run) for run in range(600)}
    assert floor.set_aside() <= set(broken)
