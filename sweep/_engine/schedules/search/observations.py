"""The runs so far, summed up point by point."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class PointMeans:
    """Of one quantity. An observation is a run's value, or a statistic of one group of a point's runs."""

    places: np.ndarray  # [point, axis]
    count: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # of the deviations from the point's mean

    @classmethod
    def of(cls, places: np.ndarray, values: np.ndarray) -> "PointMeans":
        """`values` has a row for each place, with NaN where there is none. Places without any are left out."""
        count = np.isfinite(values).sum(axis=1)
        places, values, count = places[count > 0], values[count > 0], count[count > 0]
        lowest = np.nanmin(values, axis=1)
        mean = lowest + np.nanmean(values - lowest[:, None], axis=1)  # exact if all are equal
        return cls(places, count, mean, np.nansum((values - mean[:, None]) ** 2, axis=1))

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, points: np.ndarray) -> "PointMeans":
        return PointMeans(self.places[points], self.count[points], self.mean[points], self.squares[points])

    @property
    def look_exact(self) -> bool:
        """Whether replications have always agreed, and not just because the output takes few values."""
        varied = len(np.unique(self.mean)) > min(len(np.unique(self.places, axis=0)) / 2, 20)
        return bool((self.count > 1).any() and not self.squares.any() and varied)

    def scaled(self, centre: float, scale: float) -> "PointMeans":
        return replace(self, mean=(self.mean - centre) / scale, squares=self.squares / scale**2)

    def at_most(self, points: int, centre: np.ndarray | None) -> "PointMeans":
        """Bound the cost of a fit: half the points nearest to `centre`, and the rest evenly from the others."""
        if len(self) <= points:
            return self
        near = np.zeros(0, int)
        if centre is not None:
            near = np.argsort(np.sum((self.places - centre) ** 2, axis=1) / self.count, kind="stable")[: points // 2]
        others = np.setdiff1d(np.arange(len(self)), near)
        return self[np.union1d(near, others[np.linspace(0, len(others) - 1, points - len(near)).astype(int)])]


def by_group(values: np.ndarray, statistic: str, size: int) -> np.ndarray:
    """The statistic of each `size` consecutive runs of a row, or NaN if under half of them have a value."""
    from sweep._estimators.statistic import Statistic

    groups = values[:, : values.shape[1] // size * size].reshape(len(values), -1, size)
    enough, level = 2 * np.isfinite(groups).sum(axis=2) >= size, Statistic.parse(statistic).level
    found = np.full(enough.shape, np.nan)
    if level is None:
        found[enough] = np.nanstd(groups[enough], axis=1, ddof=1)
    elif enough.any():
        found[enough] = np.nanquantile(groups[enough], level, axis=1, method="median_unbiased")
    return found
