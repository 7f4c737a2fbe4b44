"""Regret choices by a local search: Brent's method, with the tolerances of `scipy.optimize.fminbound`.

Each lane searches at one of an agent's observed cash. The searches advance a block of WIDTH at a time, in rounds: one
pass finds the cost of every trial, and another takes every block's next move.

Within a step of expected value, more consumption is always better. So once a search's interval holds nothing but the
end of its best point's step, that end is where it would converge. That end is then taken at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

import sweep
from sweep.studies._shared.economy import utility
from sweep.studies._shared.elementary import inlined
from sweep.studies._shared.lanes import WIDTH, Lanes, call_llvm, every, in_any, intrinsic, load, rows, store, where
from sweep.studies.regret._steps import Cells, Steps, cell_at, expected_value, look_up, room_for_steps, start_of_step

_LEAST_CONSUMPTION = 0.001
_GOLDEN = (3 - math.sqrt(5)) / 2
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = math.sqrt(2.2e-16), 1e-5 / 3
_MOST_TRIALS = 500

# Where a block keeps each quantity. The best three points so far have their costs, which the search minimises.
_CASH, _LOW, _HIGH, _BEST, _SECOND, _THIRD, _BEST_COST, _SECOND_COST, _THIRD_COST = range(0, 9 * WIDTH, WIDTH)
_MOVE, _EARLIER_MOVE, _TRIAL, _POSITION, _CELL, _COST = range(9 * WIDTH, 15 * WIDTH, WIDTH)
_TRIAL_STEP, _LOW_STEP, _BEST_STEP, _HIGH_STEP, _BLOCK = range(15 * WIDTH, 20 * WIDTH, WIDTH)  # of expected value

_Three = tuple[Lanes, Lanes, Lanes]  # of the best, second and third points


class Bounded(NamedTuple):
    """Room for one agent's searches."""

    steps: Steps
    blocks: np.ndarray
    unfinished: np.ndarray  # where the blocks that are still searching start


