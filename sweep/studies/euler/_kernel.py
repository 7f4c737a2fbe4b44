"""Learning from Euler-equation errors (Howitt and Özak 2014, section 3), with one ring of agents in each lane.

Arrays of shape (rows, WIDTH) hold WIDTH rings in each run of `agents` rows, so an agent's neighbours are in the rows
beside its own. Each agent draws from a stream of its own. Step numbers are those of the paper's algorithm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import sweep
from sweep.studies._shared.economy import FLOOR, Economy, consume, inverse_power, marginal_utility
from sweep.studies._shared.elementary import inlined
from sweep.studies._shared.lanes import WIDTH, Lanes, every, in_any, load, rows, store, where
from sweep.studies._shared.random import fill_incomes, fill_uniform, split, streams

_WORST_CONDITION = 1e10  # footnote 13
_ROWS = 16  # small rings are taken together up to this many rows, so that their steps overlap in the processor

_Rule = tuple[Lanes, Lanes]  # intercept and slope
_Matrix = tuple[Lanes, Lanes, Lanes]  # a symmetric matrix's entries 00, 01 and 11


class Learner(NamedTuple):
    """How agents revise their rules. The defaults are the paper's baseline."""

    gain: float = 0.0  # epsilon
    newton: bool = True  # xi
    inertia: float = 0.0  # the share of the old rule kept
    agents: int = 1
    own_weight: float = 1.0  # phi
    left_share: float = 0.5  # of the weight on neighbours; the rest is on the right one
    expected_error: bool = False  # eq. 28
    fixed_matrix: bool = False  # Appendix A, with the next four
    diagonal: float = 0.0
    off_diagonal: float = 0.0
    step: float = 0.0
    falling_step: bool = False
    max_initial_cash: float = 5.0  # first cash is uniform from 0 to this,
    stationary_start: bool = False  # or else is drawn from the optimal rule's stationary distribution


class _Known(NamedTuple):
    """What an agent knows of its economy. It holds no array, whose references a kernel would count at every step."""

    risk_aversion: float
    patience: float  # discount * interest
    borrowing: float
    lowest: float  # cash after the lowest income, at the borrowing limit
    highest: float  # and after the highest


class _Memory(NamedTuple):
    """What agents carry from one period to the next. Each is (rows, WIDTH)."""

    intercept: np.ndarray
    slope: np.ndarray
    savings: np.ndarray
    last_cash: np.ndarray  # before period 0, the cash with which that period starts
    last_notional: np.ndarray  # what the rule then in force wanted to consume
    m00: np.ndarray  # the moment matrix
    m01: np.ndarray
    m11: np.ndarray


