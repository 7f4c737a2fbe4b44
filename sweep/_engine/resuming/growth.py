"""Merge the points that a cube holds with the points that a sweep now asks for."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep._core.points import Points
from sweep.cube._format.arrays import POINT

Axis = Mapping[str, np.ndarray]


class Unmergeable(Exception):
    """The two sets of points cannot share a cube. The message says how they differ."""


@dataclass(frozen=True)
class MergedPoints:
    points: Points
    stored: np.ndarray  # where each of the cube's points goes
    asked: np.ndarray  # where each of the sweep's points goes


def merge(stored: Points, asked: Points, *, any_points: bool, append: bool = False) -> MergedPoints:
    """A sampled design may extend the stored one or be part of it. With `any_points`, as for tables, it need not.

    With `append`, new points go after the stored ones, so that no stored run has to be moved.
    """
    if set(stored.factors) != set(asked.factors):
        raise Unmergeable(f"its factors were {_listed(stored.factors)} and are now {_listed(asked.factors)}")
    if _factors_by_axis(stored) != _factors_by_axis(asked):
        raise Unmergeable(f"its dimensions were {_listed(stored.axes)} and are now {_listed(asked.axes)}")
    axes, old_places, new_places = {}, {}, {}
    for dim, axis in stored.axes.items():
        axes[dim], old_places[dim], new_places[dim] = _merge_axis(
            axis, asked.axes[dim], any_points=any_points or dim != POINT, append=append and dim == POINT
        )
    points = Points(axes)
    in_asked_order = {dim: new_places[dim] for dim in asked.axes}
    return MergedPoints(points, _numbers(points, old_places), _numbers(points, in_asked_order))


def _factors_by_axis(points: Points) -> dict[str, set[str]]:
    return {dim: set(axis) for dim, axis in points.axes.items()}


def _merge_axis(old: Axis, new: Axis, *, any_points: bool, append: bool) -> tuple[Axis, np.ndarray, np.ndarray]:
    """The merged axis, and the places in it of the old entries and of the new ones."""
    for name in old:
        was, now = _type_of_levels(old[name]), _type_of_levels(new[name])
        if was != now:
            raise Unmergeable(f"the levels of {name} were {was} and are now {now}")
    if all(np.array_equal(old[name], new[name]) for name in old):
        same = np.arange(len(next(iter(old.values()))))
        return old, same, same
    old_rows, new_rows = _rows(old, list(old)), _rows(new, list(old))
    if new_rows.keys() <= old_rows.keys():
        return old, np.arange(len(old_rows)), np.array([old_rows[row] for row in new_rows])
    if old_rows.keys() <= new_rows.keys() and not append:
        return (
            {name: new[name] for name in old},
            np.array([new_rows[row] for row in old_rows]),
            np.arange(len(new_rows)),
        )
    if not any_points:
        raise Unmergeable("its design had other points (to add to a hypercube and keep them, use `stack`)")
    added = [place for row, place in new_rows.items() if row not in old_rows]
    union = {name: np.concatenate([old[name], new[name][added]]) for name in old}
    if len(union) == 1 and not append:
        ((name, levels),) = union.items()
        if _type_of_levels(levels) == "numbers":
            union[name] = np.sort(levels)
    places = _rows(union, list(old))
    old_places = np.array([places[row] for row in old_rows])
    new_places = np.array([places[row] for row in new_rows])
    return union, old_places, new_places


def _rows(axis: Axis, names: list[str]) -> dict[tuple[object, ...], int]:
    """Each row's place. A design may repeat a point, so rows are told apart by how often they came before."""
    seen: Counter[tuple[object, ...]] = Counter()
    places = {}
    for place, row in enumerate(zip(*(axis[name].tolist() for name in names), strict=True)):
        places[(*row, seen[row])] = place
        seen[row] += 1
    return places


def _numbers(points: Points, places: Mapping[str, np.ndarray]) -> np.ndarray:
    """The numbers in `points` of the product of `places`, in C order of the latter's dimensions."""
    shape = points.shape
    strides = {dim: math.prod(shape[axis + 1 :]) for axis, dim in enumerate(points.axes)}
    numbers = np.zeros(1, np.int64)
    for dim, along in places.items():
        numbers = (numbers[:, None] + along * strides[dim]).ravel()
    return numbers


def _type_of_levels(values: np.ndarray) -> str:
    return {"b": "booleans", "i": "numbers", "f": "numbers"}.get(values.dtype.kind, "text")


def _listed(names: Mapping[str, object]) -> str:
    return ", ".join(names) or "none"
