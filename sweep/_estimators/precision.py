"""When a point has had enough replications. The schedule for `[precision]` and the report share this one rule.

An interval that merely looks narrow is not enough: the samples that stop soonest are those that happen to have missed
the long tail or the rare event.
"""

from dataclasses import dataclass

import numpy as np

from sweep._estimators.intervals import quantile_ranks, student, wilson
from sweep._estimators.moments import RunningMoments, is_binary
from sweep._estimators.statistic import Statistic, at_rank

CONFIDENCE = 0.95
FEWEST = 20  # runs, before their spread is believed
FEWEST_TIED = 80  # if most are equal. An outcome with a chance of 5% has then shown itself 98 times in 100.


@dataclass(frozen=True)
class Target:
    """The keys of the `[precision]` table. With both half-widths, meeting either is enough."""

    output: str
    max_replications: int
    half_width: float | None = None
    relative_half_width: float | None = None
    statistic: str | None = None

    @property
    def subject(self) -> str:
        return f"{Statistic.parse(self.statistic or 'mean').name} of {self.output}"

    @property
    def width(self) -> str:
        widths = []
        if self.half_width:
            widths.append(f"±{self.half_width:g}")
        if self.relative_half_width:
            widths.append(f"±{100 * self.relative_half_width:g}%")
        return " or ".join(widths)

    @np.errstate(all="ignore")
    def is_met(self, values: np.ndarray) -> np.ndarray:
        """For each row of a point's values, with NaN for runs that gave none, whether they are enough."""
        level = Statistic.parse(self.statistic or "mean").level
        if level is not None:
            return self._of_quantile(values, level)
        return self._of_mean(np.where(np.isinf(values), np.nan, values))

    def _allowed(self, estimate: np.ndarray) -> np.ndarray:
        """The widest half-width that meets the target."""
        share = self.relative_half_width or 0  # of the true value, which may be nearer 0 than the estimate is
        size = np.where(np.isinf(estimate), 0, abs(estimate))
        return np.fmax(self.half_width or 0, size * share / (1 + share))

    def _of_mean(self, values: np.ndarray) -> np.ndarray:
        moments = RunningMoments.of(values, order=4)
        n, mean, allowed = moments.n, moments.mean, self._allowed(moments.mean)
        half_width = student(n - 1, CONFIDENCE) * np.sqrt(moments.variance / n)

        binary = is_binary(values, axis=1)
        low, high = wilson(np.where(binary, mean, 0.5), n, CONFIDENCE)
        share_is_known = np.maximum(mean - low, high - mean) <= allowed

        # The variance may be higher than it looks, by 1.64 standard errors of its own.
        relative_error = np.sqrt(np.nan_to_num(np.maximum(moments.kurtosis - 1, 0)) / n)
        cautious_width = half_width * np.sqrt(1 + 1.64 * relative_error)
        skewed = 25 * moments.skewness**2 > n  # too much for Student's interval, by Cochran's rule
        mean_is_known = cautious_width <= np.where(skewed, allowed / 2, allowed)

        median = at_rank(np.sort(values, axis=1), n // 2)
        mostly_tied = 2 * np.sum(values == median[:, None], axis=1) > n
        enough_runs = n >= np.where(mostly_tied, FEWEST_TIED, min(FEWEST, self.max_replications))
        return (half_width <= allowed) & enough_runs & np.where(binary, share_is_known, mean_is_known)

    def _of_quantile(self, values: np.ndarray, level: float) -> np.ndarray:
        """Both order statistics that enclose the quantile must be near enough to its estimate."""
        ordered = np.sort(values, axis=1)
        n = np.sum(~np.isnan(values), axis=1)
        estimate = Statistic(level=level).of_rows(values)
        first, last = quantile_ranks(n, level, CONFIDENCE)
        low, high = at_rank(ordered, first - 1), at_rank(ordered, last - 1)
        half_width = np.maximum(estimate - low, high - estimate)
        near = (low == high) | (half_width <= self._allowed(estimate))
        bounded = (first >= 1) & (last <= n)
        return near & bounded & (n >= min(FEWEST, self.max_replications))
