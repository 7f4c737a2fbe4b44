"""The values of one output that a table describes: windowed, finite, from done runs, and arranged by group."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError, suggest
from sweep._core.status import DONE, NOT_REQUESTED
from sweep.analysis._groups import Groups, as_names, common_replications, group_points
from sweep.analysis._layout import Layout
from sweep.analysis._stream import Slab, slabs

Last = int | Mapping[str, int] | None
Window = Mapping[str, Any] | None


@dataclass(frozen=True)
class Rows:
    """Runs sorted by group. `values` has a row for each, NaN wherever nothing counts."""

    group: np.ndarray
    replication: np.ndarray
    status: np.ndarray
    non_finite: np.ndarray
    values: np.ndarray

    @cached_property
    def starts(self) -> np.ndarray:
        return np.concatenate([[0], np.flatnonzero(self.group[1:] != self.group[:-1]) + 1])

    @cached_property
    def present(self) -> np.ndarray:
        """The groups that these runs belong to."""
        return self.group[self.starts]

    @cached_property
    def counted(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of values of each run."""
        return np.full(len(self.group), self.values.shape[1]) if self.counted.all() else self.counted.sum(axis=1)

    def total(self, of_each_run: np.ndarray) -> np.ndarray:
        """Sums over the runs of each present group."""
        return np.add.reduceat(of_each_run, self.starts, dtype=np.int64 if of_each_run.dtype == bool else None)

    def below(self, threshold: float) -> "Rows":
        return replace(self, values=np.where(self.counted, self.values < threshold, np.nan))


