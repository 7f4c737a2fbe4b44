"""A private Ray on this machine: on loopback, behind Ray's token, silent to the outside, and gone afterwards."""

import functools
import logging
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from sweep._core.errors import Stopped
from sweep.cluster import _janitor
from sweep.cluster._pool import Needs
from sweep.cluster._settings import QUIET, environment, hash_seed, replaced
from sweep.cluster._worker import THREAD_SETTINGS

_LONGEST_TEMPORARY_PATH = 30  # Ray's sockets go below it, and their paths are limited to 107 bytes
_LEAN = {
    "RAY_worker_niceness": "0",  # by default 15, at which any other busy process starves a sweep
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_raylet_client_connect_timeout_milliseconds": "20",  # the pause between tries, by default a second
    "RAY_raylet_client_num_connect_attempts": "3000",
}
# The raylet starts a dashboard agent and a runtime-environment agent, waits for their ports, and dies if they do.
# Neither is used here, and together they take longer to start than all the rest. `cat` waits on the raylet's pipe.
_NO_AGENTS = {
    "--dashboard_agent_command": "sh -c cat",
    "--runtime_env_agent_command": "sh -c cat",
    "--dashboard_agent_listen_port": "-1",
    "--metrics-agent-port": "-1",
    "--metrics_export_port": "-1",
    "--runtime_env_agent_port": "1",
}
_AGENTLESS_VERSIONS = ("2.61.",)  # in which these flags are known to be right; any other Ray keeps its agents


@contextmanager
def embedded(workers: int, needs: Needs) -> Iterator[None]:
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    usable = len(os.fsencode(parent)) <= _LONGEST_TEMPORARY_PATH and os.access(parent, os.W_OK)
    folder = tempfile.mkdtemp(prefix="sw", dir=parent if usable else "/tmp")
    inherited = {
        **dict.fromkeys(THREAD_SETTINGS, str(math.ceil(needs.cpus))),
        **hash_seed(),
        _janitor.MARK: folder,
        "SPT_NOENV": "1",  # or a worker's new process title overwrites the mark
    }
    with _janitor_on_duty(folder), environment(_LEAN), loopback_only():
        import ray

        try:
            with environment(inherited), _lean_processes(), _explained():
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
                    _skip_env_hook=True,
                )
            yield
        finally:
            _shut_down()


@contextmanager
def loopback_only() -> Iterator[None]:
    """A Ray node started within this listens on loopback, asks for its token, and contacts no outside address.

    It must also be given `resources={"TPU": 0}`.
    """
    no_route_look_up = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    with environment({**QUIET, **no_route_look_up, "RAY_AUTH_MODE": "token"}), ExitStack() as stack:
        from ray._private import node, ray_constants

        stack.enter_context(replaced(ray_constants, "ENABLE_RAY_CLUSTER", False))  # in case Ray was imported before
        # The API server probes a cloud metadata address whatever the settings say. The monitors serve the autoscaler
        # and forward logs, and only slow the start.
        for method in ("start_api_server", "start_monitor", "start_log_monitor"):
            stack.enter_context(replaced(node.Node, method, lambda *_, **__: None))
        yield


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Stopped(f"Ray did not start on this machine; --workers 0 runs without it. Ray says: {error}") from error


@contextmanager
def _lean_processes() -> Iterator[None]:
    import ray
    from ray._private import services

    start = services.start_ray_process

    def start_lean(command: list[str], process_type: str, **options: Any) -> Any:
        if process_type == "raylet" and ray.__version__.startswith(_AGENTLESS_VERSIONS):
            command = [word for word in command if word.partition("=")[0] not in _NO_AGENTS]
            command += [f"{flag}={value}" for flag, value in _NO_AGENTS.items()]
        return start(command, process_type, **options)

    # In a process group of their own: a signal to the whole job must not end Ray before the driver has stored its runs.
    apart = functools.partial(services.ConsolePopen, process_group=0)
    with replaced(services, "start_ray_process", start_lean), replaced(services, "ConsolePopen", apart):
        yield


def _shut_down() -> None:
    """Ray would wait a second for its processes to save state that nobody needs."""
    import ray
    from ray._private.node import Node

    kill = Node.kill_all_processes
    with replaced(Node, "kill_all_processes", lambda node, **_: kill(node, check_alive=False, wait=True)):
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
