"""A small cube as a table of runs, for studies that pick and group runs by their settings."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis._intervals import student
from sweep.studies._contours import setting


def finished_runs(cube: xr.Dataset, model: Callable[..., Any]) -> pd.DataFrame:
    """A row for each finished run, with every parameter and scalar output. The index counts runs in C order."""
    dims = cube.status.dims
    scalars = [name for name, each in cube.data_vars.items() if each.dims == dims and name != "failure"]
    table = cube[scalars].to_dataframe(dim_order=dims).reset_index()
    options = model.__sweep__  # type: ignore[attr-defined]
    for name in inspect.signature(model).parameters.keys() - {"seeds", *table}:
        table[name] = setting(cube, model, name)
    for name in options.outputs.keys() - {*options.dims, *table}:  # no run is done yet
        table[name] = math.nan
    return table[table.status == 1]


def paths(cube: xr.Dataset, output: str) -> np.ndarray:
    """An output with one dimension of its own, with a row for each index of `finished_runs`."""
    values = cube[output].transpose(*cube.status.dims, ...).values
    return values.reshape(-1, values.shape[-1])


def mean_and_interval(values: Any) -> tuple[float, tuple[float, float]]:
    """The mean of independent values, and its 95% interval."""
    values = pd.Series(values, dtype=float)
    mean, half = values.mean(), float(student(np.array(len(values) - 1), 0.95) * values.sem())
    return mean, (mean - half, mean + half)