def room_for_bounded(N: int, D: int) -> Bounded:
    count = -(-D // WIDTH)
    return Bounded(room_for_steps(N, D), rows(count * _BLOCK // WIDTH).ravel(), np.zeros(count, np.int64))


@sweep.kernel(error_model="numpy", _nrt=False)  # it allocates nothing, and counting references would slow its loops
def bounded_choices(
    cash: np.ndarray,
    income: np.ndarray,
    edges: np.ndarray,
    value: np.ndarray,
    consumer: tuple[float, float, float],
    room: Bounded,
    choice: np.ndarray,
) -> None:
    """What each agent should have consumed at each observed cash, had it known its value function."""
    risk_aversion, discount, interest = consumer
    steps, blocks, unfinished = room
    D = len(cash)
    for agent in range(WIDTH):
        cells = expected_value(agent, edges, value, income, discount, steps)
        for t in range(len(unfinished) * WIDTH):
            blocks[t // WIDTH * _BLOCK + _CASH + t % WIDTH] = cash[min(t, D - 1), agent]
        count = len(unfinished)
        for n in range(count):
            unfinished[n] = n * _BLOCK
            _begin(blocks, n * _BLOCK, interest, cells)
        for _ in range(_MOST_TRIALS):
            for n in range(count):
                _look_up(blocks, unfinished[n], risk_aversion, steps)
            left = 0
            for n in range(count):
                unfinished[left] = at = unfinished[n]
                left += _advance(blocks, at, interest, cells)
            count = left
            if not count:
                break
        for t in range(D):
            choice[t, agent] = _result(blocks, t // WIDTH * _BLOCK + t % WIDTH, interest, cells, steps)


@inlined
def _result(blocks: np.ndarray, lane: int, interest: float, cells: Cells, steps: Steps) -> float:
    """The end of the best point's step, if the search stopped with no other end in its interval."""
    cash, best, step = blocks[lane + _CASH], blocks[lane + _BEST], blocks[lane + _BEST_STEP]
    if blocks[lane + _LOW_STEP] == step == blocks[lane + _HIGH_STEP] + 1:
        return cash - start_of_step(np.uint64(step), interest * (cash - best), cells, steps) / interest
    return best


@inlined
def _begin(blocks: np.ndarray, at: int, interest: float, cells: Cells) -> None:
    high = load(blocks, at + _CASH)
    low = min(high, _LEAST_CONSUMPTION)
    first = low + _GOLDEN * (high - low)
    store(blocks, at + _LOW, low)
    store(blocks, at + _HIGH, high)
    _store_three(blocks, at + _BEST, (first, first, first))
    _store_three(blocks, at + _BEST_COST, (every(np.inf), every(np.inf), every(np.inf)))
    _store_three(blocks, at + _LOW_STEP, (every(np.inf), every(0.0), every(-1.0)))  # step 0 ends at spending everything
    store(blocks, at + _MOVE, every(0.0))
    store(blocks, at + _EARLIER_MOVE, every(0.0))
    _try(blocks, at, first, interest, cells)


@inlined
def _try(blocks: np.ndarray, at: int, trial: Lanes, interest: float, cells: Cells) -> None:
    position = interest * (load(blocks, at + _CASH) - trial)
    store(blocks, at + _TRIAL, trial)
    store(blocks, at + _POSITION, position)
    store(blocks, at + _CELL, cell_at(position, cells))


@inlined
def _look_up(blocks: np.ndarray, at: int, risk_aversion: float, steps: Steps) -> None:
    step, gain = look_up(load(blocks, at + _POSITION), blocks, at + _CELL, steps)
    store(blocks, at + _COST, -0.0 - utility(load(blocks, at + _TRIAL), risk_aversion) - gain)
    store(blocks, at + _TRIAL_STEP, step)


@inlined
def _advance(blocks: np.ndarray, at: int, interest: float, cells: Cells) -> bool:
    """Take in a block's trials and choose its next ones. Returns whether any of its lanes is still searching."""
    trial, cost = load(blocks, at + _TRIAL), load(blocks, at + _COST)
    costs = _load_three(blocks, at + _BEST_COST)
    better = cost <= costs[0]
    trial_step = load(blocks, at + _TRIAL_STEP)
    points, costs, loser = _rank(trial, cost, _load_three(blocks, at + _BEST), costs)
    _store_three(blocks, at + _BEST, points)
    _store_three(blocks, at + _BEST_COST, costs)

    # The loser becomes the end of the interval on its side of the best point.
    best = points[0]
    low_step, best_step, high_step = _load_three(blocks, at + _LOW_STEP)
    best_step, loser_step = where(better, trial_step, best_step), where(better, best_step, trial_step)
    low, low_step = where(loser < best, loser, load(blocks, at + _LOW)), where(loser < best, loser_step, low_step)
    high, high_step = where(loser > best, loser, load(blocks, at + _HIGH)), where(loser > best, loser_step, high_step)
    store(blocks, at + _LOW, unmasked(low))
    store(blocks, at + _HIGH, unmasked(high))
    _store_three(blocks, at + _LOW_STEP, (low_step, best_step, high_step))

    down, up = low - best, high - best
    near = _RELATIVE_TOLERANCE * best + _ABSOLUTE_TOLERANCE
    excess_width = max(abs(down), up) - 2 * near
    other_ends = low_step - high_step - 1  # of steps in the interval, besides the best point's
    searching = min(excess_width, other_ends) > 0
    if not in_any(searching):
        return False
    last, earlier = load(blocks, at + _MOVE), load(blocks, at + _EARLIER_MOVE)
    move, earlier = _next_move(points, costs, down, up, near, last, earlier)
    store(blocks, at + _MOVE, move)
    store(blocks, at + _EARLIER_MOVE, earlier)
    move = where(move < 0, min(move, -0.0 - near), max(move, near))
    _try(blocks, at, best + where(searching, move, 0.0), interest, cells)  # a finished lane repeats its best point
    return True


@inlined
def _rank(trial: Lanes, cost: Lanes, points: _Three, costs: _Three) -> tuple[_Three, _Three, Lanes]:
    """The best three points with the trial among them, their costs, and the worse of the trial and the old best."""
    (best, second, third), (best_cost, second_cost, third_cost) = points, costs
    better = cost <= best_cost
    winner, loser = where(better, trial, best), where(better, best, trial)
    in_two, in_three = cost <= second_cost, cost <= third_cost  # a place not yet filled has an infinite cost
    third = where(in_two, second, where(in_three, trial, third))
    third_cost = min(third_cost, max(cost, second_cost))
    second, second_cost = where(in_two, loser, second), min(second_cost, max(cost, best_cost))
    return (winner, second, third), (min(cost, best_cost), second_cost, third_cost), loser


@inlined
def _next_move(
    points: _Three, costs: _Three, down: Lanes, up: Lanes, near: Lanes, last: Lanes, earlier: Lanes
) -> tuple[Lanes, Lanes]:
    """The move from the best point, and what becomes the earlier one. `down` and `up` lead to the interval's ends.

    It goes to the vertex of the parabola through the three points, if that is inside the interval and under half as
    far as the move before last. Otherwise it is a golden section of the wider side.
    """
    to_second, to_third = points[0] - points[1], points[0] - points[2]
    left, right = to_second * (costs[0] - costs[2]), to_third * (costs[0] - costs[1])
    vertex = (to_third * right - to_second * left) / (2 * (left - right))  # not finite if they lie on no parabola
    inside = min(vertex - down, up - vertex)
    parabolic = min(inside, abs(earlier) - max(2 * abs(vertex), near)) > 0
    upward = up > abs(down)
    wider = where(upward, up, down)
    vertex = where(inside < 2 * near, where(upward, near, -0.0 - near), vertex)
    return where(parabolic, vertex, _GOLDEN * wider), where(parabolic, last, wider)


@inlined
def _load_three(blocks: np.ndarray, at: int) -> _Three:
    return load(blocks, at), load(blocks, at + WIDTH), load(blocks, at + 2 * WIDTH)


@inlined
def _store_three(blocks: np.ndarray, at: int, three: _Three) -> None:
    store(blocks, at, unmasked(three[0]))
    store(blocks, at + WIDTH, unmasked(three[1]))
    store(blocks, at + 2 * WIDTH, unmasked(three[2]))


@intrinsic
def unmasked(_: Any, lanes: Any) -> Any:
    """The same lanes. LLVM would otherwise store only those that changed, which is many times slower on AMD's AVX2."""
    return lanes(lanes), lambda context, builder, signature, args: call_llvm(builder, "arithmetic.fence", *args)
