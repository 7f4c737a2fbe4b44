"""A private, temporary Ray on this machine. It listens on loopback only, requires a token, and contacts nobody."""

import logging
import math
import os
import secrets
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from importlib.metadata import version
from typing import Any

import psutil

from sweep._core.errors import Stopped, SweepError
from sweep.cluster import _cleanup
from sweep.cluster._pool import Needs
from sweep.cluster._settings import QUIET, environment, hash_seed, replaced
from sweep.cluster._worker import THREAD_SETTINGS

TESTED_RAY = "2.61"  # as in pyproject.toml
_LONGEST_TEMPORARY_PATH = 30  # Ray's sockets go below it, and their paths are limited to 107 bytes
_FAST_START = {
    "RAY_worker_niceness": "0",  # by default 15, at which any other busy process starves a sweep
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_raylet_client_connect_timeout_milliseconds": "20",  # the pause between tries, by default a second
    "RAY_raylet_client_num_connect_attempts": "3000",
}
# The raylet starts a dashboard agent and a runtime-environment agent, waits for their ports, and dies if they do.
# Neither is used here, and together they take longer to start than all the rest. The dummy just waits.
_DUMMY_AGENT = shlex.join([sys.executable, "-I", "-S", "-c", "input()"])
_NO_AGENTS = {
    "--dashboard_agent_command": _DUMMY_AGENT,
    "--runtime_env_agent_command": _DUMMY_AGENT,
    "--dashboard_agent_listen_port": "-1",
    "--metrics-agent-port": "-1",
    "--metrics_export_port": "-1",
    "--runtime_env_agent_port": "1",
}


def check_ray_version() -> None:
    """Another Ray may contact outside addresses in ways that are not switched off here."""
    if not version("ray").startswith(f"{TESTED_RAY}."):
        raise SweepError(
            f"sweepcube starts only the Ray that it was tested with, {TESTED_RAY}, and {version('ray')} is installed. "
            f'Run `pip install "ray=={TESTED_RAY}.*"`, or use --workers 0, or start Ray yourself and use --address.'
        )


@contextmanager
def embedded(workers: int, needs: Needs) -> Iterator[None]:
    folder = _private_folder()
    object_store_bytes = min(workers * 48 * 2**20, psutil.virtual_memory().total // 5)
    inherited = {
        **dict.fromkeys(THREAD_SETTINGS, str(math.ceil(needs.cpus))),
        **hash_seed(),
        _cleanup.MARK: folder,
        "SPT_NOENV": "1",  # or a worker's new process title overwrites the mark
    }
    with _cleanup_process(folder), environment(_FAST_START), loopback_only(), _own_token():
        import ray

        try:
            with environment(inherited), _own_processes(), _explained():
                ray.init(
                    address="local",
                    num_cpus=math.ceil(workers * needs.cpus),
                    num_gpus=0,
                    resources={"TPU": 0},  # or Ray asks a metadata address
                    object_store_memory=max(object_store_bytes, 2**28),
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
            ray.shutdown()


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
def _own_token() -> Iterator[None]:
    """A secret for this Ray alone. Ray would otherwise write one into the user's home, and print a line about it."""
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    forget_token = AuthenticationTokenLoader.instance().reset_cache  # this process may use other Rays before and after
    with environment({"RAY_AUTH_TOKEN": secrets.token_hex(32)}):
        forget_token()
        try:
            yield
        finally:
            forget_token()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Stopped(f"Ray did not start. To run without it, use --workers 0. Ray says: {error}") from error


def _private_folder() -> str:
    """The usual temporary folder is too long for Ray on macOS, and on many clusters."""
    parents = [os.environ.get("RAY_TMPDIR", ""), tempfile.gettempdir()]
    if os.name == "posix":
        parents = [each for each in (*parents, "/tmp", "/var/tmp") if len(os.fsencode(each)) <= _LONGEST_TEMPORARY_PATH]
    for parent in filter(None, parents):
        with suppress(OSError):
            return tempfile.mkdtemp(prefix="sw", dir=parent)
    raise Stopped(
        f"Ray needs a writable temporary folder with a path of at most {_LONGEST_TEMPORARY_PATH} characters. "
        "Name one in RAY_TMPDIR, or use --workers 0."
    )


class _RayProcess(subprocess.Popen[bytes]):
    """How the private Ray starts and ends its processes, except on Windows."""

    def __init__(self, command: list[str], **options: Any) -> None:
        if sys.platform == "linux" and command[0].endswith("raylet"):
            command = [word for word in command if word.partition("=")[0] not in _NO_AGENTS]
            command += [f"{flag}={value}" for flag, value in _NO_AGENTS.items()]
        # In a group of its own: a signal to the whole job must not end Ray before the driver has stored its runs.
        super().__init__(command, process_group=0, **options)

    def terminate(self) -> None:
        self.kill()  # or Ray waits a second for it to save state that nobody needs


def _own_processes() -> AbstractContextManager[None]:
    from ray._private import services

    return replaced(services, "ConsolePopen", _RayProcess) if os.name == "posix" else nullcontext()


@contextmanager
def _cleanup_process(folder: str) -> Iterator[None]:
    process = subprocess.Popen(
        [sys.executable, "-P", _cleanup.__file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is not for it
    )
    try:
        yield
    finally:
        _cleanup.clear_up(folder)
        process.kill()
        process.communicate()
