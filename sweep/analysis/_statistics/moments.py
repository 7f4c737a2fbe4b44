"""Counts, means and standard errors of each group, gathered in one pass."""

from collections.abc import Iterable

import numpy as np

from sweep._core.status import FAILED, NOT_REQUESTED, PENDING
from sweep.analysis._reading.sample import Rows, Sample

MOST_CLUSTERS = 1 << 23


class GroupMoments:
    """Running sums by group, of the finite values. Only `min` and `max` count infinities.

    Values are not independent if they come from one run, or from one replication under common random numbers. Each
    such set is a cluster, and the mean's variance is that of a ratio of cluster totals.
    With one value in each cluster this is sd² / n.
    """

    def __init__(self, sample: Sample) -> None:
        size = sample.size
        self.n, self.runs, self.requested, self.failed, self.pending, self.non_finite = np.zeros((6, size), np.int64)
        self.ended = np.zeros(size, np.int64)
        self.binary = True  # every value is 0 or 1
        self.min, self.max = np.full((2, size), np.nan)
        # Sums are of distances from the group's first values, so a large mean does not cancel a small variance.
        self._origin, self._sum, self._squares = np.zeros((3, size))
        self._powers = np.zeros((3, size))  # of each run's mean distance
        self._replications = sample.layout.replications
        self._shared = sample.shares_streams
        self.clustered = sample.pools_values or self._shared
        self._by_run = np.zeros((3, size)) if self.clustered else None
        fits = self._shared and size * self._replications <= MOST_CLUSTERS
        self._by_replication = np.zeros((2, size * self._replications)) if fits else None

    @classmethod
    def of(cls, sample: Sample) -> "GroupMoments":
        moments = cls(sample)
        for rows in sample.rows():
            moments.add(rows)
        return moments

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, rows: Rows) -> None:
        at = rows.present
        low, high = _extremes(rows)
        self.min[at] = np.fmin(self.min[at], low)
        self.max[at] = np.fmax(self.max[at], high)
        if rows.non_finite.any():
            rows = rows.finite()
            low, high = _extremes(rows)
        sizes = rows.sizes
        self.binary = self.binary and is_binary(rows.values)
        self.ended[at] += rows.total(rows.ended) if rows.ended.any() else 0
        self.requested[at] += rows.total(rows.status != NOT_REQUESTED)
        self.failed[at] += rows.total(rows.status == FAILED)
        self.pending[at] += rows.total(rows.status == PENDING)
        self.non_finite[at] += rows.total(rows.non_finite)
        self.runs[at] += rows.total(sizes > 0)
        # The origin is the value in the group's range that lies nearest to zero.
        nearest_zero = np.nan_to_num(np.clip(0.0, low, high))
        self._origin[at] = np.where(self.n[at] > 0, self._origin[at], nearest_zero)
        distances = rows.values - self._origin[rows.group, None]
        np.copyto(distances, 0.0, where=~rows.counted)
        totals = distances.sum(axis=1)
        self.n[at] += rows.total(sizes)
        self._sum[at] += rows.total(totals)
        self._squares[at] += rows.total(np.einsum("ij,ij->i", distances, distances))
        if self._by_replication is None:
            means = totals / np.maximum(sizes, 1) if self.clustered else totals
            squares = means * means
            self._powers[:, at] += [rows.total(each) for each in (means, squares, squares * means)]
        if self._by_replication is not None:
            cluster = rows.group * self._replications + rows.replication
            np.add.at(self._by_replication[0], cluster, totals)
            np.add.at(self._by_replication[1], cluster, sizes.astype(float))
        elif self._by_run is not None:
            self._by_run[:, at] += [rows.total(each) for each in (totals**2, totals * sizes, sizes**2)]

    @property
    def mean(self) -> np.ndarray:
        return self._origin + ratio(self._sum, self.n)

    @property
    @np.errstate(over="ignore", invalid="ignore")
    def variance(self) -> np.ndarray:
        squared_deviations = self._squares - self._sum * ratio(self._sum, self.n)
        return ratio(np.maximum(squared_deviations, 0), self.n - 1)

    @property
    def clusters(self) -> np.ndarray:
        """The number of independent sets of values."""
        if self._by_replication is not None:
            return np.count_nonzero(self._by_replication[1].reshape(-1, self._replications), axis=1)
        return np.minimum(self.runs, self._replications) if self._shared else self.runs

    @property
    @np.errstate(over="ignore", invalid="ignore")
    def skewness(self) -> np.ndarray:
        """The skewness of the clusters' means."""
        if self._by_replication is None:
            return skewness(self.runs, self._origin, self._powers)
        totals, sizes = self._by_replication.reshape(2, -1, self._replications)
        means = totals / np.maximum(sizes, 1)
        return skewness(self.clusters, self._origin, ((means**power).sum(axis=1) for power in (1, 2, 3)))

    @property
    def least_n(self) -> np.ndarray:
        """How many independent values the group would be worth if those of each cluster were all the same."""
        if not self.clustered or (self._shared and self._by_replication is None):
            return self.clusters
        effective = ratio(self.n.astype(float) ** 2, self._products()[2])
        return np.nan_to_num(np.floor(effective + 1e-9)).astype(np.int64)

    @property
    @np.errstate(over="ignore", invalid="ignore")
    def mcse(self) -> np.ndarray:
        if not self.clustered or (self._shared and self._by_replication is None):
            return np.sqrt(ratio(self.variance, self.clusters))
        squares, products, weights = self._products()
        mean = ratio(self._sum, self.n)
        spread = np.maximum(squares - 2 * mean * products + mean**2 * weights, 0)
        return ratio(np.sqrt(spread * ratio(self.clusters, self.clusters - 1)), self.n)

    def _products(self) -> np.ndarray:
        """Over clusters, the sums of total², total × size and size²."""
        if self._by_replication is None:
            return np.asarray(self._by_run)
        totals, sizes = self._by_replication.reshape(2, -1, self._replications)
        return np.array([each.sum(axis=1) for each in (totals**2, totals * sizes, sizes**2)])


@np.errstate(over="ignore", invalid="ignore")
def skewness(n: np.ndarray, origin: np.ndarray, sums: Iterable[np.ndarray]) -> np.ndarray:
    """From sums of the first three powers of distances from `origin`. NaN where values differ only by rounding."""
    mean, second, third = (ratio(each, n) for each in sums)
    variance = second - mean**2
    variance = np.where(variance > 1e-9 * second + 1e-24 * origin**2, variance, 0)
    central_third = third - 3 * mean * second + 2 * mean**3
    return ratio(central_third, variance**1.5)


def is_binary(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _extremes(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    flat = rows.values.ravel()
    starts = rows.starts * rows.values.shape[1]
    return np.fmin.reduceat(flat, starts), np.fmax.reduceat(flat, starts)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
