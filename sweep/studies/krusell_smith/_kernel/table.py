"""The lookup table of eq. 13: the continuation values of recent periods, and an exact search for the nearest."""

from typing import NamedTuple

import numpy as np

import sweep
from sweep.studies._shared.elementary import inlined


class Table(NamedTuple):
    """Period t lies in row t modulo the number of rows. Each state's rows are listed in order of first feature."""

    values: np.ndarray  # [row, employment, capital]
    features: np.ndarray  # [row, feature]
    keys: np.ndarray  # [state, rank]: first features, ascending
    rows: np.ndarray  # [state, rank]
    sizes: np.ndarray  # [state]


def empty_table(rows: int, points: int, features: int) -> Table:
    listed = np.empty((2, rows)), np.empty((2, rows), np.uint32)
    return Table(np.empty((rows, 2, points)), np.empty((rows, features)), *listed, np.zeros(2, np.int64))


@sweep.kernel(error_model="numpy")
def enter(table: Table, state: int, row: int) -> None:
    """Let searches find a row that has been filled."""
    size, key = table.sizes[state], table.features[row, 0]
    rank = _rank(table.keys[state], size, key)
    _insert(table.keys[state, rank : size + 1], key)
    _insert(table.rows[state, rank : size + 1], row)
    table.sizes[state] += 1


@sweep.kernel(error_model="numpy")
def forget(table: Table, state: int, row: int) -> None:
    size = table.sizes[state]
    rank = _rank(table.keys[state], size, table.features[row, 0])
    while rank < size and table.rows[state, rank] != row:
        rank += 1
    _drop_first(table.keys[state, rank:size])
    _drop_first(table.rows[state, rank:size])
    table.sizes[state] -= 1


@sweep.kernel(error_model="numpy")
def nearest(table: Table, state: int, features: np.ndarray, most: int) -> np.ndarray:
    """Step 9: the rows of up to `most` periods in the same state with the nearest distributions, nearest first.

    The search spreads from the same first feature, and ends where the gap in that alone is too wide.
    """
    size, keys, known = table.sizes[state], table.keys[state], table.features
    count = min(most, size)
    found, distances = np.zeros(count, np.int64), np.full(count, np.inf)
    start = _rank(keys, size, features[0])
    for step in range(size):
        searching = False
        for rank in (start + step, start - step - 1):
            if 0 <= rank < size and (keys[rank] - features[0]) ** 2 < distances[-1]:
                searching, row, distance = True, table.rows[state, rank], 0.0
                for n in range(len(features)):
                    distance += (known[row, n] - features[n]) ** 2
                    if n % 4 == 3 and distance >= distances[-1]:
                        break
                if distance < distances[-1]:
                    place = count - 1
                    while place > 0 and distances[place - 1] > distance:
                        found[place], distances[place] = found[place - 1], distances[place - 1]
                        place -= 1
                    found[place], distances[place] = row, distance
        if not searching:
            break
    return found


@inlined
def _rank(keys: np.ndarray, size: int, key: float) -> int:
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@inlined
def _insert(entries: np.ndarray, first: float) -> None:
    for n in range(len(entries) - 1, 0, -1):
        entries[np.uint64(n)] = entries[np.uint64(n - 1)]  # with unsigned indices the loop becomes one block move
    entries[0] = first


@inlined
def _drop_first(entries: np.ndarray) -> None:
    for n in range(len(entries) - 1):
        entries[np.uint64(n)] = entries[np.uint64(n + 1)]
