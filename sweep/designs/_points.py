"""A design or a frame of points in the one form that measures and pictures need."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError, suggest
from sweep.designs._design import Design
from sweep.designs._factors.parse import parse_factors
from sweep.designs._factors.types import Factor
from sweep.designs._kinds.request import PointValues
from sweep.designs._kinds.table import describe

MAX_MEASURED = 2_000_000  # points


def varied_points(design: Design | pd.DataFrame, factors: Mapping[str, Any] | None) -> tuple[list[Factor], PointValues]:
    """The factors that vary, and their values at each point that is run. Crossed factors are left out."""
    if isinstance(design, Design):
        values = _run_points(design)
        factors = design.factors if factors is None else factors
    elif isinstance(design, pd.DataFrame):
        _check_size(len(design))
        values = {str(name): _column(str(name), column) for name, column in design.items()}
    else:
        raise SweepError(f"Expected a Design or a DataFrame of points, not {type(design).__name__}.")
    stated = {factor.name: factor for factor in parse_factors(factors, (), title="factors")}
    if absent := [name for name in stated if name not in values]:
        raise SweepError(f"The points have no column {absent[0]!r}. {suggest(absent[0], values)}")
    varied = {name: column for name, column in values.items() if (column != column[:1]).any()}
    if not varied:
        raise SweepError("No factor varies among these points, so there is nothing to measure or draw.")
    described = [stated.get(name) or describe(name, column) for name, column in varied.items()]
    for factor in described:
        if not _fits(factor, varied[factor.name]):
            raise SweepError(f"The values of {factor.name!r} do not fit its levels or range in `factors`.")
    return described, varied


def _fits(factor: Factor, values: np.ndarray) -> bool:
    if factor.is_text or values.dtype == object:
        return factor.is_text and set(values) <= set(factor.spec())
    with np.errstate(all="ignore"):
        return bool(np.isfinite(factor.unit(values)).all())


def _run_points(design: Design) -> PointValues:
    shape = design.shape[: len(design.dims) - len(design.cross)]
    run = None if design.feasible is None else design.feasible.reshape(math.prod(shape), -1).any(axis=1)
    _check_size(math.prod(shape) if run is None else int(run.sum()))
    cells = np.arange(math.prod(shape)) if run is None else np.flatnonzero(run)
    if design.kind != "grid" or not shape:
        return {name: values[cells] for name, values in design.values.items()}
    places = np.unravel_index(cells, shape)
    return {name: levels[at] for (name, levels), at in zip(design.values.items(), places, strict=True)}


def _check_size(points: int) -> None:
    if points > MAX_MEASURED:
        raise SweepError(f"The design has {points:,} points, and at most {MAX_MEASURED:,} are measured or drawn.")


def _column(name: str, column: pd.Series) -> np.ndarray:
    if column.isna().any():
        raise SweepError(f"Column {name!r} has missing values. Drop those rows.")
    values = pd.Series(column.to_numpy()).infer_objects().to_numpy()
    return values if values.dtype.kind in "biuf" else np.array([str(value) for value in values], dtype=object)
