"""Repeat a finished run, and say in which outputs it differs. A run's own duration differs in a sound model too."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from sweep._core.points import describe
from sweep._core.results import Block, Excuse, Group, differing_outputs
from sweep._core.status import DONE
from sweep._core.task import Task
from sweep._engine.planning.plan import Plan
from sweep.cluster._pool import Backlog, Pool, Waiting
from sweep.cube._checking.stored_run import differences_from_stored
from sweep.cube._writing.writer import Writer

FAILED = "whether it fails"
TOLERANCE = 1e-9  # relative; threads may add up the same numbers in another order
_STORED_TOLERANCE = 1e-6  # the earlier runs may be another machine's
_MOST_STORED = 16
_LARGE_SHARE = 0.2  # of a run's duration

Compare = Callable[..., list[str]]  # the outputs in which a result differs from the first one, given an `excuse`


class Repeater:
    def __init__(self, plan: Plan, cube: Writer, pool: Pool, waiting: Waiting) -> None:
        self._cube, self._pool, self._waiting = cube, pool, waiting
        self._is_program = plan.spec.command is not None
        self.timings: set[str] = set()  # the outputs that have turned out to be such

    def run(self, task: Task) -> Block:
        backlog = Backlog(np.zeros(0, bool), self._cube.points)
        backlog.add(task)
        return max(self._pool.blocks(backlog, self._waiting), key=lambda block: block.count)

    def differences(self, task: Task, first: Group, again: Block) -> list[str]:
        return self._without_timings(task, partial(differing_outputs, first, rtol=TOLERANCE), again)[0]

    def stored_run(self, point: int, replication: int) -> tuple[Task, list[str], list[str]]:
        """Its task, the outputs that have changed since it was stored, and those that vary from call to call."""
        run = point * self._cube.status.shape[1] + replication
        task = replace(Task.of(np.array([run]), self._cube.points, self._cube.status.shape[1]), purpose="repeat")
        stored = self._cube.stored_run(run)
        # An edit that was accepted may have added outputs. And version 0.2 stored the private parts of SciPy's results.
        held = {name for name, column in stored.columns.items() if not column.is_blank and not _is_private(name)}

        def compare(result: Group, excuse: Excuse | None = None) -> list[str]:
            found = differences_from_stored(result, stored, self._cube.record, _STORED_TOLERANCE, excuse)
            return [name for name in found if name in held]

        again = self.run(task)
        outputs, watched = self._without_timings(task, compare, again)
        varying = differing_outputs(again.groups[0], watched.groups[0], TOLERANCE) if watched.groups else []
        return task, [name for name in outputs if name not in varying], [name for name in outputs if name in varying]

    def _without_timings(self, task: Task, compare: Compare, again: Block) -> tuple[list[str], Block]:
        """If a result differs, the run is repeated once more to see whether it times itself. That is returned too."""
        if not again.groups:
            return failed(again), Block()
        outputs = compare(again.groups[0])
        known = {name for name, column in again.groups[0].columns.items() if name in self.timings and not column.dims}
        if known.issuperset(outputs):
            return [], Block()
        watched = self.run(replace(task, purpose="watch_clock"))
        if not watched.groups:
            return outputs, watched
        result = watched.groups[0]
        others_repeat = any(column.kind == "real" and name not in outputs for name, column in result.columns.items())
        seconds, least = watched.observed.clock_seconds, 0.0
        if not seconds and others_repeat:  # compiled code may have read the clock unseen
            seconds, least = watched.seconds, 0.0 if self._is_program else _LARGE_SHARE
        if seconds:
            excuse = partial(_could_be_timings, seconds, least)
            # Two repeats may agree by chance, so it is not enough that nothing is left to explain.
            numbers = {name: each.values for name, each in result.columns.items() if each.kind != "text"}
            excused = {name for name in outputs if name in numbers and excuse(numbers[name], numbers[name]).any()}
            excused -= set(compare(result, excuse=excuse))
            self.timings |= excused
            outputs = [name for name in outputs if name not in excused]
        return outputs, watched


def _could_be_timings(seconds: float, least: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where `second` is at least a share `least` of `seconds`, and no more; or a large share in smaller units."""

    def fits(values: np.ndarray) -> np.ndarray:
        shares = {1.0: least, 1e3: _LARGE_SHARE, 1e6: _LARGE_SHARE, 1e9: _LARGE_SHARE}
        return np.any(
            [(low * seconds <= values / unit) & (values / unit <= seconds) for unit, low in shares.items()], 0
        )

    return fits(second) & ((second > 0) & (first >= 0) | fits(first))


def _is_private(output: str) -> bool:
    return output.rpartition(".")[2].startswith("_")


def failed(again: Block) -> list[str]:
    """Whether the model failed in the repeat. A lost worker or node says nothing about the model."""
    lost = ("TimeLimit", "WorkerDied", "OutOfMemory", "NodeLost")
    model_failed = any(not text.startswith(lost) for text in again.failures.values())
    return [FAILED] if model_failed else []


def finished_runs(cube: Writer, plan: Plan, at: Mapping[str, str] | None = None) -> Iterator[tuple[int, int]]:
    """The points and replications of a few runs that the plan can repeat, spread over the cube or a level of it."""
    points = np.flatnonzero((cube.status == DONE).any(axis=1))
    for name in cube.points.factors:
        if name in plan.design.settings or plan.takes_file(name):  # the plan knows only its own labels and files
            levels = [at[name]] if at and name in at else plan.points.factors[name].astype(str)
            points = points[np.isin(cube.points.values_at(points)[name].astype(str), levels)]
    places = (1 - np.arange(4 * _MOST_STORED) * 0.6180339887498949 % 1) * (len(points) - 0.5)  # the last comes first
    for place in list(dict.fromkeys(places.astype(int).tolist()))[: min(len(points), _MOST_STORED)]:
        yield int(points[place]), int((cube.status[points[place]] == DONE).argmax())


def run_name(task: Task) -> str:
    values = {name: np.asarray(each).tolist()[0] for name, each in task.values.items()}
    return describe({**values, "replication": int(task.runs[0] % task.replications)})
