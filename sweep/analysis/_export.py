"""A cube as one tidy table, for R, Stata or a spreadsheet."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._core.machine.atomic import replacing_users_file
from sweep._core.status import DONE, NOT_REQUESTED
from sweep.analysis._output.tables import pieces
from sweep.analysis._reading.groups import as_names, group_points
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.stream import Slab, slabs

STATUS_NAMES = np.array(["pending", "done", "failed"], object)


def export(cube: xr.Dataset, path: str | Path, *, outputs: str | Sequence[str] | None = None) -> Path:
    """Write a cube as a tidy table, with a row for each requested run.

    The columns are the factors, `replication`, `status` (pending, done or failed) and the outputs.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        path: The file to write. Its name must end in `.csv` or `.parquet`.
        outputs: The outputs to write. By default all that have one value per run or, if there is none, the first
            array. Array outputs must share their dimensions, and give a row for each entry of each run.

    Returns:
        The file's path.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> cube = sweep.run(model, {"price": [1, 2]}, replications=20, workers=0, progress=False)
        >>> sweep.analysis.export(cube, "runs.csv").read_text().splitlines()[0]
        'price,replication,status,sales'
    """
    path, layout = Path(path), Layout(cube)
    writers = {".csv": _write_csv, ".parquet": _write_parquet}
    if path.suffix.lower() not in writers:
        raise SweepError(f"The file's name must end in .csv or .parquet, but it is {path.name!r}.")
    names, dims = _chosen(layout, as_names(outputs))
    labels = group_points(layout).labels
    if "point" in layout.point_dims:
        labels = labels.assign(**{name: layout.factor(name).values for name in layout.notes})
    weight = 8 + len(labels.columns)  # the memory that a row of the table needs, in values
    frames = (_frame(layout, slab, labels, names, dims) for slab in slabs(layout, names, weight=weight))
    with replacing_users_file(path) as temporary:
        writers[path.suffix.lower()](frames, temporary, layout)
    return path


def _chosen(layout: Layout, names: list[str] | None) -> tuple[list[str], tuple[str, ...]]:
    if not names:
        names = [name for name in layout.outputs if not layout.own_dims(name)] or layout.outputs[:1]
    shapes = {layout.own_dims(layout.output(name)) for name in names} - {()}
    if len(shapes) > 1:
        described = "; ".join(f"{name} has ({', '.join(layout.own_dims(name))})" for name in names)
        raise SweepError(f"Arrays in one table must have the same dimensions, but {described}. Export them one by one.")
    return names, next(iter(shapes), ())


def _frame(layout: Layout, slab: Slab, labels: pd.DataFrame, names: list[str], dims: tuple[str, ...]) -> pd.DataFrame:
    """A slab's rows: one for each requested run or, with `dims`, for each entry of its arrays."""
    shape = [max(layout.cube.sizes[dim], 1) for dim in dims]
    done = slab.status == DONE
    arrays = {name: each.reshape(len(done), -1) for name, each in zip(names, slab.arrays, strict=True)}
    inside = _entries_inside(layout, arrays, done, shape)
    bare = ~inside[:, 0]  # a run without entries still gets a row
    inside[:, 0] = slab.status != NOT_REQUESTED
    run, entry = np.nonzero(inside)

    columns: dict[str, Any] = {name: column.array.take(slab.point[run]) for name, column in labels.items()}
    columns["replication"] = layout.cube["replication"].values[slab.replication[run]]
    columns["status"] = pd.array(STATUS_NAMES[slab.status[run]], "string")
    positions = np.unravel_index(entry, shape) if dims else ()
    for dim, position in zip(dims, positions, strict=True):
        ticks = layout.cube[dim].values
        ticks = pd.array(ticks, None) if ticks.dtype.kind in "biuf" else pd.array(ticks.tolist(), "string")
        columns[dim] = ticks.take(np.where(bare[run], -1, position), allow_fill=True)
    for name, values in arrays.items():
        index = entry if layout.own_dims(name) else 0
        chosen = values[run, index] if values.size else np.full(len(run), np.nan)
        columns[name] = _typed(layout, name, chosen, done[run])
    return pd.DataFrame(columns)


def _entries_inside(layout: Layout, arrays: dict[str, np.ndarray], done: np.ndarray, shape: list[int]) -> np.ndarray:
    """A mask of (runs, entries) that leaves out the padding after a shorter run's last value, on each dimension."""
    has_value = np.zeros((len(done), *shape), bool)
    for name, values in arrays.items():
        if layout.own_dims(name) and values.size:
            present = values != "" if layout.is_text(name) else ~np.isnan(values)
            has_value |= present.reshape(has_value.shape)
    has_value[~done] = False
    inside = np.ones_like(has_value)
    axes = range(1, has_value.ndim)
    for axis in axes:
        along = has_value.any(axis=tuple(each for each in axes if each != axis), keepdims=True)
        here_or_later = np.logical_or.accumulate(np.flip(along, axis), axis)
        inside &= np.flip(here_or_later, axis)
    return inside.reshape(len(done), -1)


def _typed(layout: Layout, name: str, values: np.ndarray, done: np.ndarray) -> Any:
    if layout.is_text(name):
        return pd.array(np.where(done, values.astype(object), np.array(None)), "string")
    values = np.where(done, values, np.nan)
    kind = layout.cube[name].attrs.get("kind")
    if kind == "boolean":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    if kind == "integer":
        whole = np.nan_to_num(values)
        if ((whole != whole.round()) | (abs(whole) >= 2.0**63)).any():
            raise SweepError(
                f'{name!r} is marked as integer but holds other numbers. Set its attribute kind to "real".'
            )
        return pd.arrays.IntegerArray(whole.astype(np.int64), np.isnan(values))
    return values


def _write_csv(frames: Iterator[pd.DataFrame], path: Path, layout: Layout) -> None:
    first = next(frames)
    texts = [first.columns, *(first[name].dropna().unique() for name in first.select_dtypes("string"))]
    texts += [each.values.ravel() for each in layout.cube.coords.values() if each.dtype.kind not in "biuf"]
    # Excel reads UTF-8 only after a byte-order mark, which other readers are better without.
    ascii_only = all(str(text).isascii() for each in texts for text in each)
    with path.open("w", encoding="utf-8" if ascii_only else "utf-8-sig", newline="") as file:
        file.writelines(pieces(first, "csv"))
        for frame in frames:
            text = pieces(frame, "csv")
            file.write(next(text).partition("\n")[2])  # without the headings
            file.writelines(text)


def _write_parquet(frames: Iterator[pd.DataFrame], path: Path, layout: Layout) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = pa.Table.from_pandas(next(frames), preserve_index=False)
    schema = first.schema.with_metadata({**first.schema.metadata, "sweep": json.dumps(layout.record.sweep)})
    with pq.ParquetWriter(path, schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))
