"""The variance decomposition of a grid, in which each cell has equal weight."""

from itertools import combinations

import numpy as np
from scipy.special import fdtrc

from sweep.analysis._responses import Responses
from sweep.analysis._sensitivity._result import Result, leading
from sweep.analysis._sensitivity._shares import shares


def decompose(responses: Responses, confidence: float) -> Result:
    """First order: Var(E[y | factor]) / Var(y). Total: 1 - Var(E[y | the other factors]) / Var(y)."""
    layout, usable = responses.layout, responses.usable
    layers = responses.layers.T
    layers = np.where(usable, layers - layers[:, usable].mean(axis=1, keepdims=True), 0).reshape(-1, *layout.shape)
    present = usable.reshape(layout.shape)
    axes = [axis for axis, size in enumerate(layout.shape) if size > 1]
    names = [layout.point_dims[axis] for axis in axes]
    groups = layout.groups(names)
    members = [[axes[place] for place in places] for places in groups.values()]
    whole, freedom = _explained(layers, present, axes), responses.fold_freedom

    def total(*factors: int) -> np.ndarray:
        return whole - _explained(
            layers, present, [axis for axis in axes if not any(axis in members[each] for each in factors)]
        )

    first, totals = [_explained(layers, present, each) for each in members], [total(i) for i in range(len(members))]
    pairs = list(combinations(leading(shares(np.array(totals), whole, freedom, confidence)[0]), 2))
    joint = [totals[a] + totals[b] - total(a, b) for a, b in pairs]
    found = shares(np.array([*first, *totals, *joint]), whole, freedom, confidence)
    if not responses.replicated:
        found[1:] = np.nan
    result = Result.of("variance decomposition", list(groups), found, pairs)
    if not responses.replicated:
        result.notes.append("The shares are exact for these runs. Intervals would need replications.")
        result.unexplained = patternless(responses)
    if usable.all():
        return result
    result.notes.append(
        f"Only {usable.sum():,} of the grid's {layout.points:,} cells have a value, so factors are not independent: "
        "first-order shares can overlap, and a total can be below its first-order share."
    )
    for axis, name in zip(axes, names, strict=True):
        if present.sum(axis=axis).max() < 2:
            result.warnings.append(
                f"The design cannot tell {name} from the other factors: it never varies while they stay the same."
            )
    return result


def _explained(layers: np.ndarray, present: np.ndarray, kept: list[int]) -> np.ndarray:
    """The layers' sums of products between the levels of the `kept` axes."""
    others = [axis for axis in range(present.ndim) if axis not in kept]
    totals = layers.sum(axis=tuple(axis + 1 for axis in others)).reshape(len(layers), -1)
    return totals / np.maximum(present.sum(axis=tuple(others)), 1).ravel() @ totals.T


def patternless(responses: Responses) -> float:
    """With one run in each cell, the most that may be noise: 1 unless single factors or pairs clearly explain more.

    What they leave is measured against their own degrees of freedom by an F test, at 1% in all.
    """
    shape, usable = responses.layout.shape, responses.usable
    values = np.where(usable, responses.mean - responses.mean[usable].mean(), 0).reshape(shape)
    present, cells = usable.reshape(shape), int(usable.sum())
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    whole, least = float(np.sum(values**2)), 1.0
    for order in (1, 2) if len(axes) <= 12 else (1,):
        left, used = values.copy(), 0
        for kept in (each for size in range(1, order + 1) for each in combinations(axes, size)):
            others = tuple(axis for axis in range(values.ndim) if axis not in kept)
            left -= present * left.sum(others, keepdims=True) / np.maximum(present.sum(others, keepdims=True), 1)
            used += int(np.prod([values.shape[axis] - 1 for axis in kept]))
        if whole and (free := cells - 1 - used) > 0:
            noise = max(float(np.sum(left**2)), 1e-24 * whole)
            if fdtrc(used, free, (whole - noise) / used / (noise / free)) < 0.005:
                least = min(least, noise / free / (whole / (cells - 1)))
    return least
