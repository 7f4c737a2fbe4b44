"""Welfare costs of all linear rules, interpolated from a quadtree that is refined until it is accurate.

The tree covers the unit square. One coordinate is the slope. The other is c / (c + mean income), where c is what
the rule wants to consume at the lowest cash: 0 is starvation and 1 is spending everything. A rule off the square,
which has a negative slope or saves less as cash rises, is evaluated exactly.
"""

import hashlib
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock

import sweep
from sweep.studies import cache_folder
from sweep.studies._shared.economy._evaluation import exact_welfare, lowest_cash, starves
from sweep.studies._shared.economy._problem import Economy
from sweep.studies._shared.elementary import inlined

_FIRST_DEPTH, _CHECKED_DEPTH, _ROUGH_DEPTH, _LAST_DEPTH = 3, 6, 7, 13
_ROOTS = 2**_FIRST_DEPTH  # cells along each side, before any is split
_ABSOLUTE_ERROR = np.array([0.001, 0.005, 0.005])  # of sacrifice, loss and loss_own
_RELATIVE_ERROR = 0.02
_GOOD = np.array([0.55, 3.5])  # cells with a higher sacrifice and a higher loss are refined to _ROUGH_DEPTH only
_FLAT = 0.045  # so is loss_own below this slope: it jumps where a rule's own savings begin to grow without limit
_REMEMBERED = 32


class Surface(NamedTuple):
    """An economy and its quadtree, in a form that kernels accept."""

    economy: Economy
    children: np.ndarray  # for each cell, the first of its four quarters, or 0 if it is not split
    values: np.ndarray  # [cell, measure, 3, 3]: the three measures at the cell's corners, mid-edges and centre


_surfaces: dict[bytes, Surface] = {}


def welfare_surface(economy: Economy) -> Surface:
    """The economy's surface. One process on a machine computes it, and the others read it from the cache."""
    key = np.r_[economy[:5], economy.incomes, economy.probabilities, economy.savings_value].tobytes()
    if key not in _surfaces:
        if len(_surfaces) >= _REMEMBERED:
            del _surfaces[next(iter(_surfaces))]
        _surfaces[key] = Surface(economy, *_cached_tree(economy, key))
    return _surfaces[key]


def score(surface: Surface, intercepts: np.ndarray, slopes: np.ndarray, *, losses: bool = False) -> np.ndarray:
    """The sacrifice of each rule, within 0.001 + 2% of the exact one wherever that is below 0.5.

    With `losses`, a new first axis holds sacrifice, loss and loss_own.
    """
    intercepts, slopes = np.broadcast_arrays(intercepts, slopes)
    out = np.empty((3 if losses else 1, intercepts.size))
    _score(surface, np.array(intercepts, float).ravel(), np.array(slopes, float).ravel(), out)
    return out.reshape((3, *intercepts.shape) if losses else intercepts.shape)


