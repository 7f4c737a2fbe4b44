"""The part of each run's array that an analysis looks at."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError, suggest
from sweep._core.series import carry_last_forward, lengths_along, shape_along
from sweep._core.words import level, listed
from sweep.analysis._reading.layout import GROUPED_ROWS, Layout

Last = int | Mapping[str, int] | None
Window = Mapping[str, Any] | None


class Selection:
    """`last` and `window` on one output. Entries along the `kept` dimensions stay apart, and the others are pooled.

    A dimension with text labels is kept unless the window chooses among them: its entries are different things.
    """

    def __init__(self, layout: Layout, output: str, last: Last, window: Window, kept: Sequence[str] = ()) -> None:
        if not isinstance(window, Mapping | None):
            raise SweepError(f"`window` names a dimension, as in window={{'period': (100, 200)}}, not {window!r}.")
        self._layout, self._output = layout, output
        self.dims = layout.own_dims(output)
        self._texts = layout.text_dims(output)
        self._open_ended: set[str] = set()  # dimensions whose window has no upper end
        self.window = {dim: self._positions(dim, chosen) for dim, chosen in (window or {}).items()}
        self.last = self._last(last)
        self._grouped_rows = GROUPED_ROWS in layout.cube[output].attrs
        if self._grouped_rows and (self.last or self.window.keys() - set(kept)):
            raise SweepError("Rows that are grouped by a column cannot have `last` or a `window` too. Leave those out.")
        apart = [dim for dim in self._texts if dim not in (*self.window, *self.last) and layout.cube.sizes[dim] > 1]
        self.kept = list(dict.fromkeys([*kept, *apart]))
        self._held_dim = layout.series_dim(output) if layout.holds_last(output) else None

    @property
    def steps(self) -> int:
        return math.prod(len(self.labels(dim)) for dim in self.kept)

    @property
    def pooled(self) -> list[str]:
        """The dimensions along which one run can give several values."""
        others = (dim for dim in self.dims if dim not in self.kept)
        return [dim for dim in others if min(self.last.get(dim, 2), len(self.labels(dim))) > 1]

    def labels(self, dim: str) -> np.ndarray:
        return self._layout.cube[dim].values[self.window.get(dim, slice(None))]

    def positions(self, dim: str) -> np.ndarray:
        return self.window.get(dim, np.arange(self._layout.cube.sizes[dim]))

    def narrowed(self, positions: Mapping[str, np.ndarray], kept: Sequence[str]) -> "Selection":
        other = copy.copy(self)
        other.window = {**self.window, **positions}
        other.kept = list(kept)
        other._open_ended = self._open_ended - set(positions)
        return other

    def name(self, *, averaged: bool) -> str:
        """Such as "mean path over period 10 to 50": what was done to each run's array."""
        pooled = self.pooled
        single = [dim for dim in self.dims if dim not in (*pooled, *self.kept)]
        name = f"last {self._output}" if any(dim in self.last for dim in single) else self._output
        chosen = [dim for dim in single if dim in self.window and dim not in self.last]
        if chosen:
            name += " at " + ", ".join(f"{dim} = {level(self.labels(dim)[0])}" for dim in chosen)
        if not pooled:
            return name
        over = listed([self._extent(dim) for dim in pooled])
        return f"mean {name} over {over}" if averaged else f"{name}, pooled over {over}"

    def of_runs(self, values: np.ndarray, done: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Apply the selection to a batch of runs.

        Returns:
            The chosen values as (runs, steps, pooled), with NaN where nothing counts; a mask of (runs, steps) that
            hold a value which is not finite; and a mask of those that ended too soon for the window.
        """
        values = values.astype(np.float64, copy=False)
        runs = len(done)
        none = np.zeros((runs, self.steps), bool)
        if values.size == 0:  # every run returned an empty array
            return np.full((runs, self.steps, 1), np.nan), none | done[:, None], none
        if not (self.window or self.last or self.kept) and done.all() and np.isfinite(values).all():
            return values.reshape(runs, 1, -1), none, none
        if not self.dims:
            not_finite = done & ~np.isfinite(values)
            return np.where(done, values, np.nan)[:, None, None], not_finite[:, None], none
        if self._held_dim and self._held_dim not in self.last:
            values = carry_last_forward(values, self.dims.index(self._held_dim) + 1)
        # A run's array ends, on each dimension, after its last number. NaN before that is the model's own.
        present = ~np.isnan(values)
        empty = done & ~present.reshape(runs, -1).any(axis=1)
        inside = done.reshape(-1, *[1] * len(self.dims))
        ended = np.zeros_like(inside)
        for axis, dim in enumerate(self.dims, start=1):
            shape = shape_along(values, axis)
            length = np.full(runs, present.shape[axis]) if dim in self._texts else lengths_along(present, axis)
            position, within = self._entries(dim, length)
            if position.ndim == 2:
                values = np.take_along_axis(values, position.reshape(shape), axis)
            elif len(position) < values.shape[axis]:
                values = values.take(position, axis)
            inside = inside & within.reshape(shape)
            ended = ended | (length[:, None] <= self._needed(dim)).reshape(shape)
        if self._grouped_rows or self._layout.record.gaps:
            inside = inside & ~np.isnan(values)
        not_finite = self._by_step(inside & ~np.isfinite(values)).any(axis=2) | empty[:, None]
        ended = self._by_step(ended).any(axis=2) & (done & ~empty)[:, None]
        return self._by_step(np.where(inside, values, np.nan)), not_finite, ended

    def _entries(self, dim: str, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions to take, the same for all runs or a row for each, and which of them count in each run."""
        chosen, size = self.positions(dim), self._layout.cube.sizes[dim]
        if dim in self.last and dim not in self.kept:
            position = length[:, None] - np.arange(min(self.last[dim], size), 0, -1)
            return position, np.isin(position, chosen)
        end = length[:, None]
        start = end - self.last.get(dim, size)
        return chosen, (start <= chosen) & (chosen < end)

    def _needed(self, dim: str) -> np.ndarray:
        """The position that a run must reach not to have ended too soon: one for each step if `dim` is kept."""
        if dim in self.kept:
            return self.positions(dim)
        if dim not in self.window:
            return np.array([-1])
        return self.window[dim][[0 if dim in self._open_ended or dim in self.last else -1]]

    def _by_step(self, array: np.ndarray) -> np.ndarray:
        axes = [self.dims.index(dim) + 1 for dim in self.kept]
        return np.moveaxis(array, axes, range(1, len(axes) + 1)).reshape(len(array), self.steps, -1)

    def _extent(self, dim: str) -> str:
        if dim in self.last:
            return f"the last {self.last[dim]:,} of {dim}"
        if dim not in self.window:
            return dim
        labels = self.labels(dim)
        if dim in self._texts or (np.diff(self.window[dim]) > 1).any():
            return f"{dim} {listed([level(each) for each in labels], most=4)}"
        return f"{dim} {level(labels[0])} to {level(labels[-1])}"

    def _own(self, dim: str) -> str:
        if dim not in self.dims:
            raise SweepError(f"The output {self._output!r} has no dimension {dim!r}. {suggest(dim, self.dims)}")
        return dim

    def _positions(self, dim: str, chosen: Any) -> np.ndarray:
        """Where on `dim` a label, a list of labels or a range with both ends lies."""
        labels = self._layout.cube[self._own(dim)].values
        if isinstance(chosen, tuple) and len(chosen) == 2:
            chosen = slice(*chosen)
        if isinstance(chosen, slice):
            ends = [end for end in (chosen.start, chosen.stop) if end is not None]
            if labels.dtype.kind not in "iuf" or chosen.step is not None or any(isinstance(end, str) for end in ends):
                raise SweepError(f"A range over {dim!r} needs numeric labels, two numeric ends and no step.")
            low = -np.inf if chosen.start is None else chosen.start
            high = np.inf if chosen.stop is None else chosen.stop
            mask = (labels >= low) & (labels <= high)
            if chosen.stop is None:
                self._open_ended.add(dim)
            chosen = (chosen.start, chosen.stop)
        else:
            mask = pd.Index(labels.tolist()).isin(np.atleast_1d(chosen).tolist())
        if not mask.any():
            span = f", which runs from {labels[0]} to {labels[-1]}" if len(labels) else ""
            raise SweepError(f"The window {chosen!r} holds nothing of {dim!r}{span}.")
        if dim in self._texts:  # a misspelt name in a list would otherwise just be dropped
            known = labels.tolist()
            for label in np.atleast_1d(chosen).tolist():
                if label not in known:
                    raise SweepError(f"{dim!r} has no label {label!r}. {suggest(str(label), map(str, known))}")
        return np.flatnonzero(mask)

    def _last(self, last: Last) -> dict[str, int]:
        if last is None:
            return {}
        if not isinstance(last, Mapping):
            if not self.dims:
                raise SweepError(f"`last` needs an output with a dimension of its own; {self._output!r} is one number.")
            free = [dim for dim in self.dims if dim not in self.window] or list(self.dims)
            free = [dim for dim in free if dim not in self._texts] or free
            if len(free) > 1:
                raise SweepError(
                    f"{self._output!r} has the dimensions {', '.join(self.dims)}. Say which `last` applies to, "
                    f"as in last={{{free[0]!r}: {last}}} or --last {free[0]}={last}."
                )
            last = {free[0]: last}
        for count in last.values():
            if not isinstance(count, int | np.integer) or count < 1:
                raise SweepError(f"`last` must be a whole number of at least 1, not {count!r}.")
        return {self._own(dim): int(count) for dim, count in last.items()}
