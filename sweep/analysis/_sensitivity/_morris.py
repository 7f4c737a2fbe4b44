"""Elementary effects from a `morris` design."""

from typing import Any

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError
from sweep._core.words import listed
from sweep._estimators.intervals import critical_t
from sweep._estimators.moments import ratio
from sweep.analysis._metamodel._fit import Fit
from sweep.analysis._metamodel._space import Axis
from sweep.analysis._reading.layout import CubeFactor
from sweep.analysis._sensitivity._blocks import blocks_share_noise, bootstrap, factor_groups, out_of_order, read_blocks
from sweep.analysis._sensitivity._fitted import from_metamodel
from sweep.analysis._sensitivity._result import Result
from sweep.analysis._statistics.responses import Responses

MEAN_ABSOLUTE_NORMAL = np.sqrt(2 / np.pi)  # E|z| of a standard normal z
FEW_TRAJECTORIES = 10
MOST_FITTED = 200  # points of a Morris design, for its interactions


def elementary_effects(responses: Responses, confidence: float) -> Result:
    """Morris (1991), with μ* of Campolongo, Cariboni and Saltelli (2007). An effect is per whole range of a factor."""
    factors, codes, layers, notes = read_blocks(responses, extra=1)
    groups, members = factor_groups(responses, factors)
    effects = _effects(responses, factors, members, codes, layers)
    seen = ~np.isnan(effects[0])
    n = seen.sum(axis=0)
    if not n.any():
        raise SweepError("No two neighbouring points of a trajectory both have a value. `sweep status` shows why.")
    effects = np.where(seen, effects, 0)
    effect, effect_noise = effects[0], effects[1:]

    mu = ratio(effect.sum(axis=0), n)
    mu_star = ratio(abs(effect).sum(axis=0), n)
    sigma = np.sqrt(ratio(np.sum(seen * (effect - mu) ** 2, axis=0), n - 1))
    low, high = bootstrap(lambda weights: ratio(weights @ abs(effect), weights @ seen), len(seen), confidence)
    errors = np.sqrt(np.sum(effect_noise**2, axis=0))
    noise = ratio(MEAN_ABSOLUTE_NORMAL * errors.sum(axis=0), n)
    if responses.replicated:
        shared = 0.0  # noise that trajectories have in common, which resampling them does not show
        if blocks_share_noise(responses):
            shifts = ratio(np.sum(np.sign(effect) * effect_noise, axis=1), n)
            shared = np.sqrt(np.sum(shifts**2, axis=0)) * critical_t(responses.fold_dof, confidence)
        # Noise inflates the absolute value of a small effect, by at most its own mean absolute value.
        small = abs(effect) < 3 * errors
        bias = ratio(MEAN_ABSOLUTE_NORMAL * np.sum(errors * small, axis=0), n)
        low = np.maximum(mu_star - np.hypot(mu_star - low, shared) - bias, 0)
        high = mu_star + np.hypot(high - mu_star, shared)
    alone = members.sum(axis=1) == 1  # a group's effect has no sign
    table: dict[str, Any] = {
        "factor": groups,
        "mu": np.where(alone, mu, np.nan),
        "mu_star": mu_star,
        "mu_star_low": low,
        "mu_star_high": high,
        "sigma": np.where(alone, sigma, np.nan),
        "noise": noise if responses.replicated else np.nan,
        "n": n,
    }
    result = Result("elementary effects", pd.DataFrame(table), notes)
    result.notes.append(
        "mu_star is a factor's mean absolute effect across its range; a large sigma means curvature or "
        "interactions; noise is the mu_star that replication noise alone would give."
    )
    if scarce := [name for name, count in zip(groups, n, strict=True) if count < 2]:
        result.warnings.append(f"Fewer than two effects could be measured for {listed(scarce)}, so cells are empty.")
    if len(seen) < FEW_TRAJECTORIES:
        result.warnings.append(f"{len(seen)} trajectories are too few for reliable intervals. Use 20 or more `points`.")
    result.unexplained = float(ratio(np.nanmin(high), np.nanmax(low)) ** 2)  # noise adds to every factor's size
    # A trajectory moves one factor at a time, so only a metamodel can say with which other a factor interacts.
    varying = table["sigma"] > np.fmax(0.1 * np.nanmax(mu_star), 2 * table["noise"])
    if varying.sum() > 1 and responses.without_repeats().usable.sum() >= 10:
        fitted = from_metamodel(Fit(responses, MOST_FITTED), confidence)
        result.pairs = [] if fitted.objection else fitted.pairs
    return result


def _effects(
    responses: Responses, factors: list[CubeFactor], members: np.ndarray, codes: np.ndarray, layers: np.ndarray
) -> np.ndarray:
    """Each step's change in the outcome over its length, as (layers, trajectories, groups); NaN where it is unknown."""
    changed = codes[:, 1:] != codes[:, :-1]
    movers = changed.astype(int) @ members.T  # how many of a group's factors move: (trajectories, steps, groups)
    if ((movers > 0).sum(axis=2) > 1).any():
        raise out_of_order(responses)
    positions = [_unit_levels(responses, each)[codes[..., index]] for index, each in enumerate(factors)]
    strides = np.diff(np.stack(positions, axis=-1), axis=1)
    # A group's factors move in different directions, so its step is their mean absolute step.
    group_lengths = abs(strides) @ members.T / np.maximum(movers, 1)
    lengths = np.where(members.sum(axis=1) == 1, strides @ members.T, group_lengths)
    trajectory, step, group = np.nonzero(movers)
    changes = np.diff(layers, axis=2)
    effects = np.full((len(layers), len(codes), len(members)), np.nan)
    effects[:, trajectory, group] = changes[:, trajectory, step] / lengths[trajectory, step, group]
    return effects


def _unit_levels(responses: Responses, factor: CubeFactor) -> np.ndarray:
    axis = Axis(responses.layout, factor, np.arange(responses.layout.points))
    return axis.rank(factor.levels.astype(float) if factor.numeric else np.arange(len(factor.levels)))
