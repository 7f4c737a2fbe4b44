"""Real processes, ended at the worst moments.

`SWEEP_KILLS` sets how many random kills are tried. With it set, a kill is also tried at every step of every stage.
"""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._engine.options import RunOptions
from sweep._engine.planning.plan import make_plan
from sweep._engine.planning.request import find
from sweep._engine.running.runner import execute

MODEL = """
    import os
    import time
    import sweep

    @sweep.model(dims={"labelled": "label"})
    def model(rng, x):
        with open("calls.log", "a") as log:
            print(time.time(), file=log)
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return {
            "a": rng.random(),
            "path": rng.random(int(x * rng.integers(1, 400))),
            "name": f"x{x:g}",
            "label": [4 - x],  # these come in falling order, so they are sorted at the end
            "labelled": [x],
        }
"""
KILLS = int(os.environ.get("SWEEP_KILLS", 2))
LARGE = ("run", "s.toml", "--no-report")

# Runs the sweep in forks of one warm process, each of which kills itself just before its n-th change to a file.
KILL_AT_EACH_STEP = """
    import itertools, os, shutil, signal, sys
    import sweep._engine.api
    from sweep._engine.planning.plan import make_plan
    from sweep._engine.planning.request import find
    from sweep._engine.options import RunOptions
    from sweep._engine.running.runner import execute

    plan = make_plan(find("s.toml"))
    os.fsync = lambda descriptor: None  # only a power cut would show the difference
    for step in itertools.count(0, int(sys.argv[2])):
        store = f"killed/{step}.zarr"
        if os.path.exists("s.zarr"):
            shutil.copytree("s.zarr", store)
        if not os.fork():
            changes = itertools.count()
            def watch(event, arguments):
                if event in ("os.rename", "os.remove") and next(changes) == step:
                    os.kill(os.getpid(), signal.SIGKILL)
            sys.addaudithook(watch)
            execute(plan, store, RunOptions(workers=0, progress=False, overwrite="overwrite" in sys.argv))
            os._exit(0)
        if (ending := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
            sys.exit(ending)
"""


@pytest.fixture
def expected(project, run):
    project.write("model.py", MODEL)
    project.write("s.toml", 'model = "model.py:model"\nreplications = 20\naudit = false\nfactors.x = [1, 2, 3]')
    cube = run("s.toml", store="expected.zarr")
    (project.path / "calls.log").unlink()
    return cube


def assert_nothing_wrong(store, expected):
    """Whatever plain xarray calls done is what an undisturbed sweep gives. Returns how much that is."""
    cube = xr.open_zarr(store, chunks=None).load()
    done = cube.status == 1
    if done.any():
        reference = expected.sel(x=cube.x, replication=cube.replication)
        for name in ("a", "path", "name", "labelled"):
            values = cube[name].reindex_like(reference[name]).values[done.values]
            np.testing.assert_array_equal(values, reference[name].values[done.values])
    return int(done.sum())


@pytest.mark.slow
@pytest.mark.parametrize(("stage", "stride"), [("create", 3), ("grow", 1), ("overwrite", 4)])
def test_a_kill_before_a_change_to_a_file_loses_nothing(project, run, expected, stage, stride, monkeypatch):
    stride = 1 if "SWEEP_KILLS" in os.environ else stride
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    if stage != "create":
        run("s.toml", {"x": [1, 3]}, replications=10, store="s.zarr")
    subprocess.run([sys.executable, project.write("killer.py", KILL_AT_EACH_STEP), stage, str(stride)], check=True)
    stores = list(project.path.glob("killed/*.zarr"))
    assert len(stores) * stride > 15
    plan = make_plan(find("s.toml"))
    for store in stores:
        if stage != "create" or (store / "zarr.json").exists():
            assert assert_nothing_wrong(store, expected) >= {"create": 0, "grow": 20, "overwrite": 1}[stage]
        execute(plan, str(store), RunOptions(workers=0, progress=False))
        resumed = xr.open_zarr(store, chunks=None)
        xr.testing.assert_identical(resumed.assign_attrs(folder="."), expected)
        assert len(list(store.glob("a/*"))) == 2 and not list(store.rglob("*.partial"))


