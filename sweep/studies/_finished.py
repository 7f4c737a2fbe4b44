"""The finished runs of a cube, point by point, whatever its design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sweep.studies._contours import setting


@dataclass(frozen=True)
class Point:
    """One point's runs, of which at least one is done."""

    runs: xr.Dataset  # not loaded
    done: np.ndarray  # which replications have finished
    model: Callable[..., Any]

    def __getitem__(self, parameter: str) -> Any:
        return setting(self.runs, self.model, parameter)

    def read(self, output: str) -> np.ndarray:
        """An output of the finished runs, with replications on the first axis."""
        return self.runs[output].compute(scheduler="synchronous").values[self.done]


def finished_points(cube: xr.Dataset, model: Callable[..., Any]) -> list[Point]:
    done = cube.status.values == 1
    return [
        Point(cube.isel(dict(zip(cube.status.dims, index, strict=False))), done[tuple(index)], model)
        for index in np.argwhere(done.any(-1))
    ]


def first_at(points: Sequence[Point], values: Mapping[str, Any]) -> Point | None:
    """The first of the points that has these parameter values."""
    return next((point for point in points if all(point[name] == value for name, value in values.items())), None)
