"""The compiled core of the hypercube search.

A design must come out the same on every machine, because a sweep that resumes makes it again. So this file uses its
own random numbers, only the operations that IEEE 754 fixes to the last bit, and sums in a stated order.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep._core.compile import kernel

FAR = 1e9  # stands for a point's squared distance to itself
_LIKELY_GAIN = 6.0  # temperatures; a move that loses more in correlation is dropped before its spacing is worked out

_inlined = kernel(forceinline=True, error_model="numpy")  # a step of another kernel, which is quicker to compile


class Arrangement(NamedTuple):
    """A design under search. A column's slots are its values in rising order; a move trades the rows of two slots."""

    unit: np.ndarray  # [factor, row]: the coordinate in [0, 1]
    row_at: np.ndarray  # [factor, slot]: the row that holds the slot
    mirrored: np.ndarray  # [factor]: whether opposite slots move together
    stride: np.ndarray  # [factor]: the number of slots to a level
    first: np.ndarray  # [factor]: where its contrasts start; they end where the next factor's start
    contrasts: np.ndarray  # [row, contrast]: centred and of length one
    excess: np.ndarray  # [contrast, contrast]: the correlation less its target
    weight: np.ndarray  # [contrast, contrast]: one over the squared goal; zero within a factor
    distance: np.ndarray  # [row, row]: the squared distance
    product: np.ndarray  # [row, row]: the pair's term in ML2
    single: np.ndarray  # [row]: the point's own term in ML2


@_inlined
def uniform(state: np.ndarray) -> float:
    """A draw from [0, 1) by SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 9007199254740992.0  # type: ignore[return-value]


@kernel
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(out)):
        out[index] = uniform(state)


@kernel
def add_cross_products(columns: np.ndarray, out: np.ndarray) -> None:
    """Add X'X to `out`, in an order that does not depend on the linear algebra library."""
    for row in range(columns.shape[0]):
        for one in range(columns.shape[1]):
            value = columns[row, one]
            for other in range(columns.shape[1]):
                out[one, other] += value * columns[row, other]


@kernel
def fill_pairs(unit: np.ndarray, distance: np.ndarray, product: np.ndarray, single: np.ndarray) -> None:
    """Work out a layout's tables from its coordinates. The search then keeps them up to date."""
    for row in range(len(distance)):
        distances, products = distance[row], product[row]
        for other in range(len(distance)):
            distances[other], products[other] = 0.0, 1.0
        distances[row], single[row] = FAR, 2.0
        for factor in range(len(unit)):
            column, own = unit[factor], unit[factor, row]
            single[row] *= (3.0 - own * own) / 2.0
            for other in range(len(distance)):
                distances[other] += (own - column[other]) * (own - column[other])
                products[other] *= 2.0 - max(own, column[other])


@kernel(error_model="numpy")
def ml2(product: np.ndarray, single: np.ndarray, factors: int) -> float:
    """Hickernell's modified L2 discrepancy, squared."""
    points, total = len(single), 1.0
    for _ in range(factors):
        total *= 4.0 / 3.0
    for row in range(points):
        pairs = 0.5 * product[row, row]
        for other in range(row):
            pairs += product[row, other]
        total += (2.0 * pairs / points - single[row]) / points
    return total


@_inlined
def _crowding(squared_distance: float, reach: float) -> float:
    """The 32nd inverse power of a distance, softened so that points that coincide cost much but not everything."""
    ratio = reach / (squared_distance + 0.25 * reach)
    ratio *= ratio
    ratio *= ratio
    ratio *= ratio
    return ratio * ratio


@kernel(error_model="numpy")
def total_crowding(distance: np.ndarray, reach: float) -> float:
    """The sum over pairs, as in Morris and Mitchell's smooth stand-in for the smallest distance."""
    total = 0.0
    for row in range(len(distance)):
        for other in range(row):
            total += _crowding(distance[row, other], reach)
    return total


@kernel(error_model="numpy")
def anneal(
    layout: Arrangement,
    factors: np.ndarray,
    allowed: np.ndarray,
    steps: int,
    prices: tuple[float, float, float],
    reach: float,
    state: np.ndarray,
) -> None:
    """Take Metropolis steps in the columns of `factors`.

    `prices` weigh correlation, crowding and ML2, in units of the temperature. Unless it is empty,
    `allowed[row, slot]` says which values a row may take.
    """
    unit, row_at, mirrored, stride, first, contrasts, excess, weight, distance, product, single = layout
    rows, scratch = np.zeros(4, np.int64), np.zeros((3, unit.shape[1] + 8))
    slots = row_at.shape[1]
    for _ in range(steps):
        factor = factors[int(uniform(state) * len(factors))]
        one, other = _propose(slots, stride[factor], state)
        if other < 0 or other >= slots:
            continue
        rows[0], rows[1] = row_at[factor, one], row_at[factor, other]
        if unit[factor, rows[0]] == unit[factor, rows[1]]:
            continue
        if len(allowed) and not (allowed[rows[0], other] and allowed[rows[1], one]):
            continue
        moved = 2
        if mirrored[factor] and one + other != slots - 1:
            if 2 * one == slots - 1 or 2 * other == slots - 1:
                continue  # the centre stays
            rows[2], rows[3] = row_at[factor, slots - 1 - one], row_at[factor, slots - 1 - other]
            moved = 4

        start, stop = first[factor], first[factor + 1]
        change = _correlation_change(contrasts, excess, weight, start, stop, rows, moved)
        budget = _exponential(state) - prices[0] * change  # the move is accepted if this stays above zero
        if len(distance) and budget > -_LIKELY_GAIN:
            budget -= _spacing_change(unit[factor], distance, product, single, rows, moved, prices, reach, scratch)
        if budget <= 0:
            continue

        for pair in range(0, moved, 2):
            _trade_contrasts(contrasts, excess, start, stop, rows[pair], rows[pair + 1])
            _trade_coordinates(unit[factor], distance, product, single, rows[pair], rows[pair + 1])
            row_at[factor, one], row_at[factor, other] = rows[pair + 1], rows[pair]
            one, other = slots - 1 - one, slots - 1 - other


