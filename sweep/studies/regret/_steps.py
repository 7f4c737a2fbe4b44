"""One agent's expected value of next period, as an exact step function that is quick to look up.

The outer bins are open-ended, so expected value jumps only where savings with interest, plus an observed income, reach
an inner edge. Sorting those jumps would cost as much as the search. So they are only filed into even cells, and one
vector comparison counts those of a cell that lie below a point.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from sweep.studies._shared.elementary import inlined
from sweep.studies._shared.lanes import WIDTH, every, intrinsic, store

_CELLS_PER_JUMP = 2
_ONE, _FOUR = np.uint64(1), np.uint64(4)  # indices are unsigned, so that numba does not test their sign


class Steps(NamedTuple):
    """Room for the step function. A position is an amount of savings with interest."""

    incomes: np.ndarray  # the distinct ones, ascending
    counts: np.ndarray  # how often each was observed
    reached: np.ndarray  # for each edge, how many of them lie below it
    cells: np.ndarray  # the cell of each jump, edge by edge
    first: np.ndarray  # for each cell, how many jumps lie in the cells before it
    positions: np.ndarray  # of the jumps, cell by cell
    starts: np.ndarray  # where each step starts; step k is reached by passing the lowest k jumps
    gains: np.ndarray  # each step's discounted expected value, less the first one's


class Cells(NamedTuple):
    """Position x is in cell (x - start) * per_unit, rounded down and kept from 0 to `last`."""

    start: float
    per_unit: float
    last: float


def room_for_steps(N: int, D: int) -> Steps:
    most = (N - 1) * D + 2 * WIDTH
    return Steps(
        incomes=np.zeros(D),
        counts=np.zeros(D),
        reached=np.zeros(N, np.uint64),
        cells=np.zeros(most, np.int32),
        first=np.zeros(_CELLS_PER_JUMP * most, np.uint32),
        positions=np.zeros(most),
        starts=np.zeros(most),
        gains=np.zeros(most),
    )


@inlined
def expected_value(
    agent: int, edges: np.ndarray, value: np.ndarray, income: np.ndarray, discount: float, steps: Steps
) -> Cells:
    """Fill `steps` from the agent's bins and its sorted incomes (section 2.4.4)."""
    distinct = _tally(agent, income, steps.incomes, steps.counts)
    jumps, cells = _lay_out(agent, edges, steps.incomes, distinct, steps.reached)
    _file(agent, edges, jumps, cells, steps)

    incomes, counts, reached, cell_of, first, positions, starts, gains = steps
    for step in range(jumps + _ONE):
        gains[step] = 0.0
    jump = np.uint64(0)
    for n in range(1, len(value)):
        edge, gain = edges[n, agent], discount * (value[n, agent] - value[n - 1, agent]) / len(income)
        for k in range(reached[n]):
            position = edge - incomes[k]
            own = jumps_up_to(position, np.uint64(cell_of[jump + k]), first, positions)
            starts[own] = position
            gains[own] += gain * counts[k]
        jump += reached[n]
    total = 0.0
    for step in range(jumps + _ONE):
        total += gains[step]
        gains[step] = total
    return cells


@inlined
def jumps_up_to(position: float, cell: np.uint64, first: np.ndarray, positions: np.ndarray) -> np.uint64:
    """How many jumps lie at or below a position in this cell."""
    start = np.uint64(first[cell])
    count, at = start + _of_four(positions, start, position), start + _FOUR
    while at < first[cell + _ONE]:  # few cells are so crowded
        count, at = count + _of_four(positions, at, position), at + _FOUR
    return count


@intrinsic
def _of_four(_: Any, positions: Any, start: Any, position: Any) -> Any:
    """How many of the four positions from `start` on lie at or below one. `Lanes` would take twice as long."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four, zeros = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.IntType(32), 4)([0] * 4)
        address = builder.gep(context.make_array(positions)(context, builder, args[0]).data, [args[1]])
        loaded = builder.load(builder.bitcast(address, four.as_pointer()), typ=four, align=8)
        limit = builder.insert_element(four(ir.Undefined), args[2], ir.IntType(32)(0))
        below = builder.fcmp_ordered("<=", loaded, builder.shuffle_vector(limit, limit, zeros))
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(4)), ir.IntType(64)))

    return types.uint64(positions, types.uint64, types.float64), build


@inlined
def _tally(agent: int, income: np.ndarray, incomes: np.ndarray, counts: np.ndarray) -> int:
    """Merge equal incomes, whose jumps would all crowd into the same cells."""
    distinct = 0
    for t in range(len(income)):
        if t == 0 or income[t, agent] > income[t - 1, agent]:
            incomes[distinct], counts[distinct] = income[t, agent], 0.0
            distinct += 1
        counts[distinct - 1] += 1
    return distinct


@inlined
def _lay_out(
    agent: int, edges: np.ndarray, incomes: np.ndarray, distinct: int, reached: np.ndarray
) -> tuple[np.uint64, Cells]:
    """Count the jumps, and cover them with cells."""
    jumps, below, lowest, highest = 0, 0, np.inf, 0.0
    for n in range(1, len(reached)):
        edge = edges[n, agent]
        while below < distinct and incomes[below] < edge:
            below += 1
        reached[n] = 0
        if below and edge < 1e100:  # hoarded cash may be on its way to overflow
            reached[n], jumps = below, jumps + below
            lowest, highest = min(lowest, edge - incomes[below - 1]), max(highest, edge - incomes[0])
    last = float(_CELLS_PER_JUMP * jumps)
    if highest - lowest > 1e-100:
        return np.uint64(jumps), Cells(lowest, last / (highest - lowest), last)
    return np.uint64(jumps), Cells(0.0, 0.0, 0.0)


@inlined
def _file(agent: int, edges: np.ndarray, jumps: np.uint64, cells: Cells, steps: Steps) -> None:
    """Put the positions in order of their cells, by counting."""
    incomes, _, reached, cell_of, first, positions, _, _ = steps
    jump = np.uint64(0)
    for n in range(1, len(reached)):
        edge = edges[n, agent]
        for k in range(reached[n]):
            cell_of[jump + k] = np.int32((edge - incomes[k] - cells.start) * cells.per_unit)
        jump += reached[n]

    ends = np.uint64(cells.last + 2)
    for cell in range(ends):
        first[cell] = 0
    for each in range(jumps):
        first[np.uint64(cell_of[each])] += 1
    total = np.uint64(0)
    for cell in range(ends):
        total += first[cell]
        first[cell] = total  # the cell's end, which filling from the back turns into its start

    jump = np.uint64(0)
    for n in range(1, len(reached)):
        edge = edges[n, agent]
        for k in range(reached[n]):
            own = np.uint64(cell_of[jump + k])
            slot = np.uint64(first[own]) - _ONE
            first[own], positions[slot] = slot, edge - incomes[k]
        jump += reached[n]
    store(positions, jumps, every(np.nan))  # a comparison may reach past the list
