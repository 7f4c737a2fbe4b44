"""The values of one output that a table describes: windowed, from done runs, and arranged by group."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError, suggest
from sweep._core.status import DONE, NOT_REQUESTED
from sweep.analysis._reading.groups import Groups, as_names, common_replications, group_points
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.stream import Slab, slabs
from sweep.analysis._reading.window import Last, Selection, Window

MOST_HELD = 1 << 22  # runs times steps that are read at once, to be analysed step by step


@dataclass(frozen=True)
class Rows:
    """Runs sorted by group. `values` has a row for each, NaN wherever nothing counts. Infinities are kept."""

    group: np.ndarray
    replication: np.ndarray
    status: np.ndarray
    non_finite: np.ndarray
    ended: np.ndarray  # too soon for the window
    values: np.ndarray

    @cached_property
    def starts(self) -> np.ndarray:
        """The index of each group's first run."""
        changes = np.flatnonzero(self.group[1:] != self.group[:-1])
        return np.concatenate([[0], changes + 1])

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
        if self.counted.all():  # much quicker than the sum
            return np.full(len(self.group), self.values.shape[1])
        return self.counted.sum(axis=1)

    def total(self, of_each_run: np.ndarray) -> np.ndarray:
        """Sums over the runs of each present group."""
        return np.add.reduceat(of_each_run, self.starts, dtype=np.int64 if of_each_run.dtype == bool else None)

    def finite(self) -> "Rows":
        if not self.non_finite.any():
            return self
        return replace(self, values=np.where(np.isinf(self.values), np.nan, self.values))

    def below(self, threshold: float) -> "Rows":
        return replace(self, values=np.where(self.counted, self.values < threshold, np.nan))

    def take(self, index: np.ndarray | slice) -> "Rows":
        return Rows(*(getattr(self, each.name)[index] for each in fields(self)))


