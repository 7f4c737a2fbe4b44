"""Compare what a run returns now with what a cube holds of it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from sweep._core.labels import Labels, are_text
from sweep._core.record import Record
from sweep._core.results import Column, Excuse, Group, as_stored, differing_outputs

if TYPE_CHECKING:
    import xarray as xr


def differences_from_stored(group: Group, run: "xr.Dataset", *, rtol: float = 0.0) -> list[str]:
    """The outputs in which a group of one run differs from one run selected from a cube."""
    record, columns = Record.parse(run.attrs), {}
    for name in (name for name in record.outputs if name in run.variables):
        stored = run.variables[name].compute()
        kind = "text" if are_text(stored.values) else "real"
        columns[name] = Column(stored.values[None], kind, tuple(map(str, stored.dims)), stored.attrs.get("units", ""))
    coordinates = {dim: run.variables[dim] for column in columns.values() for dim in column.dims}
    labels = {dim: Labels(each.values, "output") for dim, each in coordinates.items() if "labels" in each.attrs}
    return differences_between(group, Group(group.runs, columns, labels), record, rtol)


def differences_between(
    group: Group, stored: Group, record: Record, rtol: float = 0.0, excuse: Excuse | None = None
) -> list[str]:
    """The same, once the `stored` run has been read."""
    columns, labels = dict(stored.columns), dict(group.labels)
    for name in columns.keys() & group.columns.keys() & set(record.stored_bare):
        then, now = columns[name], group.columns[name]
        columns[name] = replace(then, units=then.units or now.units)
        for dim, own in zip(then.dims, now.dims, strict=False):
            if own in labels and labels[own].origin == "other" and dim not in stored.labels:
                del labels[own]
    group = replace(as_stored(group, columns) if record.command else group, labels=labels)
    return differing_outputs(replace(stored, columns=columns), group, rtol, excuse)
