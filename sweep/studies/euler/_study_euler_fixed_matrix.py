"""Euler learners with a fixed matrix, beside Appendix A of Howitt and Özak (2014)."""

from collections.abc import Iterator

import xarray as xr

from sweep.studies import Check, View, published
from sweep.studies._shared.runs import Point, finished_points, first_at
from sweep.studies.euler._model import euler
from sweep.studies.euler._variants import HIGHER, LOWER, difference, learning_curves, near

_STEPS: dict[str, dict[str, object]] = {
    "falling": {"falling_step": True},
    "0.35": {"falling_step": False, "step": 0.35},
    "1": {"falling_step": False, "step": 1.0},
}


def checks(cube: xr.Dataset) -> Iterator[Check]:
    points = finished_points(cube, euler)
    first = near(first_at(points, {"matrix": "fixed", "matrix_scale": 425}), 500)
    paper = published(__package__, "euler_fixed_matrix")["first_example"]
    yield Check("First example: share in period 500", paper, first.mean(), tolerance=0.05)
    baseline = near(first_at(points, {"matrix": "moments"}), 500)
    yield difference("First example: share in period 500 less the baseline algorithm's", first, baseline, HIGHER)
    for scale in 25, 125, 250:
        for name, step in _STEPS.items():
            point = first_at(points, {"matrix": "fixed", "matrix_scale": scale} | step)
            case = f"Eq. A.1, scale {scale}, step {name}"
            yield difference(f"{case}: share in period 500 less the first example's", near(point, 500), first, LOWER)
            if name == "falling":
                yield difference(f"{case}: share in period 500 less in 50", near(point, 500), near(point, 50), HIGHER)


def views(cube: xr.Dataset) -> Iterator[View]:
    if points := finished_points(cube, euler):
        yield learning_curves({_name(point): point for point in points}, "scale, step", "Figures A.1 to A.3")


def _name(point: Point) -> str:
    if point["matrix"] == "moments":
        return "baseline"
    return f"{point['matrix_scale']:g}, " + ("falling" if point["falling_step"] else f"{point['step']:g}")
