"""A statistic of each point's runs and the replication noise in it: what every comparison of points starts from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.status import FAILED, NOT_REQUESTED, PENDING
from sweep._core.words import counted, listed
from sweep._estimators.intervals import is_skewed
from sweep._estimators.moments import RunningMoments, is_binary, ratio
from sweep._estimators.statistic import (
    FEWEST_RUNS,
    Influence,
    Statistic,
    quantile_band,
    quantile_influence,
    sd_influence,
)
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.sample import Rows, Sample
from sweep.analysis._statistics.moments import GroupMoments
from sweep.analysis._statistics.order import OrderStatistics

MOST_FOLDS = 40
MOST_CELLS = 1 << 22  # points times folds
MEAN = Statistic()
TAILS = (
    "The tails of {} are too heavy for this many runs, so intervals for its sd may be too narrow. "
    "Run more replications, or look at a quantile."
)


@dataclass(frozen=True)
class Responses:
    """Arrays over the points.

    Replications are split into folds. Each column of `noise` is one fold's deviation from the mean, scaled so that
    `noise @ noise.T` estimates the covariance of the means, under common random numbers too. So for any sum of
    squares Q, the part that noise adds to Q(mean) is the sum of Q over these columns. The mean and the columns of
    noise together are called the layers.
    """

    layout: Layout
    output: str
    name: str  # says how an array was reduced, and which statistic this is
    statistic: Statistic
    n: np.ndarray
    mean: np.ndarray  # or the other statistic; NaN where a point has no usable run
    within: np.ndarray  # the runs' sum of squared deviations, or that of their influences
    noise: np.ndarray
    skewness: np.ndarray
    binary: bool  # these are shares: every run gave 0 or 1
    lost: dict[str, int]  # runs, by what became of them
    requested: np.ndarray

    @classmethod
    def of(cls, sample: Sample, statistic: Statistic = MEAN, *, folds: int = MOST_FOLDS) -> "Responses":
        """From an averaged sample whose groups are the points."""
        if not statistic.is_mean:
            return _of_statistic(sample, statistic, folds)
        responses = cls.of_rows(sample, sample.rows(), folds)
        if statistic.name == "share":
            responses.require_binary()
        return responses

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of_rows(cls, sample: Sample, source: Iterable[Rows], folds: int) -> "Responses":
        """The means of `source`, which has one value for each run of `sample`."""
        layout = sample.layout
        folds = min(layout.replications, folds, max(2, MOST_CELLS // layout.points))
        counts, sums = np.zeros((2, layout.points, folds))
        moments = RunningMoments(layout.points, order=3)
        requested = np.zeros(layout.points, np.int64)
        binary = True
        lost = dict.fromkeys(("failed", "pending", "not finite", "ended"), 0)
        for rows in source:
            lost["failed"] += int(np.sum(rows.status == FAILED))
            lost["pending"] += int(np.sum(rows.status == PENDING))
            lost["not finite"] += int(rows.non_finite.sum())
            lost["ended"] += int(rows.ended.sum())
            requested[rows.present] += rows.total(rows.status != NOT_REQUESTED)
            binary = binary and bool(is_binary(rows.finite().values))
            distances, counted = moments.add(rows.values, rows.present, rows.starts)
            cell = rows.group * folds + rows.replication % folds
            np.add.at(counts.reshape(-1), cell, counted.astype(float))
            np.add.at(sums.reshape(-1), cell, distances)
        n, shift = moments.n, np.nan_to_num(moments.shift)
        filled = np.count_nonzero(counts, axis=1)  # folds that have a run
        scale = np.nan_to_num(ratio(np.sqrt(ratio(filled, filled - 1)), n))
        return cls(
            layout,
            sample.output,
            sample.name,
            MEAN,
            n=n,
            mean=moments.mean,
            within=moments.squares,
            noise=(sums - counts * shift[:, None]) * scale[:, None],
            skewness=moments.skewness,
            binary=binary,
            lost=lost,
            requested=requested,
        )

    def without(self, points: np.ndarray) -> "Responses":
        """As if the points in this mask had no usable run."""
        if not points.any():
            return self
        return replace(
            self,
            n=np.where(points, 0, self.n),
            mean=np.where(points, np.nan, self.mean),
            within=np.where(points, 0, self.within),
            noise=np.where(points[:, None], 0, self.noise),
        )

    def without_repeats(self, groups: np.ndarray | None = None) -> "Responses":
        """Without the points that only repeat the runs of another, in the same group if there are `groups`."""
        repeats = self.layout.repeats(groups)
        return replace(self.without(repeats), requested=np.where(repeats, 0, self.requested))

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
    def layers(self) -> np.ndarray:
        """A row for each point: its mean, and then its noise."""
        return np.column_stack([self.mean, self.noise])

    @property
    def variance(self) -> np.ndarray:
        """Of each point's mean; NaN with one run."""
        return ratio(self.within, self.n * (self.n - 1.0))

    @property
    def dof(self) -> np.ndarray:
        """The degrees of freedom of `variance`. For an sd or a quantile they are quartered, for the long tails."""
        return np.maximum(self.n - 1, 0) / (1 if self.statistic.is_mean else 4)

    @property
    def fold_dof(self) -> float:
        """The degrees of freedom of a variance that is summed over the columns of `noise`."""
        if not self.replicated:
            return 0.0
        typical = float(np.median(self.dof[self.n > 1]))
        return min(typical, self.noise.shape[1] - 1)

    @property
    def overflows(self) -> bool:
        """Whether sums of squares, and their squares, would leave the range of a float."""
        largest_mean = np.abs(self.mean[self.usable]).max(initial=0)
        return not (self.within.max() < 1e140 and largest_mean < 1e70)

    def require_binary(self) -> None:
        if not self.binary:
            raise SweepError(
                f"A share needs an output that is true or false, which {self.output!r} is not. "
                f'Give a condition as the output, such as "{self.output} < 1".'
            )

    def require_values(self) -> None:
        if not self.usable.any():
            raise SweepError(f"No run has a finite {self.output!r}. `sweep status` shows what became of them.")
        if self.overflows:
            raise SweepError(
                f"Values of {self.output!r} are too large for variances, as when runs diverge. Return its logarithm."
            )

    @property
    def run_variance(self) -> float:
        """The variance between replications, averaged over the points; NaN with one replication."""
        if not self.replicated:
            return np.nan
        several = self.n > 1
        return float(np.mean(self.within[several] / (self.n[several] - 1)))

    def lost_run_warnings(self) -> list[str]:
        """Warnings on runs that gave nothing, or less than was asked for."""
        texts = [ended_warning(self.lost["ended"], self.output)] if self.lost["ended"] else []
        lost = [f"{count:,} {name}" for name, count in self.lost.items() if count and name != "ended"]
        if lost:
            empty = int((self.wanted & ~self.usable).sum())
            emptied = f", which leaves {counted(empty, 'point')} with no value" if empty else ""
            texts.append(
                f"Runs are left out: {listed(lost)}{emptied}. "
                "If they are missing because of their outcome or their place in the design, the results are biased."
            )
        return texts

    def _has_heavy_tails(self) -> bool:
        """For the statistic sd: whether the runs' kurtosis is clearly above a normal's, and too high for so few."""
        varied = self.mean > 0
        n, sd = self.n[varied], self.mean[varied]
        # The variance of an sd is about sd² (kurtosis - 1) / 4n.
        kurtosis = 1 + np.mean(4 * self.within[varied] * (n - 2) ** 2 / n**3.0 / sd**2)
        standard_error = np.sqrt(24 / np.median(n))  # of one point's kurtosis, if its runs are normal
        multiple = 1 if self.layout.common_random_numbers else 2.33 / np.sqrt(len(n))
        return bool(kurtosis > 3 + standard_error * multiple and np.median(n) < 10 * kurtosis**2)

    def noise_warnings(self, *, pooled: int = 1) -> list[str]:
        """Warnings that the noise is too poorly known, in an average of `pooled` points."""
        if not self.run_variance > 0:
            return []
        n = self.n[self.usable]
        runs = int(np.median(n))
        if not self.statistic.is_mean and runs < self.statistic.enough_runs:
            return [
                f"{counted(runs, 'run')} at a point are too few for a reliable {self.statistic.name}, so intervals may "
                f"be too narrow. Run at least {self.statistic.enough_runs:,} replications."
            ]
        shared = self.layout.common_random_numbers
        if self.statistic.name == "sd":
            return [TAILS.format(self.output)] if self._has_heavy_tails() else []
        if self.binary or self.statistic.level:
            return []
        skewed = is_skewed(self.skewness[self.usable], n, shared, 1 if shared else pooled)
        return [skew_warning(self.output)] if skewed else []


