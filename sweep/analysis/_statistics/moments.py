"""Counts, means and standard errors of each group, gathered in one pass."""

import numpy as np

from sweep._core.status import FAILED, NOT_REQUESTED, PENDING
from sweep._estimators.moments import RunningMoments, is_binary, ratio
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
        self.values = RunningMoments(size, order=2 if sample.pools_values else 3)
        self._run_means = RunningMoments(size, order=3) if sample.pools_values else self.values
        self.n, self.min, self.max = self.values.n, self.values.min, self.values.max
        self.runs, self.requested, self.failed, self.pending, self.non_finite, self.ended = np.zeros((6, size), int)
        self.binary = True  # every value is 0 or 1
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
        totals, sizes = self.values.add(rows.values, at, rows.starts)
        if self._run_means is not self.values:
            self._run_means.add((self.values.origin[rows.group] + ratio(totals, sizes))[:, None], at, rows.starts)
        self.binary = self.binary and bool(is_binary(rows.finite().values))
        self.ended[at] += rows.total(rows.ended) if rows.ended.any() else 0
        self.requested[at] += rows.total(rows.status != NOT_REQUESTED)
        self.failed[at] += rows.total(rows.status == FAILED)
        self.pending[at] += rows.total(rows.status == PENDING)
        self.non_finite[at] += rows.total(rows.non_finite)
        self.runs[at] += rows.total(sizes > 0)
        if self._by_replication is not None:
            cluster = rows.group * self._replications + rows.replication
            np.add.at(self._by_replication[0], cluster, totals)
            np.add.at(self._by_replication[1], cluster, sizes.astype(float))
        elif self._by_run is not None:
            self._by_run[:, at] += [rows.total(each) for each in (totals**2, totals * sizes, sizes**2)]

    @property
    def mean(self) -> np.ndarray:
        return self.values.mean

    @property
    def variance(self) -> np.ndarray:
        return self.values.variance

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
            return self._run_means.skewness
        totals, sizes = self._by_replication.reshape(2, -1, self._replications)
        return RunningMoments.of(self.values.origin[:, None] + ratio(totals, sizes), order=3).skewness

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
        mean = self.values.shift
        spread = np.maximum(squares - 2 * mean * products + mean**2 * weights, 0)
        return ratio(np.sqrt(spread * ratio(self.clusters, self.clusters - 1)), self.n)

    def _products(self) -> np.ndarray:
        """Over clusters, the sums of total², total × size and size²."""
        if self._by_replication is None:
            return np.asarray(self._by_run)
        totals, sizes = self._by_replication.reshape(2, -1, self._replications)
        return np.array([each.sum(axis=1) for each in (totals**2, totals * sizes, sizes**2)])
