"""What the cube's writer costs: bytes written, processor time, and how many workers it keeps busy.

    python benchmarks/storage.py [outputs] [growth] [rounds] [workers] [agents]

With no case named, all are run: a few minutes, and 2 GB of temporary disk. No Ray is started.
"""

import heapq
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import sweep
from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.results import Block, Column, Group
from sweep._engine.options import RunOptions
from sweep._engine.planning.plan import make_plan
from sweep._engine.planning.request import find, with_keys
from sweep._engine.running.runner import execute
from sweep.cube._storage.storage import Local
from sweep.cube._writing.writer import writing


@dataclass(frozen=True)
class Cost:
    megabytes: float
    processor_seconds: float
    seconds: float


def cost_of(work: Callable[[], object]) -> Cost:
    def now() -> np.ndarray:
        counters = psutil.Process().io_counters()
        written = getattr(counters, "write_chars", counters.write_bytes)
        return np.array([written / 1e6, time.process_time(), time.perf_counter()])

    before = now()
    work()
    return Cost(*(now() - before))


def run(model: Callable[..., object], store: Path, points: int, replications: int, **fixed: int) -> Cost:
    plan = make_plan(with_keys(find(model), factors={"x": list(range(points))}, replications=replications, fixed=fixed))
    return cost_of(lambda: execute(plan, str(store), RunOptions(workers=0, progress=False)))


def series(rng, x, count, length):
    return {f"series_{number}": rng.random(length) for number in range(count)}


def outputs(folder: Path) -> Iterator[str]:
    run(series, folder / "warm.zarr", 1, 1, count=1, length=1)
    for count, replications in ((10, 250), (13, 100), (30, 80), (100, 50)):
        size = 10 * replications * count * 8000 / 1e6
        many = run(series, folder / f"many{count}.zarr", 10, replications, count=count, length=1000)
        one = run(series, folder / f"one{count}.zarr", 10, replications, count=1, length=1000 * count)
        yield (
            f"{count} series, {size:.0f} MB: {many.megabytes / size:.2f} times their size written; against one array, "
            f"{many.processor_seconds / one.processor_seconds:.2f} times the processor time and "
            f"{many.seconds / one.seconds:.2f} times the time"
        )


def growth(folder: Path) -> Iterator[str]:
    for count, points, replications in ((1, 250, 100), (1, 10, 2500), (10, 250, 10), (100, 10, 25), (25, 10, 101)):
        store, written = folder / f"{count}-{points}.zarr", []
        more_points, more_replications = points + points // 10, replications + replications // 10
        for size in ((points, replications), (points, more_replications), (more_points, more_replications)):
            written.append(run(series, store, *size, count=count, length=1000).megabytes)
        yield (
            f"{points} points × {replications} replications × {count} series, 200 MB: a tenth more replications write "
            f"{written[1]:.0f} MB, and then a tenth more points {written[2]:.0f} MB"
        )


def rounds(folder: Path) -> Iterator[str]:
    """As a search grows a cube: 40 rounds, each with 5 new points and one more replication at 10 others."""
    rng, counts = np.random.default_rng(0), np.full(50, 10)

    def search() -> None:
        nonlocal counts
        with writing(Local(folder / "search.zarr", durable=True), {}, {}) as cube:
            cube.record = Record(sweep={"seed": 0})
            for _ in range(41):
                cube.lay_out(Points({"point": {"x": np.arange(len(counts))}}), int(counts.max()), None)
                cube.request(np.arange(counts.max()) < counts[:, None])
                runs = np.flatnonzero(cube.status == 0)
                cube.put(Block(len(runs), 0, [group(runs, rng.random((len(runs), 1000)))]))
                counts[rng.choice(len(counts), 10, replace=False)] += 1
                counts = np.append(counts, [10] * 5)

    cost, size = cost_of(search), float(sweep.open(folder / "search.zarr").series.count()) * 8 / 1e6
    yield f"40 small rounds to {size:.0f} MB: {cost.megabytes:.0f} MB written, {cost.processor_seconds:.1f} s of CPU"


def group(runs: np.ndarray, values: np.ndarray) -> Group:
    return Group(runs, {"series": Column(values, "real", ("period",))})


class SlowStore(Local):
    """A disk on which every request takes 50 ms longer."""

    def __getattribute__(self, name: str) -> object:
        if name in ("read", "write", "names", "delete"):
            time.sleep(0.05)
        return super().__getattribute__(name)


def workers(folder: Path) -> Iterator[str]:
    """96 simulated workers, whose runs take about 1 s and return 1 MB. Each waits while the driver is in the writer."""
    rng, count = np.random.default_rng(0), 96 * 12
    result = rng.random((1, 125_000))
    for name, kind in (("disk", Local), ("a store with 50 ms a request", SlowStore)):
        with writing(kind(folder / f"{kind.__name__}.zarr", durable=True), {}, {}) as cube:
            cube.record = Record(sweep={"seed": 0})
            cube.lay_out(Points({}), count)
            cube.request(np.ones(count, bool))
            lengths, start, used = rng.uniform(0.9, 1.1, count), time.perf_counter(), time.process_time()
            ending = sorted((start + lengths[run], run) for run in range(96))
            for following in range(96, count + 96):
                at, finished = heapq.heappop(ending)
                time.sleep(max(at - time.perf_counter(), 0))
                if following < count:
                    heapq.heappush(ending, (time.perf_counter() + lengths[following], following))
                cube.put(Block(1, 1, [group(np.array([finished]), result)]))
                cube.commit_if_due(wait=False)
        seconds, used = time.perf_counter() - start, time.process_time() - used
        yield (
            f"96 workers on {name}: {lengths.sum() / 96 / seconds:.0%} busy, the last commit included; "
            f"{count / seconds:.0f} MB/s, at {count / used:.0f} MB for each second of processor time"
        )


def herd(rng, x, born):
    agents = np.sort(rng.choice(1000, 300, replace=False)) if born else np.arange(300)
    return {"wealth": xr.DataArray(rng.random((100, 300)), {"step": np.arange(100), "agent": agents})}


def agents(folder: Path) -> Iterator[str]:
    """Agent data: 100 steps of 300 agents, the same ones in each run or drawn from 1,000."""
    same, drawn = (run(herd, folder / f"{born}.zarr", 10, 40, born=born) for born in (0, 1))
    yield (
        f"400 runs of agent data, 96 MB: {same.megabytes:.0f} MB written in {same.processor_seconds:.1f} s of CPU "
        f"with the same agents, and {drawn.megabytes:.0f} MB in {drawn.processor_seconds:.1f} s with different ones"
    )


if __name__ == "__main__":
    cases = {case.__name__: case for case in (outputs, growth, rounds, workers, agents)}
    for name in sys.argv[1:] or cases:
        with tempfile.TemporaryDirectory() as scratch:
            for line in cases[name](Path(scratch)):
                print(line, flush=True)
