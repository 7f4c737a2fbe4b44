"""Compare what a run returns now with what a cube holds of it."""

from typing import TYPE_CHECKING

import numpy as np

from sweep._core.labels import are_text, has_value, same_by_label
from sweep._core.record import Record
from sweep._core.results import Column, Group, axes_in_stored_order

if TYPE_CHECKING:
    import xarray as xr


def differences_from_stored(group: Group, run: "xr.Dataset", *, rtol: float = 0.0) -> list[str]:
    """The outputs in which a group of one run differs, by label, from one run selected from a cube.

    An output that is shorter, longer, missing or extra differs. Padding does not count, and neither does NaN at the end
    of an array, which a cube cannot tell from it.
    """
    record = Record.parse(run.attrs)
    stored = [name for name in record.outputs if name in run.data_vars]
    by_position = record.format_version == 1 or bool(record.migrated_from)
    differing = []
    for name in dict.fromkeys([*stored, *group.columns]):
        in_cube = run[name] if name in stored else None
        if not _same(group.columns.get(name), group, in_cube, rtol, by_position):
            differing.append(name)
    return differing


def _same(column: Column | None, group: Group, stored: "xr.DataArray | None", rtol: float, by_position: bool) -> bool:
    """With `by_position`, the cube may have dropped xarray's labels and any units."""
    values = np.empty(0) if stored is None else stored.values
    values = values.astype(object) if are_text(values) else values
    if stored is None or column is None or column.values.ndim - 1 != stored.ndim or _is_blank(values):
        return _is_blank(values) and (column is None or _is_blank(column.values))
    units_dropped = by_position and "units" not in stored.attrs
    if column.units != stored.attrs.get("units", "") and not units_dropped:
        return False
    axes = axes_in_stored_order(column.dims, tuple(map(str, stored.dims)))
    ours, theirs = [], []
    for axis, dim in zip(axes, stored.dims, strict=True):
        labels = group.labels.get(column.dims[axis]) if len(column.dims) == stored.ndim else None
        dropped = by_position and labels is not None and labels.origin == "other" and "labels" not in stored[dim].attrs
        ours.append(None if labels is None or dropped else labels.values)
        theirs.append(stored[dim].values)
    return same_by_label((column.values[0, ...].transpose(axes), ours), (values, theirs), rtol)


def _is_blank(values: np.ndarray) -> bool:
    return not has_value(values).any()
