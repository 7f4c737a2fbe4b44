"""Outputs that are derived from a cube's own: a condition such as "peak < 0.8", or a table's rows by group."""

import re
from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._core.series import carry_last_forward
from sweep.analysis._reading.groups import as_names
from sweep.analysis._reading.layout import GROUPED_ROWS, HOLDS_LAST, Layout
from sweep.analysis._reading.stream import slabs
from sweep.designs._where.parse import Condition, parse_condition

_OPERATOR = re.compile(r"[<>=≤≥≠]|\b(not|and|or|in)\b")
MOST_VALUES = 100


def layout_with(cube: xr.Dataset, output: str | None, by: str | Iterable[str] | None = None) -> Layout:
    """The cube's layout, with what `output` and `by` derive from its outputs. That is computed when it is read."""
    return grouped_by_columns(_with_condition(Layout(cube), output), output, as_names(by))


def _with_condition(layout: Layout, output: str | None) -> Layout:
    """If `output` is a condition, it is added under its own text."""
    if not isinstance(output, str | None):
        raise SweepError(f'`output` is a name, or a condition such as "peak < 0.8", not {output!r}.')
    if output is None or output in layout.cube.variables or not _OPERATOR.search(output):
        return layout
    samples = {name: each.levels for name, each in layout.factors.items()}
    samples |= {name: np.empty(0, _type(layout, name)) for name in layout.outputs}
    condition = parse_condition(output, samples, layout.record.fixed, key="output", nouns="an output, a factor")
    outputs = [name for name in layout.outputs if name in condition.names]
    if not outputs:
        raise SweepError(f"output = {output!r} names no output. To pick points by their factors, use cube.sel(...).")
    arrays = [name for name in outputs if layout.own_dims(name)]
    if len({frozenset(layout.own_dims(name)) for name in arrays}) > 1:
        raise SweepError(f"output = {output!r}: the arrays in one condition must have the same dimensions.")
    factors = sorted(condition.names - set(outputs))
    operands = {name: _operand(layout, name) for name in [*outputs, *factors]}

    def evaluate(*values: np.ndarray) -> np.ndarray:
        return _truth(condition, dict(zip(operands, values, strict=True)), outputs)

    truth = xr.apply_ufunc(evaluate, *operands.values(), dask="parallelized", output_dtypes=[float])
    truth.attrs = {"kind": "boolean", HOLDS_LAST: bool(arrays) and all(map(layout.holds_last, arrays))}
    return Layout(layout.cube.assign({output: truth}))


def _type(layout: Layout, output: str) -> type:
    if layout.is_text(output):
        return object
    return bool if layout.cube[output].attrs.get("kind") == "boolean" else float


def _operand(layout: Layout, name: str) -> xr.Variable:
    variable = layout.cube[name].variable.to_base_variable()
    dim = layout.series_dim(name) if name in layout.outputs and layout.holds_last(name) else None
    if dim is None:
        return variable
    own = list(layout.own_dims(name))

    def hold(values: np.ndarray) -> np.ndarray:
        runs = values.reshape(-1, *values.shape[-len(own) :])
        return carry_last_forward(runs, own.index(dim) + 1).reshape(values.shape)

    whole = variable.chunk(dict.fromkeys(own, -1)) if variable.chunks else variable
    return xr.apply_ufunc(
        hold, whole, input_core_dims=[own], output_core_dims=[own], dask="parallelized", output_dtypes=[float]
    )


def _truth(condition: Condition, values: Mapping[str, np.ndarray], outputs: list[str]) -> np.ndarray:
    """1 where the condition holds and 0 where it does not; NaN where one of its outputs is NaN."""
    plain = {name: each if each.dtype.kind in "biuf" else each.astype(object) for name, each in values.items()}
    shape = np.broadcast_shapes(*(each.shape for each in values.values()))
    truth = np.broadcast_to(condition.holds(plain), shape).astype(float)
    for name in outputs:
        if values[name].dtype.kind == "f":
            np.copyto(truth, np.nan, where=np.isnan(values[name]))
    return truth


def grouped_by_columns(layout: Layout, output: str | None, by: list[str] | None) -> Layout:
    """Each output in `by` becomes a dimension of `output`: at each of its values, the rows that have that value."""
    columns = [name for name in by or () if name in layout.outputs]
    if not columns:
        return layout
    output = layout.output(output, numeric=True)
    rows = layout.own_dims(output)
    for name in columns:
        if len(rows) != 1 or layout.own_dims(name) != rows or name == output:
            raise SweepError(
                f"`by` takes a factor, a dimension, or another column of the output's own table, and {name!r} is none "
                f"of those for {output!r}."
            )
    levels = {name: _values(layout, name) for name in columns}

    def split(values: np.ndarray, *keys: np.ndarray) -> np.ndarray:
        """Each group's rows come first, so that the rest reads as the end of a shorter table."""
        parts = []
        for combination in product(*levels.values()):
            among = np.all([key == value for key, value in zip(keys, combination, strict=True)], axis=0)
            members_first = np.argsort(~among, axis=-1, kind="stable")
            parts.append(np.take_along_axis(np.where(among, values, np.nan), members_first, axis=-1))
        *runs, length = values.shape
        return np.stack(parts, axis=-2).reshape(*runs, *map(len, levels.values()), length)

    cube = layout.cube
    variables = [cube[name].variable for name in (output, *columns)]
    whole = [each.chunk({rows[0]: -1}) if each.chunks else each for each in variables]
    grouped = xr.apply_ufunc(
        split,
        *whole,
        input_core_dims=[rows] * len(whole),
        output_core_dims=[[*columns, *rows]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {name: len(each) for name, each in levels.items()}},
    )
    grouped.attrs = cube[output].attrs | {GROUPED_ROWS: True}
    return Layout(cube.drop_vars([output, *columns]).assign({output: grouped}).assign_coords(levels))


def _values(layout: Layout, column: str) -> np.ndarray:
    found: set[object] = set()
    for slab in slabs(layout, [column], weight=16 if layout.is_text(column) else 1):
        distinct = pd.unique(slab.arrays[0].ravel().astype(object))
        found.update(each for each in distinct if not pd.isna(each) and each != "")
        if len(found) > MOST_VALUES:
            raise SweepError(
                f"{column!r} has more than {MOST_VALUES} values, too many to group by. Use a coarser column."
            )
    return np.array(sorted(found), dtype=object if layout.is_text(column) else float)  # type: ignore[type-var]
