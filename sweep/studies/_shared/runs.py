"""The finished runs of a study's cube, whatever its design: point by point, or as one table if the cube is small."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.studies import DONE, declared_outputs, fixed_values
from sweep.studies._shared.economy_parameters import ECONOMY

Model = Callable[..., Any]


@dataclass(frozen=True)
class Point:
    """One point's runs, of which at least one is done."""

    runs: xr.Dataset  # not loaded
    done: np.ndarray  # which replications have finished
    model: Model

    def __getitem__(self, parameter: str) -> Any:
        return _setting(self.runs, self.model, parameter)

    def read(self, output: str) -> np.ndarray:
        """An output of the finished runs, with replications on the first axis."""
        return self.runs[output].compute(scheduler="synchronous").values[self.done]


def finished_points(cube: xr.Dataset, model: Model) -> list[Point]:
    done = cube.status.values == DONE
    return [
        Point(cube.isel(dict(zip(cube.status.dims, index, strict=False))), done[tuple(index)], model)
        for index in np.argwhere(done.any(-1))
    ]


def first_at(points: Sequence[Point], values: Mapping[str, Any]) -> Point | None:
    """The first of the points that has these parameter values."""
    return next((point for point in points if all(point[name] == value for name, value in values.items())), None)


def finished_runs(cube: xr.Dataset, model: Model) -> pd.DataFrame:
    """A row for each finished run, with every parameter and scalar output. The index counts runs in C order."""
    dims = cube.status.dims
    scalars = [name for name, each in cube.data_vars.items() if each.dims == dims and each.dtype.kind in "biuf"]
    table = cube[scalars].to_dataframe(dim_order=dims).reset_index()
    for name in inspect.signature(model).parameters.keys() - {"seeds", *table}:
        table[name] = _setting(cube, model, name)
    for name, own_dims in declared_outputs(model).items():
        if not own_dims and name not in table:  # no run is done yet
            table[name] = math.nan
    return table[table.status == DONE]


def paths(cube: xr.Dataset, output: str) -> np.ndarray:
    """An output with one dimension of its own, with a row for each index of `finished_runs`."""
    values = cube[output].transpose(*cube.status.dims, ...).values
    return values.reshape(-1, values.shape[-1])


def economy_of(cube: xr.Dataset, model: Model) -> dict[str, Any]:
    """The economy in which `model` ran."""
    return {name: _setting(cube, model, name) for name in ECONOMY if name in inspect.signature(model).parameters}


def _setting(cube: xr.Dataset, model: Model, name: str) -> Any:
    """A parameter's value in a cube, or in a selection from one: its first level, its fixed value or its default."""
    if name in cube.coords:
        return np.ravel(cube[name].values).tolist()[0]
    return fixed_values(cube).get(name, inspect.signature(model).parameters[name].default)
