"""Regret choices by a global search, which takes the agents in turn and spreads one's candidates over the lanes."""

from typing import NamedTuple

import numpy as np

import sweep
from sweep.studies._shared.economy import utility
from sweep.studies._shared.elementary import inlined
from sweep.studies._shared.lanes import WIDTH, every, lane_numbers, largest, load, store, where

_TICK_BITS = 32  # a cell of the savings grid has 2^32 ticks


class Global(NamedTuple):
    """Room for one agent's search."""

    jumps: np.ndarray
    last: np.ndarray
    income_ticks: np.ndarray
    picks: np.ndarray
    column: np.ndarray
    saved: np.ndarray
    expected: np.ndarray


def room_for_global(D: int, cells: int) -> Global:
    """`cells` is the size of the savings grid from which the choices are made."""
    return Global(
        jumps=np.zeros(cells + 1),
        last=np.zeros(cells + 1, np.int64),
        income_ticks=np.zeros(D, np.int64),
        picks=np.zeros(D, np.int64),
        column=np.zeros(D + WIDTH),
        saved=np.zeros(cells + 2 + WIDTH),
        expected=np.zeros(cells + 2 + WIDTH),
    )


@sweep.kernel(error_model="numpy")
def global_choices(
    cash: np.ndarray,
    income: np.ndarray,
    edges: np.ndarray,
    value: np.ndarray,
    consumer: tuple[float, float, float],
    room: Global,
    choice: np.ndarray,
) -> None:
    """As `bounded_choices`, but the best of all."""
    risk_aversion, discount, interest = consumer
    jumps, last, income_ticks, picks, column, saved, expected = room
    for agent in range(WIDTH):
        tick = _place_jumps(agent, edges, value, income, income_ticks, jumps, last) / interest
        count = _expected_value(jumps, last, tick, discount / len(cash), saved, expected)
        _regret_choices(agent, cash, saved, expected, count, risk_aversion, picks, column, choice)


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
