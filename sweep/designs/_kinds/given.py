"""Points that the user brings from Python: a DataFrame, a list of dicts, or a design of ours."""

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.record import groups_of
from sweep.designs._design import Design, cells_run, values_at
from sweep.designs._factors.levels import parse_levels
from sweep.designs._factors.scalars import kind_of, show


def is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def are_points(value: Any) -> bool:
    return isinstance(value, Design | list | tuple) or is_frame(value)


def as_design(points: Any, parameters: Collection[str] = ()) -> Design:
    """A frame's index is a column too if it has the name of one of the model's `parameters`."""
    from sweep.designs._kinds.table import describe

    if isinstance(points, Design):
        return points
    columns = _frame_columns(points, parameters) if is_frame(points) else _row_columns(points)
    if not columns or not len(next(iter(columns.values()))):
        raise SweepError("The design has no points. Give it a row for each point, with a value for each factor.")
    parsed = {name: _column(name, cells) for name, cells in columns.items()}
    values = {name: column for name, (column, _) in parsed.items()}
    settings = {name: each for name, (_, each) in parsed.items() if each}
    factors = {name: describe(name, column).spec() for name, column in values.items()}
    return Design("table", values, {}, None, factors, settings=settings)


def flattened(design: Design) -> Design:
    """The design as one list of the points that are run, to be crossed with another."""
    if design.kind != "grid" and not design.cross and (design.feasible is None or design.feasible.all()):
        return design
    values = values_at(design, cells_run(design))
    factors = design.factors | {name: each.tolist() for name, each in design.cross.items() if name in values}
    for other in design.crossed_designs.values():
        factors |= other.factors
    return replace(design, kind="table", values=values, cross={}, feasible=None, factors=factors, crossed_designs={})


def _frame_columns(frame: Any, parameters: Collection[str]) -> dict[str, Any]:
    if indexed := [name for name in frame.index.names if name in parameters and name not in frame.columns]:
        frame = frame.reset_index(indexed)
    if not frame.columns.is_unique or not all(isinstance(name, str) for name in frame.columns):
        raise SweepError("Each column of the design needs a name of its own, that of one of the model's parameters.")
    plain = {name: isinstance(each, np.dtype) and each.kind in "biuf" for name, each in frame.dtypes.items()}
    return {name: column.to_numpy() if plain[name] else column.tolist() for name, column in frame.items()}


def _row_columns(rows: Sequence[Any]) -> dict[str, Any]:
    for number, row in enumerate(rows):
        if not isinstance(row, Mapping) or not all(isinstance(name, str) for name in row):
            raise SweepError(
                f"Each point of a design is a dict of parameters' values, but point {number} is {show(row)}."
            )
        if odd := sorted(row.keys() ^ rows[0].keys()):
            raise SweepError(f"Only one of the design's points 0 and {number} has {odd[0]!r}. Give it in every point.")
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def _column(name: str, cells: Any) -> tuple[np.ndarray, dict[Any, dict[str, Any]] | None]:
    """The values for the cube, and what they stand for if they are labels."""
    if isinstance(cells, np.ndarray):
        distinct, codes = np.unique(cells, return_inverse=True)
    else:
        first: dict[Any, tuple[int, Any]] = {}
        codes = np.array([first.setdefault(_identity(cell), (len(first), cell))[0] for cell in cells])
        distinct = [cell for _, cell in first.values()]  # type: ignore[assignment]
    if any(map(_is_missing, distinct)):
        raise SweepError(f"The design's column {name!r} has missing values. Fill them in, or drop those rows.")
    levels = parse_levels(name, distinct, integer=False)
    return levels.levels[codes], levels.settings


def _is_missing(cell: Any) -> bool:
    """Like `pandas.isna`, but None is a level, and pandas need not be imported."""
    return type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and math.isnan(cell))


def _identity(cell: Any) -> Any:
    """A key that is equal for cells with the same level, such as 1 and 1.0."""
    if type(cell) in (list, dict):
        return type(cell), repr(cell)
    try:
        hash(cell)
    except TypeError:
        return id(cell)
    return kind_of(type(cell), float) or type(cell), cell


def joined_with(own: Design, rest: Design) -> Design:
    """The user's design, crossed with what the sweep adds. The sweep's factors may describe its columns."""
    if absent := [name for name in groups_of(rest.factors) if name not in own.values]:
        raise SweepError(
            f"The design's points have no {absent[0]!r}. To run each point at its levels, put it under `cross`."
        )
    if twice := own.cross.keys() & rest.cross.keys():
        raise SweepError(f"The design is already crossed with {min(twice)!r}. Keep one.")
    joined = replace(
        own,
        cross=own.cross | rest.cross,
        factors=own.factors | rest.factors,
        settings=own.settings | rest.settings,
        crossed_designs=own.crossed_designs | rest.crossed_designs,
    )
    if own.feasible is None:
        return joined
    feasible = own.feasible.reshape(own.shape + (1,) * len(rest.cross))
    return replace(joined, feasible=np.broadcast_to(feasible, joined.shape))
