"""Repeat a finished run, and say in which outputs it differs. A run's own duration differs in a sound model too."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep._core.points import describe
from sweep._core.results import Block, Excuse, Group, differing_outputs
from sweep._core.status import DONE
from sweep._core.task import Task
from sweep._engine.planning.plan import Plan
from sweep.cluster._pool import Backlog, Pool, Waiting
from sweep.cube._checking.stored_run import differences_between
from sweep.cube._writing.writer import Writer

FAILED = "whether it fails"
TOLERANCE = 1e-9  # relative; threads may add up the same numbers in another order
_STORED_TOLERANCE = 1e-6  # the earlier runs may be another machine's
_SURE = 3  # runs in which an output must have been a timing, for it to count as one in the others
_LARGE_SHARE = 0.1  # of a run's duration

Compare = Callable[..., list[str]]  # the outputs in which a result differs from the first one, given an `excuse`


class Repeated(NamedTuple):
    """How a stored run's outputs differ now."""

    run: str
    changed: list[str]
    varying: list[str]  # these differ from call to call, so they cannot show a change


class Repeater:
    def __init__(self, plan: Plan, cube: Writer, pool: Pool, waiting: Waiting) -> None:
        self._cube, self._pool, self._waiting = cube, pool, waiting
        self._is_program = plan.spec.command is not None
        self.timings: Counter[str] = Counter()  # in how many runs each output has turned out to be one

    def run(self, task: Task) -> Block:
        backlog = Backlog(np.zeros(0, bool), self._cube.points)
        backlog.add(task)
        return max(self._pool.blocks(backlog, self._waiting), key=lambda block: block.count)

    def differences(self, task: Task, first: Group, again: Block) -> list[str]:
        return self._without_timings(task, partial(differing_outputs, first, rtol=TOLERANCE), again)[0]

    def stored_run(self, point: int, replication: int) -> Repeated | None:
        """None if the repeat lost its worker, which says nothing about the model."""
        run = point * self._cube.status.shape[1] + replication
        task = replace(Task.of(np.array([run]), self._cube.points, self._cube.status.shape[1]), purpose="repeat")
        stored = self._cube.stored_run(run)
        held = {name for name, column in stored.columns.items() if not column.is_blank}  # an edit may add outputs

        def compare(result: Group, excuse: Excuse | None = None) -> list[str]:
            found = differences_between(result, stored, self._cube.record, _STORED_TOLERANCE, excuse)
            return [name for name in found if name in held and (name in result.columns or not _is_private(name))]

        again = self.run(task)
        if not again.groups and not failed(again):
            return None
        outputs, watched = self._without_timings(task, compare, again)
        varying = differing_outputs(again.groups[0], watched.groups[0], TOLERANCE) if watched.groups else []
        changed = [name for name in outputs if name not in varying]
        return Repeated(run_name(task), changed, [name for name in outputs if name in varying])

    def _without_timings(self, task: Task, compare: Compare, again: Block) -> tuple[list[str], Block]:
        """If a result differs, the run is repeated once more to see whether it times itself. That is returned too."""
        if not again.groups:
            return failed(again), Block()
        first = again.groups[0]
        outputs = compare(first)
        known = {name for name, column in first.columns.items() if self.timings[name] >= _SURE and not column.dims}
        if known.issuperset(outputs):
            return [], Block()
        watched = self.run(replace(task, purpose="watch_clock"))
        if not watched.groups:
            return outputs, watched
        timings = {name: found for name in outputs if len(found := self._timings_in(name, outputs, first, watched))}
        if timings:
            values = np.concatenate(list(timings.values()))
            unexplained = compare(watched.groups[0], excuse=lambda _, second: np.isin(second, values))
            excused = timings.keys() - set(unexplained)
            self.timings.update(excused)
            outputs = [name for name in outputs if name not in excused]
        return outputs, watched

    def _timings_in(self, name: str, differing: list[str], first: Group, watched: Block) -> np.ndarray:
        """Those values of an output, in the watched repeat, that are times which the run has measured."""
        columns = watched.groups[0].columns
        before, now = first.columns.get(name), columns.get(name)
        if not before or not now or "text" in (before.kind, now.kind) or before.values.shape != now.values.shape:
            return np.empty(0)
        if seconds := watched.observed.clock_seconds:
            return now.values[(now.values > 1.3 * before.values) & _fit_into(seconds, now.values, least=0)]
        # A program or compiled code reads the clock unseen. Another output that repeats shows that it is seeded.
        if not any(column.kind == "real" and other not in differing for other, column in columns.items()):
            return np.empty(0)
        varies = (now.values != before.values) | (now.values == now.values.round(3))  # a coarse timer may agree
        return now.values[varies & _fit_into(watched.seconds, now.values, 0 if self._is_program else _LARGE_SHARE)]


def _fit_into(seconds: float, values: np.ndarray, least: float) -> np.ndarray:
    """Where a value is at least a share `least` of `seconds`, and no more; or a large share in smaller units."""
    shares = {1.0: least, 1e3: _LARGE_SHARE, 1e6: _LARGE_SHARE, 1e9: _LARGE_SHARE}
    return np.any([(low * seconds <= values / unit) & (values / unit <= seconds) for unit, low in shares.items()], 0)


def _is_private(output: str) -> bool:
    """Version 0.2 stored such parts of SciPy's results."""
    return output.rpartition(".")[2].startswith("_")


def failed(again: Block) -> list[str]:
    """Whether the model failed in the repeat. A lost worker or node says nothing about the model."""
    lost = ("TimeLimit", "WorkerDied", "OutOfMemory", "NodeLost")
    model_failed = any(not text.startswith(lost) for text in again.failures.values())
    return [FAILED] if model_failed else []


def finished_runs(cube: Writer, plan: Plan, at: Mapping[str, str] | None = None) -> Iterator[tuple[int, int]]:
    """The points and replications of up to 1,000 runs that the plan can repeat, spread over the cube or a level."""
    points = np.flatnonzero((cube.status == DONE).any(axis=1))
    for name in cube.points.factors:
        if name in plan.design.settings or plan.takes_file(name):  # the plan knows only its own labels and files
            levels = [at[name]] if at and name in at else plan.points.factors[name].astype(str)
            points = points[np.isin(cube.points.values_at(points)[name].astype(str), levels)]
    seen = set()
    for count in range(1000 if len(points) else 0):  # irrational steps spread evenly, however few are taken
        point = int(points[-1 - int(count * 0.7548776662 % 1 * len(points))])
        done = np.flatnonzero(cube.status[point] == DONE)
        run = point, int(done[int(count * 0.5698402910 % 1 * len(done))])
        if run not in seen:
            seen.add(run)
            yield run


def run_name(task: Task) -> str:
    values = {name: np.asarray(each).tolist()[0] for name, each in task.values.items()}
    return describe({**values, "replication": int(task.runs[0] % task.replications)})
