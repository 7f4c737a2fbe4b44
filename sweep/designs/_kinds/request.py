"""What every kind of design is given and what it hands back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sweep._core.errors import SweepError
from sweep.designs._factors.types import Factor
from sweep.designs._where.parse import Condition

MAX_CELLS = 50_000_000  # points times crossed levels
MAX_VALUES = 50_000_000  # points times factors, in a design that lists its points

PointValues = dict[str, np.ndarray]

_MAX_DRAWN_VALUES = 20_000_000  # in the search for feasible points
_CUSTOMARY_SIZES = {7: 17, 11: 33, 16: 65, 22: 129, 29: 257, 60: 513, 100: 1025}  # the first five are Cioppa's


@dataclass(frozen=True)
class DesignRequest:
    """Checked input. A design adds to `warnings` whatever its user should know."""

    kind: str
    factors: list[Factor]
    cross: PointValues
    points: int | None
    condition: Condition | None
    seed: int
    stack: tuple[int, ...]
    warnings: list[str] = field(default_factory=list)
    groups: dict[str, str] = field(default_factory=dict)  # each factor's group

    @property
    def constrained(self) -> list[Factor]:
        """The factors that `where` names, crossed ones aside."""
        return [factor for factor in self.factors if self.condition and factor.name in self.condition.names]

    def allows(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Which points satisfy `where` at one or more of the crossed levels. The arrays broadcast together."""
        assert self.condition is not None
        crossed = {name: levels for name, levels in self.cross.items() if name in self.condition.names}
        allowed = np.zeros(np.broadcast_shapes(*(array.shape for array in values.values())), dtype=bool)
        for places in np.ndindex(*map(len, crossed.values())):
            chosen = {name: crossed[name][at : at + 1] for name, at in zip(crossed, places, strict=True)}
            allowed |= self.condition.holds({**values, **chosen})
        return allowed

    def feasible_sample(
        self, draw: Callable[[int], PointValues], *, wanted: int, needed: int
    ) -> tuple[PointValues, float]:
        """The first `wanted` feasible points that `draw(count)` yields, or at least `needed`; and their share."""
        assert self.condition is not None
        crossings = math.prod(len(levels) for name, levels in self.cross.items() if name in self.condition.names)
        batches: list[PointValues] = []
        drawn = found = 0
        count = 2 ** (wanted - 1).bit_length()  # a power of two keeps a Sobol' sequence balanced
        while found < wanted:
            batch = draw(count)
            allowed = self.allows(batch)
            batches.append({name: values[allowed] for name, values in batch.items()})
            drawn += count
            found += int(allowed.sum())
            over_budget = drawn * (len(batch) + crossings) > _MAX_DRAWN_VALUES
            if over_budget and (drawn > 64 * wanted or not found):
                break
            count = max(count, min(drawn, 2**17))
        if found < needed:
            verb = "satisfy" if found > 1 else "satisfies"
            raise SweepError(
                f"{found or 'None'} of {drawn:,} trial points {verb} where = {self.condition.text!r}, and the design "
                f"needs {needed:,}. Loosen the condition, or narrow the ranges to where it holds."
            )
        sample = {name: np.concatenate([each[name] for each in batches])[:wanted] for name in batches[0]}
        return sample, found / drawn

    def check_size(self, points: int) -> None:
        """Refuse a design that lists too many points, before they are made."""
        if points * len(self.factors) > MAX_VALUES:
            raise SweepError(
                f"{points:,} points of {len(self.factors)} factors exceed the limit of {MAX_VALUES:,} values. "
                "Use fewer points or factors."
            )
        check_cells([points, *map(len, self.cross.values())])


def customary_size(factors: int) -> int:
    """The number of points in a hypercube when the user names none."""
    return next((points for most, points in _CUSTOMARY_SIZES.items() if factors <= most), 10 * factors + 25)


def check_cells(shape: list[int]) -> None:
    if (cells := math.prod(shape)) > MAX_CELLS:
        count = f"{cells:,}" if cells < 10**18 else f"about 1e{math.log10(cells):.0f}"
        raise SweepError(
            f"The design has {count} points, and the limit is {MAX_CELLS:,}. "
            'Use fewer levels, or a sampled design such as kind = "nolh".'
        )
