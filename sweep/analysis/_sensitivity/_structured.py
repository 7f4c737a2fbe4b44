"""Methods for designs whose points come in a set order: Saltelli's blocks and Morris's trajectories."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sweep._core.errors import SweepError
from sweep.analysis._intervals import student
from sweep.analysis._layout import CubeFactor
from sweep.analysis._metamodel._fit import Fit
from sweep.analysis._metamodel._space import Axis
from sweep.analysis._moments import ratio
from sweep.analysis._responses import Responses
from sweep.analysis._sensitivity._fitted import from_metamodel
from sweep.analysis._sensitivity._result import Result, leading
from sweep.analysis._sensitivity._shares import net, shares, widened
from sweep.analysis._words import counted, listed

RESAMPLES = 500
FEW_BLOCKS = 64
FEW_TRAJECTORIES = 10
MOST_FITTED = 200  # points of a Morris design, for its interactions


def sobol_indices(responses: Responses, confidence: float) -> Result:
    """The estimators of Saltelli et al. (2010, table 2), less what noise adds to them.

    A block is a point A, then A with each factor in turn taken from B, then B. Blocks with a missing point are dropped.
    """
    factors, codes, layers, notes = _blocks(responses, extra=2)
    groups, members = _groups(responses, factors)
    expected = np.where(members, codes[:, -1:], codes[:, :1])
    if (codes[:, 1:-1] != expected).any():
        raise _out_of_order(responses)
    complete = ~np.isnan(layers[0]).any(axis=1)
    if complete.sum() < 2:
        raise SweepError(
            f"Only {complete.sum()} of the {len(complete):,} Saltelli blocks have a value at every point, which is too "
            "few for Sobol indices. Finish the sweep, or narrow the factors to where the model runs."
        )
    layers = layers[:, complete]
    layers = layers - layers[:, :, [0, -1]].mean(axis=(1, 2), keepdims=True)
    a, mixed, b = layers[..., :1], layers[..., 1:-1], layers[..., -1:]
    changes = mixed - a
    pairs = list(combinations(leading(np.mean(changes[0] ** 2, axis=0) / (2 * layers[0].var() or 1)), 2))
    one, other = np.array(pairs, int).reshape(-1, 2).T
    # Each part is a mean over blocks of left × right. Two factors' changes are related only through their interactions.
    ends = np.concatenate([a, b], axis=-1)
    left = np.concatenate([np.broadcast_to(b, changes.shape), changes / 2, changes[..., one], ends / 2], axis=-1)
    right = np.concatenate([changes, changes, changes[..., other], ends], axis=-1)
    matrices = left.transpose(2, 0, 1) @ right.transpose(2, 1, 0) / left.shape[1]
    matrices = (matrices + matrices.swapaxes(1, 2)) / 2
    whole = matrices[-2] + matrices[-1]
    found = shares(matrices[:-2], whole, responses.fold_freedom, confidence)
    if not _shares_noise(responses):  # then resampling the blocks resamples the noise too
        found[1:] = found[0]
    terms = left[0] * right[0] - np.sum(left[1:] * right[1:], axis=0)
    least = 0.1 * max(whole[0, 0], 1e-3 * layers[0].var()) or 1.0  # if noise is nearly all of the variance

    def indices(means: np.ndarray) -> np.ndarray:
        return means[..., :-2] / np.maximum(means[..., -2:].sum(axis=-1, keepdims=True), least)

    low, high = _bootstrap(lambda weights: indices(weights @ terms / len(terms)), len(terms), confidence)
    estimate = indices(net(matrices))
    # An estimate outside 0 to 1 is moved to the edge, and its interval keeps its width from there.
    found = widened(found, np.maximum(estimate - low, 0), np.maximum(high - estimate, 0))
    result = Result.of("Sobol indices", groups, found, pairs)
    result.notes, result.unexplained = notes, _least_total(result)
    result.notes.append(f"From {counted(len(terms), 'block')} of points; intervals resample the blocks.")
    if not complete.all():
        result.warnings.append(f"{(~complete).sum():,} of {len(complete):,} blocks lack a point and are dropped.")
    if len(terms) < FEW_BLOCKS:
        result.warnings.append(f"{len(terms)} blocks are too few for reliable indices. Use several hundred `points`.")
    return result


def elementary_effects(responses: Responses, confidence: float) -> Result:
    """Morris (1991), with μ* of Campolongo, Cariboni and Saltelli (2007). An effect is per whole range of a factor."""
    factors, codes, layers, notes = _blocks(responses, extra=1)
    groups, members = _groups(responses, factors)
    movers = (codes[:, 1:] != codes[:, :-1]).astype(int) @ members.T  # trajectories, steps, groups
    moved, alone = movers > 0, members.sum(axis=1) == 1
    if (moved.sum(axis=2) > 1).any():
        raise _out_of_order(responses)
    position = np.stack([_unit_levels(responses, each)[codes[..., i]] for i, each in enumerate(factors)], axis=-1)
    trajectory, step, factor = np.nonzero(moved)
    effects = np.full((len(layers), len(codes), len(groups)), np.nan)
    strides = np.diff(position, axis=1)  # a group's factors move in different directions, so its effect has no sign
    distance = np.where(alone, strides @ members.T, abs(strides) @ members.T / np.maximum(movers, 1))
    distance = distance[trajectory, step, factor]
    effects[:, trajectory, factor] = np.diff(layers, axis=2)[:, trajectory, step] / distance
    seen = ~np.isnan(effects[0])
    n, effects = seen.sum(axis=0), np.where(seen, effects, 0)
    if not n.any():
        raise SweepError("No two neighbouring points of a trajectory both have a value. `sweep status` shows why.")
    mu = ratio(effects[0].sum(axis=0), n)
    low, high = _bootstrap(lambda weights: ratio(weights @ abs(effects[0]), weights @ seen), len(seen), confidence)
    size, errors = ratio(abs(effects[0]).sum(axis=0), n), np.sqrt(np.sum(effects[1:] ** 2, axis=0))
    noise = ratio(np.sqrt(2 / np.pi) * errors.sum(axis=0), n)
    if responses.replicated:
        moves = ratio(np.sum(np.sign(effects[0]) * effects[1:], axis=1), n) * _shares_noise(responses)
        shared = np.sqrt(np.sum(moves**2, axis=0)) * student(np.array([responses.fold_freedom]), confidence)
        # Noise adds to the size of an effect that it could outweigh, by at most its own mean size.
        added = ratio(np.sqrt(2 / np.pi) * np.sum(errors * (abs(effects[0]) < 3 * errors), axis=0), n)
        low, high = np.maximum(size - np.hypot(size - low, shared) - added, 0), size + np.hypot(high - size, shared)
    table: dict[str, Any] = {
        "factor": groups,
        "mu": np.where(alone, mu, np.nan),
        "mu_star": size,
        "mu_star_low": low,
        "mu_star_high": high,
        "sigma": np.where(alone, np.sqrt(ratio(np.sum(seen * (effects[0] - mu) ** 2, axis=0), n - 1)), np.nan),
        "noise": noise if responses.replicated else np.nan,
        "n": n,
    }
    result = Result("elementary effects", pd.DataFrame(table), notes)
    result.notes.append(
        "mu_star is the mean size of a factor's effect across its range; a large sigma means curvature or "
        "interactions; noise is the mu_star that replication noise alone would give."
    )
    if scarce := [name for name, count in zip(groups, n, strict=True) if count < 2]:
        result.warnings.append(f"Fewer than two effects could be measured for {listed(scarce)}, so cells are empty.")
    if len(seen) < FEW_TRAJECTORIES:
        result.warnings.append(f"{len(seen)} trajectories are too few for reliable intervals. Use 20 or more `points`.")
    result.unexplained = float(ratio(np.nanmin(high), np.nanmax(low)) ** 2)  # noise adds to every factor's size
    # A trajectory moves one factor at a time, so only a metamodel can say with which other a factor interacts.
    varying = table["sigma"] > np.fmax(0.1 * np.nanmax(size), 2 * table["noise"])
    if varying.sum() > 1 and responses.once().usable.sum() >= 10:
        fitted = from_metamodel(Fit(responses, MOST_FITTED), confidence)
        result.pairs = [] if fitted.objection else fitted.pairs
    return result


def _groups(responses: Responses, factors: list[CubeFactor]) -> tuple[list[str], np.ndarray]:
    """The groups' names, and for each a mask of its factors."""
    groups = responses.layout.groups([each.name for each in factors])
    return list(groups), np.array([np.isin(np.arange(len(factors)), members) for members in groups.values()])


