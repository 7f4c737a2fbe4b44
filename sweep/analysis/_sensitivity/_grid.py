"""The variance decomposition of a grid, in which each level of a factor has equal weight."""

from itertools import combinations

import numpy as np

from sweep.analysis._intervals import student
from sweep.analysis._responses import Responses
from sweep.analysis._sensitivity._result import Result, index_table
from sweep.analysis._words import listed, percent


def decompose(responses: Responses, confidence: float) -> Result:
    """First order: Var(E[y | factor]) / Var(y). Total: 1 - Var(E[y | the other factors]) / Var(y)."""
    layout, usable = responses.layout, responses.usable
    # Layer 0 is the mean, and the others are noise.
    layers = np.vstack([responses.mean, responses.noise.T])
    layers = np.where(usable, layers - layers[:, usable].mean(axis=1, keepdims=True), 0).reshape(-1, *layout.shape)
    present = usable.reshape(layout.shape)
    axes = [axis for axis, size in enumerate(layout.shape) if size > 1]
    names = [layout.point_dims[axis] for axis in axes]

    whole = _explained(layers, present, axes)
    parts = np.array(
        [
            [_explained(layers, present, [axis]) for axis in axes],
            [whole - _explained(layers, present, [other for other in axes if other != axis]) for axis in axes],
        ]
    )
    # The whole sum less its noise, unless noise is nearly all of it; the caller warns of that.
    variance = max(whole[0], 0.1 * float(np.sum(layers[0] ** 2)))
    indices = parts[..., 0] / variance
    error = np.sqrt(np.sum((parts[..., 1:] - indices[..., None] * whole[1:]) ** 2, axis=-1)) / variance  # delta method
    folds = min(responses.noise.shape[1], int(responses.n.max()))
    half = error * student(np.array([folds - 1]), confidence)
    result = Result("variance decomposition", index_table(names, indices, indices - half, indices + half))

    if not responses.replicated:
        result.notes.append("The shares are exact for these runs. Intervals would need replications.")
    if usable.all():
        _name_interactions(result, layers, dict(zip(axes, names, strict=True)), parts[0, :, 0], variance)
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
    """The sum of squares between the levels of the `kept` axes less its noise, then how each noise layer moves it."""
    others = [axis for axis in range(present.ndim) if axis not in kept]
    totals = layers.sum(axis=tuple(axis + 1 for axis in others)).reshape(len(layers), -1)
    means = totals / np.maximum(present.sum(axis=tuple(others)), 1).ravel()
    squares = np.einsum("ij,ij->i", totals, means)
    return np.r_[squares[0] - squares[1:].sum(), 2 * totals[1:] @ means[0]]


def _name_interactions(
    result: Result, layers: np.ndarray, names: dict[int, str], alone: np.ndarray, variance: float
) -> None:
    table, present = result.table, np.ones(layers.shape[1:], bool)
    main = dict(zip(names, alone, strict=True))
    joint = dict(zip(names, table["total"] - table["first_order"], strict=True))
    candidates = sorted(sorted((axis for axis in names if joint[axis] >= 0.02), key=lambda axis: -joint[axis])[:5])
    pairs = [
        ((_explained(layers, present, [a, b])[0] - main[a] - main[b]) / variance, f"{names[a]} × {names[b]}")
        for a, b in combinations(candidates, 2)
    ]
    if large := [f"{name} ({percent(min(share, 1))})" for share, name in sorted(pairs)[::-1][:4] if share >= 0.02]:
        result.notes.append(f"Interactions of two factors: {listed(large)}.")