class Sample:
    """An output under a window and a grouping, which can be read any number of times.

    With `averaged`, each run gives one value: the mean of its entries in the window. That is the one rule by which
    any analysis reduces an array. With `even`, a group's points give only the replications that all of them have, so
    that each has equal weight. Points of one group that repeat each other's runs count once.
    """

    def __init__(
        self,
        layout: Layout,
        output: str | None,
        *,
        by: str | Sequence[str] | Groups | None = None,
        along: Sequence[str] = (),
        bins: int | None = None,
        last: Last = None,
        window: Window = None,
        averaged: bool = False,
        even: bool = False,
    ) -> None:
        self.layout, self.averaged = layout, averaged
        self.output = layout.output(output, numeric=True)
        self.dims = layout.own_dims(self.output)
        if isinstance(by, Groups):
            self.groups = by
        else:
            names = as_names(by)
            known = (*layout.factors, *layout.point_dims, *layout.notes, *self.dims)
            for name in names or ():
                if name not in known:
                    raise SweepError(f"The cube has no factor {name!r}. {suggest(name, [*layout.factors, *self.dims])}")
            along = [*along, *(name for name in names or () if name in self.dims)]
            by_factors = None if names is None else [name for name in names if name not in self.dims]
            self.groups = group_points(layout, by_factors, bins)
        self.selection = Selection(layout, self.output, last, window, along)
        self._quota = quota(layout, self.groups, even=even)
        self._held: list[Rows] | None = None

    @property
    def name(self) -> str:
        return self.selection.name(averaged=self.averaged)

    @property
    def kept(self) -> list[str]:
        """The output's own dimensions that are grouped by."""
        return self.selection.kept

    @cached_property
    def size(self) -> int:
        return len(self.groups) * self.selection.steps

    @property
    def labels(self) -> pd.DataFrame:
        labels = self.groups.labels
        for dim in self.kept:
            labels = labels.merge(pd.DataFrame({dim: self.selection.labels(dim)}), how="cross")
        return labels

    @property
    def pools_values(self) -> bool:
        """Whether one run can give a group several values."""
        return not self.averaged and bool(self.selection.pooled)

    @property
    def shares_streams(self) -> bool:
        """Whether runs in one group have the same random numbers."""
        return self.layout.common_random_numbers and self.groups.pools_points

    def rows(self, wanted: np.ndarray | None = None) -> Iterator[Rows]:
        """All the runs, or only those of the groups in the mask `wanted`."""
        for rows in self._held or self._read(wanted):
            if wanted is not None and (self.kept or self._held):
                rows = rows.take(wanted[rows.group])
            if len(rows.group):
                yield rows

    def each_step(self, *, read: bool = True) -> Iterator[tuple[dict[str, Any], "Sample"]]:
        """For each combination of labels on the kept dimensions, those labels and the sample there.

        With `read`, the cube is read once for as many steps as fit in memory, and not once for each.
        """
        if not self.kept:
            yield {}, self
            return
        *outer, dim = self.kept
        most = max(1, MOST_HELD // (self.layout.points * self.layout.replications)) if read else 1
        for fixed in itertools.product(*(self.selection.positions(each)[:, None] for each in outer)):
            positions = self.selection.positions(dim)
            place = dict(zip(outer, fixed, strict=True))
            for batch in np.split(positions, range(most, len(positions), most)):
                held = list(self._narrowed(place | {dim: batch}, [dim]).rows()) if len(batch) > 1 else []
                for step, position in enumerate(batch[:, None]):
                    sample = self._narrowed(place | {dim: position}, [])
                    parts = (rows.take(rows.group % len(batch) == step) for rows in held)
                    sample._held = [replace(rows, group=rows.group // len(batch)) for rows in parts]
                    yield {each: sample.selection.labels(each)[0] for each in self.kept}, sample

    def require_one_step(self) -> "Sample":
        """Refuse to average entries with different text labels, for an analysis that has no row for each."""
        if self.kept:
            dim = self.kept[0]
            first = str(self.selection.labels(dim)[0])
            raise SweepError(
                f"{self.output!r} has text labels along {dim!r}, which are not averaged. Choose one, as in "
                f"window={{{dim!r}: {first!r}}} or --window {dim}={first}."
            )
        return self

    def of_each_run(self, slab: Slab) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What `Selection.of_runs` gives for a slab's first array, averaged if this sample is."""
        values, non_finite, ended = self.selection.of_runs(slab.arrays[0], slab.status == DONE)
        if self.averaged and self.dims:
            counted = ~np.isnan(values)
            with np.errstate(invalid="ignore", over="ignore"):
                means = np.where(counted, values, 0).sum(axis=2) / counted.sum(axis=2)
            values = np.where(non_finite & ~np.isinf(means), np.nan, means)[..., None]  # a gap leaves the mean unknown
        return values, non_finite, ended

    def _narrowed(self, positions: dict[str, np.ndarray], kept: list[str]) -> "Sample":
        other = copy.copy(self)
        other.selection = self.selection.narrowed(positions, kept)
        other.size = len(self.groups) * other.selection.steps
        return other

    def _read(self, wanted: np.ndarray | None) -> Iterator[Rows]:
        steps = self.selection.steps
        points = None
        if wanted is not None:
            wanted_groups = wanted.reshape(-1, steps).any(axis=1)
            points = np.take(wanted_groups, self.groups.codes)
        for slab in slabs(self.layout, [self.output], points=points, weight=8 if self.kept else 1):
            slab = within_quota(slab, self._quota)
            values, non_finite, ended = self.of_each_run(slab)
            group, replication, status = self.groups.codes[slab.point], slab.replication, slab.status
            if steps > 1:
                group = (group[:, None] * steps + np.arange(steps)).ravel()
                replication, status = np.repeat(replication, steps), np.repeat(status, steps)
            rows = Rows(group, replication, status, non_finite.ravel(), ended.ravel(), values.reshape(len(group), -1))
            if (group[1:] < group[:-1]).any():
                keys = group.astype(np.min_scalar_type(self.size))  # small integers sort quickest
                rows = rows.take(np.argsort(keys, kind="stable"))
            yield rows


def quota(layout: Layout, groups: Groups, *, even: bool = False) -> np.ndarray | None:
    """How many of each point's replications count in its group, or None if all do."""
    if not groups.pools_points:
        return None
    repeats = layout.repeats(groups.codes)
    uneven = even and layout.uneven
    if not (uneven or repeats.any()):
        return None
    counted = common_replications(layout.requested, groups.codes) if uneven else layout.replications
    return np.where(repeats, 0, counted)


def within_quota(slab: Slab, quota: np.ndarray | None) -> Slab:
    if quota is None:
        return slab
    return replace(slab, status=np.where(slab.replication < quota[slab.point], slab.status, NOT_REQUESTED))
