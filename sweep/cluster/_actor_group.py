"""Start actors where they are needed, check that their nodes can run the job, and stop them."""

import math
import os
import queue
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sweep._core.errors import Stopped
from sweep.cluster import _ray_actor
from sweep.cluster._hosts import Host, Hosts
from sweep.cluster._pool import Needs
from sweep.cluster._remote import ping
from sweep.cluster._retries import Attempt
from sweep.cluster._worker import library_versions

_POLL_SECONDS = 1.0
_OVERDUE_SECONDS = 2.0
_MOST_TIMEOUTS = 5  # pings in a row that time out; a busy head may miss one


ray.cloudpickle.register_pickle_by_value(_ray_actor)


@dataclass(eq=False)
class Actor:
    handle: Any
    excluded: frozenset[Host]  # the hosts on which Ray was told not to start it
    sent_to: Host | None = None  # or the one host that it was to start on
    host: Host | None = None  # known once it has answered
    memory_kills: int = 0  # on its host, when it started
    attempt: Attempt | None = None
    workers_on_host: int = 0  # itself included, when its attempt began
    deadline: float = math.inf
    size: int = 1  # runs in its next block


class ActorGroup:
    def __init__(
        self, job: bytes, needs: Needs, hosts: Hosts, tell: Callable[[str], None], variables: dict[str, str]
    ) -> None:
        """`variables` are set in the environment of each worker before Python starts."""
        self._job = ray.put(job)
        self._needs, self._hosts, self._tell = needs, hosts, tell
        self._runtime_env = {"env_vars": variables} if variables else None
        self._class = ray.remote(_ray_actor.SweepActor)
        self._probe = ray.remote(_ray_actor.memory_kills)
        self._version = _ray_actor.engine_version()
        self._code = _ray_actor.engine_code()
        self._wait_seconds = float(os.environ.get("SWEEP_WAIT_SECONDS", "20"))
        self._had_workers_at, self._told_waiting = time.monotonic(), False
        self._deaths_on_unknown_hosts = 0
        self.starting: set[Actor] = set()
        self.idle: set[Actor] = set()
        self.busy: set[Actor] = set()
        self.events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()  # to be called by the driver's thread
        self.monitor = ClusterMonitor(tell)
        hosts.update(self.monitor.nodes)

    def __len__(self) -> int:
        """The workers that have loaded the job."""
        return len(self.idle) + len(self.busy)

    def when_done(self, call: Any, then: Callable[[Future[Any]], None]) -> None:
        call.future().add_done_callback(lambda future: self.events.put(partial(then, future)))

    def probe(self, host: Host) -> None:
        """Ask the host for a sign of life."""

        def on_answer(memory_kills: Future[int]) -> None:
            if not memory_kills.exception():
                host.answer(memory_kills.result())

        there = NodeAffinitySchedulingStrategy(host.id, soft=False)
        probe = self._probe.options(num_cpus=0, scheduling_strategy=there, runtime_env=self._runtime_env)
        self.when_done(probe.remote(), on_answer)

    def scale_to(self, wanted: int, one_of: set[Host]) -> None:
        """Bring the actors up to `wanted`, and start one more if it is needed on one of some hosts."""
        hosts = self._hosts
        alive = [host for host in hosts.by_id.values() if host.alive]
        excluded = frozenset(host for host in alive if host.workers >= host.limit)
        for actor in list(self.idle):
            if actor.host and actor.host.workers > actor.host.room:
                self.stop_actor(actor)
        others = frozenset(host for host in alive if host not in one_of)
        for actor in [each for each in self.starting if each.host is None]:
            is_for_recheck = one_of and actor.excluded == others
            is_outdated = not actor.excluded <= excluded and not is_for_recheck
            target_is_full = actor.sent_to and actor.sent_to.workers >= actor.sent_to.room
            if is_outdated or target_is_full:
                self.stop_actor(actor)  # or it might wait for ever
        if one_of and not any(actor.excluded == others for actor in self.starting):
            self._start(others)
        # One actor more than fits waits in Ray's queue, which is what makes an autoscaler add nodes.
        wanted = min(wanted, sum(host.room for host in hosts.usable) + 1)
        for _ in range(wanted - len(self.starting) - len(self)):
            self._start(excluded, self._suspected_host())

    def check_usable_nodes(self) -> None:
        """Stop the sweep if no node can run the model. If the nodes are only busy, tell the user."""
        if len(self):
            self._had_workers_at, self._told_waiting = time.monotonic(), False
            return
        hosts, needs = self._hosts.by_id.values(), self._needs
        waited = time.monotonic() - self._had_workers_at
        need = f"{needs.cpus:g} CPUs"
        if needs.memory:
            need += f" and {needs.memory / 1e9:g} GB"
        if not self._hosts.usable:
            aside = [host for host in hosts if host.alive and not host.limit]
            may_return = any(host.has_worked and host.limit for host in hosts)
            if aside and (waited > self._wait_seconds or not may_return):
                raise Stopped(f"No node is left that can run the model. On {aside[0].name}: {aside[0].fault}")
            if waited > self._wait_seconds:
                sizes = [(host.cpus, host.memory) for host in hosts if host.alive]
                cpus, memory = max(sizes, default=(0, 0))
                remedy = "Restart the lost nodes" if may_return else "Lower the model's `cpus` or `memory`"
                raise Stopped(
                    f"No node can host a run, which needs {need}: the largest has {cpus:g} CPUs and "
                    f"{memory / 1e9:.1f} GB. {remedy}, or add a larger node. If nodes are still being started, "
                    "raise SWEEP_WAIT_SECONDS."
                )
        if waited > (15 if self._hosts.usable else 3) and not self._told_waiting:
            self._told_waiting = True
            self._tell(f"Waiting for a node with {need} free.")

    def stop_actor(self, actor: Actor) -> None:
        for group in (self.starting, self.idle, self.busy):
            group.discard(actor)
        if actor.host:
            actor.host.workers -= 1
        self.monitor.kill(actor.handle)

    def close(self) -> None:
        for actor in self.starting | self.idle | self.busy:
            self.stop_actor(actor)
        self.monitor.close()

    def _start(self, excluded: frozenset[Host], sent_to: Host | None = None) -> None:
        excluded_ids = ",".join(host.id for host in excluded)
        selector = {"ray.io/node-id": f"!in({excluded_ids})"} if excluded else None
        handle: Any = self._class.options(
            num_cpus=self._needs.cpus,
            memory=self._needs.memory or None,
            runtime_env=self._runtime_env,
            scheduling_strategy=NodeAffinitySchedulingStrategy(sent_to.id, soft=False) if sent_to else "SPREAD",
            label_selector=None if sent_to else selector,
        ).remote()
        actor = Actor(handle, excluded, sent_to)
        self.starting.add(actor)
        self.when_done(handle.describe_node.remote(), partial(self._on_startup_reply, actor, self._on_started))

    def _suspected_host(self) -> Host | None:
        """Ray does not say where an actor died before answering, so the next one goes to a host that lacks one."""
        if not self._deaths_on_unknown_hosts:
            return None
        self._deaths_on_unknown_hosts -= 1
        expected = [actor.sent_to for actor in self.starting if actor.host is None]
        vacant = [host for host in self._hosts.usable if host.workers + expected.count(host) < host.room]
        return min(vacant, key=lambda host: (host.workers, -host.failed_starts), default=None)

    def _on_startup_reply(self, actor: Actor, step: Callable[[Actor, Any], None], answer: Future[Any]) -> None:
        if actor not in self.starting:
            return
        if (error := answer.exception()) is None:
            return step(actor, answer.result())
        self.stop_actor(actor)
        if isinstance(error, ray.exceptions.ActorUnschedulableError) and actor.sent_to:
            return  # that host has been lost meanwhile
        if actor.host is None:
            self._deaths_on_unknown_hosts += 1
        if host := actor.host or actor.sent_to:
            if is_out_of_memory(error) and host.workers:
                self._hosts.short_of_memory(host, host.workers + 1)
            elif host.alive:
                self._hosts.failed_start(host, str(error).strip().splitlines()[-1].strip())

    def _on_started(self, actor: Actor, description: tuple[str, str, dict[str, str], int]) -> None:
        node, version, code, actor.memory_kills = description
        if node not in self._hosts.by_id:  # it has joined since the last poll
            self.monitor.nodes = ray.nodes()
            self._hosts.update(self.monitor.nodes)
        host = self._hosts.by_id.get(node)
        if host:
            host.answer(actor.memory_kills)
        fault = self._code_mismatch(version, code)
        if host and host.limit and fault:
            self._hosts.set_aside(host, fault)
        if host is None or host.workers >= host.room:
            return self.stop_actor(actor)
        actor.host = host
        host.workers += 1
        loading = actor.handle.load.remote(self._job, self._needs.cpus)
        self.when_done(loading, partial(self._on_startup_reply, actor, self._on_loaded))

    def _on_loaded(self, actor: Actor, libraries: dict[str, str] | str) -> None:
        host = actor.host
        assert host is not None
        if isinstance(libraries, str):
            if host.limit:
                self._hosts.set_aside(host, f"A worker cannot load the model. {libraries}")
            return self.stop_actor(actor)
        own = library_versions(libraries)
        names = [name for name in own if libraries[name] != own[name]]
        differences = [f"{name} {libraries[name]}, not {own[name]}" for name in names]
        if differences:
            self._hosts.tell_once(
                f"Warning: {host.name} has other libraries than the driver ({'; '.join(sorted(differences))}), so its "
                "runs may give different results. Install the same versions on every node."
            )
        host.failed_starts, host.has_worked = 0, True
        self.starting.remove(actor)
        self.idle.add(actor)

    def _code_mismatch(self, version: str, code: dict[str, str]) -> str:
        remedy = "Install the same sweepcube on every node."
        if not code:
            return f"It lacks sweepcube. {remedy}"
        if code == self._code:
            return ""
        if version != self._version:
            return f"It has sweepcube {version} and the driver {self._version}. {remedy}"
        file, _ = min(code.items() ^ self._code.items())
        return f"Its sweepcube {version} has other code than the driver's, as in sweep/{file}. {remedy}"


