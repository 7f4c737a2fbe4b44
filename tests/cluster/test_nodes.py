"""Sweeps on a real cluster of several nodes, all on this machine's loopback."""

import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import sweep
from sweep.cluster._embedded import loopback_only

NODE = {"num_cpus": 1, "resources": {"TPU": 0}, "object_store_memory": 80 * 2**20, "node_ip_address": "127.0.0.1"}
MODEL = """
    import os
    import sys
    import time
    from helper import scale

    def model(rng, x, folder):
        if "ray" in sys.modules and sys.modules["ray"].is_initialized() and sys.argv[0].endswith("worker.py"):
            with open(f"{folder}/calls.log", "a") as log:
                print(sys.modules["ray"].get_runtime_context().get_node_id(), os.getpid(), file=log)
            time.sleep(0 if os.path.exists(f"{folder}/hurry") else 0.1)
        return {"a": scale(x) * rng.random(), "path": rng.random(x)}
"""


@pytest.fixture(scope="module")
def cluster():
    folder = tempfile.mkdtemp(prefix="ray", dir="/tmp")
    with pytest.MonkeyPatch.context() as patch, loopback_only():
        from ray.cluster_utils import Cluster

        patch.setenv("RAY_TMPDIR", folder)
        cluster = Cluster(initialize_head=True, head_node_args={**NODE, "include_dashboard": False})
        try:
            for _ in range(2):
                cluster.add_node(**NODE)
            yield cluster
        finally:
            cluster.shutdown()
            shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def connected(cluster):
    import ray

    ray.init(address=cluster.address, log_to_driver=False)
    yield
    assert ray.is_initialized()  # a Ray that the caller started is left running
    ray.shutdown()


@pytest.mark.slow
def test_every_node_works_and_losses_and_arrivals_change_nothing(cluster, project, run):
    project.write("study/model.py", MODEL)
    project.write("study/helper.py", "def scale(x): return 2 * x")
    project.write(
        "study/s.toml",
        f'model = "model.py:model"\nreplications = 2000\nfactors.x = [1, 2, 3]\nfixed.folder = "{project.path}"',
    )
    expected = run("study/s.toml", store="expected.zarr")

    def nodes():
        return Counter(line.split()[0] for line in project.calls())

    driver = project.start("run", "study/s.toml", "--no-report", env={**os.environ, "RAY_ADDRESS": cluster.address})
    project.wait_until(lambda: len(nodes()) == 3)
    shutil.rmtree("study")  # from here on, workers have only what the driver sends them
    removed = next(iter(cluster.worker_nodes))
    node, worker = next(line.split() for line in project.calls() if not line.startswith(removed.node_id))
    os.kill(int(worker), signal.SIGKILL)
    cluster.remove_node(removed, allow_graceful=False)
    cluster.add_node(**NODE)
    project.wait_until(lambda: len(nodes()) == 4)
    project.wait_until(lambda: len({line for line in project.calls() if line.startswith(node)}) > 1)
    project.write("hurry", "")
    _, errors = driver.communicate()
    assert driver.returncode == 0, errors
    xr.testing.assert_identical(xr.open_zarr("s.zarr"), xr.open_zarr("expected.zarr"))
    assert (expected.status == 1).all()


@pytest.mark.slow
def test_a_scripts_model_and_its_helpers_travel(cluster, project):
    project.write("models.py", "import analysis\nFACTOR = 2\ndef double(x): return FACTOR * analysis.same(x)")
    project.write("analysis.py", "def same(x): return x")
    project.write("cluster.py", "def offset(): return 100")
    project.write("data.txt", "1000")
    script = f"""
        import os
        from pathlib import Path
        import sweep
        import models

        models.FACTOR = 3

        def model(x, data: Path):
            import cluster
            return models.double(x) + cluster.offset() + int(data.read_text())

        def remove_files(*_):
            for name in ("models.py", "analysis.py", "cluster.py", "data.txt"):
                os.remove(name)

        model = sweep.model(check=remove_files)(model)
        cube = sweep.run(model, {{"x": [1, 2]}}, fixed={{"data": "data.txt"}}, address="{cluster.address}")
        print(*cube.value[:, 0].values)
    """
    ran = subprocess.run([sys.executable, project.write("script.py", script)], capture_output=True, text=True)
    assert ran.stdout.split() == ["1103.0", "1106.0"], ran.stderr


@pytest.mark.slow
def test_workers_keep_to_their_cores_and_their_printing_arrives(connected, capsys):
    @sweep.model(cpus=0.5, memory=1e6)
    def threads(x):
        import numba
        import ray
        from threadpoolctl import threadpool_info

        print("hello from", x)
        held = ray.get_runtime_context().get_assigned_resources()
        return {"threads": max(numba.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info())), **held}

    cube = sweep.run(threads, {"x": [7]})
    assert (cube.threads.item(), cube.CPU.item(), cube.memory.item()) == (1, 0.5, 1e6)
    assert "hello from 7" in capsys.readouterr().err


