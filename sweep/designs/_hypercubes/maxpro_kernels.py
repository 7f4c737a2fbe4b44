"""The compiled core of the search for a maximum projection design. It keeps to the rules given in `kernels`."""

import numpy as np

from sweep._core.compile import kernel
from sweep.designs._hypercubes.kernels import (
    _LIKELY_GAIN,
    Arrangement,
    _correlation_change,
    _exponential,
    _ordered_sum,
    _propose,
    _trade_contrasts,
    uniform,
)


@kernel
def _gap(one: float, other: float, softening: float, categories: bool) -> float:
    """How far apart two values are. Categories are the same or not, and `softening` keeps ties above zero."""
    return softening + (1.0 * (one != other) if categories else abs(one - other))


@kernel(error_model="numpy")
def fill_closeness(unit: np.ndarray, softening: np.ndarray, categories: np.ndarray, closeness: np.ndarray) -> None:
    """For each pair of points, one over the product of their squared gaps."""
    for row in range(len(closeness)):
        for other in range(row + 1):
            term = 1.0 * (other != row)
            for factor in range(len(unit)):
                gap = _gap(unit[factor, row], unit[factor, other], softening[factor], categories[factor])
                typical = softening[factor] + 0.3  # so that the product of hundreds does not overflow
                term *= (typical * typical) / (gap * gap)
            closeness[row, other] = closeness[other, row] = term


@kernel
def _total(closeness: np.ndarray) -> float:
    total = 0.0
    for row in range(len(closeness)):
        for other in range(row):
            total += closeness[row, other]
    return total


@kernel(error_model="numpy")
def anneal_projections(
    layout: Arrangement,
    softening: np.ndarray,
    categories: np.ndarray,
    factors: np.ndarray,
    allowed: np.ndarray,
    steps: int,
    prices: tuple[float, float],
    state: np.ndarray,
) -> None:
    """As `anneal`, with `prices` for correlation and for the relative change in the total of `layout.product`."""
    unit, row_at, _, stride, first, contrasts, excess, weight, _, closeness, _ = layout
    points, slots = len(closeness), row_at.shape[1]
    rows, ratios, terms = np.zeros(4, np.int64), np.zeros(points), np.zeros(points + 4)
    total = counted = _total(closeness)
    for _step in range(steps):
        factor = factors[int(uniform(state) * len(factors))]
        one, other = _propose(slots, stride[factor], state)
        if other < 0 or other >= slots:
            continue
        a, b = row_at[factor, one], row_at[factor, other]
        column = unit[factor]
        if column[a] == column[b] or (len(allowed) and not (allowed[a, other] and allowed[b, one])):
            continue
        rows[0], rows[1] = a, b
        start, stop = first[factor], first[factor + 1]
        budget = _exponential(state) - prices[0] * _correlation_change(contrasts, excess, weight, start, stop, rows, 2)
        if budget <= -_LIKELY_GAIN:
            continue

        at_a, at_b = column[a], column[b]
        soft, unordered = softening[factor], categories[factor]
        for row in range(points):
            ratio = _gap(at_a, column[row], soft, unordered) / _gap(at_b, column[row], soft, unordered)
            ratios[row] = ratio * ratio
            terms[row] = closeness[a, row] * (ratios[row] - 1.0) + closeness[b, row] * (1.0 / ratios[row] - 1.0)
        change = 0.0
        if points:
            ratios[a] = ratios[b] = 1.0  # their own gap stays as it is
            terms[a] = terms[b] = 0.0
            change = _ordered_sum(terms, points)
            budget -= prices[1] * change / total
        if budget <= 0:
            continue

        _trade_contrasts(contrasts, excess, start, stop, a, b)
        column[a], column[b] = at_b, at_a
        row_at[factor, one], row_at[factor, other] = b, a
        for row in range(points):
            closeness[a, row] = closeness[row, a] = closeness[a, row] * ratios[row]
            closeness[b, row] = closeness[row, b] = closeness[b, row] / ratios[row]
        total += change
        if total < 1e-3 * counted:  # a running total loses its digits as it falls
            total = counted = _total(closeness)