def is_out_of_memory(error: BaseException) -> bool:
    """Whether Ray itself has ended a worker to free memory."""
    return isinstance(error, ray.exceptions.OutOfMemoryError) or "running low on memory" in str(error)


class ClusterMonitor:
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        context = ray.get_runtime_context()
        self._address = context.gcs_address
        self.nodes: list[dict[str, Any]] = ray.nodes()
        own = next(node for node in self.nodes if node["NodeID"] == context.get_node_id())
        self._own_node = own["NodeManagerAddress"], own["NodeManagerPort"]
        self._heard_at = self._own_node_seen_at = time.monotonic()
        self._timeouts = 0
        self._to_kill: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._ended = False
        self._thread = threading.Thread(target=self._watch, name="sweep-monitor", daemon=True)
        self._thread.start()

    def kill(self, actor: Any) -> None:
        self._to_kill.put(actor)

    def check_head(self) -> None:
        """Raises Stopped if the head is gone, or the driver's own node, without which Ray ends the process too."""
        if time.monotonic() > self._own_node_seen_at + _POLL_SECONDS / 4:
            self._own_node_seen_at = time.monotonic()
            try:
                with suppress(TimeoutError):
                    socket.create_connection(self._own_node, timeout=_POLL_SECONDS).close()
            except ConnectionRefusedError:
                self._give_up("Ray has died on this machine")
        if time.monotonic() > self._heard_at + _OVERDUE_SECONDS:
            try:
                ping(self._address)
                self._heard_at, self._timeouts = time.monotonic(), 0
            except OSError as error:
                self._timeouts += 1
                if self._timeouts >= _MOST_TIMEOUTS or not isinstance(error, TimeoutError):
                    self._give_up(f"Ray's head at {self._address} no longer answers")
                if self._timeouts == 2:
                    self._tell(f"Warning: Ray's head at {self._address} is silent. Unless it answers, the sweep stops.")

    def close(self) -> None:
        """Returns once the actors are killed, or the head is found dead."""
        self._to_kill.put(None)
        try:
            with suppress(Stopped):
                while self._thread.is_alive() and not self._ended:
                    self._thread.join(0.1)
                    self.check_head()
        finally:
            self._ended = True

    def _give_up(self, cause: str) -> NoReturn:
        self._ended = True
        raise Stopped(
            f"{cause}. The runs stored so far are safe. Restart the cluster, if you started one, then run the same "
            "command to resume."
        ) from None

    def _watch(self) -> None:
        polled_at = time.monotonic()
        while not self._ended and ray.is_initialized():  # or the next call would start another Ray
            with suppress(Exception):  # nothing to kill, or a dead head, which `check_head` reports
                actor = self._to_kill.get(timeout=_POLL_SECONDS / 4)
                if actor is None:
                    return
                if not self._ended:
                    ray.kill(actor)
            if time.monotonic() > polled_at + _POLL_SECONDS and not self._ended:
                with suppress(Exception):
                    self.nodes = ray.nodes()
                    self._heard_at, self._timeouts = time.monotonic(), 0
                polled_at = time.monotonic()
