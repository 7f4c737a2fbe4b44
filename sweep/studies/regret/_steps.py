"""One agent's expected value of next period, as an exact step function that is quick to look up.

The outer bins are open-ended, so expected value jumps only where savings with interest, plus an observed income, reach
an inner edge. There are up to (N - 1) D such jumps, and sorting them would cost more than the search. So they are only
filed into even cells. A look-up takes the sum of all earlier cells, and adds those jumps of its own cell that it has
passed, comparing four at a time.
"""

from typing import NamedTuple

import numpy as np

from sweep.studies._shared.elementary import inlined
from sweep.studies._shared.lanes import WIDTH, Lanes, every, in_any, largest, load, store, where
from sweep.studies.regret._instructions import RUN, four_on, integer_bits, open_cells, passed_of_four, to_running_sums

_CELLS_PER_JUMP = 2
_ONE = np.uint64(1)  # indices are unsigned, so that numba does not test their sign
_HALF_WORD, _LOWER_HALF = np.uint64(32), np.uint64(2**32 - 1)


class Steps(NamedTuple):
    """Room for the step function. A position is an amount of savings with interest."""

    incomes: np.ndarray  # the distinct ones, ascending
    counts: np.ndarray  # how often each was observed
    reached: np.ndarray  # for each edge, how many of them lie below it
    first: np.ndarray  # for each cell, how many jumps lie in the cells before it
    cells: np.ndarray  # of the jumps, edge by edge
    order: np.ndarray  # the jumps cell by cell, each as its edge times 2^32 plus its income
    rises: np.ndarray  # for each edge, what one observed income that reaches it adds to discounted expected value
    positions: np.ndarray  # of the jumps, in that order
    heights: np.ndarray  # what each of those jumps adds to discounted expected value
    totals: np.ndarray  # the sum of the heights before each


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
        first=np.zeros(_CELLS_PER_JUMP * most + RUN, np.uint32),
        cells=np.zeros(most, np.uint32),
        order=np.zeros(most, np.uint64),
        rises=np.zeros(N),
        positions=np.zeros(most),
        heights=np.zeros(most),
        totals=np.zeros(most),
    )


@inlined
def expected_value(
    agent: int, edges: np.ndarray, value: np.ndarray, income: np.ndarray, discount: float, steps: Steps
) -> Cells:
    """Fill `steps` from the agent's bins and its sorted incomes (section 2.4.4)."""
    distinct = _tally(agent, income, steps.incomes, steps.counts)
    jumps, cells = _lay_out(agent, edges, steps.incomes, distinct, steps.reached)
    _find_cells(agent, edges, cells, steps)
    _count_by_cell(jumps, np.uint64(cells.last + 2), steps)
    _file(steps)
    for n in range(1, len(value)):
        steps.rises[n] = discount / len(income) * (value[n, agent] - value[n - 1, agent])
    _add_up(agent, edges, jumps, steps)
    return cells


@inlined
def cell_at(position: Lanes, cells: Cells) -> Lanes:
    """Each position's cell, for `look_up`. It is an integer in the guise of a float."""
    return integer_bits(min(max(0.0, (position - cells.start) * cells.per_unit), cells.last))  # 0 for NaN


@inlined
def look_up(position: Lanes, stored: np.ndarray, at: int, steps: Steps) -> tuple[Lanes, Lanes]:
    """How many jumps lie at or below each position, and the sum of their heights. `stored[at:]` has their cells."""
    slots, passed, held, gain = open_cells(stored, at, steps.first, steps.totals)
    while True:
        count, height = passed_of_four(steps.positions, steps.heights, slots, position)
        passed, gain, held = passed + count, gain + height, held - 4
        if not in_any(held > 0):  # few cells hold more than four
            return passed, gain
        slots, position = four_on(slots, held > 0), where(held > 0, position, np.nan)  # NaN passes nothing more


@inlined
def start_of_step(passed: np.uint64, position: float, cells: Cells, steps: Steps) -> float:
    """The highest of the `passed` jumps at or below a position, or 0 if there are none."""
    start = 0.0
    if passed:
        cell = np.uint64(_cell_of(steps.positions[passed - _ONE], cells))  # the cell of the last one passed
        for slot in range(steps.first[cell], steps.first[cell + _ONE], WIDTH):
            jumps = load(steps.positions, slot)
            start = max(start, largest(where(jumps <= position, jumps, 0.0)))
    return start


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
def _cell_of(jump: float, cells: Cells) -> np.int32:
    return np.int32((jump - cells.start) * cells.per_unit)


@inlined
def _find_cells(agent: int, edges: np.ndarray, cells: Cells, steps: Steps) -> None:
    incomes, reached, found = steps.incomes, steps.reached, steps.cells
    jump = np.uint64(0)
    for n in range(1, len(reached)):
        edge = edges[n, agent]
        for k in range(reached[n]):
            found[jump + k] = _cell_of(edge - incomes[k], cells)
        jump += reached[n]


@inlined
def _count_by_cell(jumps: np.uint64, cell_count: np.uint64, steps: Steps) -> None:
    """The first half of a counting sort: `first` gets each cell's end, which `_file` turns into its start."""
    cells, first = steps.cells, steps.first
    for cell in range(cell_count):
        first[cell] = 0
    for jump in range(jumps):
        first[cells[jump]] += 1
    total = np.uint32(0)
    for cell in range(0, cell_count, RUN):
        total = to_running_sums(first, cell, total)


@inlined
def _file(steps: Steps) -> None:
    """Fill each cell with its jumps, from the back. These writes are scattered, so there is only one for each jump."""
    reached, first, cells, order = steps.reached, steps.first, steps.cells, steps.order
    jump = np.uint64(0)
    for n in range(1, len(reached)):
        for k in range(reached[n]):
            cell = cells[jump + k]
            slot = first[cell] = first[cell] - np.uint32(1)
            order[slot] = (np.uint64(n) << _HALF_WORD) + k
        jump += reached[n]


@inlined
def _add_up(agent: int, edges: np.ndarray, jumps: np.uint64, steps: Steps) -> None:
    """Each jump's position and height, and the sum of the heights before it."""
    incomes, counts, _, _, _, order, rises, positions, heights, totals = steps
    total = 0.0
    for slot in range(jumps):
        n, k = order[slot] >> _HALF_WORD, order[slot] & _LOWER_HALF
        height = rises[n] * counts[k]
        positions[slot], heights[slot], totals[slot] = edges[n, agent] - incomes[k], height, total
        total += height
    totals[jumps] = total
    store(positions, jumps, every(np.nan))  # a comparison may reach past the list
