"""`sweep run --dry-run`: the size of a sweep, and its time judged from a few trial runs in this process."""

import math
import time
from collections.abc import Iterator

import numpy as np

from sweep._core.results import Block
from sweep._core.task import Task
from sweep._engine.plan import Plan
from sweep._engine.progress import duration
from sweep.cluster._pool import loaded_here
from sweep.cluster._start import most_workers

_TRIAL_POINTS = 16
_TRIAL_SECONDS = 10.0


def estimate(plan: Plan, store: str, workers: int | None) -> str:
    schedule, points = plan.schedule(), int(plan.feasible.sum())
    runs = schedule.most_runs
    fewest, most = schedule.first_round().replications, runs // points
    between = f"{fewest:,} to " if fewest < most else ""
    at_most = "at most " if between else ""
    lines = [f"Runs: {at_most}{runs:,} ({points:,} points × {between}{most:,} replications)"]
    if plan.spec.search:
        at_most, most = "at most ", fewest
        lines = [f"Runs: at most {runs:,} ({points:,} points at first, and then as the search chooses)"]
    trials = list(_trials(plan, most))
    if failures := [text for block in trials for text in block.failures.values()]:
        lines.append(f"Failed: {len(failures):,} of the trial runs, the first with {failures[0].splitlines()[0]}")
    if finished := [block for block in trials if block.groups]:
        size = np.mean([_bytes(block) / (block.count - len(block.failures)) for block in finished]) * runs
        seconds = float(np.mean([block.seconds / block.count for block in finished]))
        workers = max(min(most_workers(plan.needs) if workers is None else workers, runs), 1)
        lines += [
            f"Cube: {store}, {at_most}about {_readable(size + runs)} before compression",
            f"Time: {at_most}about {duration(seconds * runs / workers)} on {workers} worker{'s' * (workers > 1)}, "
            f"start-up apart ({seconds * 1000:.3g} ms a run, from trials at {len(finished)} points)",
        ]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in plan.design.warnings)])


def _trials(plan: Plan, replications: int) -> Iterator[Block]:
    feasible = np.flatnonzero(plan.feasible)
    chosen = np.random.default_rng(0).choice(feasible, min(_TRIAL_POINTS, len(feasible)), replace=False)
    count = min(replications, max(2 * plan.model.options.batch, 256 * (not plan.model.options.batch)))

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
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
