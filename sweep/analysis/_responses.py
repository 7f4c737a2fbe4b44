"""Each point's mean outcome and the replication noise in it: what every sensitivity method starts from."""

from dataclasses import dataclass

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.status import FAILED, NOT_REQUESTED, PENDING
from sweep.analysis._layout import Layout
from sweep.analysis._moments import ratio
from sweep.analysis._sample import Rows, Sample

MOST_FOLDS = 20


@dataclass(frozen=True)
class Responses:
    """Arrays over the points. A run that returns an array counts as the mean of its values in the window.

    Replications are dealt into folds. Each column of `noise` is one fold's deviation from the mean, scaled so that
    `noise @ noise.T` estimates the covariance of the means, under common random numbers too. So for any sum of
    squares Q, the part that noise adds to Q(mean) is the sum of Q over these columns.
    """

    layout: Layout
    output: str
    n: np.ndarray
    mean: np.ndarray  # NaN where a point has no usable run
    within: np.ndarray  # the sum of squared deviations from that mean
    noise: np.ndarray
    lost: dict[str, int]  # runs that are failed, pending or not finite
    requested: np.ndarray

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, sample: Sample) -> "Responses":
        """From a sample whose groups are the points."""
        layout = sample.layout
        folds = min(layout.replications, MOST_FOLDS, max(2, (1 << 22) // layout.points))
        counts, sums = np.zeros((2, layout.points, folds))
        origin, squares = np.full(layout.points, np.nan), np.zeros(layout.points)
        requested = np.zeros(layout.points, np.int64)
        lost = dict.fromkeys(("failed", "pending", "not finite"), 0)
        for rows in sample.rows():
            masks = rows.status == FAILED, rows.status == PENDING, rows.non_finite
            lost = {name: count + int(mask.sum()) for (name, count), mask in zip(lost.items(), masks, strict=True)}
            requested[rows.present] += rows.total(rows.status != NOT_REQUESTED)
            point, fold, values = _usable(rows, folds)
            fresh = np.isnan(origin[point])
            origin[point[fresh]] = values[fresh]  # sums of distances from it do not cancel
            values = values - origin[point]
            np.add.at(counts.reshape(-1), point * folds + fold, 1.0)
            np.add.at(sums.reshape(-1), point * folds + fold, values)
            np.add.at(squares, point, values**2)
        n, filled = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
        shift = np.nan_to_num(ratio(sums.sum(axis=1), n))
        scale = np.nan_to_num(ratio(np.sqrt(ratio(filled, filled - 1)), n))
        noise = (sums - counts * shift[:, None]) * scale[:, None]
        within = np.maximum(squares - n * shift**2, 0)
        return cls(layout, sample.output, n.astype(np.int64), origin + shift, within, noise, lost, requested)

    @property
    def wanted(self) -> np.ndarray:
        return self.requested > 0

    @property
    def usable(self) -> np.ndarray:
        return self.n > 0

    @property
    def replicated(self) -> bool:
        return bool((self.n > 1).any())

    @property
    def overflows(self) -> bool:
        """Whether sums of squares, and their squares, would leave the range of a float."""
        return not (self.within.max() < 1e140 and np.abs(self.mean[self.usable]).max(initial=0) < 1e70)

    def require_variances(self) -> None:
        if self.overflows:
            raise SweepError(
                f"Values of {self.output!r} are too large for variances, as when runs diverge. Return its logarithm."
            )

    @property
    def run_variance(self) -> float:
        """The variance between replications, averaged over the points; NaN with one replication."""
        several = self.n > 1
        return float(np.mean(self.within[several] / (self.n[several] - 1))) if several.any() else np.nan


def run_means(values: np.ndarray, non_finite: np.ndarray) -> np.ndarray:
    """Each run's mean over its values; NaN if it has none, or one that is not finite."""
    values = values.reshape(len(values), -1)
    if values.shape[1] == 1:
        return values[:, 0]
    counted = ~np.isnan(values)
    return np.where(non_finite.ravel(), np.nan, ratio(np.where(counted, values, 0).sum(axis=1), counted.sum(axis=1)))


def _usable(rows: Rows, folds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values = run_means(rows.values, rows.non_finite)
    good = ~np.isnan(values)
    return rows.group[good], rows.replication[good] % folds, values[good]
