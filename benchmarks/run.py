"""Time sweep beside its baselines and peers, on two workers, and print the ratios.

    pip install ".[benchmarks]"
    python benchmarks/run.py [CASE]...

With no case named, all are run: about an hour, and 6 GB of temporary disk. The machine should be idle.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import process_time
from unittest.mock import patch

import numpy as np
import peers
import plain_loops
import xarray as xr
from timing import HERE, Cost, fastest, measure, sweep

Row = tuple[str, str, bool | None]  # the work, what was measured, and whether the target is met
TWO = ("--workers", 2, "--overwrite")
# The cost of one more run is the slope between two numbers of replications, which leaves out start-up.
PEERS = {
    "by_hand": (1000, 10_000),
    "xyzpy": (10, 80),
    "xyzpy_batches": (100, 1500),
    "xyzpy_serial": (100, 1500),
    "pipefunc": (100, 800),
    "ema_workbench": (10, 80),
    "ray_tune": (1, 4),
}


def regret(folder: Path) -> Iterator[Row]:
    with patch.dict(os.environ, SWEEP_CACHE_DIR=str(folder / "cache")):  # as on a new machine
        first, ours = (measure(*sweep("run", "regret", *TWO), folder=folder) for _ in range(2))
    plain = plain_loops.regret_study_seconds() / 2
    measure(*sweep("check", "regret.zarr"), folder=folder)
    ratio = plain / ours.seconds
    yield "sweep run regret", f"{ours.seconds:.1f} s against {plain:.0f} s: {ratio:.1f} times faster", ratio >= 20
    ratio = first.seconds / ours.seconds
    yield "its first run on a machine", f"{first.seconds:.1f} s: {ratio:.2f} times the second's", ratio <= 1.5
    yield "their CPU times", f"{first.cpu_seconds:.0f} s and {ours.cpu_seconds:.0f} s against {2 * plain:.0f} s", None
    yield "its largest process", f"{ours.largest_bytes / 1e6:.0f} MB", ours.largest_bytes < 1e9


def kernels(_: Path) -> Iterator[Row]:
    """CPU time for one run, in this process and without compilation."""
    from sweep.studies.evolution import evolution
    from sweep.studies.trial_and_error import trial_and_error

    cases = [
        (trial_and_error, {"N": 50, "M": 200}, 16, plain_loops.trial_seconds, 15),
        (evolution, {"epochs": 35, "hidden_nodes": 4}, 2, plain_loops.network_seconds, 25),
    ]
    for model, settings, runs, baseline, target in cases:
        with patch("time.perf_counter", process_time):
            ours = plain_loops.seconds(partial(model, np.arange(runs, dtype=np.uint64), **settings)) / runs
            plain = baseline()
        ratio = plain / ours
        yield model.__name__, f"{ours:.3g} s against {plain:.3g} s: {ratio:.1f} times faster", ratio >= target


def overhead(folder: Path) -> Iterator[Row]:
    def peer(name: str, replications: int) -> Cost:
        return fastest(sys.executable, HERE / "peers.py", name, replications, folder=folder)

    def one_more(tool: str, small: Cost, large: Cost, runs: int) -> Row:
        wall, cpu = (large.seconds - small.seconds) / runs, (large.cpu_seconds - small.cpu_seconds) / runs
        return f"one more run, {tool}", f"{1e6 * wall:,.1f} µs, and {1e6 * cpu:,.1f} µs of CPU time", None

    ours, pool = _trivial(folder, 100, 10_000), peer("by_hand", 10_000)
    ratio = ours.seconds / pool.seconds
    found = f"{ours.seconds:.2f} s against {pool.seconds:.2f} s: {ratio:.2f} times its time"
    yield "a million runs, pool by hand", found, ratio <= 1.25
    yield one_more("sweep", ours, _trivial(folder, 100, 50_000), 4_000_000)
    for name, (few, many) in PEERS.items():
        yield one_more(name, peer(name, few), peer(name, many), 100 * (many - few))


def shapes(folder: Path) -> Iterator[Row]:
    usual, wide = _trivial(folder, 100, 10_000), _trivial(folder, 1_000_000, 1)
    files, ratio = sum(path.is_file() for path in (folder / "work.zarr").rglob("*")), wide.seconds / usual.seconds
    yield "a million points", f"{ratio:.2f} times the time, {files} files", ratio <= 2 and files < 2000
    large = _trivial(folder, 100, 100_000, tries=1)
    time, memory = large.seconds / usual.seconds, large.driver_bytes / usual.driver_bytes
    found = f"{time:.1f} times the time, {memory:.2f} times the driver's memory ({large.driver_bytes / 1e6:.0f} MB)"
    yield "ten million runs", found, time <= 11 and memory <= 1.5


def mixed(folder: Path) -> Iterator[Row]:
    start_up = _trivial(folder, 2, 1).seconds
    cost = _run(folder, "busy", 'seconds = { low = 0.01, high = 1, steps = 20, scale = "log" }', 12, tries=1)
    efficiency = float(xr.open_zarr(folder / "work.zarr").spent.sum()) / 2 / (cost.seconds - start_up)
    yield "runs of 10 ms to 1 s", f"{efficiency:.1%} efficient after {start_up:.1f} s of start-up", efficiency >= 0.9


def start(folder: Path) -> Iterator[Row]:
    on_ray = _trivial(folder, 2, 1, tries=7).seconds
    command = sweep("run", "work.toml", "--no-report", "--overwrite", "--workers", 0)
    without = fastest(*command, folder=folder, tries=7).seconds
    yield "two runs", f"{on_ray:.1f} s, of which Ray takes {on_ray - without:.1f} s", None
    theirs = fastest(sys.executable, "-c", "import xarray", folder=folder, tries=7).seconds
    for word in ("--help", "list"):
        ours = fastest(*sweep(word), folder=folder, tries=7).seconds
        yield (
            f"sweep {word}",
            f"{ours:.2f} s against {theirs:.2f} s: {ours / theirs:.2f} times its time",
            ours <= theirs,
        )


def driver(folder: Path) -> Iterator[Row]:
    cost = _run(folder, "bulky", "x = { low = 0, high = 99, steps = 100 }", 50, tries=1)
    found = f"driver {cost.driver_bytes / 1e6:.0f} MB, {5000 / cost.seconds:.0f} MB/s for the whole command"
    yield "a 5 GB cube", found, cost.driver_bytes < 1e9
    for line in measure(sys.executable, HERE / "driver.py", folder=folder).printed.splitlines():
        yield "one driver", line, None


def _trivial(folder: Path, points: int, replications: int, tries: int = 3) -> Cost:
    cost = _run(folder, "trivial", f"x = {{ low = 0, high = {points - 1}, steps = {points} }}", replications, tries)
    peers.verify(xr.open_zarr(folder / "work.zarr").y.values, (points, replications))
    return cost


def _run(folder: Path, model: str, factor: str, replications: int, tries: int) -> Cost:
    text = f"model = '{HERE / 'workloads.py'}:{model}'\nreplications = {replications}\n[factors]\n{factor}"
    (folder / "work.toml").write_text(text)
    return fastest(*sweep("run", "work.toml", "--no-report", *TWO), folder=folder, tries=tries)


CASES = {case.__name__: case for case in (regret, kernels, overhead, shapes, mixed, start, driver)}
SCRIPTS = ("designs", "krusell_smith", "analysis")  # they print tables of their own


def main(names: list[str]) -> int:
    if unknown := set(names) - {*CASES, *SCRIPTS}:
        sys.exit(f"No case is named {unknown.pop()!r}. Choose from: {', '.join([*CASES, *SCRIPTS])}.")
    missed = 0
    for name in names or [*CASES, *SCRIPTS]:
        if name in SCRIPTS:
            missed += subprocess.run([sys.executable, HERE / f"{name}.py"]).returncode != 0
            continue
        with tempfile.TemporaryDirectory() as folder:
            for work, found, met in CASES[name](Path(folder)):
                print(f"{work:32} {found}{'' if met is None else ': met' if met else ': MISSED'}", flush=True)
                missed += met is not None and not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
