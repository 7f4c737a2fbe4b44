"""Gather what a model returns into groups of runs of like shape."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._core.labels import Labels, are_text
from sweep._core.results import Column, Group, default_dims
from sweep.models._contract import EVERY_SERIES, ModelOptions
from sweep.models._outputs.labelled import align, named_labels
from sweep.models._outputs.nested import as_mapping as as_mapping
from sweep.models._outputs.nested import check_rows, duplicate_name, output_names, outputs, row_of
from sweep.models._outputs.values import ARRAY_KINDS, EXACT, Output, check_exact, is_from, plain, too_large
from sweep.models._outputs.values import BadOutput as BadOutput

_SCALAR_KINDS: dict[Any, str] = {
    **dict.fromkeys((float, np.float64), "real"),
    **dict.fromkeys((int, np.int64), "integer"),
    **dict.fromkeys((bool, np.bool_), "boolean"),
}
_NUMPY_TYPES = {np.ndarray, *_SCALAR_KINDS}
_ScalarResults = tuple[list[int], list[Any], list[Any]]  # runs, all their numbers, and the integer outputs' names
_ArrayResults = tuple[list[int], list[np.ndarray]]  # runs, and each one's outputs joined into one row


class Collector:
    def __init__(self, options: ModelOptions) -> None:
        self.size = 0  # bytes of arrays held
        self._options, self._dimensions = options, options.dimensions
        # Results are sorted by their form: the outputs' names, types and shapes.
        self._scalars: dict[tuple[Any, ...], _ScalarResults] = {}
        self._plain: dict[tuple[Any, ...], _ArrayResults] = {}
        self._arrays: dict[tuple[Any, ...], list[Group]] = {}

    def add(self, run: int, result: Any) -> None:
        """Take one run's result. Nothing of it is kept by reference: the model may reuse its arrays."""
        returned = result
        if type(result) is not dict:
            result = as_mapping(result)
        values = result.values()
        form = (*result, *map(type, values))
        known = self._scalars.get(form)
        if known is None and result and all(type(value) in _SCALAR_KINDS for value in values):
            output_names(result)  # which refuses names that cannot be told apart
            whole = [name for name in result if type(result[name]) in (int, np.int64)]
            known = self._scalars[form] = [], [], whole
        if known is not None:  # plain numbers, the common case, are converted later and all at once
            runs, numbers, whole = known
            for name in whole:
                if not -EXACT <= result[name] <= EXACT:
                    raise too_large(name)
            runs.append(run)
            numbers += values
            return
        if type(returned) is dict and self._add_plain_arrays(run, result):
            return
        named, parts = self._split(result)
        found: dict[str, Output] = {}
        for key, value in parts.items():
            for name, output in outputs(key, value, self._options.dims):
                if found.setdefault(name, output) is not output:
                    raise duplicate_name(name)
        by_prefix = {f"{key}.": value for key, value in parts.items()}
        _share_steps(found, {"": returned, **by_prefix})
        self._keep(self._group(run, found, named))

    def add_batch(self, runs: np.ndarray, result: Any) -> None:
        """Take a batch model's result, in which each output has a row for each run."""
        result = as_mapping(result)
        named, parts = self._split(result)
        if all(type(value) is np.ndarray and value.dtype.kind in "biufU" for value in parts.values()):
            columns = {}
            for name, value in parts.items():
                check_rows(name, value, len(runs))
                rows = plain(name, value)
                columns[name] = Column(rows.values, rows.kind, self._dims(name, value.ndim - 1, {}))
            self._keep(Group(runs, columns, named))
            return
        apart = Collector(self._options)  # so that a bad row leaves none of the batch behind
        for row, run in enumerate(runs.tolist()):
            apart.add(run, one_of_batch(result, row, len(runs), self._options))
        for group in apart.groups():
            self._keep(group)

    def groups(self) -> list[Group]:
        scalars = [
            self._from_scalars(form, runs, numbers) for form, (runs, numbers, _) in self._scalars.items() if runs
        ]
        arrays = [self._from_rows(form, runs, rows) for form, (runs, rows) in self._plain.items()]
        return scalars + arrays + [_joined(groups) for groups in self._arrays.values()]

    def _add_plain_arrays(self, run: int, result: dict[Any, Any]) -> bool:
        """Take a result of nothing but numbers and NumPy arrays of them, in one copy however many they are."""
        values = list(result.values())
        if not values or not _NUMPY_TYPES.issuperset(map(type, values)) or not self._dimensions.isdisjoint(result):
            return False
        arrays = list(map(np.asarray, values))
        kinds = [array.dtype.kind for array in arrays]
        if not ARRAY_KINDS.keys() >= set(kinds):
            return False
        for name, array, kind in zip(result, arrays, kinds, strict=True):
            if kind in "iu":
                check_exact(name, array)
        form = (tuple(result), tuple(kinds), tuple(array.shape for array in arrays))
        if form not in self._plain:
            output_names(result)
        runs, rows = self._plain.setdefault(form, ([], []))
        runs.append(run)
        rows.append(np.concatenate(arrays, axis=None, dtype=np.float64))
        self.size += rows[-1].nbytes
        return True

    def _split(self, result: Mapping[Any, Any]) -> tuple[dict[str, Labels], dict[str, Any]]:
        """The labels that are returned under a dimension's name, and the outputs."""
        parts = dict(zip(output_names(result), result.values(), strict=True))
        named = {name: named_labels(name, parts.pop(name)) for name in list(parts) if name in self._dimensions}
        if not parts:
            raise BadOutput("The model returned no outputs. Return a number, or a dict such as {'height': height}.")
        return named, {name: value for name, value in parts.items() if value is not None}

    def _group(self, run: int, found: Mapping[str, Output], named: Mapping[str, Labels]) -> Group:
        dims = {}
        users: dict[str, list[tuple[Output, int]]] = {}  # for each dimension, the outputs and axes along it
        for name, output in found.items():
            dims[name] = self._dims(name, output.values.ndim, output.dims)
            if len(set(dims[name])) < len(dims[name]):
                raise BadOutput(f"The output {name!r} has the dimensions {dims[name]}. Give each a name of its own.")
            if len(dims[name]) == output.values.ndim:
                if output.dims:
                    _transpose(output, dims[name])
                for axis, dim in enumerate(dims[name]):
                    users.setdefault(dim, []).append((output, axis))
        labels = {}
        for dim, axes in users.items():
            if aligned := align(dim, axes, named.get(dim)):
                labels[dim] = aligned
        columns = {}
        for name, output in found.items():
            columns[name] = Column(output.values[np.newaxis], output.kind, dims[name], output.units)
        return Group(np.array([run]), columns, labels)

    def _dims(self, name: str, rank: int, brought: Mapping[int, str]) -> tuple[str, ...]:
        """Those declared for the output or for the table or mapping that it is in; else its own, or numbered ones."""
        declared = self._options.dims
        if name in declared:
            return declared[name]
        usual = declared.get(EVERY_SERIES, ()) if rank == 1 else ()
        dims = [brought.get(axis, dim) for axis, dim in enumerate(usual or default_dims(name, rank))]
        parent = name
        while rank and (parent := parent.rpartition(".")[0]):
            if parent in declared and len(declared[parent]) <= rank:
                dims[: len(declared[parent])] = declared[parent]
                break
        return tuple(dims)

    def _from_scalars(self, form: tuple[Any, ...], runs: list[int], numbers: list[Any]) -> Group:
        """`form` is the outputs' names and then their types."""
        table = np.array(numbers, dtype=np.float64).reshape(len(runs), -1).T.copy()
        names, types = output_names(form[: len(table)]), form[len(table) :]
        columns = {
            name: Column(values, _SCALAR_KINDS[each], self._options.dims.get(name, ()))
            for name, values, each in zip(names, table, types, strict=True)
        }
        return Group(np.array(runs), columns)

    def _from_rows(self, form: tuple[Any, ...], runs: list[int], rows: list[np.ndarray]) -> Group:
        """`form` is the outputs' names, their kinds of NumPy type, and their shapes."""
        table = np.stack(rows) if len(rows) > 1 else rows[0][None]
        names, kinds, shapes = form
        columns = {}
        start = 0
        for name, kind, shape in zip(output_names(names), kinds, shapes, strict=True):
            stop = start + math.prod(shape)
            values = table[:, start:stop].reshape(len(runs), *shape)
            columns[name] = Column(values, ARRAY_KINDS[kind], self._dims(name, len(shape), {}))
            start = stop
        return Group(np.array(runs), columns)

    def _keep(self, group: Group) -> None:
        form = tuple(
            (name, each.kind, each.dims, each.units, each.values.shape[1:]) for name, each in group.columns.items()
        )
        labelled = tuple((dim, *_hashable(labels)) for dim, labels in group.labels.items())
        self._arrays.setdefault((form, labelled), []).append(group)
        self.size += sum(column.values.nbytes for column in group.columns.values())


