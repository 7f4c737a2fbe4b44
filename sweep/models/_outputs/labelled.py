"""The labels of pandas and xarray objects, and how the outputs of one run are brought under the same ones."""

import itertools
import re
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._core.labels import Labels, agree, are_positions, are_text, keys, places, spread, union
from sweep._core.results import NUMERIC_KINDS
from sweep.models._outputs.values import BadOutput, Output, is_from, plain, ragged, units_of

_UNNAMED = re.compile(r"dim_\d+")  # what xarray calls a dimension that was given no name
_LISTS = (list, tuple, deque)
_PLAIN = {float, int, bool, str, np.ndarray, np.float64, np.int64, type(None)}


def as_output(name: str, value: Any) -> Output:
    """One array or value, with whatever labels, names of dimensions and units it has."""
    if type(value) in _PLAIN:
        return plain(name, value)
    if is_from(value, "xarray", "DataArray", "Variable"):
        output = _with_units(name, value.data, value.attrs)
        for axis, dim in enumerate(value.dims):
            if not _UNNAMED.fullmatch(str(dim)):
                output.dims[axis] = str(dim)
            if dim in getattr(value, "xindexes", ()):
                labels = index_labels(name, value.get_index(dim)).values
                units = "" if are_text(labels) else _stated_units(value.coords[dim].attrs)
                output.labels[axis] = Labels(labels, "other", units)
        return output
    if is_from(value, "pandas", "Series", "DataFrame"):
        data = getattr(value.array, "quantity", value) if value.ndim == 1 else value  # pint-pandas keeps units there
        output = _with_units(name, data, value.attrs)
        output.labels = {axis: index_labels(name, index) for axis, index in enumerate(value.axes)}
        return output
    if isinstance(value, _LISTS) and _holds_more_than_values(value):
        return _stacked(name, [as_output(name, item) for item in value])
    return plain(name, value)


def padded(name: str, items: Sequence[Any]) -> Output:
    """One array with a row for each item. Shorter items and None are filled up with blanks."""
    if not _holds_more_than_values(items):
        with suppress(BadOutput):
            return plain(name, items)
    rows = [as_output(name, item) for item in items]
    rank = max(row.values.ndim for row in rows)
    for row, item in zip(rows, items, strict=True):
        if item is None and rank:
            row.values = np.empty((0,) * rank)
    return _stacked(name, rows, pad=True)


def index_labels(name: str, index: Any) -> Labels:
    """Numbers stay numbers. Dates, categories, the tuples of a MultiIndex and all else become text."""
    if getattr(index.dtype, "kind", "O") in "iuf":
        return replace(named_labels(name, index), origin="pandas")
    texts = [str(label).encode(errors="backslashreplace").decode() for label in index]
    return Labels(_distinct(name, np.array(texts, dtype=object)), "pandas")


def named_labels(name: str, value: Any) -> Labels:
    """The labels that an output gives to the dimension of its name."""
    if is_from(value, "pandas", "Series"):
        value = value.array  # its own index labels nothing
    output = _with_units(name, value.data, value.attrs) if is_from(value, "xarray") else as_output(name, value)
    if output.values.ndim != 1:
        raise BadOutput(f"The labels of the dimension {name!r} must be a list of distinct values.")
    whole = output.kind == "integer" and not np.isnan(output.values).any()
    values = output.values.astype(np.int64) if whole else output.values
    return Labels(_distinct(name, values), "output", output.units)


def align(dim: str, users: Sequence[tuple[Output, int]], named: Labels | None) -> Labels | None:
    """The labels of one dimension in one run. Each output that has it as an axis is rearranged to follow them."""
    own = [output.labels.get(axis) for output, axis in users]
    given = [labels for labels in (named, *own) if labels is not None]
    if not given:
        return None
    leading = named or next((each for each in given if not are_positions(each.values)), given[0])
    own = [None if each is None or _is_overruled(each, leading) else each for each in own]
    given = [labels for labels in (named, *own) if labels is not None and len(labels.values)] or [leading]
    kinds = {are_text(each.values) for each in given}
    units = {each.units for each in given} - {""}
    if len(kinds) > 1 or len(units) > 1:
        raise BadOutput(
            f"The outputs along {dim!r} have labels of different kinds or units. Give each a dimension of its own."
        )
    labels = union([each.values for each in given])
    if named and len(named.values) == len(labels):
        labels = named.values
    for (output, axis), each in zip(users, own, strict=True):
        length = output.values.shape[axis]
        if each is None and length and not named and not all(agree(other.values, labels) for other in given):
            raise BadOutput(
                f"One output along {dim!r} has no labels, and the others' differ, so its own are unknown. "
                "Return it with labels too."
            )
        if each:
            followed = each.values
        elif named:
            followed = named.values[:length]
        else:
            followed = labels
        if are_positions(labels) and not named and length > len(labels):
            labels = np.arange(length)
        elif not agree(followed, labels) and len(followed) == length:
            output.values = spread(output.values, axis, places(followed, labels), len(labels))
        elif len(followed) < length and (named or not are_positions(labels)):
            raise BadOutput(
                f"The dimension {dim!r} has {len(followed)} labels for {length} values. Return one for each."
            )
    origin = min((each.origin for each in given), key=("output", "pandas", "other").index)
    return Labels(labels, origin, max(each.units for each in given))