@sweep.kernel(error_model="numpy")
def _score(surface: Surface, intercepts: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    for rule in range(len(slopes)):
        cell, x, y = _find(surface, intercepts[rule], slopes[rule])
        if cell < 0:
            exact = exact_welfare(surface.economy, intercepts[rule], slopes[rule])
            for measure in range(len(out)):
                out[measure, rule] = exact[measure]
        else:
            for measure in range(len(out)):
                out[measure, rule] = _interpolate(surface.values, cell, measure, x, y)


@inlined
def _find(surface: Surface, intercept: float, slope: float) -> tuple[int, float, float]:
    """The smallest cell that holds the rule, and the rule's place in it. The cell is -1 for a rule off the tree."""
    economy = surface.economy
    wanted, spendable = intercept + slope * lowest_cash(economy), lowest_cash(economy) + economy.borrowing
    if slope > 1 and wanted >= spendable:  # spends everything
        slope, wanted = 1.0, spendable
    elif starves(economy, intercept, slope) or not 0 <= slope <= 1 + 1e-9:
        return -1, 0.0, 0.0
    x, y = min(slope, 1.0) * _ROOTS, (1 - economy.mean_income / (wanted + economy.mean_income)) * _ROOTS
    i, j = min(int(x), _ROOTS - 1), min(int(y), _ROOTS - 1)
    cell, x, y = i * _ROOTS + j, x - i, y - j
    while surface.children[cell]:
        i, j = int(x >= 0.5), int(y >= 0.5)
        cell, x, y = surface.children[cell] + 2 * i + j, 2 * x - i, 2 * y - j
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


def _cached_tree(economy: Economy, key: bytes) -> tuple[np.ndarray, np.ndarray]:
    file = cache_folder(__name__) / f"{hashlib.sha256(key).hexdigest()[:24]}.npz"
    with FileLock(file.with_suffix(".lock")):
        try:
            with file.open("rb") as stream, np.load(stream) as saved:
                return saved["children"], saved["values"]
        except (OSError, ValueError, EOFError, KeyError, BadZipFile):  # absent, or damaged: a zip has checksums
            children, values = _grow_tree(economy)
            np.savez(file, children=children, values=values)
            return children, values


def _grow_tree(economy: Economy) -> tuple[np.ndarray, np.ndarray]:
    """Split cells, one depth at a time, until the cell above predicts each one's exact values."""
    known: dict[tuple[float, float], tuple[float, float, float]] = {}
    corners = np.indices((_ROOTS, _ROOTS)).reshape(2, -1).T / _ROOTS
    children, values, cells, predicted = [], [], 0, np.array(np.inf)
    for depth in range(_FIRST_DEPTH, _LAST_DEPTH + 1):
        half = 0.5 ** (depth + 1)
        points = corners[:, None] + half * np.indices((3, 3)).reshape(2, -1).T
        wanted = [(x, y) for x, y in points.reshape(-1, 2).tolist()]
        known.update({point: _exact_at(economy, *point) for point in set(wanted) - known.keys()})
        found = np.array([known[point] for point in wanted]).reshape(-1, 3, 3, 3).transpose(0, 3, 1, 2)

        split = _unsettled(found, predicted, corners[:, 0], depth)
        predicted = _quarters(found[split])
        cells += len(corners)
        children.append(np.where(split, cells + 4 * (np.cumsum(split) - 1), 0))
        values.append(found)
        corners = (corners[split, None] + half * np.indices((2, 2)).reshape(2, -1).T).reshape(-1, 2)
        if not len(corners):
            break
    return np.concatenate(children).astype(np.int64), np.ascontiguousarray(np.concatenate(values))


def _exact_at(economy: Economy, slope: float, y: float) -> tuple[float, float, float]:
    lowest = economy.incomes[0] - economy.interest * economy.borrowing
    y = min(max(y, 1e-6), 1 - 1e-9)
    return exact_welfare(economy, economy.mean_income * y / (1 - y) - slope * lowest, slope)


def _quarters(values: np.ndarray) -> np.ndarray:
    """What each cell's parabolas predict at the nine points of each of its quarters."""
    x = np.array([[0, 0.25, 0.5], [0.5, 0.75, 1]])
    weights = np.stack([(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)], -1)
    return np.einsum("pia,qjb,cmab->cpqmij", weights, weights, values).reshape(-1, *values.shape[1:])


def _unsettled(found: np.ndarray, predicted: np.ndarray, slopes: np.ndarray, depth: int) -> np.ndarray:
    """Which cells to split. One that is left has half the spacing of the prediction that came near enough."""
    misses = np.abs(found - predicted).max((2, 3)) / (_ABSOLUTE_ERROR + _RELATIVE_ERROR * found.min((2, 3)))
    good = (found[:, :2].min((2, 3)) < _GOOD).any(1)
    if depth > _ROUGH_DEPTH:
        misses[slopes < _FLAT, 2] = 0
    unchecked = good & (depth < _CHECKED_DEPTH)  # a wide cell can hide a kink between its points
    return (unchecked | (misses.max(1) > np.where(good, 0.3, 1))) & (depth < np.where(good, _LAST_DEPTH, _ROUGH_DEPTH))
