"""Euler learners who may borrow, beside section 5.1.4 of Howitt and Özak (2014)."""

from collections.abc import Iterator

import xarray as xr

from sweep.studies import Check, View
from sweep.studies._shared.runs import finished_points, first_at
from sweep.studies.euler._model import euler
from sweep.studies.euler._variants import HIGHER, LOWER, difference, learning_curves, near

_SHIFT = "At interest 1, our admissible set makes borrowing no more than a shift of cash."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    points = finished_points(cube, euler)
    without = first_at(points, {"borrowing": 0})
    for limit in 0.1, 0.3:
        point = first_at(points, {"borrowing": limit})
        for period in 50, 500:
            figure = f"Credit slows learning: share in period {period}, borrowing {limit} less 0"
            yield difference(figure, near(point, period), near(without, period), LOWER, _SHIFT)
        figure = f"Agents still learn: share in period 500 less in period 50, borrowing {limit}"
        yield difference(figure, near(point, 500), near(point, 50), HIGHER)


def views(cube: xr.Dataset) -> Iterator[View]:
    if points := finished_points(cube, euler):
        yield learning_curves({f"{point['borrowing']:g}": point for point in points}, "borrowing", "section 5.1.4")