def _shares_noise(responses: Responses) -> bool:
    """Whether points in different blocks have the same random numbers."""
    return responses.layout.common_random_numbers or bool(responses.layout.repeats().any())


def _least_total(result: Result) -> float:
    """Noise adds its whole share to every total, so the smallest total bounds it."""
    return float(result.table["total_high"].min())


def _unit_levels(responses: Responses, factor: CubeFactor) -> np.ndarray:
    axis = Axis(responses.layout, factor, np.arange(responses.layout.points))
    return axis.rank(factor.levels.astype(float) if factor.numeric else np.arange(len(factor.levels)))


def _blocks(responses: Responses, extra: int) -> tuple[list[CubeFactor], np.ndarray, np.ndarray, list[str]]:
    """The design's factors, their codes (blocks, points, factors), mean and noise (layers, blocks, points), notes."""
    layout = responses.layout
    factors = [each for each in layout.factors.values() if not each.crossed]
    size, axis = len(layout.groups([each.name for each in factors])) + extra, layout.point_dims.index("point")
    if not factors or layout.shape[axis] % size:
        raise _out_of_order(responses)
    order = np.moveaxis(np.arange(layout.points).reshape(layout.shape), axis, 0).reshape(layout.shape[axis], -1)
    codes = np.stack([each.codes[order[:, 0]] for each in factors], axis=-1).reshape(-1, size, len(factors))
    layers = responses.layers.T[:, order].mean(axis=2)
    notes = []
    if crossed := [each.name for each in layout.factors.values() if each.crossed and len(each.levels) > 1]:
        notes.append(f"The outcome is averaged over {listed(crossed)}. For one level, pass a selection: cube.sel(...).")
    return factors, codes, layers.reshape(len(layers), -1, size), notes


def _bootstrap(statistic: Callable[[np.ndarray], np.ndarray], blocks: int, confidence: float) -> np.ndarray:
    """Percentile intervals of a statistic of the number of times that each block is drawn.

    They reach further into the tails as Student's t does, since few blocks understate their own spread.
    """
    rng = np.random.default_rng(0)
    batch = max(1, min(RESAMPLES, (1 << 20) // blocks))
    counts = (
        rng.multinomial(blocks, np.full(blocks, 1 / blocks), batch).astype(float) for _ in range(0, RESAMPLES, batch)
    )
    draws = pd.DataFrame(np.concatenate([statistic(each) for each in counts]))
    reach = student(np.array([max(blocks - 1, 1)]), confidence)[0] * np.sqrt(blocks / max(blocks - 1, 1))
    return draws.quantile([ndtr(-reach), ndtr(reach)]).to_numpy()


def _out_of_order(responses: Responses) -> SweepError:
    return SweepError(
        f"The points are not those of a whole {responses.layout.kind} design in its own order. "
        "Pass the cube without selecting or sorting its points."
    )
