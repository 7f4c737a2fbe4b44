"""The values that a hypercube's column takes, before they are assigned to its rows."""

import numpy as np

from sweep.designs._factors.types import Distribution, Factor, Levels, Range


def even_column(factor: Factor, size: int, earlier: np.ndarray, interior: bool = False) -> np.ndarray:
    """`size` values in rising order that, with the `earlier` ones, cover the factor as evenly as they can."""
    total = size + len(earlier)
    if factor.count is not None:
        candidates = factor.level(_spread(min(total, factor.count), factor.count))
    elif interior or isinstance(factor, Distribution):  # whose ends may be infinite
        assert not isinstance(factor, Levels)
        candidates = factor.at((np.arange(total) + 0.5) / total)
    else:
        assert isinstance(factor, Range)
        candidates = factor.at(np.arange(total) / (total - 1))
    taken = _nearest(coordinates(factor, candidates), np.sort(coordinates(factor, earlier)))
    if len(candidates) == total:  # each candidate is used once, so earlier values that share one take its neighbours
        order = np.arange(len(taken))
        taken = np.minimum(np.maximum.accumulate(taken - order) + order, total - 1)
    return np.repeat(candidates, _top_up(np.bincount(taken, minlength=len(candidates)), size))


def coordinates(factor: Factor, values: np.ndarray) -> np.ndarray:
    """Unit coordinates, rounded about the centre so that the last bits of a logarithm do not steer the search."""
    return np.rint((factor.unit(values) - 0.5) * 2**30) / 2**30 + 0.5


def _spread(count: int, among: int) -> np.ndarray:
    """`count` of the indices below `among`: evenly spaced, from end to end, and symmetric about the middle."""
    step = (among - 1) / max(count - 1, 1)
    lower = np.rint(np.arange(count // 2) * step)
    middle = [float(among // 2)] if count % 2 else []
    upper = float(among - 1) - lower[::-1]
    indices = np.concatenate([lower, middle, upper])
    return indices.astype(np.int64) if among < 2**62 else indices


def _nearest(candidates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of the candidate nearest to each value. Ties go outwards, which keeps a symmetric set symmetric."""
    midpoints = (candidates[1:] + candidates[:-1]) / 2
    return np.where(values <= 0.5, np.searchsorted(midpoints, values), np.searchsorted(midpoints, values, "right"))


def _top_up(uses: np.ndarray, extra: int) -> np.ndarray:
    """How to share `extra` further uses among levels: the least used come first."""
    total = uses.copy()
    while extra:
        least = np.flatnonzero(total == total.min())
        if extra < len(least):
            least = least[_spread(extra, len(least))]
        rounds = extra // len(least)
        higher = total[total > total.min()]
        if higher.size:  # stop when the least used catch up with the next
            rounds = min(rounds, higher.min() - total.min())
        total[least] += rounds
        extra -= rounds * len(least)
    return total - uses
