"""The private Ray that a sweep starts for itself."""

import ipaddress
import os
import signal
import time
import tomllib
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr

import sweep
from sweep.cluster import _embedded

MODEL = """
    import os
    import time

    def model(rng, x):
        with open("calls.log", "a") as log:
            print(os.getpid(), os.environ.get("RAY_AUTH_MODE"), file=log)
        while os.path.exists("hold"):
            time.sleep(0.05)
        return x + rng.random()
"""


def alive(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if is_alive(process)]


@pytest.mark.parametrize(
    "ending", ["finishes", *(pytest.param(each, marks=pytest.mark.slow) for each in ("is killed", "loses its head"))]
)
def test_it_keeps_to_loopback_asks_for_a_token_and_leaves_nothing(project, ending):
    project.write("model.py", MODEL)
    project.write("s.toml", 'model = "model.py:model"\nfactors.x = [1, 2, 3]')
    project.write("hold", "")
    bare = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}  # the product's own doing
    driver = project.start("run", "s.toml", "--workers", 2, "--no-report", env=bare)
    project.wait_until(lambda: len(set(project.calls())) == 2)
    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    sockets = [each for process in alive(family) for each in process.net_connections("inet")]
    ends = [ipaddress.ip_address(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end]
    assert sum(each.status == "LISTEN" for each in sockets) >= 4
    assert all((getattr(end, "ipv4_mapped", None) or end).is_loopback for end in ends)
    assert all(call.endswith(" token") for call in project.calls())
    commands = " ".join(word for process in alive(family) for word in process.cmdline())
    assert "raylet" in commands and "dashboard.py" not in commands  # the process that probes for a cloud
    folder = next(process for process in family if process.name() == "raylet").environ()["SWEEP_EMBEDDED_RAY"]
    assert len(next(process for process in family if process.name() == "raylet").environ()["RAY_AUTH_TOKEN"]) == 64

    if ending == "finishes":
        os.remove("hold")  # noqa: PTH107
        assert driver.wait() == 0 and not alive(family)
    elif ending == "loses its head":
        next(process for process in family if process.name() == "gcs_server").kill()
        _, errors = driver.communicate(timeout=45)  # Ray by itself ends the process after a minute
        assert driver.returncode == 1 and "Stopped: Ray's head at 127.0.0.1" in errors and "Traceback" not in errors
    else:
        driver.kill()
        driver.wait()
    project.wait_until(lambda: not alive(family) and not os.path.exists(folder), seconds=10)  # noqa: PTH110


def test_numbers_are_identical_with_0_1_and_2_workers_and_the_process_is_left_as_it_was(run):
    def go(workers):
        return run(
            lambda rng, N, D: rng.random(N) * D, {"N": [3, 11], "D": [24, 101]}, replications=45, workers=workers
        )

    expected = go(0)
    import ray  # noqa: F401  What an import sets is not the sweep's doing.

    before = dict(os.environ), signal.getsignal(signal.SIGTERM), set(psutil.Process().children())
    for workers in (1, 2):
        xr.testing.assert_identical(go(workers), expected)
    assert (dict(os.environ), signal.getsignal(signal.SIGTERM), set(psutil.Process().children())) == before


def test_a_model_too_large_for_this_machine_is_refused():
    with pytest.raises(sweep.SweepError, match="cannot host a run"):
        sweep.run(sweep.model(memory=1e15)(lambda: 1))


def test_only_the_tested_ray_is_installed_or_started(project, monkeypatch):
    needs = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["dependencies"]
    major, minor = _embedded.TESTED_RAY.split(".")
    assert f"ray>={major}.{minor},<{major}.{int(minor) + 1}" in needs
    monkeypatch.setattr(_embedded, "TESTED_RAY", "2.6")
    with pytest.raises(sweep.SweepError, match=r'pip install "ray==2\.6\.\*"'):
        sweep.run(lambda: 1, store="c.zarr")
    assert not list(project.path.iterdir())


@pytest.mark.slow
def test_a_run_that_kills_its_process_or_overruns_is_isolated(project):
    def model(x):
        if x == 40:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600 if x == 70 else 0)
        return x

    with pytest.warns(UserWarning, match="2 runs failed"):
        cube = sweep.run(model, {"x": range(100)}, time_limit=1, workers=2, progress=False).isel(replication=0)
    assert cube.x[cube.status != 1].values.tolist() == [40, 70] and (cube.value == cube.x).sum() == 98
    assert [cube.failure[x].item().split(":")[0] for x in (40, 70)] == ["WorkerDied", "TimeLimit"]
