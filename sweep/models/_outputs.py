"""Turn what a model returns into columns, without losing a digit, and say why when that cannot be done."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep._core.results import Column, Group, own_dims
from sweep.models._contract import ModelOptions

_EXACT = 2**53  # whole numbers up to here are exact in float64
_SCALAR_KINDS: dict[Any, str] = {
    **dict.fromkeys((float, np.float64), "real"),
    **dict.fromkeys((int, np.int64), "integer"),
    **dict.fromkeys((bool, np.bool_), "boolean"),
}
_ARRAY_KINDS = {"b": "boolean", "i": "integer", "u": "integer", "f": "real"}


class BadOutput(Exception):
    """The model returned something that a cube cannot hold."""


class Collector:
    """Gathers the results of runs into groups of like shape."""

    def __init__(self, options: ModelOptions) -> None:
        self.size = 0  # bytes of arrays held
        self._options, self._dimensions = options, options.dimensions
        self._scalars: dict[tuple[Any, ...], tuple[list[int], list[Any], list[str]]] = {}
        self._arrays: dict[tuple[Any, ...], list[Group]] = {}

    def add(self, run: int, result: Any) -> None:
        """Take one run's result. Nothing of it is kept by reference: the model may reuse its arrays."""
        if type(result) is not dict:
            result = as_mapping(result)
        values = result.values()
        form = (*result, *map(type, values))
        known = self._scalars.get(form)
        if known is None and result and all(type(value) in _SCALAR_KINDS for value in values):
            known = self._scalars[form] = [], [], [name for name in result if type(result[name]) in (int, np.int64)]
        if known is not None:  # plain numbers, the common case, are converted later and all at once
            runs, numbers, whole = known
            for name in whole:
                if not -_EXACT <= result[name] <= _EXACT:
                    raise BadOutput(_too_large(name))
            runs.append(run)
            numbers += values
            return
        labels, outputs = self._split(result)
        columns = {name: _column(name, value) for name, value in outputs.items()}
        labels = self._indexes(outputs) | labels
        rows_of_one = {name: Column(column.values[None], column.kind) for name, column in columns.items()}
        self._keep(Group(np.array([run]), rows_of_one, labels))

    def add_batch(self, runs: np.ndarray, result: Any) -> None:
        """Take a batch model's result, in which each output has a row for each run."""
        labels, outputs = self._split(as_mapping(result))
        for name, value in outputs.items():
            if not (isinstance(value, list | tuple) or np.ndim(value)) or len(value) != len(runs):
                raise BadOutput(f"The output {name!r} of a batch model needs one row for each of its seeds.")
        if all(isinstance(value, np.ndarray) and value.dtype != object for value in outputs.values()):
            self._keep(Group(runs, {name: _column(name, value) for name, value in outputs.items()}, labels))
            return
        apart = Collector(self._options)  # so that a bad row leaves none of the batch behind
        for row, run in enumerate(runs.tolist()):
            apart.add(run, {**{name: value[row] for name, value in outputs.items()}, **labels})
        for group in apart.groups():
            self._keep(group)

    def groups(self) -> list[Group]:
        scalars = [_from_scalars(form, runs, numbers) for form, (runs, numbers, _) in self._scalars.items() if runs]
        return scalars + [_joined(groups) for groups in self._arrays.values()]

    def _split(self, result: Mapping[Any, Any]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        labels = {name: _labels(name, value) for name, value in result.items() if name in self._dimensions}
        if len(labels) == len(result):
            raise BadOutput("The model returned no outputs. Return a number, or a dict such as {'height': height}.")
        return labels, {name: value for name, value in result.items() if name not in labels and value is not None}

    def _indexes(self, outputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """A pandas index labels its dimension. Dropped, it would let one position mean two things in two runs."""
        labels = {}
        for name, value in outputs.items():
            indexes = value.axes if type(value).__name__ in ("Series", "DataFrame") else ()
            for dim, index in zip(own_dims(name, len(indexes), self._options.dims), indexes, strict=False):
                if not np.array_equal(index, np.arange(len(index))):
                    numeric = getattr(index.dtype, "kind", "O") in "iuf"
                    labels[dim] = _labels(dim, index.to_numpy() if numeric else list(map(str, index)))
        return labels

    def _keep(self, group: Group) -> None:
        form = tuple((name, column.kind, column.values.shape[1:]) for name, column in group.columns.items())
        labelled = tuple((name, *values.tolist()) for name, values in group.labels.items())
        self._arrays.setdefault((form, labelled), []).append(group)
        self.size += sum(column.values.nbytes for column in group.columns.values())


def _from_scalars(form: tuple[Any, ...], runs: list[int], numbers: list[Any]) -> Group:
    """`form` is the outputs' names and then their types."""
    table = np.array(numbers, dtype=np.float64).reshape(len(runs), -1).T.copy()
    kinds = [_SCALAR_KINDS[each] for each in form[len(table) :]]
    return Group(np.array(runs), dict(zip(form, map(Column, table, kinds), strict=False)))


def as_mapping(result: Any) -> Mapping[Any, Any]:
    if result is None:
        raise BadOutput("The model returned nothing. Return a number, or a dict such as {'height': height}.")
    if isinstance(result, float | int | np.ndarray):
        return {"value": result}
    if isinstance(result, Mapping) or (type(result).__name__ == "Series" and result.index.inferred_type == "string"):
        return dict(result)
    if hasattr(result, "_asdict"):
        return result._asdict()
    if dataclasses.is_dataclass(result):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return {"value": result}


def _column(name: str, value: Any) -> Column:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise BadOutput(f"The output {name!r} has rows of different lengths. Pad them with NaN.") from error
    if array.dtype.kind in "OUT":
        return _from_objects(name, np.array(value, dtype=object))
    kind = _ARRAY_KINDS.get(array.dtype.kind)
    if kind is None:
        raise BadOutput(f"The output {name!r} is of type {array.dtype}. Return real numbers, booleans or text.")
    if kind == "integer" and array.size and max(int(array.max()), -int(array.min())) > _EXACT:
        raise BadOutput(_too_large(name))
    values = array.astype(np.float64)
    if isinstance(value, np.ma.MaskedArray):
        values[np.ma.getmaskarray(value)] = np.nan
    return Column(values, kind)


def _from_objects(name: str, array: np.ndarray) -> Column:
    present = [item for item in array.flat if item is not None]
    if present and all(isinstance(item, str) for item in present):
        texts = [(item or "").encode(errors="backslashreplace").decode() for item in array.flat]
        return Column(np.array(texts, dtype=object).reshape(array.shape), "text")
    if strange := [item for item in present if not isinstance(item, numbers.Real | np.bool_)]:
        raise BadOutput(
            f"The output {name!r} holds a {type(strange[0]).__name__}. "
            "An output is a number, a boolean, text, or an array of one of those."
        )
    if any(isinstance(item, numbers.Integral) and abs(int(item)) > _EXACT for item in present):
        raise BadOutput(_too_large(name))
    kind = _ARRAY_KINDS.get(np.array(present).dtype.kind, "real") if present else "boolean"
    return Column(array.astype(np.float64), kind)


def _too_large(name: str) -> str:
    return f"The output {name!r} is a whole number beyond 2**53, which would be rounded. Return it as text or a float."


def _labels(name: str, value: Any) -> np.ndarray:
    column = _column(name, value)
    if column.values.ndim != 1 or len(set(column.values.tolist())) != len(column.values):
        raise BadOutput(f"The labels of the dimension {name!r} must be a list of distinct values.")
    return column.values.astype(np.int64) if column.kind == "integer" else column.values


def _joined(groups: list[Group]) -> Group:
    if len(groups) == 1:
        return groups[0]
    columns = {
        name: Column(np.concatenate([group.columns[name].values for group in groups]), column.kind)
        for name, column in groups[0].columns.items()
    }
    return Group(np.concatenate([group.runs for group in groups]), columns, groups[0].labels)
