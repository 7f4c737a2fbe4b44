"""The labels along an output's own dimension, and how to merge those of several outputs or runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

_DIGITS = re.compile(r"([0-9]{1,30})")


@dataclass(frozen=True)
class Labels:
    values: np.ndarray  # distinct: int64, float64, or text as objects
    origin: Literal["output", "pandas", "other"]  # bare outputs lack the others, such as xarray's
    units: str = ""


def are_text(labels: np.ndarray) -> bool:
    return labels.dtype.kind not in "biuf"


def are_positions(labels: np.ndarray) -> bool:
    """Whether the labels are 0, 1, 2, ..."""
    if not len(labels):
        return True
    return not are_text(labels) and np.array_equal(labels, np.arange(len(labels)))


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one is a prefix of the other."""
    shared = min(len(first), len(second))
    if are_text(first) or are_text(second):
        return first[:shared].tolist() == second[:shared].tolist()
    return np.array_equal(first[:shared], second[:shared], equal_nan=True)


def keys(labels: np.ndarray) -> list[Any]:
    """The labels as keys of a dict. NaN, which is unequal to itself, becomes None."""
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        return [None if label != label else label for label in labels.tolist()]
    return labels.tolist()


def places(labels: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each label is in `among`, or -1."""
    known = {key: place for place, key in enumerate(keys(among))}
    return np.array([known.get(key, -1) for key in keys(labels)], np.int64)


def sorting(labels: np.ndarray) -> np.ndarray:
    """The permutation that sorts labels. Digits in text count as numbers, so that "age 9" precedes "age 10"."""
    if not are_text(labels):
        return np.argsort(labels, kind="stable")
    sort_keys = [_natural_key(label) for label in labels.tolist()]
    return np.array(sorted(range(len(sort_keys)), key=sort_keys.__getitem__), np.int64)


def _natural_key(label: str) -> tuple[list[Any], str]:
    parts = _DIGITS.split(label)  # text and digits alternate
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], label


def has_value(values: np.ndarray) -> np.ndarray:
    """False for blanks: NaN, or empty text."""
    return values != "" if are_text(values) else ~np.isnan(values)


def any_along(mask: np.ndarray, axis: int) -> np.ndarray:
    """For each position along `axis`, whether `mask` is true anywhere in that slice."""
    other_axes = tuple(other for other in range(mask.ndim) if other != axis)
    return np.asarray(mask.any(axis=other_axes))


def union(sequences: Sequence[np.ndarray]) -> np.ndarray:
    """The longest sequence if all the others are prefixes of it, and otherwise all the labels, sorted."""
    longest = max(sequences, key=len)
    if all(agree(each, longest) for each in sequences):
        return longest
    joined = np.concatenate([each for each in sequences if len(each)])
    positions = {key: place for place, key in enumerate(keys(joined))}
    distinct = joined[list(positions.values())]
    return distinct[sorting(distinct)]


def spread(values: np.ndarray, axis: int, to: np.ndarray, length: int) -> np.ndarray:
    """`values` with its entries along `axis` moved to the places `to`, and blanks in the other places."""
    shape = (*values.shape[:axis], length, *values.shape[axis + 1 :])
    wider = np.full(shape, "", object) if are_text(values) else np.full(shape, np.nan)
    np.moveaxis(wider, axis, 0)[to] = np.moveaxis(values, axis, 0)
    return wider


def entries(values: np.ndarray, labels: Sequence[np.ndarray | None]) -> tuple[np.ndarray, list[list[Any]]]:
    """An array in a form that is the same however it is ordered or padded: its values and each axis's labels."""
    filled = has_value(values)
    chosen, names = [], []
    for axis, given in enumerate(labels):
        used = np.flatnonzero(any_along(filled, axis))
        if given is not None:
            used = used[sorting(given[used])]
        chosen.append(used)
        names.append(keys(used if given is None else given[used]))
    return values[np.ix_(*chosen)] if chosen else values, names