@_inlined
def _propose(slots: int, stride: int, state: np.ndarray) -> tuple[int, int]:
    """Two slots, mostly near each other: late in the search only small changes are accepted."""
    one = int(uniform(state) * slots)
    draw = 2.0 * uniform(state) - 1.0
    jump = 1 + int(uniform(state) * stride) + int(abs(draw * draw * draw) * draw * draw * slots)
    return one, one + jump if draw > 0 else one - jump


@_inlined
def _exponential(state: np.ndarray) -> float:
    """Close to an exponential draw: minus the logarithm of a uniform one, taken as linear between powers of two."""
    fraction, exponent = math.frexp(1.0 - uniform(state))
    return 0.693 * (2.0 - 2.0 * fraction - exponent)


@_inlined
def _correlation_change(
    contrasts: np.ndarray, excess: np.ndarray, weight: np.ndarray, start: int, stop: int, rows: np.ndarray, moved: int
) -> float:
    a, b, c, d = rows[0], rows[1], rows[2], rows[3]
    change = 0.0
    for own in range(start, stop):
        step = contrasts[b, own] - contrasts[a, own]
        twin = contrasts[d, own] - contrasts[c, own] if moved == 4 else 0.0
        if step == 0 and twin == 0:
            continue
        for other in range(contrasts.shape[1]):
            shift = step * (contrasts[a, other] - contrasts[b, other])
            shift += twin * (contrasts[c, other] - contrasts[d, other])
            change += weight[own, other] * shift * (2.0 * excess[own, other] + shift)
    return change


@_inlined
def _spacing_change(
    column: np.ndarray,
    distance: np.ndarray,
    product: np.ndarray,
    single: np.ndarray,
    rows: np.ndarray,
    moved: int,
    prices: tuple[float, float, float],
    reach: float,
    scratch: np.ndarray,
) -> float:
    """The priced change in crowding and ML2 if rows 0 and 1, and maybe 2 and 3, trade their coordinates."""
    points = len(column)
    after, terms, inverse = scratch[0], scratch[1], scratch[2]
    for row in range(points):
        after[row], terms[row], inverse[row] = column[row], 0.0, 1.0 / (2.0 - column[row])
    for index in range(moved):
        after[rows[index]] = column[rows[index ^ 1]]
    pair_price = 2.0 * prices[2] / (points * points)
    singles = 0.0
    for index in range(moved):
        row = rows[index]
        old, new, old_inverse = column[row], after[row], inverse[row]
        distances, products = distance[row], product[row]
        for other in range(points):
            was, now = old - column[other], new - after[other]
            new_distance = distances[other] + (now * now - was * was)
            crowding = _crowding(new_distance, reach) - _crowding(distances[other], reach)
            ratio = (2.0 - max(new, after[other])) * max(old_inverse, inverse[other])
            terms[other] += prices[1] * crowding + pair_price * products[other] * (ratio - 1.0)
        singles += single[row] * ((3.0 - new * new) / (3.0 - old * old) - 1.0)
    for index in range(moved):
        terms[rows[index]] *= 0.5  # a pair of moved rows was counted from both ends
    return _ordered_sum(terms, points) - prices[2] * singles / points


@_inlined
def _ordered_sum(terms: np.ndarray, count: int) -> float:
    """Four running sums, which the processor overlaps. `terms` is padded with zeros."""
    a = b = c = d = 0.0
    for index in range(0, count, 4):
        a, b, c, d = a + terms[index], b + terms[index + 1], c + terms[index + 2], d + terms[index + 3]
    return (a + b) + (c + d)


@_inlined
def _trade_contrasts(contrasts: np.ndarray, excess: np.ndarray, start: int, stop: int, a: int, b: int) -> None:
    for own in range(start, stop):
        step = contrasts[b, own] - contrasts[a, own]
        for other in range(contrasts.shape[1]):
            if other < start or other >= stop:
                excess[own, other] += step * (contrasts[a, other] - contrasts[b, other])
                excess[other, own] = excess[own, other]
        contrasts[a, own], contrasts[b, own] = contrasts[b, own], contrasts[a, own]


@_inlined
def _trade_coordinates(
    column: np.ndarray, distance: np.ndarray, product: np.ndarray, single: np.ndarray, a: int, b: int
) -> None:
    at_a, at_b = column[a], column[b]
    for other in range(len(distance)):
        if other != a and other != b:
            here = column[other]
            shift = (at_b - here) * (at_b - here) - (at_a - here) * (at_a - here)
            ratio = (2.0 - max(at_b, here)) / (2.0 - max(at_a, here))
            distance[a, other] = distance[other, a] = distance[a, other] + shift
            distance[b, other] = distance[other, b] = distance[b, other] - shift
            product[a, other] = product[other, a] = product[a, other] * ratio
            product[b, other] = product[other, b] = product[b, other] / ratio
    if len(product):
        product[a, a] *= (2.0 - at_b) / (2.0 - at_a)
        product[b, b] *= (2.0 - at_a) / (2.0 - at_b)
        single[a] *= (3.0 - at_b * at_b) / (3.0 - at_a * at_a)
        single[b] *= (3.0 - at_a * at_a) / (3.0 - at_b * at_b)
    column[a], column[b] = at_b, at_a