def _is_overruled(index: Labels, leading: Labels) -> bool:
    """Whether an index only counts rows, or is being replaced by labels of another kind that the model returns."""
    values, named = index.values, leading.origin == "output"
    if not are_positions(values):
        return named and are_text(values) != are_text(leading.values) and len(values) == len(leading.values)
    may_be_replaced = named or leading.values.dtype.kind != "i"
    return may_be_replaced and bool((places(values, leading.values) < 0).any())


def _with_units(name: str, data: Any, attrs: Mapping[Any, Any]) -> Output:
    output = plain(name, data)
    if output.kind != "text":
        output.units = output.units or _stated_units(attrs)
    return output


def _stated_units(attrs: Mapping[Any, Any]) -> str:
    """xarray would refuse to open a cube with "days since the start", and "after" means the same to UDUNITS."""
    return str(attrs.get("units", attrs.get("unit", ""))).replace("since", "after")


def _distinct(name: str, labels: np.ndarray) -> np.ndarray:
    listed = keys(labels)
    if len(set(listed)) < len(listed):
        repeated = Counter(listed).most_common(1)[0][0]
        raise BadOutput(
            f"The labels of {name!r} must be distinct, but {repeated!r} is repeated. "
            "Combine the values under each label, or make the labels a column with reset_index()."
        )
    return labels


def _holds_more_than_values(items: Sequence[Any]) -> bool:
    """Whether a list, at any depth, holds labels, units or masks, which NumPy would silently drop."""
    samples = dict(zip(map(type, items), items, strict=True))
    if samples.keys() <= _PLAIN:
        return False
    for item in samples.values():
        labelled = is_from(item, "pandas", "Series", "DataFrame") or is_from(item, "xarray")
        if labelled or units_of(item) is not None or isinstance(item, np.ma.MaskedArray | np.timedelta64):
            return True
    inner = [item for item in items if isinstance(item, _LISTS)]
    return bool(inner) and _holds_more_than_values(list(itertools.chain.from_iterable(inner)))


def _stacked(name: str, rows: list[Output], *, pad: bool = False) -> Output:
    valued = [row for row in rows if row.kind == "text" or not np.isnan(row.values).all()] or rows
    first = valued[0]
    forms = [(row.units, row.kind == "text", row.dims) for row in valued]
    if any(form != forms[0] for form in forms):
        raise BadOutput(f"The items of the output {name!r} differ in units, type or dimensions. Make them alike.")
    if len({row.values.ndim for row in rows}) > 1:
        raise ragged(name)
    labels = {}
    for axis in range(first.values.ndim):
        if shared := align(first.dims.get(axis, name), [(row, axis) for row in rows], None):
            labels[axis + 1] = replace(shared, origin="other")
        if shared or pad:
            length = len(shared.values) if shared else max(row.values.shape[axis] for row in rows)
            for row in rows:
                row.values = spread(row.values, axis, np.arange(row.values.shape[axis]), length)
    if len({row.values.shape for row in rows}) > 1:
        raise ragged(name)
    if first.kind == "text":
        kind = "text"
        values = [row.values if row.kind == "text" else np.full(row.values.shape, "", object) for row in rows]
    else:
        kind = max((row.kind for row in valued), key=NUMERIC_KINDS.index)
        values = [row.values for row in rows]
    dims = {axis + 1: dim for axis, dim in first.dims.items()}
    return Output(np.stack(values), kind, first.units, dims, labels)