@pytest.mark.parametrize("attempt", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, KILLS))])
def test_after_kill_9_at_a_random_moment_the_same_command_finishes(project, run, expected, attempt):
    moments, slow = random.Random(attempt), {**os.environ, "PAUSE": "0.1"}
    if grows := attempt % 2:
        run("s.toml", {"x": [1, 3]}, replications=10, store="s.zarr")
    lock = project.path / "s.zarr/status"
    before = lock.stat().st_mtime_ns if grows else 0
    driver = project.start(*LARGE, "--workers", 2, env=slow)
    project.wait_until(lambda: lock.exists() and lock.stat().st_mtime_ns != before)
    if attempt % 3 == 1:
        time.sleep(moments.uniform(0, 0.03))  # while the cube is created or grown
    elif attempt % 3 == 2:
        time.sleep(moments.uniform(0, 3))  # while Ray starts
    else:
        calls = len(project.calls()) + moments.randint(1, 35)
        project.wait_until(lambda: len(project.calls()) >= calls)
    driver.kill()
    driver.wait()
    if (project.path / "s.zarr/zarr.json").exists():
        assert assert_nothing_wrong("s.zarr", expected) >= 20 * grows
    project.sweep(*LARGE, "--workers", 2 if attempt % 10 == 9 else 0)
    xr.testing.assert_identical(xr.open_zarr("s.zarr"), xr.open_zarr("expected.zarr"))


@pytest.mark.slow
def test_a_kill_loses_under_five_seconds_of_finished_work(project, expected):
    driver = project.start(*LARGE, "--workers", 1, env={**os.environ, "PAUSE": "0.2"})
    project.wait_until(lambda: len(project.calls()) > 33)
    driver.kill()
    driver.wait()
    started = list(map(float, project.calls()))
    assert started[-1] - started[0] > 6
    assert started[-1] - started[assert_nothing_wrong("s.zarr", expected)] < 5


@pytest.mark.parametrize(
    ("ending", "workers"),
    [
        pytest.param(signal.SIGINT, 2, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, 2, marks=pytest.mark.slow),
        (signal.SIGINT, 0),
    ],
)
def test_an_interrupt_stores_what_is_finished(project, run, expected, ending, workers):
    driver = project.start(
        *LARGE,
        *("--workers", workers),
        env={**os.environ, "PAUSE": "0.3"},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    project.wait_until(lambda: len(project.calls()) > 6)
    os.killpg(driver.pid, ending)  # Ctrl-C and batch schedulers signal the whole group
    _, errors = driver.communicate()
    assert driver.returncode == 130 and "run the same command" in errors and "Traceback" not in errors
    assert assert_nothing_wrong("s.zarr", expected) >= 4
    xr.testing.assert_identical(run("s.toml", store="s.zarr"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("grows", [False, True])
def test_a_refused_write_gives_a_message_and_the_same_command_finishes(project, run, expected, grows, monkeypatch):
    if grows:
        run("s.toml", {"x": [1, 3]}, replications=10, store="s.zarr")
    small = (20_000, 20_000)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # the limit would leave cut-off bytecode behind
    driver = project.start(*LARGE, "--workers", 0, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, small))
    _, errors = driver.communicate()
    assert driver.returncode == 1 and "cannot be written: File too large" in errors and "Traceback" not in errors
    assert assert_nothing_wrong("s.zarr", expected) >= 20 * grows
    xr.testing.assert_identical(run("s.toml", store="s.zarr"), expected)


def test_a_full_disk_gives_a_message_and_the_same_command_finishes(project, run, expected):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    (project.path / "disk").mkdir()
    mount = "mount -t tmpfs -o size=100k tmpfs disk"
    if not shutil.which("unshare") or subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    script = f'{mount}; "$0" -m sweep run s.toml -o disk/s.zarr --workers 0; code=$?; cp -r disk/s.zarr .; exit $code'
    ended = subprocess.run([*private, script, sys.executable], capture_output=True, text=True)
    assert ended.returncode == 1 and "No space left on device" in ended.stderr and "Traceback" not in ended.stderr
    assert_nothing_wrong("s.zarr", expected)
    xr.testing.assert_identical(run("s.toml", store="s.zarr"), expected)
    assert (sweep.open("s.zarr").status == 1).all()
