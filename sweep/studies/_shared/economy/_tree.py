"""A quadtree that interpolates welfare costs over all linear rules, and is refined until it is accurate.

The tree covers the unit square. One coordinate is the slope. The other is c / (c + mean income), where c is what
the rule wants to consume at the lowest cash: 0 is starvation and 1 is spending everything. A rule is off the square if
it starves, has a negative slope or saves less as cash rises.
"""

import hashlib
from collections.abc import Callable
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock

import sweep
from sweep.studies import cache_folder
from sweep.studies._shared.elementary import inlined

#: From intercepts and slopes to exact costs, [rule, measure]: a sacrifice, and maybe loss and loss_own.
Evaluate = Callable[[np.ndarray, np.ndarray], np.ndarray]

_FIRST_DEPTH, _CHECKED_DEPTH, _ROUGH_DEPTH, _LAST_DEPTH = 3, 6, 7, 13
_ROOTS = 2**_FIRST_DEPTH  # cells along each side, before any is split
_ABSOLUTE_ERROR = np.array([0.001, 0.005, 0.005])  # of sacrifice, loss and loss_own
_RELATIVE_ERROR = 0.02
_GOOD = np.array([0.55, 3.5])  # cells with a higher sacrifice and a higher loss are refined to _ROUGH_DEPTH only
_FLAT = 0.045  # so is loss_own below this slope: it jumps where a rule's own savings begin to grow without limit
_REMEMBERED = 32


class Square(NamedTuple):
    """What places a rule on the unit square."""

    lowest_cash: float
    borrowing: float
    mean_income: float


class Tree(NamedTuple):
    square: Square
    children: np.ndarray  # for each cell, the first of its four quarters, or 0 if it is not split
    values: np.ndarray  # [cell, measure, 3, 3]: the measures at the cell's corners, mid-edges and centre
    evaluate: Evaluate


_trees: dict[tuple[str, bytes], Tree] = {}


def tree_of(evaluate: Evaluate, square: Square, module: str, key: bytes) -> Tree:
    """One process on a machine grows the tree, and the others read it from the cache.

    `module` holds the code of `evaluate`, and `key` all else on which its results depend.
    """
    if (module, key) not in _trees:
        if len(_trees) >= _REMEMBERED:
            del _trees[next(iter(_trees))]
        _trees[module, key] = Tree(square, *_cached_tree(evaluate, square, module, key), evaluate)
    return _trees[module, key]


def look_up(tree: Tree, intercepts: np.ndarray, slopes: np.ndarray, measures: int) -> np.ndarray:
    """The first few measures of each rule, along a new first axis. Rules off the square are evaluated exactly."""
    shape = np.broadcast_shapes(np.shape(intercepts), np.shape(slopes))
    intercepts, slopes = (
        np.array(np.broadcast_to(each, shape), float, order="C").ravel() for each in (intercepts, slopes)
    )
    out = np.empty((measures, slopes.size))
    _look_up(tree.square, tree.children, tree.values, intercepts, slopes, out)
    if (off := np.isnan(out[0])).any():
        out[:, off] = tree.evaluate(intercepts[off], slopes[off]).T[:measures]
    return out.reshape(measures, *shape)


@sweep.kernel(error_model="numpy")
def _look_up(
    square: Square,
    children: np.ndarray,
    values: np.ndarray,
    intercepts: np.ndarray,
    slopes: np.ndarray,
    out: np.ndarray,
) -> None:
    for rule in range(len(slopes)):
        cell, x, y = _find(square, children, intercepts[rule], slopes[rule])
        for measure in range(len(out)):
            out[measure, rule] = np.nan if cell < 0 else _interpolate(values, cell, measure, x, y)


@inlined
def _find(square: Square, children: np.ndarray, intercept: float, slope: float) -> tuple[int, float, float]:
    """The smallest cell that holds the rule, and the rule's place in it. The cell is -1 for a rule off the square."""
    wanted, spendable = intercept + slope * square.lowest_cash, square.lowest_cash + square.borrowing
    if slope > 1 and wanted >= spendable:  # spends everything
        slope, wanted = 1.0, spendable
    elif not (wanted > 0 and 0 <= slope <= 1 + 1e-9):
        return -1, 0.0, 0.0
    x, y = min(slope, 1.0) * _ROOTS, (1 - square.mean_income / (wanted + square.mean_income)) * _ROOTS
    i, j = min(int(x), _ROOTS - 1), min(int(y), _ROOTS - 1)
    cell, x, y = i * _ROOTS + j, x - i, y - j
    while children[cell]:
        i, j = int(x >= 0.5), int(y >= 0.5)
        cell, x, y = children[cell] + 2 * i + j, 2 * x - i, 2 * y - j
    return cell, x, y


