"""The factors of a search as a unit cube, in which each factor is spread as a sampled design spreads it."""

from collections.abc import Mapping, Sequence

import numpy as np

from sweep.designs._factors.distributions import breaks, from_breaks
from sweep.designs._factors.types import Distribution, Factor, Levels, Range, share_of
from sweep.designs._where.parse import Condition

_TAIL = 0.001  # the probability at each end of a distribution that is not searched


class UnitCube:
    """A place is a row with a number for each axis. A set of shares has one axis fewer than it has shares."""

    def __init__(self, factors: Sequence[Factor], condition: Condition | None) -> None:
        self.names, self._condition = [factor.name for factor in factors], condition
        self._wholes: dict[str, list[Distribution]] = {}
        self.axes: list[Factor] = []
        for factor in factors:
            if isinstance(factor, Distribution) and factor.part_of:
                self._wholes.setdefault(factor.part_of, []).append(factor)
            else:
                self.axes.append(factor)
        self.axes += [part for shares in self._wholes.values() for part in breaks(shares)]
        self.unordered = np.array([axis.is_text for axis in self.axes])
        self.continuous = np.array([_is_continuous(axis) for axis in self.axes])
        self.low = np.array([_TAIL if isinstance(axis, Distribution) else 0.0 for axis in self.axes])
        self.high = 1 - self.low
        self._widths = [(axis.count or 1) if axis.is_text else 1 for axis in self.axes]
        self.owner = np.repeat(np.arange(len(self.axes)), self._widths)  # the axis of each encoded column

    def values(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """The factors' values, rounded as they are run."""
        values = {axis.name: axis.sample(column) for axis, column in zip(self.axes, places.T, strict=True)}
        for shares in self._wholes.values():
            values |= from_breaks(shares, values)
        return {name: values[name] for name in self.names}

    def places(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        parts = dict(values)
        for shares in self._wholes.values():
            left = np.ones(len(values[shares[0].name]))
            for share in shares[:-1]:
                parts[share.name], left = values[share.name] / np.maximum(left, 1e-300), left - values[share.name]
        return np.column_stack([share_of(axis, parts[axis.name]) for axis in self.axes])

    def snapped(self, places: np.ndarray) -> np.ndarray:
        """The nearest places that can be run: inside the cube, and on a level where a factor has levels."""
        places = places.clip(self.low, self.high)
        for index in np.flatnonzero(~self.continuous):
            places[:, index] = share_of(self.axes[index], self.axes[index].sample(places[:, index]))
        return places

    def allows(self, places: np.ndarray) -> np.ndarray:
        return np.ones(len(places), bool) if self._condition is None else self.holds(self.values(places))

    def holds(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Which points satisfy `where`."""
        everywhere = np.ones(len(values[self.names[0]]), bool)
        return everywhere if self._condition is None else everywhere & self._condition.holds(values)

    def encoded(self, places: np.ndarray) -> np.ndarray:
        """Columns for a surrogate. Categories have one each, so that any two are a distance of one apart."""
        if not self.unordered.any():
            return places
        columns = [
            np.eye(width)[np.minimum(column * width, width - 1).astype(int)] / np.sqrt(2) if text else column
            for column, width, text in zip(places.T, self._widths, self.unordered, strict=True)
        ]
        return np.column_stack(columns)


def _is_continuous(axis: Factor) -> bool:
    if isinstance(axis, Levels) or axis.steps is not None or axis.decimals is not None:
        return False
    return isinstance(axis, Range) or not axis.is_discrete