@pytest.mark.slow
def test_broken_nodes_are_named_and_set_aside_and_the_cube_is_whole(cluster, project, connected, run, capsys):
    import ray

    other = project.path / "other"
    shutil.copytree(Path(sweep.__file__).parent, other / "sweep", ignore=shutil.ignore_patterns("__pycache__"))
    with (other / "sweep/models/_streams.py").open("a") as file:
        file.write("EDITED = True\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(other))
        stranger = cluster.add_node(**NODE)
    _, lacking, full = [node["NodeID"] for node in ray.nodes() if node["Alive"] and node["NodeID"] != stranger.node_id]
    project.write(
        "model.py",
        f"""
        import os, sys, time

        node = sys.modules["ray"].get_runtime_context().get_node_id() if sys.argv[0].endswith("worker.py") else ""
        if node == "{full}":
            raise OSError(28, "No space left on device")

        def model(rng, x):
            if node == "{lacking}":
                import absent_library
            time.sleep(0.05 if node and not os.path.exists("{project.path}/hurry") else 0)
            if x == 3:
                raise ValueError("a bad corner")
            return rng.random()
        """,
    )
    told, ended = [], False

    def hurry_when_all_are_named():
        while not ended and "".join(told).count("is set aside") < 3:
            time.sleep(0.1)
            told.append(capsys.readouterr().err)
        project.write("hurry", "")

    with pytest.warns(UserWarning, match="runs failed"), ThreadPoolExecutor() as threads:
        expected = run("model.py:model", {"x": range(4)}, replications=400)
        threads.submit(hurry_when_all_are_named)
        try:
            cube = run("model.py:model", {"x": range(4)}, replications=400, workers=None)
        finally:
            ended = True
    cluster.remove_node(stranger)
    for fault in ("No module named 'absent_library'", "No space left on device", "as in sweep/models/_streams.py"):
        assert re.search(rf"{socket.gethostname()} \(127.0.0.1\) is set aside.*{fault}", "".join(told)), "".join(told)
    xr.testing.assert_equal(cube[["value", "status"]], expected[["value", "status"]])
    assert all(failure.startswith("ValueError") for failure in cube.failure.values[3])


@pytest.mark.slow
def test_a_worker_that_leaks_is_replaced(connected, run, capsys):
    """The model counts its calls, so the audit is off."""

    @sweep.model(memory=1e6)
    def leaky(x):
        sys.__dict__.setdefault("hoard", []).append(b"x" * 150_000_000)
        time.sleep(0.6)  # a block for each run
        return len(sys.hoard)

    assert run(leaky, {"x": range(4)}, workers=1, audit=False).value.values.ravel().tolist() == [1, 2, 3, 1]
    assert "its workers are replaced" in capsys.readouterr().err


def test_a_cluster_that_can_never_host_a_run_says_so(connected, monkeypatch):
    monkeypatch.setenv("SWEEP_WAIT_SECONDS", "1")
    with pytest.raises(sweep.SweepError, match=r"No node can host a run, which needs 64 CPUs: the largest has 1 CPUs"):
        sweep.run(sweep.model(cpus=64)(lambda: 1))


@pytest.mark.slow
def test_an_unreachable_cluster_is_refused_before_anything_is_written(project):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert "No Ray cluster answers" in project.sweep("run", "random:random", "--address", address, status=2).stderr
        unused.listen()  # something answers, but not Ray
        assert "No Ray cluster answers" in project.sweep("run", "random:random", "--address", address, status=2).stderr
    assert not list(project.path.iterdir())


@pytest.mark.slow
def test_bound_methods_of_the_global_generators_are_seeded_on_workers(connected, run):
    normal, uniform = np.random.normal, random.random

    def model(distribution):
        return np.array([normal(), uniform(), distribution.rvs()])

    here, there = (run(model, fixed={"distribution": scipy.stats.expon()}, replications=30, workers=n) for n in (0, 3))
    xr.testing.assert_identical(here, there)
    assert len(np.unique(there.value)) == 90


@pytest.mark.slow
def test_workers_on_a_cold_node_compile_a_kernel_once_and_a_second_sweep_not_at_all(connected, project, run):
    """The model counts its compilations, so the audit is off."""
    project.write(
        "kernels.py",
        f"""
        import os, time
        import sweep

        @sweep.kernel
        def square(x):
            return x * x + 0 * {time.time_ns()}

        def model(x, folder):
            open(f"{{folder}}/{{os.getpid()}}", "w").close()
            while len(os.listdir(folder)) < 2:  # so that both reach the cold kernel together
                time.sleep(0.01)
            return {{"y": square(x), "compiled": len(square.stats.cache_misses), "worker": os.getpid()}}
        """,
    )
    for folder, compilations in (("cold", 1), ("warm", 0)):
        (project.path / folder).mkdir()
        fixed = {"folder": str(project.path / folder)}
        cube = run("kernels.py:model", {"x": [2, 3]}, fixed=fixed, workers=2, audit=False)
        assert len(np.unique(cube.worker)) == 2 and cube.compiled.sum() == compilations and cube.y.sum() == 13


def test_a_model_that_cannot_be_sent_says_why(connected):
    lock = threading.Lock()
    with pytest.raises(sweep.SweepError, match=r"cannot be sent to workers: cannot pickle '_thread\.lock'"):
        sweep.run(lambda: lock.locked())
