"""A factor, and the map between its values and the unit interval on which designs are laid out."""

import math
from dataclasses import dataclass
from functools import cached_property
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
        index = (shares * self.count).astype(np.int64)
        return self.level(np.minimum(index, self.count - 1))

    def rank(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `level`."""
        ranks = {level: rank for rank, level in enumerate(self.ordered.tolist())}
        return np.array([ranks[value] for value in values.tolist()])

    def unit(self, values: np.ndarray) -> np.ndarray:
        """Where the values lie between the lowest level (0) and the highest (1). Categories are evenly spaced."""
        if self.is_text:
            return self.rank(values) / max(self.count - 1, 1)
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
        return _distinct_steps(self)

    def level(self, index: np.ndarray) -> np.ndarray:
        assert self.count is not None
        return self.at(index / (self.count - 1))

    def at(self, unit: np.ndarray) -> np.ndarray:
        """The values that lie these fractions of the way from `low` to `high`, rounded as they are run."""
        if self.log:
            # Twelve digits hide the last bits, in which maths libraries differ.
            log_low, log_high = math.log(self.low), math.log(self.high)
            exact = np.exp(log_low + unit * (log_high - log_low))
            values = _round_digits(exact, exact, 12 if self.high > self.low * (1 + 1e-4) else 15)
        else:
            # Fifteen digits give 0.3 where the arithmetic gives 0.30000000000000004, so that selecting 0.3 works.
            exact = self.low + unit * float(self.high - self.low)
            values = _round_digits(exact, np.float64(max(abs(self.low), abs(self.high))), 15)
        if self.decimals is not None:
            values = np.round(exact if self.decimals == 0 and not self.log else values, self.decimals)
        values = np.clip(values, self.low, self.high)
        values = np.select([unit == 0, unit == 1], [self.low, self.high], values)  # the ends are exact
        return values.astype(np.int64) if self.decimals == 0 else values + 0.0  # adding zero clears the sign of -0.0

    def sample(self, shares: np.ndarray) -> np.ndarray:
        """The values at uniform draws in [0, 1]. Where there are levels, the two ends get a full share too."""
        if self.count is None:
            return self.at(shares)
        index = np.floor(shares * float(self.count))
        return self.level(np.minimum(index, float(self.count - 1)))

    def unit(self, values: np.ndarray) -> np.ndarray:
        """Where the values lie between `low` (0) and `high` (1), on the factor's own scale."""
        if self.log:
            log_low, log_high = math.log(self.low), math.log(self.high)
            return (np.log(values) - log_low) / (log_high - log_low)
        return (values - self.low) / float(self.high - self.low)


@dataclass(frozen=True, eq=False)
class Distribution:
    """A factor whose values are quantiles of a distribution, so that its unit interval is probability."""

    name: str
    frozen: Any  # a frozen SciPy distribution
    described: dict[str, Any]  # as in a sweep file
    low: float | None = None  # these truncate it
    high: float | None = None
    steps: int | None = None
    decimals: int | None = None
    part_of: str | None = None  # the name of the shares that it is one of
    is_text = False

    @property
    def count(self) -> int | None:
        return self.steps

    @cached_property
    def is_discrete(self) -> bool:
        return hasattr(self.frozen, "pmf") and not hasattr(self.frozen, "icdf")

    @cached_property
    def mass(self) -> float:
        """The probability between `low` and `high`."""
        return float(self.frozen.cdf(math.inf if self.high is None else self.high)) - self._below

    @cached_property
    def _below(self) -> float:
        if self.low is None:
            return 0.0
        return float(self.frozen.cdf(math.ceil(self.low) - 1 if self.is_discrete else self.low))

    def spec(self) -> dict[str, Any]:
        keys = {"steps": self.steps, "decimals": self.decimals}
        return self.described | {key: value for key, value in keys.items() if value is not None}

    def grid_levels(self) -> np.ndarray:
        return _distinct_steps(self)

    def level(self, index: np.ndarray) -> np.ndarray:
        """The middles of `steps` equally likely intervals."""
        assert self.steps is not None
        return self.at((index + 0.5) / self.steps)

    def quantiles(self, unit: np.ndarray) -> np.ndarray:
        inverse = getattr(self.frozen, "ppf", None) or self.frozen.icdf
        probability = np.clip(self._below + unit * self.mass, _TAIL, 1 - _TAIL)
        return np.asarray(inverse(probability), dtype=np.float64)

    def at(self, unit: np.ndarray) -> np.ndarray:
        """The quantiles, rounded as they are run. They are always finite."""
        values = self.quantiles(unit)
        values = _round_digits(values, np.maximum(np.abs(values), 1e-290), 12)  # libraries differ in the last bits
        if self.low is not None or self.high is not None:
            values = np.clip(values, self.low, self.high)
        if self.decimals == 0 or (self.is_discrete and self.frozen.median() % 1 == 0):
            return np.rint(values).astype(np.int64)
        return (values if self.decimals is None else np.round(values, self.decimals)) + 0.0

    def sample(self, shares: np.ndarray) -> np.ndarray:
        if self.steps is None:
            return self.at(shares)
        return self.level(np.minimum(np.floor(shares * self.steps), self.steps - 1))

    def unit(self, values: np.ndarray) -> np.ndarray:
        """The probability below each value, and half of any that it has itself."""
        below = self.frozen.cdf(values) - (self.frozen.pmf(values) / 2 if self.is_discrete else 0)
        return np.clip((below - self._below) / self.mass, 0, 1)


Factor = Levels | Range | Distribution

_TAIL = 2.0**-53  # the smallest probability that leaves 1 - p below 1

_POWERS_OF_TEN = np.array([float(10**power) for power in range(309)])


def share_of(factor: Factor, values: np.ndarray) -> np.ndarray:
    """The inverse of `factor.sample`. Each level lies in the middle of its share."""
    if isinstance(factor, Levels):
        return (factor.rank(values) + 0.5) / factor.count
    if factor.count is None:
        return factor.unit(values).clip(0, 1)
    if factor.steps is not None:
        return (np.searchsorted(factor.grid_levels(), values) + 0.5) / factor.steps
    return (np.rint(factor.unit(values) * (factor.count - 1)) + 0.5) / factor.count


def _distinct_steps(factor: Range | Distribution) -> np.ndarray:
    assert factor.steps is not None
    levels = factor.level(np.arange(factor.steps))
    repeats = np.flatnonzero(levels[1:] == levels[:-1])
    if repeats.size:
        raise SweepError(
            f"Factor {factor.name!r}: {factor.steps} steps give the level {levels[repeats[0]]} twice after rounding. "
            "Use fewer steps, or list the levels."
        )
    return levels


def _round_digits(values: np.ndarray, size: np.ndarray | np.float64, digits: int) -> np.ndarray:
    """Round to the place of the last of `digits` significant digits of `size`."""
    places = digits - 1 - np.floor(np.log10(size))
    places = np.clip(places, -308, 308).astype(np.int64)
    scale = _POWERS_OF_TEN[np.abs(places)]
    with np.errstate(over="ignore"):
        return np.where(places >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale)
