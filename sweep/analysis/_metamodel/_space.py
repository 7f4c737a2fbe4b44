"""A cube's factors as numbers, each on the scale that its design gave it.

A point is a row of positions, one for each factor: the value of a number, or the code of a category.
"""

from functools import cached_property

import numpy as np

from sweep._core.errors import SweepError
from sweep.analysis._reading.layout import CubeFactor, Layout
from sweep.designs._factors.parse import parse_factors
from sweep.designs._factors.types import Distribution, Factor, Levels, Range

MOST_CATEGORIES = 64  # with a column each; what rarer ones do is left unexplained


class Axis:
    """One factor, as it occurs at the points in the mask or index `points`."""

    def __init__(self, layout: Layout, factor: CubeFactor, points: np.ndarray) -> None:
        self.factor, self.name, self.numeric = factor, factor.name, factor.numeric
        self._spec = layout.record.factors.get(factor.name)
        self._sorted = np.sort(self.positions(points))
        self.low, self.high = self._sorted[[0, -1]]

    def positions(self, points: np.ndarray) -> np.ndarray:
        codes = self.factor.codes[points]
        return (self.factor.levels[codes] if self.numeric else codes).astype(float)

    def values(self, positions: np.ndarray) -> np.ndarray:
        """What a condition or a reader should see."""
        return positions if self.numeric else self.factor.levels[positions.astype(int)]

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.unique(self._sorted)

    @cached_property
    def declared(self) -> Factor | None:
        """A number's range, levels or distribution in the sweep file, unless the cube's values do not fit it."""
        if self._spec is None or not self.numeric or self.factor.crossed:
            return None
        try:
            (declared,) = parse_factors({self.name: self._spec}, (), title="factors")
        except SweepError:
            return None
        if declared.is_text:
            return None
        with np.errstate(all="ignore"):
            ends = declared.unit(np.array([self.low, self.high]))
        return declared if (abs(ends - 0.5) < 0.501).all() else None

    def unit(self, positions: np.ndarray) -> np.ndarray:
        """Where numbers lie from 0 to 1, on the factor's own scale.

        A distribution is scaled linearly between the extremes that were run. On the scale of its quantiles, even a
        linear model would bend sharply at the ends.
        """
        if self.declared and not isinstance(self.declared, Distribution):
            return self.declared.unit(positions)
        return Range(self.name, self.low, self.high if self.high > self.low else self.low + 1).unit(positions)

    def rank(self, positions: np.ndarray) -> np.ndarray:
        """Where listed levels lie from 0 to 1 when they are evenly spaced, as a Morris design steps through them."""
        values = self.values(positions)
        is_listed = isinstance(self._spec, list) and set(values.tolist()) <= set(self._spec)
        if self.numeric and not is_listed:
            return (self.declared or self).unit(positions)
        levels = Levels(self.name, np.array(self._spec, self.factor.levels.dtype) if is_listed else self.factor.levels)
        return levels.rank(values) / max(levels.count - 1, 1)

    def draw(self, uniform: np.ndarray, *, as_declared: bool) -> np.ndarray:
        """Positions for uniform numbers in [0, 1): as the sweep file spreads the factor, or else as the points do."""
        if as_declared and self.declared:
            return self.declared.sample(uniform).astype(float)
        pool = self.distinct if as_declared else self._sorted
        return pool[(uniform * len(pool)).astype(int)]

    def encode(self, positions: np.ndarray) -> np.ndarray:
        """A number or a pair of categories as one column from -1 to 1; more categories as a centred column each."""
        if self.numeric:
            low, high = self.unit(np.array([self.low, self.high]))
            return (2 * (self.unit(positions) - low) / (high - low) - 1)[:, None]
        return 2 * ((positions[:, None] == self._categories) - 1 / len(self.distinct))

    @cached_property
    def _categories(self) -> np.ndarray:
        counts = np.bincount(self._sorted.astype(int))
        most_common = np.argsort(-counts, kind="stable")[: len(self.distinct)]
        return most_common[1:] if len(most_common) == 2 else most_common[:MOST_CATEGORIES]


class Space:
    """The factors that vary among `points`."""

    def __init__(self, layout: Layout, points: np.ndarray) -> None:
        self.axes = [Axis(layout, each, points) for each in layout.factors.values() if np.ptp(each.codes[points]) > 0]
        self.names = [axis.name for axis in self.axes]
        widths = [axis.encode(np.array([axis.low])).shape[1] for axis in self.axes]
        self.owner = np.repeat(np.arange(len(self.axes)), widths)  # the factor of each encoded column

    def positions(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([axis.positions(points) for axis in self.axes])

    def encode(self, positions: np.ndarray) -> np.ndarray:
        return np.hstack([axis.encode(column) for axis, column in zip(self.axes, positions.T, strict=True)])
