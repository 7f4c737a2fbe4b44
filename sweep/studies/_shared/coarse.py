"""The sacrifice value as Palmer (2015) appears to have computed it, on a coarse grid. docs/models/economy.md says why.

Values live on a few even points of cash, joined and extended by straight lines. For the rules that regret learners
hold, the sacrifice then comes out some 10% to 15% above the exact one.
"""

from functools import lru_cache, partial
from itertools import pairwise
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sweep.studies._shared.economy import FLOOR, Economy, pose
from sweep.studies._shared.economy._solvers import array_utility, with_optimum
from sweep.studies._shared.economy._tree import Square, Tree, look_up, tree_of

_POINTS, _LEAST, _MOST = 30, 0.001, 5.0  # the cash grid, in mean incomes
_LOGNORMAL_NODES = 15
_MOST_ITERATIONS = 200
_RULES_AT_ONCE = 256


class CoarseEconomy(NamedTuple):
    economy: Economy  # with the coarse incomes, and the stationary cash of the coarse optimal rule
    cash: np.ndarray  # the grid
    value: np.ndarray  # of the optimal rule there
    lowest_cash: float  # the lowest grid point whose value matters


@lru_cache(maxsize=64)
def solve_coarsely(**setting: Any) -> CoarseEconomy | None:
    """Policy iteration on the grid (Palmer 2015, section 2.3). None if the grid is too coarse for it to converge."""
    economy = pose(**setting)
    if economy.income_sd:
        economy = economy._replace(
            incomes=_equiprobable(economy.income_sd), probabilities=np.full(_LOGNORMAL_NODES, 1 / _LOGNORMAL_NODES)
        )
    cash = economy.mean_income * np.linspace(_LEAST, _MOST, _POINTS) - economy.borrowing
    consumption = cash + economy.borrowing
    for _ in range(_MOST_ITERATIONS):
        value = _rule_values(economy, cash, consumption[None])[0]
        previous, consumption = consumption, _improve(economy, cash, value)
        if np.abs(consumption - previous).max() < 1e-5 * economy.mean_income and (np.diff(value) > 0).all():
            break
    else:
        return None
    solved = with_optimum(economy, lambda m: np.clip(_line(cash, consumption, m), FLOOR, m + economy.borrowing))
    below, _ = _place(cash, economy.incomes[0] - economy.interest * economy.borrowing)
    return CoarseEconomy(solved, cash, value, float(cash[below]))


def coarse_sacrifice(coarse: CoarseEconomy | None, intercepts: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The mean of m - v*^-1(v(m)) over the optimal rule's stationary cash, for each of a list of linear rules.

    A rule that starves has the largest sacrifice. So has one that hoards so far past the grid that the straight
    extension values it above the optimal rule.
    """
    if coarse is None:
        return np.full(len(slopes), np.nan)
    economy, cash = coarse.economy, coarse.cash
    most = economy.mean_cash + economy.borrowing
    sacrifice = np.full(len(slopes), most)
    fed = np.flatnonzero(intercepts + slopes * coarse.lowest_cash > 0)
    below, share = _place(cash, economy.stationary_cash)
    for first in range(0, len(fed), _RULES_AT_ONCE):
        some = fed[first : first + _RULES_AT_ONCE]
        wanted = intercepts[some, None] + slopes[some, None] * cash
        value = _rule_values(economy, cash, np.clip(wanted, FLOOR, cash + economy.borrowing))
        stationary_value = (1 - share) * value[:, below] + share * value[:, below + 1]
        equivalent_cash = np.interp(stationary_value, coarse.value, cash) * economy.stationary_shares
        hoards = value[:, -1] > coarse.value[-1] + 1e-4 * (coarse.value[-1] - coarse.value[-2])
        sacrifice[some] = np.where(hoards, most, economy.mean_cash - np.ascontiguousarray(equivalent_cash).sum(1))
    return sacrifice.clip(0, most)


def coarse_surface(coarse: CoarseEconomy) -> Tree:
    """A tree of `coarse_sacrifice`, which is remembered and kept on disk."""
    economy = coarse.economy
    key = np.r_[economy[:5], economy.incomes, economy.probabilities, coarse.value].tobytes()
    square = Square(coarse.lowest_cash, economy.borrowing, economy.mean_income)
    return tree_of(partial(_as_measure, coarse), square, __name__, key)


def coarse_score(coarse: CoarseEconomy | None, intercepts: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """`coarse_sacrifice` for arrays of any shape, interpolated."""
    if coarse is None:
        return np.full(np.broadcast_shapes(intercepts.shape, slopes.shape), np.nan)
    return look_up(coarse_surface(coarse), intercepts, slopes, 1)[0, ...]


def _as_measure(coarse: CoarseEconomy, intercepts: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return coarse_sacrifice(coarse, intercepts, slopes)[:, None]


def _rule_values(economy: Economy, cash: np.ndarray, consumption: np.ndarray) -> np.ndarray:
    """Solve v = u(c) + discount P v for each row of consumption on the grid."""
    below, share = _place(cash, economy.interest * (cash - consumption)[..., None] + economy.incomes)
    entry = (below + _POINTS * np.arange(consumption.size).reshape(*consumption.shape, 1)).ravel()
    size = consumption.size * _POINTS
    chain = np.bincount(entry, (economy.probabilities * (1 - share)).ravel(), size)
    chain += np.bincount(entry + 1, (economy.probabilities * share).ravel(), size)
    system = np.eye(_POINTS) - economy.discount * chain.reshape(-1, _POINTS, _POINTS)
    return np.linalg.solve(system, array_utility(economy, consumption)[..., None])[..., 0]


def _improve(economy: Economy, cash: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The best consumption at each grid point. The objective is concave, so halving on its slope finds it."""
    low, high = np.zeros(_POINTS), cash + economy.borrowing
    marginal_value = np.diff(value) / np.diff(cash)
    for _ in range(40):
        c = (low + high) / 2
        below, _ = _place(cash, economy.interest * (cash - c)[:, None] + economy.incomes)
        later = economy.discount * economy.interest * (marginal_value[below] * economy.probabilities).sum(1)
        more = c**-economy.risk_aversion > later
        low, high = np.where(more, c, low), np.where(more, high, c)
    return high


def _line(grid: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    below, share = _place(grid, x)
    return (1 - share) * values[below] + share * values[below + 1]


def _place(grid: np.ndarray, x: Any) -> tuple[np.ndarray, np.ndarray]:
    """The interval of an even grid that is nearest to x, and how far along it x lies: past 1 above the grid."""
    steps = (x - grid[0]) / (grid[1] - grid[0])
    below = np.clip(steps, 0, len(grid) - 2).astype(np.intp)
    return below, steps - below


def _equiprobable(sd: float) -> np.ndarray:
    """The mean of lognormal income within each of its equally likely ranges."""
    normal = NormalDist()
    cuts = [normal.cdf(normal.inv_cdf(k / _LOGNORMAL_NODES) - sd) for k in range(1, _LOGNORMAL_NODES)]
    return np.array([_LOGNORMAL_NODES * (high - low) for low, high in pairwise([0, *cuts, 1])])