def rules_held(
    seeds: np.ndarray, economy: Economy, periods: np.ndarray, *, gain: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Intercept and slope, each [seed, period], of a lone baseline agent's rule after living each of `periods`."""
    distinct, place = np.unique(periods, return_inverse=True)
    intercept, slope = learn(seeds, [(0, economy)], distinct, Learner(gain=gain))[:, :, 0, place]
    return intercept, slope


def learn(
    seeds: np.ndarray, regimes: Sequence[tuple[int, Economy]], periods: np.ndarray, learner: Learner
) -> np.ndarray:
    """The rules in force in each of the ascending `periods`, as [intercept or slope, seed, agent, period].

    `regimes` gives each economy with the period in which it begins, the first being 0.
    """
    # An integer in place of a float would compile the kernel again.
    learner = Learner._make(type(usual)(given) for usual, given in zip(Learner(), learner, strict=True))
    periods, agents = np.array(periods, np.int64), learner.agents
    padded = np.resize(np.asarray(seeds, np.uint64), (-(-len(seeds) // WIDTH), WIDTH))
    rules = np.empty((2, len(padded), WIDTH, agents, len(periods)))
    together = max(_ROWS // agents, 1)
    for first in range(0, len(padded), together):
        found = _learn_rings(padded[first : first + together], regimes, periods, learner)
        rules[:, first : first + together] = found.reshape(2, len(periods), -1, agents, WIDTH).transpose(0, 2, 4, 3, 1)
    return rules.reshape(2, padded.size, agents, len(periods))[:, : len(seeds)]


def _learn_rings(
    seeds: np.ndarray, regimes: Sequence[tuple[int, Economy]], periods: np.ndarray, learner: Learner
) -> np.ndarray:
    state = _agent_streams(seeds, learner.agents)
    memory = _first_memory(state, regimes[0][1], learner)
    rules = np.empty((2, len(periods), *memory.slope.shape))
    end = int(periods[-1]) + 1
    for n, (start, economy) in enumerate(regimes):
        if n:
            _rescale(memory, regimes[n - 1][1], economy)
        stop = min(regimes[n + 1][0], end) if n + 1 < len(regimes) else end
        _live(state, economy, _known(economy), learner, memory, int(start), int(stop), periods, rules)
    return rules


def _first_memory(state: np.ndarray, economy: Economy, learner: Learner) -> _Memory:
    """Rules uniform over the admissible triangle, random cash and a moment matrix of zeros."""
    count = state.shape[1] // WIDTH
    memory = _Memory(*rows(len(_Memory._fields) * count).reshape(-1, count, WIDTH))
    draws = np.empty((3, count, WIDTH))
    fill_uniform(state, draws.reshape(3, -1))
    memory.slope[:] = 1 - np.sqrt(1 - draws[0])  # the triangle narrows as the slope rises
    low, high = _intercept_range(memory.slope, _known(economy))
    memory.intercept[:] = low + draws[1] * (high - low)
    if learner.stationary_start:
        point = np.searchsorted(economy.stationary_shares.cumsum()[:-1], draws[2], "right")
        memory.last_cash[:] = economy.stationary_cash[point]
    else:
        memory.last_cash[:] = learner.max_initial_cash * draws[2]
    return memory


def _rescale(memory: _Memory, old: Economy, new: Economy) -> None:
    """Keep each slope, and each intercept's place within its admissible range (eq. 30)."""
    low, high = _intercept_range(memory.slope, _known(old))
    place = (memory.intercept - low) / (high - low)
    low, high = _intercept_range(memory.slope, _known(new))
    memory.intercept[:] = low + place * (high - low)


def _known(economy: Economy) -> _Known:
    lowest, highest = economy.incomes[[0, -1]] - economy.interest * economy.borrowing
    return _Known(economy.risk_aversion, economy.discount * economy.interest, economy.borrowing, lowest, highest)


def _intercept_range(slope: Lanes, known: _Known) -> tuple[Lanes, Lanes]:
    """Eq. 17: at the borrowing limit, the rule saves out of the highest income and not out of the lowest."""
    return (1 - slope) * known.lowest + known.borrowing, (1 - slope) * known.highest + known.borrowing


_intercept_range_in_lanes = inlined(_intercept_range)


@sweep.kernel
def _agent_streams(seeds: np.ndarray, agents: int) -> np.ndarray:
    own_seeds = np.empty(seeds.size * agents, np.uint64)
    for group in range(len(seeds)):
        for agent in range(agents):
            for lane in range(WIDTH):
                own_seeds[(group * agents + agent) * WIDTH + lane] = split(seeds[group, lane], agent)
    return streams(own_seeds)


@sweep.kernel(error_model="numpy")
def _live(
    state: np.ndarray,
    economy: Economy,
    known: _Known,
    learner: Learner,
    memory: _Memory,
    start: int,
    stop: int,
    periods: np.ndarray,
    rules: np.ndarray,
) -> None:
    """Live from `start` to before `stop` in one economy, and copy out the rules of the wanted periods."""
    intercepts, slopes, savings, last_cash, last_notional, m00, m01, m11 = memory
    incomes, probabilities, count = economy.incomes, economy.probabilities, len(slopes)
    income, new_intercepts, new_slopes = rows(count), rows(count), rows(count)
    draws, wanted = income.reshape(1, count * WIDTH), 0
    for t in range(start, stop):
        while periods[wanted] < t:
            wanted += 1
        if periods[wanted] == t:
            for row in range(count):
                for lane in range(WIDTH):
                    rules[0, wanted, row, lane], rules[1, wanted, row, lane] = intercepts[row, lane], slopes[row, lane]
        fill_incomes(state, economy, draws)
        step = math.sqrt(t) / (t + 1) if learner.falling_step else learner.step
        for row in range(count):
            rule, carried = (load(intercepts, row), load(slopes, row)), economy.interest * load(savings, row)
            cash = carried + load(income, row) if t else load(last_cash, row)
            c = consume(rule[0], rule[1], cash, known.borrowing)
            if t > start:  # there is no error to learn from until two periods have been lived in this economy
                if learner.expected_error:  # eq. 28
                    q = every(0.0)
                    for i in range(len(incomes)):
                        possible = consume(rule[0], rule[1], carried + incomes[i], known.borrowing)
                        q += probabilities[i] * _continuation_value(possible, known)
                else:
                    q = _continuation_value(c, known)
                before, matrix = load(last_cash, row), (load(m00, row), load(m01, row), load(m11, row))
                push, weight = _euler_error(q, load(last_notional, row), known.risk_aversion, learner.newton)
                if learner.fixed_matrix:
                    push *= step
                    matrix = every(learner.diagonal), every(learner.off_diagonal), every(learner.diagonal)
                else:
                    matrix = _update_moments(matrix, weight, before, learner.gain)
                new_intercept, new_slope = _provisional_rule(rule, matrix, push, q, before, known)
                store(m00, row, matrix[0])
                store(m01, row, matrix[1])
                store(m11, row, matrix[2])
                store(new_intercepts, row, new_intercept)
                store(new_slopes, row, new_slope)
            store(savings, row, cash - c)
            store(last_cash, row, cash)
            store(last_notional, row, max(rule[0] + rule[1] * cash, FLOOR))
        if t > start:
            _adopt(new_intercepts, learner, intercepts)
            _adopt(new_slopes, learner, slopes)


@inlined
def _continuation_value(c: Lanes, known: _Known) -> Lanes:
    """Eq. 20."""
    return known.patience * marginal_utility(c, known.risk_aversion)


@inlined
def _euler_error(q: Lanes, notional: Lanes, risk_aversion: float, newton: bool) -> tuple[Lanes, Lanes]:
    """The error of eq. 19, as the brackets of eq. 22 (the push on the rule) and eq. 21 (its weight in the matrix)."""
    per_unit = 1 / notional
    first = marginal_utility(notional, risk_aversion)  # the derivatives of utility
    second = -risk_aversion * first * per_unit
    third = -(risk_aversion + 1) * second * per_unit
    error = q - first
    return error * second, (second * second + error * third if newton else second * second)


@inlined
def _update_moments(matrix: _Matrix, weight: Lanes, cash: Lanes, gain: float) -> _Matrix:
    """Step 1."""
    kept = 1 - gain
    return kept * matrix[0] + weight, kept * matrix[1] + weight * cash, kept * matrix[2] + weight * cash * cash


@inlined
def _provisional_rule(rule: _Rule, matrix: _Matrix, push: Lanes, q: Lanes, cash: Lanes, known: _Known) -> _Rule:
    """Steps 2 to 4: the Newton step if it will do, or else the nearest rule without an error, or else the old rule."""
    (intercept, slope), (m00, m01, m11) = rule, matrix
    determinant = m00 * m11 - m01 * m01
    move = push / determinant
    new = intercept + move * (m11 - m01 * cash), slope + move * (m00 * cash - m01)  # eq. 22
    refused = where(_well_conditioned(matrix, determinant), _admissible(new, known), 0.0) == 0
    if in_any(refused):
        nearest = _nearest_without_error(rule, cash, q, known.risk_aversion)
        return _either(refused, _either(_admissible(nearest, known) > 0, nearest, rule), new)
    return new


@inlined
def _well_conditioned(matrix: _Matrix, determinant: Lanes) -> Lanes:
    """The condition number is the larger eigenvalue's square over the determinant, in absolute value."""
    centre, half_gap = 0.5 * (matrix[0] + matrix[2]), 0.5 * (matrix[0] - matrix[2])
    larger = max(centre, 0 - centre) + math.sqrt(half_gap * half_gap + matrix[1] * matrix[1])
    return larger * larger < _WORST_CONDITION * max(determinant, 0 - determinant)


@inlined
def _admissible(rule: _Rule, known: _Known) -> Lanes:
    """1 where Proposition 1 holds, and 0 elsewhere. The range of intercepts is empty from a slope of 1 on."""
    intercept, slope = rule
    low, high = _intercept_range_in_lanes(slope, known)
    return where(slope > 0, where(intercept > low, where(intercept < high, 1.0, 0.0), 0.0), 0.0)


@inlined
def _nearest_without_error(rule: _Rule, cash: Lanes, q: Lanes, risk_aversion: float) -> _Rule:
    """Eq. 23: project the rule on to those whose marginal utility at last period's cash is q."""
    intercept, slope = rule
    shift = (inverse_power(q, 1 / risk_aversion) - intercept - slope * cash) / (1 + cash * cash)
    return intercept + shift, slope + shift * cash


@inlined
def _either(mask: Lanes, chosen: _Rule, otherwise: _Rule) -> _Rule:
    return where(mask, chosen[0], otherwise[0]), where(mask, chosen[1], otherwise[1])


@inlined
def _adopt(provisional: np.ndarray, learner: Learner, coefficient: np.ndarray) -> None:
    """Step 5, in the form of section 5.1.3: mix the old coefficient, one's own provisional one and the neighbours'."""
    agents, own, left = learner.agents, learner.own_weight, learner.left_share
    for first in range(0, len(coefficient), agents):
        last = first + agents - 1
        for row in range(first, last + 1):
            on_left = load(provisional, row - 1 if row > first else last)
            on_right = load(provisional, row + 1 if row < last else first)
            mixed = own * load(provisional, row) + (1 - own) * (left * on_left + (1 - left) * on_right)
            store(coefficient, row, learner.inertia * load(coefficient, row) + (1 - learner.inertia) * mixed)
