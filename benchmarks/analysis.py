"""Memory and time of summaries and reports on large cubes, and the report's size on a million points.

    python benchmarks/analysis.py [series] [scalars] [points] [--gigabytes 5] [--folder DIR]

Each measurement is a `sweep` command in a process of its own. The cubes are temporary, and need as much free disk as
--gigabytes. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

MOST_BYTES = 1.5e9
MOST_RATIO = 12
MOST_REPORT_BYTES = 10e6
STEPS = 25_000
CHUNK = 131_072  # numbers: 1 MB, as in any cube


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["series", "scalars", "points"])
    parser.add_argument("--gigabytes", type=float, default=5, help="the size of the larger cube")
    parser.add_argument("--folder", help="where to put the cubes")
    options = parser.parse_args()
    met = []
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        store = Path(folder, "cube.zarr")
        if "series" in options.cases:
            commands = ["summary --output path --last 25", "summary --output path --pooled", "report"]
            met += scaling(series_cube, store, options.gigabytes, commands)
        if "scalars" in options.cases:
            met += scaling(scalar_cube, store, options.gigabytes, ["summary", "report"])
        if "points" in options.cases:
            met += [million_points(store, kind) for kind in ("grid", "lhs")]
    return 0 if all(met) else 1


def scaling(build, store: Path, gigabytes: float, commands: list[str]) -> list[bool]:
    costs = []
    for size in (gigabytes / 10, gigabytes):
        build_apart(build, store, size)
        costs.append([measure(command, store) for command in commands])
    met = []
    for command, (small, _), (large, peak) in zip(commands, *costs, strict=True):
        met.append(peak < MOST_BYTES and large / small <= MOST_RATIO)
        print(
            f"{build.__name__}, {command}: {small:.1f} s on {gigabytes / 10:g} GB, {large:.1f} s on {gigabytes:g} GB "
            f"({large / small:.1f} times), peak {peak / 1e6:.0f} MB: {'met' if met[-1] else 'MISSED'}"
        )
    return met


def million_points(store: Path, kind: str) -> bool:
    build_apart(point_cube, store, kind)
    seconds, peak = measure("report", store)
    size = store.with_suffix(".html").stat().st_size
    summary_seconds, summary_peak = measure("summary", store)
    met = size < MOST_REPORT_BYTES and max(peak, summary_peak) < MOST_BYTES
    print(
        f"a million points, {kind}, report: {size / 1e6:.2f} MB in {seconds:.1f} s, peak {peak / 1e6:.0f} MB; "
        f"summary by point: {summary_seconds:.1f} s, peak {summary_peak / 1e6:.0f} MB: {'met' if met else 'MISSED'}"
    )
    return met


def measure(command: str, store: Path) -> tuple[float, float]:
    """A command's processor seconds, which other work on the machine disturbs least, and its peak bytes."""
    words = [sys.executable, "-c", "from sweep._cli import main; main()", *command.split(), str(store)]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status or (command == "report" and "could not be made" in store.with_suffix(".html").read_text("utf-8")):
        raise RuntimeError(f"sweep {command} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def build_apart(build, store: Path, option) -> None:
    """In another process, since a child's peak memory starts from its parent's."""
    shutil.rmtree(store, ignore_errors=True)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(build, store, option).result()


def walk(rng, drift: float, spread: float) -> dict:
    path = rng.normal(drift, spread, STEPS).cumsum()
    return {"final": path[-1], "path": path}


def series_cube(store: Path, gigabytes: float) -> None:
    """Long series from a real sweep. Pooled, they are one group that is larger than the memory allowed."""
    import sweep

    factors = {"drift": [0, 0.01, 0.02, 0.03, 0.04], "spread": [1, 2, 3, 4]}
    replications = max(1, round(gigabytes * 1e9 / (20 * STEPS * 8)))
    sweep.run(walk, factors, replications=replications, store=store, workers=0, progress=False)


def scalar_cube(store: Path, gigabytes: float) -> None:
    """One number and one status for each run. Hundreds of millions of runs are quicker written than run."""
    import dask.array as da
    import numpy as np
    import xarray as xr

    shape, dims = (40, 25, round(gigabytes * 1e9 / 9000)), ("a", "b", "replication")
    chunks = (1, max(1, CHUNK // shape[2]), CHUNK)
    coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
    y = da.random.default_rng(0).standard_normal(shape, chunks=chunks) + da.arange(40, chunks=1)[:, None, None] / 10
    variables = {"y": (dims, y), "status": (dims, da.ones(shape, dtype="uint8", chunks=chunks))}
    attrs = {"format_version": 1, "outputs": json.dumps(["y"]), "sweep": json.dumps({"design": {"kind": "grid"}})}
    with warnings.catch_warnings(action="ignore"):  # of consolidated metadata, which every cube has
        xr.Dataset(variables, coords, attrs).to_zarr(store)


def hill(rng, a: float, b: float, c: float) -> float:
    return a * a + b * c + 0.1 * rng.standard_normal()


def point_cube(store: Path, kind: str) -> None:
    import sweep

    factor = {"low": -1, "high": 1} | ({"steps": 100} if kind == "grid" else {})
    design = {"kind": kind} | ({} if kind == "grid" else {"points": 1_000_000})
    sweep.run(hill, dict.fromkeys("abc", factor), design=design, store=store, workers=0, progress=False)


if __name__ == "__main__":
    sys.exit(main())
