"""Compare what a run returns now with what a cube holds of it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from sweep._core.labels import Labels, are_text
from sweep._core.record import Record
from sweep._core.results import Column, Group, as_stored, differing_outputs

if TYPE_CHECKING:
    import xarray as xr


def differences_from_stored(group: Group, run: "xr.Dataset", *, rtol: float = 0.0) -> list[str]:
    """The outputs in which a group of one run differs from one run selected from a cube."""
    record, columns, labels = Record.parse(run.attrs), {}, dict(group.labels)
    for name in (name for name in record.outputs if name in run.data_vars):
        stored, now = run[name], group.columns.get(name)
        units, dims = stored.attrs.get("units", ""), tuple(map(str, stored.dims))
        if now is not None and name in record.stored_bare:
            units = units or now.units
            for dim, own in zip(dims, now.dims, strict=False):
                if own in labels and labels[own].origin == "other" and "labels" not in stored[dim].attrs:
                    del labels[own]
        columns[name] = Column(stored.values[None], "text" if are_text(stored.values) else "real", dims, units)
    in_cube = {dim: Labels(run[dim].values, "output") for column in columns.values() for dim in column.dims}
    group = replace(as_stored(group, columns) if record.command else group, labels=labels)
    return differing_outputs(Group(group.runs, columns, in_cube), group, rtol)
