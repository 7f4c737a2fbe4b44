"""Regret learning (Palmer 2015, section 2.4), for WIDTH agents at a time.

Arrays of shape (rows, WIDTH) hold one agent in each lane. Every step works on all lanes at once, except the regret
choices, which take the agents in turn and spread one agent's candidates over the lanes.
"""

from functools import lru_cache

import numpy as np

import sweep
from sweep.studies._shared.economy import Economy, consume, utility
from sweep.studies._shared.elementary import inlined
from sweep.studies._shared.lanes import WIDTH, Lanes, every, in_any, lane_numbers, largest, load, rows, store, where
from sweep.studies._shared.random import fill_incomes, streams

_TICK_BITS = 32  # a cell of the savings grid has 2^32 ticks


def learn(seeds: np.ndarray, economy: Economy, N: int, D: int, episodes: int, cells: int) -> np.ndarray:
    """Each agent's rule after each episode, as [intercept or slope, agent, episode].

    `cells` is the size of the savings grid from which regret choices are made.
    """
    padded = np.resize(np.asarray(seeds, np.uint64), (-(-len(seeds) // WIDTH), WIDTH))
    rules = np.empty((len(padded), 2, episodes, WIDTH))
    for group, out in zip(padded, rules, strict=True):
        _learn(streams(group), economy, int(N), int(D), int(cells), _sorting_network(D), out[0], out[1])
    return rules.transpose(1, 0, 3, 2).reshape(2, padded.size, episodes)[:, : len(seeds)]


@sweep.kernel(error_model="numpy")
def _learn(
    state: np.ndarray,
    economy: Economy,
    N: int,
    D: int,
    cells: int,
    network: np.ndarray,
    intercepts: np.ndarray,
    slopes: np.ndarray,
) -> None:
    income, cash, choice = rows(D), rows(D), rows(D)
    edges, centres, value = rows(N + 1), rows(N), rows(N)
    jumps, last = np.zeros(cells + 1), np.zeros(cells + 1, np.int64)
    income_ticks, picks = np.zeros(D, np.int64), np.zeros(D, np.int64)
    column = np.zeros(D + WIDTH)
    saved, expected = np.zeros(cells + 2 + WIDTH), np.zeros(cells + 2 + WIDTH)

    intercept, slope, savings = every(0.0), every(1.0), every(0.0)  # agents begin by spending everything
    for episode in range(len(slopes)):
        fill_incomes(state, economy, income)
        savings = _experience(intercept, slope, savings, income, economy.interest, cash)
        _sort(cash, network)
        _partition(cash, edges, centres)
        _evaluate(intercept, slope, centres, income, economy.interest, economy.discount, economy.risk_aversion, value)
        _sort(income, network)
        for agent in range(WIDTH):
            tick = _place_jumps(agent, edges, value, income, income_ticks, jumps, last) / economy.interest
            count = _expected_value(jumps, last, tick, economy.discount / D, saved, expected)
            _regret_choices(agent, cash, saved, expected, count, economy.risk_aversion, picks, column, choice)
        intercept, slope = _fit(cash, choice, income, intercept, slope)
        store(intercepts, episode, intercept)
        store(slopes, episode, slope)


@inlined
def _experience(
    intercept: Lanes, slope: Lanes, savings: Lanes, income: np.ndarray, interest: float, cash: np.ndarray
) -> Lanes:
    """Live through one episode under the rule. Records cash, and returns the savings left."""
    for t in range(len(income)):
        m = interest * savings + load(income, t)
        savings = m - consume(intercept, slope, m)
        store(cash, t, m)
    return savings


@inlined
def _partition(cash: np.ndarray, edges: np.ndarray, centres: np.ndarray) -> None:
    """Cut sorted cash into N bins at its median-unbiased quantiles. A bin's centre is the mean of the cash in it."""
    D, N = len(cash), len(centres)
    for n in range(N + 1):
        rank = min(max((D + 1 / 3) * (n / N) + 1 / 3, 1.0), float(D))
        j = min(int(rank), D - 1)
        store(edges, n, load(cash, j - 1) + (rank - j) * (load(cash, j) - load(cash, j - 1)))

    first = 0
    for n in range(N):
        low, high = load(edges, n), load(edges, n + 1)
        limit = high if n < N - 1 else every(np.inf)
        while first < D and not in_any(load(cash, first) >= low):  # with tied cash, the lanes' bins start apart
            first += 1
        total, count, t = every(0.0), every(0.0), first
        while t < D and in_any(load(cash, t) < limit):
            m = load(cash, t)
            inside = where(m >= low, where(m < limit, 1.0, 0.0), 0.0)
            total, count, t = total + inside * m, count + inside, t + 1
        store(centres, n, where(count > 0, total / count, (low + high) / 2))


@inlined
def _evaluate(
    intercept: Lanes,
    slope: Lanes,
    cash: np.ndarray,
    income: np.ndarray,
    interest: float,
    discount: float,
    risk_aversion: float,
    value: np.ndarray,
) -> None:
    """Value each bin by replaying the episode's incomes from its centre, which `cash` holds at first."""
    for n in range(len(value)):
        store(value, n, every(0.0))
    weight = 1.0
    for t in range(len(income)):
        next_income = load(income, min(t + 1, len(income) - 1))
        for n in range(len(value)):
            m = load(cash, n)
            c = consume(intercept, slope, m)
            store(value, n, load(value, n) + weight * utility(c, risk_aversion))
            store(cash, n, interest * (m - c) + next_income)
        weight *= discount


@inlined
def _place_jumps(
    agent: int,
    edges: np.ndarray,
    value: np.ndarray,
    income: np.ndarray,
    income_ticks: np.ndarray,
    jumps: np.ndarray,
    last: np.ndarray,
) -> float:
    """Expected value is a step function of savings, which jumps where an observed income reaches an inner edge.

    Each cell of the savings grid gathers the sum of its `jumps`, and the position of the `last` of them. Positions
    are whole numbers of ticks, so that a shift finds the cell. Returns next period's cash per tick.
    """
    D, N = len(income), len(value)
    lowest = income[0, agent]
    span = edges[N - 1, agent] - lowest
    if not 1e-100 < span < 1e100:  # no jumps, or hoarded cash on its way to overflow
        return 0.0
    ticks_per_unit = ((len(jumps) - 1) << _TICK_BITS) / span
    for t in range(D):
        income_ticks[t] = int(min(income[t, agent] - lowest, span) * ticks_per_unit)
    below, edge = 0, 0
    for n in range(1, N):
        edge = max(edge, int(min(edges[n, agent] - lowest, span) * ticks_per_unit))  # in order, despite rounding
        jump = value[n, agent] - value[n - 1, agent]
        while below < D and income_ticks[below] < edge:
            below += 1
        for t in range(below):
            position = edge - income_ticks[t]
            cell = np.uint64(position) >> np.uint64(_TICK_BITS)
            jumps[cell] += jump
            last[cell] = max(last[cell], position)
    return 1 / ticks_per_unit


@inlined
def _expected_value(
    jumps: np.ndarray, last: np.ndarray, tick: float, weight: float, saved: np.ndarray, expected: np.ndarray
) -> int:
    """List the candidates, no savings and each cell's last jump, with their discounted gain. Empties the grid."""
    count, total = np.uint64(1), 0.0
    for cell in range(len(jumps)):
        position = last[cell]
        total += jumps[cell]
        saved[count], expected[count] = tick * position, weight * total
        count += np.uint64(position > 0)
    for cell in range(len(jumps)):
        jumps[cell], last[cell] = 0.0, 0
    store(saved, count, every(np.inf))  # the last vector of a search may reach past the list
    return int(np.int64(count))


@inlined
def _regret_choices(
    agent: int,
    cash: np.ndarray,
    saved: np.ndarray,
    expected: np.ndarray,
    count: int,
    risk_aversion: float,
    picks: np.ndarray,
    column: np.ndarray,
    choice: np.ndarray,
) -> None:
    """What the agent should have consumed at each observed cash, had it known its value function.

    Best savings never fall as cash rises. So bisection picks a candidate for the first cash in each block of WIDTH,
    and the whole block then tries only the candidates from its own pick to the next block's.
    """
    D = len(cash)
    blocks = -(-D // WIDTH)
    picks[0], picks[blocks] = 0, count - 1
    stride = 1
    while 2 * stride < blocks:
        stride *= 2
    while stride:
        for block in range(stride, blocks, 2 * stride):
            low, high = picks[block - stride], picks[min(block + stride, blocks)]
            picks[block] = _best_candidate(cash[block * WIDTH, agent], saved, expected, low, high, risk_aversion)
        stride //= 2
    for t in range(len(column)):
        column[t] = cash[min(t, D - 1), agent]
    for block in range(blocks):
        m, best, chosen = load(column, block * WIDTH), every(-np.inf), every(0.0)
        for j in range(np.uint64(picks[block]), np.uint64(picks[block + 1] + 1)):
            c = m - saved[j]
            worth = where(c > 0, utility(c, risk_aversion) + expected[j], -np.inf)
            chosen, best = where(worth > best, c, chosen), max(best, worth)
        store(column, block * WIDTH, chosen)
    for t in range(D):
        choice[t, agent] = column[t]


@inlined
def _best_candidate(
    cash: float, saved: np.ndarray, expected: np.ndarray, low: int, high: int, risk_aversion: float
) -> int:
    """The first candidate from `low` to `high` that maximises utility now plus expected value."""
    best, best_at = every(-np.inf), every(low)
    for j in range(low, high + 1, WIDTH):
        c = cash - load(saved, j)
        worth = where(c > 0, utility(c, risk_aversion) + load(expected, j), -np.inf)
        best_at = where(worth > best, j, best_at)
        best = max(best, worth)
    first = -largest(where(best == largest(best), 0 - best_at - lane_numbers(), -np.inf))
    return min(int(first), high)


@inlined
def _fit(
    cash: np.ndarray, choice: np.ndarray, income: np.ndarray, intercept: Lanes, slope: Lanes
) -> tuple[Lanes, Lanes]:
    """The least-squares line through the regret choices. The old rule stays unless it rises and has a target >= 0."""
    mean_cash, mean_choice = _mean(cash), _mean(choice)
    covariance, variance = every(0.0), every(0.0)
    for t in range(len(cash)):
        spread = load(cash, t) - mean_cash
        covariance += spread * (load(choice, t) - mean_choice)
        variance += spread * spread
    new_slope = covariance / variance
    new_intercept = mean_choice - new_slope * mean_cash
    varied = load(cash, len(cash) - 1) - load(cash, 0) > 1e-9  # equal cash, which discrete incomes allow, fits no line
    accepted = where(varied, where(new_intercept <= _mean(income), new_slope, 0.0), 0.0) > 0
    return where(accepted, new_intercept, intercept), where(accepted, new_slope, slope)


@inlined
def _mean(values: np.ndarray) -> Lanes:
    total = every(0.0)
    for t in range(len(values)):
        total += load(values, t)
    return total / len(values)


@inlined
def _sort(values: np.ndarray, network: np.ndarray) -> None:
    for pair in range(len(network)):
        i, j = network[pair, 0], network[pair, 1]
        a, b = load(values, i), load(values, j)
        store(values, i, min(a, b))
        store(values, j, max(a, b))


@lru_cache(maxsize=16)
def _sorting_network(size: int) -> np.ndarray:
    """Pairs to put in order, by Batcher's merge exchange. They do not depend on the data, so lanes sort together."""
    index, top = np.arange(size), 1 << (size - 1).bit_length() - 1
    stages, p = [], top
    while p:
        q, remainder, distance = top, 0, p
        while distance:
            lower = index[(index & p == remainder) & (index + distance < size)]
            stages.append(np.stack([lower, lower + distance], 1))
            q, remainder, distance = q // 2, p, q - p
        p //= 2
    return np.concatenate(stages).astype(np.int32)
