"""The value, stationary distribution and welfare cost of a rule, from linear systems on the savings grid.

A rule is given as `consumption[k, i]`: what it consumes after savings i and income k. Savings that fall between two
grid points are shared between them, which makes the rule a Markov chain P, and its value W solves
W = E u + discount P W.
"""

import numpy as np

import sweep
from sweep.studies._shared.economy._problem import Economy, consume, inverse_utility, utility
from sweep.studies._shared.elementary import inlined

_RESTART = 1e-9  # the chance of starting again from no savings, which makes the stationary distribution unique


@sweep.kernel(error_model="numpy")
def exact_welfare(economy: Economy, intercept: float, slope: float) -> tuple[float, float, float]:
    """The sacrifice value (Palmer 2015, 2.2.3) and the losses D1 and D2 (Howitt and Özak 2014, eqs. 26 and 27)."""
    if starves(economy, intercept, slope):
        return economy.mean_cash + economy.borrowing, 100.0, 100.0
    consumption = np.empty((len(economy.incomes), len(economy.savings)))
    for k in range(consumption.shape[0]):
        for i in range(consumption.shape[1]):
            cash = economy.interest * economy.savings[i] + economy.incomes[k]
            consumption[k, i] = consume(intercept, slope, cash, economy.borrowing)
    chain, reward = transition(economy, consumption)
    value = discounted_sum(chain, reward, economy.discount)
    return (
        _sacrifice(economy, intercept, slope, value),
        _loss(economy, value, economy.savings_shares),
        _loss(economy, value, stationary(chain)),
    )


@inlined
def lowest_cash(economy: Economy) -> float:
    return economy.incomes[0] - economy.interest * economy.borrowing


@inlined
def starves(economy: Economy, intercept: float, slope: float) -> bool:
    """Whether the rule consumes nothing at the lowest cash that can occur, or is not a rule at all (NaN)."""
    return not intercept + slope * lowest_cash(economy) > 0


@sweep.kernel(error_model="numpy")
def transition(economy: Economy, consumption: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rule's chain over the savings grid, and the expected utility of the period after each point."""
    grid = economy.savings
    chain, reward = np.zeros((len(grid), len(grid))), np.zeros(len(grid))
    for k in range(len(economy.incomes)):
        probability, j = economy.probabilities[k], 0
        for i in range(len(grid)):
            j, share = _locate(grid, economy.interest * grid[i] + economy.incomes[k] - consumption[k, i], j)
            chain[i, j] += probability * (1 - share)
            chain[i, j + 1] += probability * share
            reward[i] += probability * utility(consumption[k, i], economy.risk_aversion)
    return chain, reward


@sweep.kernel(error_model="numpy")
def discounted_sum(chain: np.ndarray, reward: np.ndarray, discount: float) -> np.ndarray:
    """Solve W = reward + discount chain W."""
    factors, first, last = _factorise(chain, discount, len(chain))
    value = np.empty(len(chain))
    for i in range(len(chain)):
        total = reward[i]
        for j in range(first[i], i):
            total -= factors[i, j] * value[j]
        value[i] = total
    for i in range(len(chain) - 1, -1, -1):
        total = value[i]
        for j in range(i + 1, last[i] + 1):
            total -= factors[i, j] * value[j]
        value[i] = total / factors[i, i]
    return value


@sweep.kernel(error_model="numpy")
def stationary(chain: np.ndarray) -> np.ndarray:
    """The long-run distribution over the savings grid, of a consumer who starts with none."""
    size, i = 1, 0
    while i < size:  # only the points within reach count
        for j in range(len(chain) - 1, size - 1, -1):
            if chain[i, j] > 0:
                size = j + 1
                break
        i += 1
    factors, first, last = _factorise(chain, 1 - _RESTART, size)
    shares = np.zeros(len(chain))
    shares[0] = 1.0
    for i in range(size):
        shares[i] /= factors[i, i]
        for j in range(i + 1, last[i] + 1):
            shares[j] -= shares[i] * factors[i, j]
    total = 0.0
    for i in range(size - 1, -1, -1):
        total += shares[i]
        for j in range(first[i], i):
            shares[j] -= shares[i] * factors[i, j]
    for i in range(size):
        shares[i] /= total
    return shares


@sweep.kernel(error_model="numpy")
def _factorise(chain: np.ndarray, discount: float, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """LU factors of I - discount chain, and each row's first and last column in use.

    The matrix is diagonally dominant, so it needs no pivoting, and most of it is zero, which is skipped.
    """
    factors = np.empty((size, size))
    first, last = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        for j in range(size):
            factors[i, j] = -discount * chain[i, j]
        factors[i, i] += 1
        low, high = 0, size - 1
        while factors[i, low] == 0:
            low += 1
        while factors[i, high] == 0:
            high -= 1
        for k in range(low, i):
            ratio = factors[i, k] = factors[i, k] / factors[k, k]
            high = max(high, last[k])
            for column in range(np.uint64(k + 1), np.uint64(last[k] + 1)):  # unsigned, so that the loop vectorises
                factors[i, column] -= ratio * factors[k, column]
        first[i], last[i] = low, high
    return factors, first, last


@inlined
def _sacrifice(economy: Economy, intercept: float, slope: float, savings_value: np.ndarray) -> float:
    """The mean of m - v*^-1(v(m)) over the optimal rule's stationary distribution."""
    total, j, n = 0.0, 0, 0
    for point in range(len(economy.stationary_cash)):
        cash = economy.stationary_cash[point]
        c = consume(intercept, slope, cash, economy.borrowing)
        j, share = _locate(economy.savings, cash - c, j)
        later = (1 - share) * savings_value[j] + share * savings_value[j + 1]
        n, share = _locate(economy.value, utility(c, economy.risk_aversion) + economy.discount * later, n)
        total += economy.stationary_shares[point] * (cash - (1 - share) * economy.cash[n] - share * economy.cash[n + 1])
    return min(max(total, 0.0), economy.mean_cash + economy.borrowing)


@sweep.kernel(error_model="numpy")
def _loss(economy: Economy, savings_value: np.ndarray, shares: np.ndarray) -> float:
    """The percentage of certainty-equivalent consumption lost, when first savings are distributed as `shares`."""
    own, best = 0.0, 0.0
    for i in range(len(shares)):
        own += shares[i] * savings_value[i] * (1 - economy.discount)
        best += shares[i] * economy.savings_value[i] * (1 - economy.discount)
    ratio = inverse_utility(own, economy.risk_aversion) / inverse_utility(best, economy.risk_aversion)
    return max(100 * (1 - ratio), 0.0)


@inlined
def _locate(grid: np.ndarray, x: float, near: int) -> tuple[int, float]:
    """The interval that holds x, found by walking from a near one, and how far along it x lies, within [0, 1]."""
    j = near
    while j < len(grid) - 2 and grid[j + 1] <= x:
        j += 1
    while j > 0 and grid[j] > x:
        j -= 1
    return j, min(max((x - grid[j]) / (grid[j + 1] - grid[j]), 0.0), 1.0)
