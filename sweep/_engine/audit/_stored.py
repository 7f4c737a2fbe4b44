"""Runs that a cube had before this sweep, for the audit to repeat."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sweep._core.results import Group
from sweep._core.status import DONE
from sweep._core.task import Task
from sweep._engine.audit._comparison import StoredRun
from sweep.cube._reader import open
from sweep.cube._writing.writer import Writer

_MOST_RUNS = 3
_TOLERANCE = 1e-6  # relative; the earlier runs may be another machine's


def pick_finished_runs(cube: Writer, places: np.ndarray, feasible: np.ndarray) -> list[Task]:
    """Spread over the points that this sweep asks for, which lie at `places` in the cube."""
    if len(places) != len(feasible):
        return []
    points = places[feasible & (cube.status[places, 0] == DONE)]
    if cube.points.has_repeats:  # the first occurrence is the one that its values find
        points = points[cube.points.repeats_at(points) == 0]
    evenly_spaced = np.linspace(0, len(points) - 1, min(len(points), _MOST_RUNS))
    chosen = points[np.unique(evenly_spaced.astype(int))]
    replications = cube.status.shape[1]
    first_runs = chosen[::-1] * replications
    return [Task.of(np.array([run]), cube.points, replications) for run in first_runs]


def with_comparisons(tasks: list[Task], store: str) -> Iterator[StoredRun]:
    """The cube may have grown since the tasks were picked, so their points are found by their values."""

    def differing_outputs(task: Task, result: Group) -> list[str]:
        from sweep.cube._checking.stored_run import differences_from_stored

        point_dims = cube["status"].dims[:-1]
        at = {dim: np.ones(cube.sizes[dim], bool) for dim in point_dims}
        for name, values in task.values.items():
            at[cube[name].dims[0]] &= cube[name].values == values[0]
        run = cube.isel({dim: found.argmax() for dim, found in at.items()})
        return differences_from_stored(result, run.isel(replication=0), rtol=_TOLERANCE)

    if tasks:
        cube = open(store)
        yield from ((task, partial(differing_outputs, task)) for task in tasks)
