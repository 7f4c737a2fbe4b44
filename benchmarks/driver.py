"""How many workers one driver keeps busy. Run it in a scratch folder.

    python benchmarks/driver.py [real] [simulated]

`real` starts 96 Ray workers that sleep, which takes 10 GB of memory, and writes 1.5 GB twice. In `simulated`, each call
goes through Ray as usual, but one actor answers for all the workers.
"""

import asyncio
import os
import shutil
import sys
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from storage import SlowStore

import sweep
from sweep._core.results import Block, Column, Group
from sweep._engine.options import RunOptions
from sweep._engine.planning.plan import make_plan
from sweep._engine.planning.request import find, with_keys
from sweep._engine.running import runner
from sweep.cluster import _start
from sweep.cube._storage.storage import Local

WORKERS, WAVES = 96, 15


def sleeper(rng, meeting):
    """Its first run waits until every worker has started."""
    Path(meeting, str(os.getpid())).touch()
    while len(os.listdir(meeting)) < WORKERS:  # noqa: PTH208
        time.sleep(1)
    seconds = rng.uniform(0.9, 1.1)
    time.sleep(seconds)
    return {"seconds": seconds, "series": rng.random(125_000)}


def timed_sweep(model, workers: int, **keys: object) -> tuple[float, float]:
    """Its seconds, the last commit included, and the driver's processor seconds."""
    plan = make_plan(with_keys(find(model), audit=False, **keys))
    shutil.rmtree("driver.zarr", ignore_errors=True)
    started, used = time.perf_counter(), time.process_time()
    runner.execute(plan, "driver.zarr", RunOptions(workers=workers, progress=False))
    return time.perf_counter() - started, time.process_time() - used


def real() -> None:
    meeting = Path("meeting").absolute()
    shutil.rmtree(meeting, ignore_errors=True)
    meeting.mkdir()
    fixed, lines = {"meeting": str(meeting)}, []
    plan = make_plan(with_keys(find(sleeper), fixed=fixed, audit=False))
    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, RAY_worker_maximum_startup_concurrency="4"))
        stack.enter_context(
            patch.dict(os.environ, RAY_enable_worker_prestart="0", RAY_prestart_worker_first_driver="0")
        )
        pool = _start.start(plan.job, plan.needs, workers=WORKERS, address=None, runs=WORKERS, tell=print)
        stack.enter_context(patch.object(runner, "start", return_value=nullcontext(stack.enter_context(pool))))
        timed_sweep(sleeper, WORKERS, replications=WORKERS, fixed=fixed)  # the same workers serve the sweeps below
        for name, kind in (("disk", Local), ("a store with 50 ms a request", SlowStore)):
            with patch.object(runner, "storage_at", return_value=kind(Path("driver.zarr"), durable=True)):
                seconds, used = timed_sweep(sleeper, WORKERS, replications=WORKERS * WAVES, fixed=fixed)
            busy = float(sweep.open("driver.zarr").seconds.sum()) / WORKERS / seconds
            speed = f"{WORKERS * WAVES / used:.0f} MB for each second of the driver's processor time"
            lines.append(f"{WORKERS} workers, 1 s and 1 MB a run, on {name}: {busy:.0%} busy; {speed}; {load()}")
    print(*lines, sep="\n", flush=True)  # not earlier: while Ray runs, what is printed goes to the error stream


class StandIn:
    """Answers for any number of workers, each of which returns one number for a run."""

    def __init__(self, run_seconds: float) -> None:
        self._run_seconds, self._spans = run_seconds, []

    async def run(self, task, seconds: float):
        runs = task.runs[: max(int(seconds / self._run_seconds), 1)]
        started, length = time.monotonic(), len(runs) * self._run_seconds
        self._spans.append((started, started + length))
        await asyncio.sleep(length)
        return Block(len(runs), length, [Group(runs, {"y": Column(np.random.random(len(runs)), "real")})]), "", 0

    async def figures(self) -> tuple[float, int]:
        """The mean number of busy workers during the middle half of the sweep, and the number of blocks."""
        spans = np.array(self._spans)
        first, last = np.quantile([spans.min(), spans.max()], [0.25, 0.75])
        return float(np.diff(spans.clip(first, last)).sum() / (last - first)), len(spans)


def simulate(workers: int, run_seconds: float) -> None:
    import ray

    from sweep.cluster._actor_group import Actor, ActorGroup

    shared, close = SimpleNamespace(actor=None), ActorGroup.close

    def start(group: ActorGroup, *_: object) -> None:
        if shared.actor is None:
            shared.actor = ray.remote(StandIn).options(num_cpus=0, max_concurrency=2 * workers).remote(run_seconds)
            ray.get(shared.actor.__ray_ready__.remote())
        (host,) = group._hosts.usable
        host.workers += 1
        group.idle.add(Actor(SimpleNamespace(run=shared.actor.run), frozenset(), host=host))

    def read_figures(group: ActorGroup) -> None:
        shared.figures = ray.get(shared.actor.figures.remote())
        close(group)

    with patch.multiple(ActorGroup, _start=start, close=read_figures), patch.object(_start, "_check_this_machine"):
        model = sweep.model(cpus=0.0005)(lambda rng, x: 0)
        replications = int(workers * 12 / run_seconds / 100)
        _, used = timed_sweep(model, workers, factors={"x": list(range(100))}, replications=replications)
    busy, blocks = shared.figures
    print(
        f"{workers:,} simulated workers, {run_seconds:g} s a run: {busy:,.0f} busy; "
        f"{blocks / used:,.0f} blocks for each second of the driver's processor time; {load()}",
        flush=True,
    )


def simulated() -> None:
    simulate(workers=500, run_seconds=1)


def load() -> str:
    return f"load average {os.getloadavg()[0]:.1f}"


if __name__ == "__main__":
    for case in sys.argv[1:] or ("real", "simulated"):
        {"real": real, "simulated": simulated}[case]()
    shutil.rmtree("driver.zarr")
