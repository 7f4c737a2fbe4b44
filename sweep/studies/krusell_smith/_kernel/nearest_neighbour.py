"""Jirnyi and Lepetyuk's reinforcement learning. Steps are those of their Algorithm 1."""

from typing import NamedTuple

import numpy as np

import sweep
from sweep.studies._shared.economy import to_utility
from sweep.studies._shared.elementary import exp, inlined, log
from sweep.studies.krusell_smith._kernel.distance import Metric, describe
from sweep.studies.krusell_smith._kernel.economy import Economy, change_jobs, equal_holdings, prices, save
from sweep.studies.krusell_smith._kernel.table import Table, empty_table, enter, forget, nearest

_FLATTEST = 1e-100  # rounding must not make a slope zero or negative


class Settings(NamedTuple):
    window: float
    neighbours: int
    td_weight: float
    tolerance: float
    patience: int  # learning ends after this many periods in a row within the tolerance


class Memory(NamedTuple):
    """What one period leaves to the next, so that learning can pause."""

    guess: np.ndarray  # the continuation value when there is no neighbour
    saved: np.ndarray  # the distribution of savings
    capital: np.ndarray  # its mean
    estimate: np.ndarray  # the continuation value that households used
    neighbours: np.ndarray  # the rows behind it, then -1
    streak: np.ndarray  # periods in a row within the tolerance


class Learner:
    """The lookup table, and the economy that fills it."""

    def __init__(self, economy: Economy, metric: Metric, settings: Settings, states: np.ndarray, capital: float):
        self.economy, self.metric, self.settings, self.states = economy, metric, settings, states
        saved, guess = equal_holdings(economy, states[0], capital), _first_guess(economy, capital)
        neighbours = np.full(settings.neighbours, -1)
        self.memory = Memory(guess, saved, np.array([capital]), guess.copy(), neighbours, np.zeros(1, np.int64))
        rows = int(settings.window * len(states)) + 4
        self.table = empty_table(rows, len(economy.grid), describe(metric, 0, saved).shape[1])
        self.period = 0

    def learn(self, periods: int) -> np.ndarray:
        """Live up to `periods` more, and return the Bellman error found in each. The very first has none: NaN."""
        last = min(self.period + periods, len(self.states) - 1)
        parts = self.economy, self.metric, self.settings, self.table, self.memory
        errors = _learn(*parts, self.states, self.period + 1, last)
        self.period += len(errors)
        return errors

    def look_up(self, before: int, saved: np.ndarray) -> np.ndarray:
        """The continuation values in the two states that can follow `saved`. The table stays as it is."""
        estimates = np.empty((2, *saved.shape))
        for state, features in enumerate(describe(self.metric, before, saved)):
            rows = nearest(self.table, state, features, self.settings.neighbours)
            _average(self.table.values, rows, self.memory.guess, estimates[state])
        return estimates


@sweep.kernel(error_model="numpy")
def optimise(
    economy: Economy, state: int, capital: float, estimate: np.ndarray, savings: np.ndarray, values: np.ndarray
) -> None:
    """Step 12: fill `savings` and `values` with the exact solution of eq. 11 at each grid point.

    The continuation value is concave and piecewise linear. A household saves into the last piece at whose start it
    can afford that piece's consumption, and consumes what is left if it reaches the piece's end.
    """
    grid, one, last = economy.grid, np.uint64(1), np.uint64(len(economy.grid) - 2)
    interest, incomes = prices(economy, state, capital)
    future = np.empty(len(grid))
    for job in range(2):
        slopes, spending = _pieces(economy, estimate[job])
        j, income, consumption = np.uint64(0), incomes[job], values[job]
        for i in range(len(grid)):
            cash = interest * grid[i] + income
            while j < last and grid[j + one] + spending[j + one] <= cash:
                j += one
            saving = min(max(cash - spending[j], grid[j]), grid[j + one])
            savings[job, i], consumption[i] = saving, cash - saving
            future[i] = estimate[job, j] + slopes[j] * (saving - grid[j])
        to_utility(consumption, economy.risk_aversion)
        for i in range(len(grid)):
            values[job, i] += economy.discount * future[i]


@sweep.kernel(error_model="numpy")
def best_saving(economy: Economy, estimate: np.ndarray, cash: float) -> float:
    """The same choice for one household, on the grid or off it."""
    grid, (_, spending), j = economy.grid, _pieces(economy, estimate), 0
    while j + 1 < len(spending) and grid[j + 1] + spending[j + 1] <= cash:
        j += 1
    return min(max(cash - spending[j], grid[j]), grid[j + 1])


