"""Counts, means and higher moments of groups of values, gathered in any number of pieces."""

import numpy as np


class RunningMoments:
    """Of each group's finite values, up to the power `order`. Only `min` and `max` count infinities.

    The sums are of distances from an origin among the group's first values, so that a large mean does not cancel a
    small variance.
    """

    def __init__(self, groups: int, order: int = 2) -> None:
        self.n = np.zeros(groups, np.int64)
        self.min, self.max = np.full((2, groups), np.nan)
        self.origin = np.zeros(groups)
        self._sums = np.zeros((order, groups))

    @classmethod
    def of(cls, values: np.ndarray, order: int = 2) -> "RunningMoments":
        """With each row as a group."""
        moments, rows = cls(len(values), order), np.arange(len(values))
        moments.add(values, rows, rows)
        return moments

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, values: np.ndarray, groups: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of `values` from `starts[i]` on are of `groups[i]`. Returns each row's total distance and count."""
        low, high = _extremes(values, starts)
        self.min[groups], self.max[groups] = np.fmin(self.min[groups], low), np.fmax(self.max[groups], high)
        if np.isinf([low, high]).any():
            values = np.where(np.isinf(values), np.nan, values)
            low, high = _extremes(values, starts)
        nearest_zero = np.nan_to_num(np.clip(0.0, low, high))
        origin = self.origin[groups] = np.where(self.n[groups] > 0, self.origin[groups], nearest_zero)
        distances = values - np.repeat(origin, np.diff(starts, append=len(values)))[:, None]
        counts, missing = np.full(len(values), values.shape[1]), np.isnan(values)
        if missing.any():
            counts -= missing.sum(axis=1)
            distances[missing] = 0
        totals = distances.sum(axis=1)
        self.n[groups] += np.add.reduceat(counts, starts)
        self._sums[0, groups] += np.add.reduceat(totals, starts)
        for power in range(1, len(self._sums)):
            of_rows = np.einsum("ij,ij->i", distances**power if power > 1 else distances, distances)
            self._sums[power, groups] += np.add.reduceat(of_rows, starts)
        return totals, counts

    @property
    def shift(self) -> np.ndarray:
        """The mean's distance from the origin."""
        return ratio(self._sums[0], self.n)

    @property
    def mean(self) -> np.ndarray:
        return self.origin + self.shift

    @property
    @np.errstate(over="ignore", invalid="ignore")
    def squares(self) -> np.ndarray:
        """The sum of the squared deviations from the mean."""
        return np.maximum(self._sums[1] - self._sums[0] * np.nan_to_num(self.shift), 0)

    @property
    def variance(self) -> np.ndarray:
        return ratio(self.squares, self.n - 1)

    @property
    @np.errstate(over="ignore", invalid="ignore")
    def skewness(self) -> np.ndarray:
        mean, second, third = ratio(self._sums[:3], self.n)
        return ratio(third - 3 * mean * second + 2 * mean**3, self._clear_variance() ** 1.5)

    @property
    @np.errstate(over="ignore", invalid="ignore")
    def kurtosis(self) -> np.ndarray:
        mean, second, third, fourth = ratio(self._sums[:4], self.n)
        return ratio(fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4, self._clear_variance() ** 2)

    def _clear_variance(self) -> np.ndarray:
        """Zero where the values differ only by rounding."""
        variance, second = ratio(self.squares, self.n), ratio(self._sums[1], self.n)
        return np.where(variance > 1e-9 * second + 1e-24 * self.origin**2, variance, 0)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def is_binary(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    return ((values == 0) | (values == 1) | np.isnan(values)).all(axis)


def _extremes(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat, starts = values.ravel(), starts * values.shape[1]
    return np.fmin.reduceat(flat, starts), np.fmax.reduceat(flat, starts)
