"""A statistic of each point's runs, and how much each run moves it.

To first order the error of a standard deviation or a quantile is the mean of one term for each run, its influence.
So whatever measures the noise in a mean, paired or not, measures theirs too when it is given the influences.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep._core.errors import SweepError
from sweep._estimators.moments import RunningMoments

FEWEST_RUNS = 5  # at a point, for any statistic but the mean
Influence = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of runs, from their points and values


@dataclass(frozen=True)
class Statistic:
    name: str = "mean"
    level: float | None = None  # of a quantile

    @classmethod
    def parse(cls, text: object) -> "Statistic":
        name = text.strip().lower() if isinstance(text, str) else ""
        name = {"median": "q50", "std": "sd"}.get(name, name)
        if name in ("mean", "sd", "share"):
            return cls(name)
        if re.fullmatch(r"q\d{1,2}(\.\d+)?", name) and float(name[1:]) > 0:
            return cls(f"q{float(name[1:]):g}", float(name[1:]) / 100)
        raise SweepError(
            f'statistic must be "mean", "sd" or a quantile such as "q90", not {text!r}. '
            'For a share, give a condition as the output, such as "peak < 0.8".'
        )

    @property
    def is_mean(self) -> bool:
        return self.name in ("mean", "share")

    @property
    def enough_runs(self) -> int:
        """The runs that a point needs for a reliable interval. For a quantile, five must lie beyond it."""
        return 20 if self.level is None else max(20, round(5 / min(self.level, 1 - self.level)))

    def of(self, name: str) -> str:
        return name if self.is_mean else f"the {self.name} of {name}"

    def of_rows(self, values: np.ndarray) -> np.ndarray:
        """NaN is left out. An infinite value counts in a quantile, and is left out of a mean or an sd."""
        if self.level is None:
            moments = RunningMoments.of(values)
            return moments.mean if self.is_mean else np.sqrt(moments.variance)
        ordered, position = np.sort(values, axis=1), (np.sum(~np.isnan(values), axis=1) - 1) * self.level
        return interpolated(at_rank(ordered, np.floor(position)), at_rank(ordered, np.ceil(position)), position)


def at_rank(ordered: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """One value of each row, counted from 0."""
    return ordered[np.arange(len(ordered)), rank.astype(int).clip(0, ordered.shape[1] - 1)]


@np.errstate(invalid="ignore")
def interpolated(under: np.ndarray, over: np.ndarray, position: np.ndarray) -> np.ndarray:
    """A quantile as NumPy's default gives it, from the values at the whole ranks either side of its `position`."""
    return np.where(np.isinf(under) | (under == over), under, under + position % 1 * (over - under))


def sd_influence(mean: np.ndarray, sd: np.ndarray, n: np.ndarray) -> Influence:
    # n / (n - 2) is what leaving out each run in turn would give.
    scale = n / np.maximum(n - 2, 1) / np.where(sd > 0, 2 * sd, np.inf)
    return lambda point, values: (values - mean[point]) ** 2 * scale[point]


def quantile_band(level: float, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels two standard errors either side of a quantile's, between which its slope is measured."""
    reach = 2 * np.sqrt(level * (1 - level) / np.maximum(n, 1))
    return np.maximum(level - reach, 0), np.minimum(level + reach, 1)


def quantile_influence(level: float, n: np.ndarray, low: np.ndarray, high: np.ndarray) -> Influence:
    """Values cut off at the band's quantiles `low` and `high`, scaled to the quantile's variance, slope² p (1 - p)."""
    a, b = quantile_band(level, n)
    # The first two moments of a uniform number that is clipped to [a, b].
    mean = a**2 + (b**2 - a**2) / 2 + b * (1 - b)
    mean_square = a**3 + (b**3 - a**3) / 3 + b**2 * (1 - b)
    variance = mean_square - mean**2
    scale = np.sqrt(level * (1 - level) / variance)
    return lambda point, values: (np.clip(values, low[point], high[point]) - low[point]) * scale[point]
