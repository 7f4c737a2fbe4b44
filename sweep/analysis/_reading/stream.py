"""A cube's runs in slabs of bounded size, each computed through dask when its turn comes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.analysis._reading.layout import Layout

SLAB_VALUES = 1 << 22  # 32 MB of numbers
SLAB_RUNS = 1 << 20  # each run also costs several index arrays


@dataclass(frozen=True)
class Slab:
    """Consecutive runs. Each array has one row for each run, followed by its own dimensions."""

    point: np.ndarray
    replication: np.ndarray  # a position on the dimension, not its label
    status: np.ndarray
    arrays: list[np.ndarray]


def slabs(
    layout: Layout, names: Sequence[str] = (), *, points: np.ndarray | None = None, weight: int = 1
) -> Iterator[Slab]:
    """The status and the variables in `names`, in C order.

    With `points`, a mask, only the runs of those points are given, and most others are never read. `weight` shrinks
    the slabs for a caller that needs more than the usual memory for each value.
    """
    variables = [layout.cube[name].variable.transpose(*layout.run_dims, ...) for name in ("status", *names)]
    shape = (*layout.shape, layout.replications)
    width = sum(math.prod(each.shape[len(shape) :]) for each in variables[1:])
    runs = max(1, min(SLAB_RUNS, SLAB_VALUES // max(1, width * weight)))
    for index, start, stop in _boxes(shape, runs, variables[-1]):
        first = start // layout.replications
        last = (stop - 1) // layout.replications
        if points is not None and not points[first : last + 1].any():
            continue
        point = np.repeat(np.arange(first, last + 1), min(layout.replications, stop - start))
        replication = np.arange(start, stop) - point * layout.replications
        if points is not None:
            index, kept = _trimmed(index, points[point])
            point, replication = point[kept], replication[kept]
        arrays = []
        for variable in variables:
            own_shape = variable.shape[len(shape) :]
            arrays.append(np.asarray(variable[index].values).reshape(len(point), *own_shape))
        if points is not None and not points[point].all():
            wanted = points[point]
            point, replication = point[wanted], replication[wanted]
            arrays = [each[wanted] for each in arrays]
        yield Slab(point, replication, arrays[0], arrays[1:])


def count_status(layout: Layout) -> np.ndarray:
    """For each point, its numbers of pending, done, failed and unrequested runs."""
    counts = np.zeros((layout.points, 4), np.int64)
    for slab in slabs(layout):
        first, stop = slab.point[0], slab.point[-1] + 1
        cells = (slab.point - first) * 4 + slab.status.astype(np.int64)
        counts[first:stop] += np.bincount(cells, minlength=(stop - first) * 4).reshape(-1, 4)
    return counts


def _boxes(shape: tuple[int, ...], runs: int, variable: xr.Variable) -> Iterator[tuple[tuple, int, int]]:
    """Indexes that cut `shape` into boxes of at most `runs` consecutive runs, and each one's range of runs."""
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= runs)
    inner = math.prod(shape[axis + 1 :])
    step = runs // inner
    if variable.chunks and step > (chunk := max(variable.chunks[axis])):
        step -= step % chunk  # so that no chunk is read twice
    for count, outer in enumerate(np.ndindex(*shape[:axis])):
        for low in range(0, shape[axis], step):
            high = min(low + step, shape[axis])
            offset = count * shape[axis]
            yield (*outer, slice(low, high)), (offset + low) * inner, (offset + high) * inner


def _trimmed(index: tuple, wanted: np.ndarray) -> tuple[tuple, slice]:
    """A box without the unwanted layers at its two ends, and the runs that are left."""
    low, high = index[-1].start, index[-1].stop
    inner = len(wanted) // (high - low)
    last_wanted = len(wanted) - 1 - int(wanted[::-1].argmax())
    first = int(wanted.argmax()) // inner
    stop = last_wanted // inner + 1
    box = (*index[:-1], slice(low + first, low + stop))
    return box, slice(first * inner, stop * inner)
