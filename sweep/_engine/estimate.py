"""`sweep run --dry-run`: the size of a sweep, and its time judged from a few trial runs in this process."""

import math
import time
from collections.abc import Iterator

import numpy as np

from sweep._core.results import Block
from sweep._core.task import Task
from sweep._engine.planning.plan import Plan
from sweep._engine.running.progress import duration
from sweep.cluster._pool import loaded_here
from sweep.cluster._start import most_workers

_TRIAL_POINTS = 16
_TRIAL_SECONDS = 10.0


def estimate(plan: Plan, store: str, workers: int | None) -> str:
    schedule = plan.schedule()
    points = int(plan.feasible.sum())
    runs = schedule.most_runs
    fewest = schedule.first_round().replications
    most = runs // points
    between = f"{fewest:,} to " if fewest < most else ""
    at_most = "at most " if between else ""
    lines = [f"Runs: {at_most}{runs:,} ({points:,} points × {between}{most:,} replications)"]
    if schedule.chooses_points:
        at_most, most = "at most ", fewest
        lines = [f"Runs: at most {runs:,} ({points:,} points at first, and then as the search chooses)"]
    trials = list(_trials(plan, most))
    failures = [text for block in trials for text in block.failures.values()]
    if failures:
        message = failures[0].splitlines()[0]
        lines.append(f"Failed: {len(failures):,} of the trial runs, the first with {message}")
    if finished := [block for block in trials if block.groups]:
        run_bytes = np.mean([_bytes(block) / (block.count - len(block.failures)) for block in finished])
        cube_bytes = run_bytes * runs + runs  # each run's status takes one more byte
        seconds = float(np.mean([block.seconds / block.count for block in finished]))
        if workers is None:
            workers = most_workers(plan.needs)
        workers = max(min(workers, runs), 1)
        on_workers = "on 1 worker" if workers == 1 else f"on {workers} workers"
        lines += [
            f"Cube: {store}, {at_most}about {_readable(cube_bytes)} before compression",
            f"Time: {at_most}about {duration(seconds * runs / workers)} {on_workers}, "
            f"plus start-up ({seconds * 1000:.3g} ms a run, from trials at {len(finished)} points)",
        ]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in plan.design.warnings)])


def _trials(plan: Plan, replications: int) -> Iterator[Block]:
    feasible = np.flatnonzero(plan.feasible)
    chosen = np.random.default_rng(0).choice(feasible, min(_TRIAL_POINTS, len(feasible)), replace=False)
    batch = plan.model.options.batch
    count = min(replications, 2 * batch if batch else 256)

    def task(point: int, runs: int) -> Task:
        return Task.of(point * replications + np.arange(runs), plan.points, replications)

    with loaded_here(plan.job, plan.needs) as compute:
        first = compute(task(chosen[0], 1), 0)  # pays for compilation
        if first.seconds > 3 * _TRIAL_SECONDS:
            yield first
            return
        compute(task(chosen[0], min(count, 2)), 0)
        deadline = time.monotonic() + _TRIAL_SECONDS
        for point in chosen:
            yield compute(task(point, count), 0.05)
            if time.monotonic() > deadline:
                return


def _bytes(block: Block) -> int:
    return sum(column.values.nbytes for group in block.groups for column in group.columns.values())


def _readable(size: float) -> str:
    power = min(int(math.log10(max(size, 1)) // 3), 4)
    unit = ("bytes", "kB", "MB", "GB", "TB")[power]
    return f"{size / 1000**power:.3g} {unit}"
