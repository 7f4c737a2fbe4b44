"""The points of a sweep as the cube lays them out, shared by the stages that run and store them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Points:
    """Factor values along named axes. A point's number is its position in C order.

    A grid has one axis per factor; a sampled design has all its factors on the axis `point`.
    """

    axes: Mapping[str, Mapping[str, np.ndarray]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(factors.values()))) for factors in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def factors(self) -> dict[str, np.ndarray]:
        return {name: values for factors in self.axes.values() for name, values in factors.items()}

    def values_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each factor's value at each of these points."""
        along = np.unravel_index(points, self.shape) if self.axes else ()
        axes = zip(along, self.axes.values(), strict=True)
        return {name: values[index] for index, factors in axes for name, values in factors.items()}

    def at(self, point: int) -> dict[str, Any]:
        """One point's values, as Python objects."""
        return {name: values.tolist()[0] for name, values in self.values_at(np.array([point])).items()}


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value!r}" for name, value in values.items())
