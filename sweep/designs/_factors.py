"""A factor, and the map between its values and the unit interval on which designs are laid out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep._core.errors import SweepError


@dataclass(frozen=True, eq=False)
class Levels:
    """A factor that takes listed numbers, strings or booleans. These may stand for other objects."""

    name: str
    levels: np.ndarray
    settings: dict[Any, dict[str, Any]] | None = None  # for each level, the parameters that it sets and their values

    @property
    def count(self) -> int:
        return len(self.levels)

    @property
    def is_text(self) -> bool:
        return self.levels.dtype == object

    @property
    def ordered(self) -> np.ndarray:
        return self.levels if self.is_text else np.sort(self.levels)

    def spec(self) -> list[Any]:
        return self.levels.tolist()

    def grid_levels(self) -> np.ndarray:
        return self.levels

    def level(self, index: np.ndarray) -> np.ndarray:
        return self.ordered[index]

    def sample(self, shares: np.ndarray) -> np.ndarray:
        """The values at uniform draws in [0, 1]: each level has an equal share."""
        return self.level(np.minimum((shares * self.count).astype(np.int64), self.count - 1))

    def unit(self, values: np.ndarray) -> np.ndarray:
        """Where the values lie between the lowest level (0) and the highest (1). Categories are evenly spaced."""
        if self.is_text:
            places = {level: place / max(self.count - 1, 1) for place, level in enumerate(self.levels)}
            return np.array([places[value] for value in values], dtype=np.float64)
        low, high = float(self.levels.min()), float(self.levels.max())
        if math.isinf(high - low):  # a level such as an endless horizon has only a rank
            return np.searchsorted(self.ordered, values) / max(self.count - 1, 1)
        return (values.astype(np.float64) - low) / (high - low or 1.0)


@dataclass(frozen=True)
class Range:
    """A factor that takes numbers from `low` to `high`: any, those with `decimals` places, or `steps` of them."""

    name: str
    low: float
    high: float
    steps: int | None = None
    decimals: int | None = None
    log: bool = False
    is_text = False

    @property
    def count(self) -> int | None:
        """The number of equally likely levels, if the factor has such."""
        if self.steps is not None or self.decimals is None or self.log:
            return self.steps
        return round((self.high - self.low) * 10**self.decimals) + 1

    def spec(self) -> dict[str, Any]:
        keys = {"steps": self.steps, "decimals": self.decimals, "scale": "log" if self.log else None}
        return {"low": self.low, "high": self.high} | {key: value for key, value in keys.items() if value is not None}

    def grid_levels(self) -> np.ndarray:
        assert self.steps is not None
        levels = self.level(np.arange(self.steps))
        if (repeats := np.flatnonzero(levels[1:] == levels[:-1])).size:
            raise SweepError(
                f"Factor {self.name!r}: {self.steps} steps give the level {levels[repeats[0]]} twice after rounding. "
                "Use fewer steps, or list the levels."
            )
        return levels

    def level(self, index: np.ndarray) -> np.ndarray:
        assert self.count is not None
        return self.at(index / (self.count - 1))

    def at(self, unit: np.ndarray) -> np.ndarray:
        """The values that lie these fractions of the way from `low` to `high`, rounded as they are run."""
        if self.log:
            # Twelve digits hide the last bits, in which maths libraries differ.
            exact = np.exp(math.log(self.low) + unit * (math.log(self.high) - math.log(self.low)))
            values = _round_digits(exact, exact, 12 if self.high > self.low * (1 + 1e-4) else 15)
        else:
            # Fifteen digits give 0.3 where the arithmetic gives 0.30000000000000004, so that selecting 0.3 works.
            exact = self.low + unit * float(self.high - self.low)
            values = _round_digits(exact, np.float64(max(abs(self.low), abs(self.high))), 15)
        if self.decimals is not None:
            values = np.round(exact if self.decimals == 0 and not self.log else values, self.decimals)
        values = np.where(unit == 0, self.low, np.where(unit == 1, self.high, np.clip(values, self.low, self.high)))
        return values.astype(np.int64) if self.decimals == 0 else values + 0.0  # adding zero clears the sign of -0.0

    def sample(self, shares: np.ndarray) -> np.ndarray:
        """The values at uniform draws in [0, 1]. Where there are levels, the two ends get a full share too."""
        if self.count is None:
            return self.at(shares)
        return self.level(np.minimum(np.floor(shares * float(self.count)), float(self.count - 1)))

    def unit(self, values: np.ndarray) -> np.ndarray:
        """Where the values lie between `low` (0) and `high` (1), on the factor's own scale."""
        if self.log:
            return (np.log(values) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (values - self.low) / float(self.high - self.low)


Factor = Levels | Range

_POWERS_OF_TEN = np.array([float(10**power) for power in range(309)])


def _round_digits(values: np.ndarray, size: np.ndarray | np.float64, digits: int) -> np.ndarray:
    """Round to the place of the last of `digits` significant digits of `size`."""
    places = np.clip(digits - 1 - np.floor(np.log10(size)), -308, 308).astype(np.int64)
    scale = _POWERS_OF_TEN[np.abs(places)]
    with np.errstate(over="ignore"):
        return np.where(places >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale)
