"""Which points are pooled into each row of a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError
from sweep._core.words import distinct_texts
from sweep.analysis._reading.layout import CubeFactor, Layout, combined

MOST_LEVELS = 20  # a sampled factor with more distinct values counts as continuous
DEFAULT_BINS = 5


@dataclass(frozen=True)
class Groups:
    codes: np.ndarray  # for each point, its row of `labels`
    labels: pd.DataFrame

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def pools_points(self) -> bool:
        return bool(np.bincount(self.codes).max() > 1)


def group_points(layout: Layout, by: Sequence[str] | None = None, bins: int | None = None) -> Groups:
    """One group for each point if `by` is None, or else for each combination of the factors in `by` that occurs."""
    if bins is not None and (not isinstance(bins, int | np.integer) or bins < 1):
        raise SweepError(f"bins must be a whole number of at least 1, not {bins!r}.")
    if by is None and bins is not None:
        raise SweepError("bins divides the factors that you group by. Name one with `by` (--by).")
    if by is None:
        points = np.arange(layout.points)
        labels = layout.frame(points)
        if "point" in layout.point_dims:
            axis = layout.point_dims.index("point")
            position = np.unravel_index(points, layout.shape)[axis]
            labels.insert(0, "point", layout.cube["point"].values[position])
            for place, name in enumerate(layout.numberings, start=1):
                labels.insert(place, name, layout.factor(name).values)
        return Groups(points, labels)
    factors = [binned(layout.factor(name), bins) for name in dict.fromkeys(by)]
    codes = combined(factors, layout.points)
    member = np.zeros(codes.max() + 1, np.int64)
    member[codes] = np.arange(layout.points)
    columns = {factor.name: factor.levels[factor.codes[member]] for factor in factors}
    return Groups(codes, pd.DataFrame(columns, index=range(len(member))))


def common_replications(requested: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each point, how many replications all the requested points of its group have.

    Beyond these, a pooled statistic would lean towards the points with more runs: under `[precision]`, the noisy ones.
    """
    fewest = np.full(codes.max() + 1, requested.max())
    np.minimum.at(fewest, codes[requested > 0], requested[requested > 0])
    return np.minimum(fewest[codes], requested)


def binned(factor: CubeFactor, bins: int | None = None) -> CubeFactor:
    """A numeric factor in bins with equal numbers of distinct values, each named by its smallest and largest."""
    if bins is None and not factor.crossed and len(factor.levels) > MOST_LEVELS:
        bins = DEFAULT_BINS
    if bins is None or not factor.numeric or len(factor.levels) <= bins:
        return factor
    parts = np.array_split(np.argsort(factor.levels), bins)
    bin_of_level = np.empty(len(factor.levels), np.int32)
    for index, part in enumerate(parts):
        bin_of_level[part] = index
    extremes = [part[end] for part in parts for end in (0, -1)]
    ends = distinct_texts(factor.levels[extremes])
    lows, highs = ends[::2], ends[1::2]
    names = [low if low == high else f"{low} to {high}" for low, high in zip(lows, highs, strict=True)]
    return CubeFactor(factor.name, np.array(names, object), bin_of_level[factor.codes], factor.crossed)


def as_names(by: str | Iterable[str] | None) -> list[str] | None:
    if by is None:
        return None
    names = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
    if not all(isinstance(name, str) for name in names):
        raise SweepError(f"Expected a name or a list of names, not {by!r}.")
    return list(dict.fromkeys(names))
