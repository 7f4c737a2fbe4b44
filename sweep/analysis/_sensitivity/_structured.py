"""Methods for designs whose points come in a set order: Saltelli's blocks and Morris's trajectories."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError
from sweep.analysis._layout import CubeFactor
from sweep.analysis._moments import ratio
from sweep.analysis._responses import Responses
from sweep.analysis._sensitivity._result import Result, index_table
from sweep.analysis._sensitivity._space import unit_levels
from sweep.analysis._words import counted, listed

RESAMPLES = 500
FEW_BLOCKS = 64


def sobol_indices(responses: Responses, confidence: float) -> Result:
    """The estimators of Saltelli et al. (2010, table 2), less what noise adds to them.

    A block is a point A, then A with each factor in turn taken from B, then B. Blocks with a missing point are dropped.
    """
    factors, codes, layers, notes = _blocks(responses, extra=2)
    expected = np.where(np.eye(len(factors), dtype=bool), codes[:, -1:], codes[:, :1])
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
    terms = np.concatenate([b * (mixed - a), (mixed - a) ** 2 / 2, (a**2 + b**2) / 2], axis=-1)
    least = 0.1 * max(terms[0, :, -1].mean(), 1e-3 * layers[0].var()) or 1.0  # if noise is nearly all of the variance

    def indices(means: np.ndarray) -> np.ndarray:
        return means[..., :-1] / np.maximum(means[..., -1:], least)

    terms = terms[0] - terms[1:].sum(axis=0)
    low, high = _bootstrap(lambda weights: indices(weights @ terms / len(terms)), len(terms), confidence)
    estimates = (each.reshape(2, -1) for each in (indices(terms.mean(axis=0)), low, high))
    result = Result("Sobol indices", index_table([each.name for each in factors], *estimates), notes)
    result.notes.append(f"From {counted(len(terms), 'block')} of points; intervals resample the blocks.")
    if not complete.all():
        result.warnings.append(f"{(~complete).sum():,} of {len(complete):,} blocks lack a point and are dropped.")
    if len(terms) < FEW_BLOCKS:
        result.warnings.append(f"{len(terms)} blocks are too few for reliable indices. Use several hundred `points`.")
    return result


def elementary_effects(responses: Responses, confidence: float) -> Result:
    """Morris (1991), with μ* of Campolongo, Cariboni and Saltelli (2007). An effect is per whole range of a factor."""
    factors, codes, layers, notes = _blocks(responses, extra=1)
    moved = codes[:, 1:] != codes[:, :-1]  # trajectories, steps, factors
    if (moved.sum(axis=2) > 1).any():
        raise _out_of_order(responses)
    position = np.stack([unit_levels(responses.layout, each)[codes[..., i]] for i, each in enumerate(factors)], axis=-1)
    trajectory, step, factor = np.nonzero(moved)
    effects = np.full((len(layers), len(codes), len(factors)), np.nan)
    distance = np.diff(position, axis=1)[trajectory, step, factor]
    effects[:, trajectory, factor] = np.diff(layers, axis=2)[:, trajectory, step] / distance
    seen = ~np.isnan(effects[0])
    n, effects = seen.sum(axis=0), np.where(seen, effects, 0)
    if not n.any():
        raise SweepError("No two neighbouring points of a trajectory both have a value. `sweep status` shows why.")
    mu = ratio(effects[0].sum(axis=0), n)
    low, high = _bootstrap(lambda weights: ratio(weights @ abs(effects[0]), weights @ seen), len(seen), confidence)
    noise = ratio(np.sqrt(2 / np.pi * np.sum(effects[1:] ** 2, axis=0)).sum(axis=0), n)
    table = {
        "factor": [each.name for each in factors],
        "mu": mu,
        "mu_star": ratio(abs(effects[0]).sum(axis=0), n),
        "mu_star_low": low,
        "mu_star_high": high,
        "sigma": np.sqrt(ratio(np.sum(seen * (effects[0] - mu) ** 2, axis=0), n - 1)),
        "noise": noise if responses.replicated else np.nan,
        "n": n,
    }
    result = Result("elementary effects", pd.DataFrame(table), notes)
    result.notes.append(
        "mu_star is the mean size of a factor's effect across its range; a large sigma means curvature or "
        "interactions; noise is the mu_star that replication noise alone would give."
    )
    if scarce := [each.name for each, count in zip(factors, n, strict=True) if count < 2]:
        result.warnings.append(f"Fewer than two effects could be measured for {listed(scarce)}, so cells are empty.")
    return result


def _blocks(responses: Responses, extra: int) -> tuple[list[CubeFactor], np.ndarray, np.ndarray, list[str]]:
    """The design's factors, their codes (blocks, points, factors), mean and noise (layers, blocks, points), notes."""
    layout = responses.layout
    factors = [each for each in layout.factors.values() if not each.crossed]
    size, axis = len(factors) + extra, layout.point_dims.index("point")
    if not factors or layout.shape[axis] % size:
        raise _out_of_order(responses)
    order = np.moveaxis(np.arange(layout.points).reshape(layout.shape), axis, 0).reshape(layout.shape[axis], -1)
    codes = np.stack([each.codes[order[:, 0]] for each in factors], axis=-1).reshape(-1, size, len(factors))
    layers = np.vstack([responses.mean, responses.noise.T])[:, order].mean(axis=2)
    notes = []
    if crossed := [each.name for each in layout.factors.values() if each.crossed and len(each.levels) > 1]:
        notes.append(f"The outcome is averaged over {listed(crossed)}. For one level, pass a selection: cube.sel(...).")
    return factors, codes, layers.reshape(len(layers), -1, size), notes


def _bootstrap(statistic: Callable[[np.ndarray], np.ndarray], blocks: int, confidence: float) -> np.ndarray:
    """Percentile intervals of a statistic of the number of times that each block is drawn."""
    rng = np.random.default_rng(0)
    counts = (np.bincount(rng.integers(blocks, size=blocks), minlength=blocks) for _ in range(RESAMPLES))
    draws = pd.DataFrame([statistic(each.astype(float)) for each in counts])
    return draws.quantile([(1 - confidence) / 2, (1 + confidence) / 2]).to_numpy()


def _out_of_order(responses: Responses) -> SweepError:
    return SweepError(
        f"The points are not those of a whole {responses.layout.kind} design in its own order. "
        "Pass the cube without selecting or sorting its points."
    )
