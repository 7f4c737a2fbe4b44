"""Start a private Ray on this machine, join a cluster, or use the Ray that the caller has started."""

import ipaddress
import logging
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import cloudpickle

from sweep._errors import SweepError
from sweep.cluster import _janitor
from sweep.cluster._pool import Job, Needs, Pool, in_process
from sweep.cluster._worker import THREAD_SETTINGS

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would upload the working folder
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # or Ray looks up a route and listens on the LAN
_CONNECT_SECONDS = 5
_LONGEST_TEMPORARY_PATH = 30  # Ray's sockets go below it, and their paths are limited to 107 bytes


def cluster_address(address: str | None, workers: int | None, needs: Needs) -> str | None:
    """The cluster to join, if any, after the checks that can be made before anything is started or written."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 0):
        raise SweepError(f"workers must be a whole number, 0 or more, not {workers!r}.")
    if workers == 0 and address:
        raise SweepError(
            "With 0 workers the model runs in this process, not on a cluster. Drop one of the two options."
        )
    if workers == 0 or (_callers_ray() and not address):
        return None
    if _callers_ray():
        raise SweepError(
            f"This process is already connected to Ray. Drop the address {address}, or call ray.shutdown()."
        )
    address = address or os.environ.get("RAY_ADDRESS")
    if address and address != "local":
        _check_reachable(address)
        return address
    _check_this_machine(workers, needs)
    return None


@contextmanager
def start(
    job: Job, needs: Needs, *, workers: int | None, address: str | None, runs: int, tell: Callable[[str], None]
) -> Iterator[Pool]:
    if workers == 0:
        if needs.time_limit:
            tell("time_limit is not enforced with 0 workers: there is no process to end.")
        with in_process(job, needs) as pool:
            yield pool
        return
    try:
        packed = cloudpickle.dumps(job)
    except Exception as error:
        raise SweepError(
            f"The model or a fixed value cannot be sent to workers: {error}. Create that object inside the model, "
            "or run with 0 workers."
        ) from error
    with ExitStack() as stack:
        if not _callers_ray():
            stack.enter_context(_signal_handler_kept())
            stack.enter_context(_environment(_QUIET))
            if address:
                stack.enter_context(_joined(address))
            else:
                workers = min(workers or most_workers(needs), runs)
                stack.enter_context(_embedded(workers, needs))
        from sweep.cluster._actors import Actors

        actors = Actors(packed, needs, workers, tell)
        stack.callback(actors.close)
        yield actors


def _callers_ray() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def most_workers(needs: Needs) -> int:
    from dask.system import CPU_COUNT  # heeds affinity and a container's quota

    return int(min(CPU_COUNT / needs.cpus, _memory() / needs.memory if needs.memory else math.inf) + 1e-9)


def _memory() -> int:
    import psutil

    return psutil.virtual_memory().total


def _check_this_machine(workers: int | None, needs: Needs) -> None:
    if needs.memory > _memory() or (workers is None and needs.cpus > 1 and not most_workers(needs)):
        raise SweepError(
            f"This machine, with {os.cpu_count()} CPUs and {_memory() / 1e9:.1f} GB, cannot host a run that needs "
            f"{needs.cpus:g} CPUs and {needs.memory / 1e9:g} GB. Lower its `cpus` or `memory`, or use --address."
        )
    if workers is not None and workers > (most := max(16 * (os.cpu_count() or 1), 32)):
        raise SweepError(f"{workers} workers are too many for {os.cpu_count()} CPUs. Use {most} at most, or --address.")


def _check_reachable(address: str) -> None:
    if address == "auto":
        return
    try:
        parts = urlsplit(f"//{address}")
        if "://" in address or not parts.hostname or not parts.port:
            raise ValueError
    except ValueError:
        raise SweepError(
            f"The address {address!r} should be HOST:PORT, as `ray start --head` prints it, or 'auto'. "
            "Run sweep on one of the cluster's nodes."
        ) from None
    try:
        socket.create_connection((parts.hostname, parts.port), timeout=_CONNECT_SECONDS).close()
    except OSError as error:
        raise SweepError(f"No Ray cluster answers at {address} ({error}). Start one, or correct the address.") from None


@contextmanager
def _joined(address: str) -> Iterator[None]:
    # By default Ray tries for minutes to reach something that is not a cluster.
    patience = {"RAY_py_gcs_connect_timeout_s": "5", "RAY_NUM_REDIS_GET_RETRIES": "2"}
    with _environment({name: os.environ.get(name, value) for name, value in patience.items()}), ExitStack() as stack:
        import ray

        if _is_loopback(address):
            stack.enter_context(_replaced(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", False))
        stack.callback(ray.shutdown)
        try:
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except Exception as error:
            reason = " ".join(str(error).split())[:400]
            raise SweepError(
                f"The Ray cluster at {address} cannot be joined. Run sweep on one of its nodes, with the same versions "
                f"of Python and Ray, and its token. Ray says: {reason}"
            ) from error
        yield


@contextmanager
def _embedded(workers: int, needs: Needs) -> Iterator[None]:
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    folder = tempfile.mkdtemp(
        prefix="sw", dir=parent if len(os.fsencode(parent)) <= _LONGEST_TEMPORARY_PATH else "/tmp"
    )
    inherited = {
        **dict.fromkeys(THREAD_SETTINGS, str(math.ceil(needs.cpus))),
        _janitor.MARK: folder,
        "SPT_NOENV": "1",  # or a worker's new process title overwrites the mark
    }
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        stack.enter_context(_janitor_on_duty(folder))
        stack.enter_context(loopback_only())
        import ray

        stack.callback(_shut_down)
        with _environment(inherited):
            ray.init(
                address="local",
                num_cpus=math.ceil(workers * needs.cpus),
                num_gpus=0,
                resources={"TPU": 0},  # or Ray asks a metadata address
                object_store_memory=max(256, 48 * workers) * 2**20,
                include_dashboard=False,
                logging_level=logging.ERROR,
                log_to_driver=False,
                _memory=math.ceil(workers * needs.memory) or None,
                _node_ip_address="127.0.0.1",
                _temp_dir=folder,
            )
        yield


@contextmanager
def loopback_only() -> Iterator[None]:
    """A Ray node started within this listens on loopback, asks for its token, and contacts no outside address.

    It must also be given `resources={"TPU": 0}`.
    """
    with ExitStack() as stack:
        stack.enter_context(_environment({**_QUIET, **_LOOPBACK_ONLY, "RAY_AUTH_MODE": "token"}))
        from ray._private import node, ray_constants

        stack.enter_context(_replaced(ray_constants, "ENABLE_RAY_CLUSTER", False))  # in case Ray was imported before
        # The API server probes a cloud metadata address whatever the settings say. The monitors serve the autoscaler
        # and forward logs, and only slow the start.
        for method in ("start_api_server", "start_monitor", "start_log_monitor"):
            stack.enter_context(_replaced(node.Node, method, lambda *_, **__: None))
        yield


def _shut_down() -> None:
    """Ray would wait a second for its processes to save state that nobody needs."""
    import ray
    from ray._private.node import Node

    kill = Node.kill_all_processes
    with _replaced(Node, "kill_all_processes", lambda node, **_: kill(node, check_alive=False, wait=True)):
        ray.shutdown()


@contextmanager
def _janitor_on_duty(folder: str) -> Iterator[None]:
    janitor = subprocess.Popen(
        [sys.executable, "-P", _janitor.__file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is not for it
    )
    try:
        yield
    finally:
        _janitor.clear_up(folder)
        janitor.kill()
        janitor.communicate()


def _is_loopback(address: str) -> bool:
    host = urlsplit(f"//{address}").hostname or ""
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    usual = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in usual.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _replaced(owner: object, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)  # raises if a new Ray has renamed it: better than to contact the outside unawares
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


@contextmanager
def _signal_handler_kept() -> Iterator[None]:
    """`ray.init` replaces the handler of SIGTERM."""
    usual = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if usual is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, usual)