@sweep.kernel(error_model="numpy")
def _pieces(economy: Economy, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of each piece of a continuation value, and the consumption that meets the first-order condition."""
    grid, discount, power = economy.grid, economy.discount, -1 / economy.risk_aversion
    slopes, spending = np.empty(len(grid) - 1), np.empty(len(grid) - 1)
    for j in range(len(slopes)):
        slopes[j] = max((estimate[j + 1] - estimate[j]) / (grid[j + 1] - grid[j]), _FLATTEST)
        spending[j] = 1 / (discount * slopes[j])
    if power != -1:
        for j in range(len(slopes)):
            spending[j] = exp(-power * log(spending[j]))
    return slopes, spending


@sweep.kernel(error_model="numpy")
def expect(chain: np.ndarray, before: int, values: np.ndarray, continuation: np.ndarray) -> None:
    """Step 15, eq. 12: fill in last period's continuation value from this period's values in both states."""
    for job in range(2):
        p = chain[before, job]
        p00, p01, p10, p11 = p[0, 0], p[0, 1], p[1, 0], p[1, 1]
        for i in range(values.shape[2]):
            continuation[job, i] = (
                p00 * values[0, 0, i] + p01 * values[0, 1, i] + p10 * values[1, 0, i] + p11 * values[1, 1, i]
            )


@sweep.kernel(error_model="numpy")
def _learn(
    economy: Economy,
    metric: Metric,
    settings: Settings,
    table: Table,
    memory: Memory,
    states: np.ndarray,
    first: int,
    last: int,
) -> np.ndarray:
    shape, length = (2, 2, len(economy.grid)), len(table.values)
    estimates, savings, values, households = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape[1:])
    errors = np.full(last - first + 1, np.nan)
    most = settings.neighbours
    bad, good = range(2)  # as literals, each would compile the search again
    for t in range(first, last + 1):
        before, now = states[t - 1], states[t]
        for old in range(_oldest(t - 1, settings.window), _oldest(t, settings.window)):
            forget(table, states[old], old % length)
        features = describe(metric, before, memory.saved)
        found = nearest(table, bad, features[bad], most), nearest(table, good, features[good], most)
        for state in range(2):
            _average(table.values, found[state], memory.guess, estimates[state])
            optimise(economy, state, memory.capital[0], estimates[state], savings[state], values[state])

        if t > 1:
            observed = table.values[(t - 1) % length]
            expect(economy.chain, before, values, observed)
            errors[t - first] = _discrepancy(memory.estimate, observed)
            enter(table, before, (t - 1) % length)
            _adjust(table.values, memory.neighbours, observed, settings.td_weight)

        _copy(features[now], table.features[t % length])
        _copy(estimates[now].ravel(), memory.estimate.ravel())
        memory.neighbours[:] = -1
        _copy(found[now], memory.neighbours)
        change_jobs(economy.jobs, before, now, memory.saved, households)
        memory.capital[0] = save(economy.grid, households, savings[now], memory.saved)

        memory.streak[0] = memory.streak[0] + 1 if errors[t - first] < settings.tolerance else 0
        if memory.streak[0] >= settings.patience:  # step 21
            return errors[: t - first + 1]
    return errors


@inlined
def _oldest(t: int, window: float) -> int:
    """The first period that period t looks back to, t - m(t)."""
    return max(1, t - max(2, int(window * t)))


@sweep.kernel(error_model="numpy")
def _average(values: np.ndarray, rows: np.ndarray, guess: np.ndarray, estimate: np.ndarray) -> None:
    """Step 11, eq. 9."""
    total = estimate.ravel()
    if len(rows) == 0:
        _copy(guess.ravel(), total)
        return
    total[:] = 0.0
    for row in rows:
        value, weight = values[row].ravel(), 1 / len(rows)
        for i in range(len(total)):
            total[i] += weight * value[i]


@inlined
def _discrepancy(estimate: np.ndarray, observed: np.ndarray) -> float:
    """Step 16. Sizes order as their bits do, NaN above all, and a search among integers vectorises."""
    one, other, worst = estimate.ravel(), observed.ravel(), np.int64(0)
    for i in range(len(one)):
        worst = max(worst, np.float64(abs(one[i] - other[i])).view(np.int64))
    return np.int64(worst).view(np.float64)


@inlined
def _adjust(values: np.ndarray, rows: np.ndarray, observed: np.ndarray, weight: float) -> None:
    """Algorithm 2, eq. 17: nudge last period's neighbours towards the value that it turned out to have."""
    target = observed.ravel()
    for row in rows:
        if row >= 0 and weight > 0:
            value = values[row].ravel()
            for i in range(len(value)):
                value[i] = (1 - weight) * value[i] + weight * target[i]


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """A slice assignment would do, but takes seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


def _first_guess(economy: Economy, capital: float) -> np.ndarray:
    """The value of living for ever on the interest and an employed household's mean income, at constant prices."""
    income = np.mean([prices(economy, state, capital)[1][1] for state in range(2)])
    forever = income + (1 / economy.discount - 1) * economy.grid
    to_utility(forever, economy.risk_aversion)
    return np.tile(forever / (1 - economy.discount), (2, 1))