def skew_warning(output: str) -> str:
    return (
        f"{output} is too skewed for this many runs, so intervals for its mean may be too narrow. "
        "Run more replications, or look at a quantile."
    )


def ended_warning(runs: int, output: str) -> str:
    return (
        f"{counted(runs, 'run')} ended too soon to cover the requested part of {output}, so results are biased towards "
        f"longer runs. If a run's last value holds after it ends, say so: @sweep.model(hold_last={output!r})."
    )


@np.errstate(over="ignore", invalid="ignore")
def _of_statistic(sample: Sample, statistic: Statistic, folds: int) -> Responses:
    moments, order = GroupMoments(sample), OrderStatistics(sample)
    for rows in sample.rows():
        moments.add(rows)
        if statistic.level:
            order.add(rows)
    n = order.n if statistic.level else moments.n
    if 0 < n.max() < FEWEST_RUNS:
        raise SweepError(
            f"The {statistic.name} of {sample.output!r} is taken over each point's runs, and no point has more than "
            f"{n.max()}. Run at least {FEWEST_RUNS} replications, and better {statistic.enough_runs:,}."
        )
    if statistic.level:
        levels = np.column_stack([np.full(len(n), statistic.level), *quantile_band(statistic.level, n)])
        estimate, low, high = order.quantiles(levels)[0].T
        influence = quantile_influence(statistic.level, n, low, high)
        unknown = ~np.isfinite(high - low)
    else:
        estimate = np.sqrt(moments.variance)
        influence = sd_influence(moments.mean, estimate, n)
        unknown = np.isnan(estimate)
    found = Responses.of_rows(sample, _influences(sample, influence, ordered=bool(statistic.level)), folds)
    dropped = (n > 0) & (unknown | (n < FEWEST_RUNS))
    lost = found.lost | {f"at points with no reliable {statistic.name}": int(n[dropped].sum())}
    named = replace(found, name=statistic.of(sample.name), statistic=statistic, binary=False, lost=lost)
    return replace(named, mean=estimate).without(dropped)


def _influences(sample: Sample, influence: Influence, *, ordered: bool) -> Iterator[Rows]:
    for rows in sample.rows():
        values = rows.values[:, 0]
        non_finite = rows.non_finite
        if ordered:  # a quantile can count an infinity
            non_finite = non_finite & ~np.isinf(values)
        yield replace(rows, non_finite=non_finite, values=influence(rows.group, values)[:, None])