class Sample:
    """An output under a window and a grouping, which can be read any number of times.

    With `even`, a group's points give only the replications that all of them have, so that each has equal weight.
    """

    def __init__(
        self,
        layout: Layout,
        output: str | None,
        *,
        by: str | Sequence[str] | Groups | None = None,
        bins: int | None = None,
        last: Last = None,
        window: Window = None,
        even: bool = False,
    ) -> None:
        if not isinstance(window, Mapping | None):
            raise SweepError(f"`window` names a dimension, as in window={{'period': (100, 200)}}, not {window!r}.")
        self.layout = layout
        self.output = layout.output(output, numeric=True)
        self.dims = layout.own_dims(self.output)
        self.window = {dim: self._positions(dim, chosen) for dim, chosen in (window or {}).items()}
        self.last = self._last(last)
        self.kept: list[str] = []  # own dimensions that are grouped by
        if isinstance(by, Groups):
            self.groups = by
        else:
            names = as_names(by)
            for name in names or ():
                if name not in (*layout.factors, *layout.point_dims, *self.dims):
                    raise SweepError(f"The cube has no factor {name!r}. {suggest(name, [*layout.factors, *self.dims])}")
            self.kept = [name for name in names or () if name in self.dims]
            self.groups = group_points(layout, names and [name for name in names if name not in self.dims], bins)
        pooling = even and self.groups.pools_points and layout.uneven
        self._replications = common_replications(layout.requested, self.groups.codes) if pooling else None
        self.steps = math.prod(len(self._labels(dim)) for dim in self.kept)
        self.size = len(self.groups) * self.steps

    @property
    def labels(self) -> pd.DataFrame:
        labels = self.groups.labels
        for dim in self.kept:
            labels = labels.merge(pd.DataFrame({dim: self._labels(dim)}), how="cross")
        return labels

    @property
    def pools_values(self) -> bool:
        """Whether one run can give a group several values."""
        pooled = [dim for dim in self.dims if dim not in self.kept]
        return any(min(self.last.get(dim, 2), len(self._labels(dim))) > 1 for dim in pooled)

    @property
    def shares_streams(self) -> bool:
        """Whether runs in one group have the same random numbers."""
        return self.layout.common_random_numbers and self.groups.pools_points

    def rows(self, wanted: np.ndarray | None = None) -> Iterator[Rows]:
        """All the runs, or only those of the groups in the mask `wanted`."""
        points = None if wanted is None else np.take(wanted.reshape(-1, self.steps).any(axis=1), self.groups.codes)
        for slab in slabs(self.layout, [self.output], points=points, weight=8 if self.kept else 1):
            columns = self._columns(slab)
            if wanted is not None and self.kept:
                columns = [each[wanted[columns[0]]] for each in columns]
            if (columns[0][1:] < columns[0][:-1]).any():
                order = np.argsort(columns[0].astype(np.min_scalar_type(self.size)), kind="stable")
                columns = [each[order] for each in columns]
            yield Rows(*columns)

    def of_each_run(self, slab: Slab) -> tuple[np.ndarray, np.ndarray]:
        """The windowed values as (runs, steps, pooled), and which of (runs, steps) hold one that is not finite."""
        values = slab.arrays[0].astype(np.float64, copy=False)
        done = slab.status == DONE
        if values.size == 0:  # every run returned an empty array
            return np.full((len(done), 1, 1), np.nan), done[:, None]
        if not (self.window or self.last or self.kept) and done.all() and np.isfinite(values).all():
            return values.reshape(len(done), 1, -1), np.zeros((len(done), 1), bool)
        if not self.dims:
            finite = np.isfinite(values)
            return np.where(done & finite, values, np.nan)[:, None, None], (done & ~finite)[:, None]
        # A run's array ends, on each dimension, after its last number. NaN before that is the model's own.
        present = ~np.isnan(values)
        lengths = [_lengths(present, axis) for axis in range(1, values.ndim)]
        inside = done.reshape(-1, *[1] * len(self.dims))
        for axis, (dim, length) in enumerate(zip(self.dims, lengths, strict=True), start=1):
            shape = [len(values), *(-1 if each == axis else 1 for each in range(1, values.ndim))]
            allowed = np.zeros(values.shape[axis], bool)
            allowed[self.window.get(dim, slice(None))] = True
            if dim in self.last and dim not in self.kept:
                position = length[:, None] - np.arange(min(self.last[dim], len(allowed)), 0, -1)
                within = (position >= 0) & allowed[position]
                values = np.take_along_axis(values, position.reshape(shape), axis)
            else:
                position = np.flatnonzero(allowed)
                within = position < length[:, None]
                if dim in self.last:
                    within &= position >= length[:, None] - self.last[dim]
                values = values if allowed.all() else values.take(position, axis)
            inside = inside & within.reshape(shape)
        finite = np.isfinite(values)
        axes = [self.dims.index(dim) + 1 for dim in self.kept]
        values, bad = (
            np.moveaxis(each, axes, range(1, len(axes) + 1)).reshape(len(done), self.steps, -1)
            for each in (np.where(inside & finite, values, np.nan), inside & ~finite)
        )
        return values, bad.any(axis=2) | (done & (lengths[0] == 0))[:, None]

    def _columns(self, slab: Slab) -> list[np.ndarray]:
        group = self.groups.codes[slab.point]
        if self._replications is not None:
            common = slab.replication < self._replications[slab.point]
            slab = replace(slab, status=np.where(common, slab.status, NOT_REQUESTED))
        values, non_finite = self.of_each_run(slab)
        columns = [group, slab.replication, slab.status]
        if self.steps > 1:
            columns = [np.repeat(each, self.steps) for each in columns]
            columns[0] = (group[:, None] * self.steps + np.arange(self.steps)).ravel()
        return [*columns, non_finite.ravel(), values.reshape(len(columns[0]), -1)]

    def _labels(self, dim: str) -> np.ndarray:
        return self.layout.cube[dim].values[self.window.get(dim, slice(None))]

    def _own(self, dim: str) -> str:
        if dim not in self.dims:
            raise SweepError(f"The output {self.output!r} has no dimension {dim!r}. {suggest(dim, self.dims)}")
        return dim

    def _positions(self, dim: str, chosen: Any) -> np.ndarray:
        """Where on `dim` a label, a list of labels or a range with both ends lies."""
        labels = self.layout.cube[self._own(dim)].values
        if isinstance(chosen, tuple) and len(chosen) == 2:
            chosen = slice(*chosen)
        if isinstance(chosen, slice):
            ends = [end for end in (chosen.start, chosen.stop) if end is not None]
            if labels.dtype.kind not in "iuf" or chosen.step is not None or any(isinstance(end, str) for end in ends):
                raise SweepError(f"A range over {dim!r} needs numeric labels, two numeric ends and no step.")
            low, high = (-np.inf if chosen.start is None else chosen.start), chosen.stop
            mask = (labels >= low) & (labels <= (np.inf if high is None else high))
            chosen = (chosen.start, chosen.stop)
        else:
            mask = pd.Index(labels.tolist()).isin(np.atleast_1d(chosen).tolist())
        if not mask.any():
            span = f", which runs from {labels[0]} to {labels[-1]}" if len(labels) else ""
            raise SweepError(f"The window {chosen!r} holds nothing of {dim!r}{span}.")
        return np.flatnonzero(mask)

    def _last(self, last: Last) -> dict[str, int]:
        if last is None:
            return {}
        if not isinstance(last, Mapping):
            if not self.dims:
                raise SweepError(f"`last` needs an output with a dimension of its own; {self.output!r} is one number.")
            free = [dim for dim in self.dims if dim not in self.window] or list(self.dims)
            if len(free) > 1:
                raise SweepError(
                    f"{self.output!r} has the dimensions {', '.join(self.dims)}. Say which `last` applies to, "
                    f"as in last={{{free[0]!r}: {last}}} or --last {free[0]}={last}."
                )
            last = {free[0]: last}
        for count in last.values():
            if not isinstance(count, int | np.integer) or count < 1:
                raise SweepError(f"`last` must be a whole number of at least 1, not {count!r}.")
        return {self._own(dim): int(count) for dim, count in last.items()}


def _lengths(present: np.ndarray, axis: int) -> np.ndarray:
    others = tuple(each for each in range(1, present.ndim) if each != axis)
    along = np.asarray(present.any(axis=others)) if others else present
    return np.where(along.any(axis=1), along.shape[1] - along[:, ::-1].argmax(axis=1), 0)