@inlined
def _interpolate(values: np.ndarray, cell: int, measure: int, x: float, y: float) -> float:
    """Biquadratic interpolation."""
    left = _parabola(values[cell, measure, 0, 0], values[cell, measure, 0, 1], values[cell, measure, 0, 2], y)
    middle = _parabola(values[cell, measure, 1, 0], values[cell, measure, 1, 1], values[cell, measure, 1, 2], y)
    right = _parabola(values[cell, measure, 2, 0], values[cell, measure, 2, 1], values[cell, measure, 2, 2], y)
    return max(_parabola(left, middle, right, x), 0.0)


@inlined
def _parabola(start: float, middle: float, end: float, x: float) -> float:
    return start + x * (end - start) + 2 * x * (1 - x) * (2 * middle - start - end)


def _cached_tree(evaluate: Evaluate, square: Square, module: str, key: bytes) -> tuple[np.ndarray, np.ndarray]:
    file = cache_folder(module) / f"{hashlib.sha256(key).hexdigest()[:24]}.npz"
    with FileLock(file.with_suffix(".lock")):
        try:
            with file.open("rb") as stream, np.load(stream) as saved:
                return saved["children"], saved["values"]
        except (OSError, ValueError, EOFError, KeyError, BadZipFile):  # absent, or damaged: a zip has checksums
            children, values = _grow_tree(evaluate, square)
            np.savez(file, children=children, values=values)
            return children, values


def _grow_tree(evaluate: Evaluate, square: Square) -> tuple[np.ndarray, np.ndarray]:
    """Split cells, one depth at a time, until the cell above predicts each one's exact values."""
    known: dict[tuple[float, float], np.ndarray] = {}
    corners = np.indices((_ROOTS, _ROOTS)).reshape(2, -1).T / _ROOTS
    children, values, cells, predicted = [], [], 0, np.array(np.inf)
    for depth in range(_FIRST_DEPTH, _LAST_DEPTH + 1):
        half = 0.5 ** (depth + 1)
        points = corners[:, None] + half * np.indices((3, 3)).reshape(2, -1).T
        wanted = [(x, y) for x, y in points.reshape(-1, 2).tolist()]
        new = list(set(wanted) - known.keys())
        known.update(zip(new, evaluate(*_rules_at(square, *np.transpose(new))), strict=True))
        found = np.array([known[point] for point in wanted]).reshape(len(corners), 3, 3, -1).transpose(0, 3, 1, 2)

        split = _unsettled(found, predicted, corners[:, 0], depth)
        predicted = _quarters(found[split])
        cells += len(corners)
        children.append(np.where(split, cells + 4 * (np.cumsum(split) - 1), 0))
        values.append(found)
        corners = (corners[split, None] + half * np.indices((2, 2)).reshape(2, -1).T).reshape(-1, 2)
        if not len(corners):
            break
    return np.concatenate(children).astype(np.int64), np.ascontiguousarray(np.concatenate(values))


def _rules_at(square: Square, slopes: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    y = y.clip(1e-6, 1 - 1e-9)
    return square.mean_income * y / (1 - y) - slopes * square.lowest_cash, slopes


def _quarters(values: np.ndarray) -> np.ndarray:
    """What each cell's parabolas predict at the nine points of each of its quarters."""
    x = np.array([[0, 0.25, 0.5], [0.5, 0.75, 1]])
    weights = np.stack([(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)], -1)
    return np.einsum("pia,qjb,cmab->cpqmij", weights, weights, values).reshape(-1, *values.shape[1:])


def _unsettled(found: np.ndarray, predicted: np.ndarray, slopes: np.ndarray, depth: int) -> np.ndarray:
    """Which cells to split. One that is left has half the spacing of the prediction that came near enough."""
    least, measures = found.min((2, 3)), found.shape[1]
    misses = np.abs(found - predicted).max((2, 3)) / (_ABSOLUTE_ERROR[:measures] + _RELATIVE_ERROR * least)
    good = (least[:, :2] < _GOOD[:measures]).any(1)
    if depth > _ROUGH_DEPTH:
        misses[slopes < _FLAT, 2:] = 0
    unchecked = good & (depth < _CHECKED_DEPTH)  # a wide cell can hide a kink between its points
    return (unchecked | (misses.max(1) > np.where(good, 0.3, 1))) & (depth < np.where(good, _LAST_DEPTH, _ROUGH_DEPTH))