def one_of_batch(result: Any, row: int, rows: int, options: ModelOptions) -> dict[Any, Any]:
    """One run's result out of a batch model's."""
    dimensions = options.dimensions
    parts = dict(as_mapping(result))
    for name, value in parts.items():
        if name not in dimensions:  # labels are the same for all rows
            parts[name] = row_of(name, value, row, rows)
    return parts


def _transpose(output: Output, dims: tuple[str, ...]) -> None:
    """Put an array's axes in the declared order, matching by name the dimensions that it names itself."""
    brought = {dim: axis for axis, dim in output.dims.items() if dim in dims}
    if all(dims[axis] == dim for dim, axis in brought.items()):
        return
    others = iter([axis for axis in range(len(dims)) if axis not in brought.values()])
    axes = [brought[dim] if dim in brought else next(others) for dim in dims]
    output.values = output.values.transpose(axes)
    output.labels = {axes.index(axis): labels for axis, labels in output.labels.items()}


def _share_steps(found: Mapping[str, Output], by_prefix: Mapping[str, Any]) -> None:
    """The times and the states of a result of `solve_ivp` lie along one dimension, the solver's steps."""
    for prefix, value in by_prefix.items():
        if isinstance(value, dict) and is_from(value, "scipy", "OdeResult"):
            for name in (f"{prefix}t", f"{prefix}y"):
                if name in found and found[name].values.ndim:
                    output = found[name]
                    output.dims[output.values.ndim - 1] = f"{prefix}t_dim_0"


def _hashable(labels: Labels) -> tuple[Any, ...]:
    values = labels.values
    return labels.origin, labels.units, values.dtype.kind, tuple(values) if are_text(values) else values.tobytes()


def _joined(groups: list[Group]) -> Group:
    if len(groups) == 1:
        return groups[0]
    columns = {
        name: replace(column, values=np.concatenate([group.columns[name].values for group in groups]))
        for name, column in groups[0].columns.items()
    }
    return Group(np.concatenate([group.runs for group in groups]), columns, groups[0].labels)
