"""The variance decomposition of a grid, in which each cell has equal weight."""

import math
from itertools import combinations

import numpy as np
from scipy.special import fdtrc

from sweep.analysis._sensitivity._result import Result, leading
from sweep.analysis._sensitivity._shares import shares
from sweep.analysis._statistics.responses import Responses


def decompose(responses: Responses, confidence: float) -> Result:
    """First order: Var(E[y | factor]) / Var(y). Total: 1 - Var(E[y | the other factors]) / Var(y)."""
    layout, usable = responses.layout, responses.usable
    layers = responses.layers.T
    centred = layers - layers[:, usable].mean(axis=1, keepdims=True)
    layers = np.where(usable, centred, 0).reshape(-1, *layout.shape)
    present = usable.reshape(layout.shape)
    axes = [axis for axis, size in enumerate(layout.shape) if size > 1]
    names = [layout.point_dims[axis] for axis in axes]
    groups = layout.groups(names)
    members = [[axes[place] for place in places] for places in groups.values()]
    whole = _explained(layers, present, axes)
    dof = responses.fold_dof

    def total(*factors: int) -> np.ndarray:
        own_axes = {axis for each in factors for axis in members[each]}
        return whole - _explained(layers, present, [axis for axis in axes if axis not in own_axes])

    first = [_explained(layers, present, each) for each in members]
    totals = [total(index) for index in range(len(members))]
    total_shares = shares(np.array(totals), whole, dof, confidence)[0]
    pairs = list(combinations(leading(total_shares), 2))
    joint = [totals[a] + totals[b] - total(a, b) for a, b in pairs]
    found = shares(np.array([*first, *totals, *joint]), whole, dof, confidence)
    if not responses.replicated:
        found[1:] = np.nan
    result = Result.of("variance decomposition", list(groups), found, pairs)
    if not responses.replicated:
        result.notes.append("The shares are exact for these runs. Intervals would need replications.")
        result.unexplained = noise_bound(responses)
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
    cells = np.maximum(present.sum(axis=tuple(others)), 1).ravel()
    return totals / cells @ totals.T


def noise_bound(responses: Responses) -> float:
    """With one run in each cell, an upper bound on the share of the variance that is noise.

    It is the residual share of a model of main effects, or of those and two-way interactions, if an F test finds the
    model significant (at 1% for both together). Otherwise it is 1.
    """
    shape, usable = responses.layout.shape, responses.usable
    values = np.where(usable, responses.mean - responses.mean[usable].mean(), 0).reshape(shape)
    present = usable.reshape(shape)
    total_dof = int(usable.sum()) - 1
    total_squares = float(np.sum(values**2))
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    main_effects: list[tuple[int, ...]] = list(combinations(axes, 1))
    models = [main_effects]
    if len(axes) <= 12:
        models.append(main_effects + list(combinations(axes, 2)))
    bound = 1.0
    for terms in models:
        residual, model_dof = values.copy(), 0
        for kept in terms:
            others = tuple(axis for axis in range(values.ndim) if axis not in kept)
            cells = np.maximum(present.sum(others, keepdims=True), 1)
            residual -= present * residual.sum(others, keepdims=True) / cells
            model_dof += math.prod(shape[axis] - 1 for axis in kept)
        residual_dof = total_dof - model_dof
        if not total_squares or residual_dof <= 0:
            continue
        residual_squares = max(float(np.sum(residual**2)), 1e-24 * total_squares)
        residual_variance = residual_squares / residual_dof
        f_ratio = (total_squares - residual_squares) / model_dof / residual_variance
        if fdtrc(model_dof, residual_dof, f_ratio) < 0.005:
            bound = min(bound, residual_variance / (total_squares / total_dof))
    return bound
